"""Awkward inputs, and dense answers that share no code with the package."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, eigsh

from sddroot import gallery


def disconnected():
    parts = [gallery.grid2d(14), gallery.star(40), sp.csr_array((3, 3)), gallery.barbell(30, 1e-3)]
    return sp.csr_array(sp.block_diag(parts))


def with_loops():
    graph = gallery.nearest_neighbours(400, 5, 2)
    return sp.csr_array(
        graph + sp.diags_array(np.where(np.arange(400) % 3, 0.0, np.geomspace(1e-2, 1e3, 400)))
    )


GRAPHS = {
    "path": lambda: gallery.path(300),
    "star": lambda: gallery.star(300),
    "barbell": lambda: gallery.barbell(120, 1e-6),
    "bipartite": lambda: gallery.complete_bipartite(100, 180),
    "disconnected": disconnected,
    "grid": lambda: gallery.grid2d(20),
    "contrast": lambda: gallery.grid2d(20, decades=6),
    "star_of_cliques": lambda: gallery.star_of_cliques(10, 40),
    "power_law": lambda: gallery.power_law(400, 3),
    "loops": with_loops,
}


def one_slack(graph, slack=1e-2):
    return gallery.sddm(graph, slack * (np.arange(graph.shape[0]) == 0))


MATRICES = {
    **{
        name: lambda make=make: gallery.sddm(make(), 1e-3) for name, make in GRAPHS.items() if name != "loops"
    },
    "one_slack": lambda: one_slack(gallery.grid2d(18)),
    "one_slack_contrast": lambda: one_slack(gallery.grid2d(14, decades=6)),
    "diagonal": lambda: sp.diags_array(np.geomspace(1e-3, 1e3, 50)).tocsr(),
    "scalar": lambda: sp.csr_array([[2.5]]),
}


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix @ np.eye(matrix.shape[1])


def whitening_error(factor, matrix):
    """max |log λ(CᵀMC)|, with M applied edge by edge so that the check itself loses no digits."""
    C, M = dense(factor), dense(matrix)
    slack = np.asarray(M.astype(np.longdouble).sum(axis=1), float)
    heads, tails = np.nonzero(np.triu(M, 1))
    jumps = C[heads] - C[tails]
    gram = (jumps.T * -M[heads, tails]) @ jumps + (C.T * slack) @ C
    return np.abs(np.log(np.linalg.eigvalsh(gram))).max()


def dense_power(matrix, p):
    """M^p on the range of M."""
    values, vectors = np.linalg.eigh(dense(matrix))
    kept = values > 1e-12 * values.max()
    return (vectors[:, kept] * values[kept] ** p) @ vectors[:, kept].T


def power_error(covariance, matrix, p):
    """The error of a dense matrix against M^p on the range of M. It must vanish on the null space."""
    values, vectors = np.linalg.eigh(dense(matrix))
    kept = values > 1e-12 * values.max()
    assert np.abs(covariance @ vectors[:, ~kept]).max(initial=0) <= 1e-8 * np.abs(covariance).max()
    basis = vectors[:, kept] * values[kept] ** (-p / 2)
    relative = basis.T @ covariance @ basis
    return np.abs(np.log(np.linalg.eigvalsh((relative + relative.T) / 2))).max()


def walk_laplacian(graph, alpha):
    """D − Σ α_r D (D⁻¹A)^r, with the diagonal summed from the edges. `alpha` is a sequence or {r: α_r}."""
    A = dense(graph)
    degrees = A.sum(axis=1)
    walk = A / np.where(degrees > 0, degrees, 1)[:, None]
    terms = alpha if isinstance(alpha, dict) else dict(enumerate(alpha, 1))
    step = sp.csr_array(walk.T) if np.count_nonzero(walk) < walk.size / 50 else walk.T
    power, done, edges = np.diag(degrees), 0, 0
    for r, a in sorted(terms.items()):
        if r - done > 128:
            power, done = power @ np.linalg.matrix_power(walk, r - done), r
        for _ in range(r - done):
            power = step @ power
        edges, done = edges + a * power, r
    edges = (edges + edges.T) / 2
    np.fill_diagonal(edges, 0)
    return np.diag(edges.sum(axis=1)) - edges


def laplacian_error(approximate, exact):
    """The error between two Laplacians, which must have the same components."""
    count, labels = sp.csgraph.connected_components(sp.csr_array(exact))
    assert sp.csgraph.connected_components(approximate)[0] == count
    free = np.setdiff1d(np.arange(len(labels)), np.unique(labels, return_index=True)[1])
    return (
        pencil_error(dense(approximate)[np.ix_(free, free)], exact[np.ix_(free, free)]) if len(free) else 0.0
    )


def pencil_error(approximate, exact):
    if len(exact) <= 2000:
        return np.abs(np.log(scipy.linalg.eigvalsh(approximate, exact))).max()
    # All eigenvalues of such a pencil take a minute, and only the two ends are needed.
    inverse = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(exact), lower=True)[0]
    whitened = (
        aslinearoperator(inverse) @ aslinearoperator(sp.csr_array(approximate)) @ aslinearoperator(inverse.T)
    )
    start = np.random.default_rng(0).standard_normal(len(exact))
    return np.abs(np.log(eigsh(whitened, 2, which="BE", v0=start, tol=1e-7, return_eigenvectors=False))).max()
