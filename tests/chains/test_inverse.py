import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from sddroot.solvers import cholesky
from tests.cases import MATRICES, dense, one_slack, power_error, whitening_error

METHODS = ["newton", "maclaurin", "schur", "exact", "auto"]


def check(matrix, method, tol, **options):
    factor = sr.inverse_sqrt(matrix, tol=tol, method=method, rng=0, **options)
    assert whitening_error(factor, matrix) <= min(tol, factor.error + tol / 10) and factor.error <= tol
    assert method in (factor.method, "auto")
    return factor


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-9])
@pytest.mark.sweep
def test_the_factor_whitens_the_matrix(name, method, tol):
    check(MATRICES[name](), method, tol)


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("method", ["newton", pytest.param("maclaurin", marks=pytest.mark.slow)])
@pytest.mark.sweep
def test_the_papers_chain_whitens_the_matrix(name, method):
    factor = check(MATRICES[name](), method, 1e-9, lump=False)
    assert {level.vertices for level in factor.levels} == {factor.shape[0]}


def real_matrix(data, file):
    if file in ("knot.mat", "airfoil.mat"):
        return sr.io.read_matrix(data / "matrices" / file).matrix
    return gallery.sddm(sr.io.read_graph(data / "graphs" / file).matrix, 1e-3)


@pytest.mark.parametrize(
    "file",
    ["knot.mat", "airfoil.mat", "germany.graph", pytest.param("minnesota.mat", marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("method", ["newton", "schur", "exact", "auto"])
@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-9])
@pytest.mark.sweep
def test_real_matrices(data, file, method, tol):
    factor = check(real_matrix(data, file), method, tol)
    if method == "newton":
        assert any(level.sampled for level in factor.levels)
        assert max(level.edges for level in factor.levels) <= 20 * factor.shape[0]


@pytest.mark.parametrize(
    "matrix",
    [gallery.sddm(gallery.grid2d(24, 12), 1e-6), gallery.sddm(gallery.star_of_cliques(24, 48), 1e-6)],
)
@pytest.mark.parametrize("method", ["schur", "exact"])
def test_twelve_decades_and_a_star_of_cliques(matrix, method):
    assert check(matrix, method, 1e-6, draws=1).condition <= 40


@pytest.mark.parametrize("method", ["schur", "exact", "auto"])
def test_large_matrices_in_a_scrambled_order(method):
    matrix = gallery.sddm(gallery.nearest_neighbours(45_000, 6, 2), 1e-4)
    factor, z = (
        sr.inverse_sqrt(matrix, method=method, rng=0),
        np.random.default_rng(0).standard_normal((45_000, 2)),
    )
    assert np.linalg.norm(factor.T @ (matrix @ (factor @ z)) - z) <= (factor.error + 1e-9) * np.linalg.norm(z)


@pytest.mark.parametrize("method", ["newton", "schur", "exact"])
def test_what_float64_cannot_reach_is_refused(method):
    for matrix, tol in [(MATRICES["grid"](), 1e-17), (one_slack(gallery.path(200, 4), 1e-9), 1e-12)]:
        with pytest.raises(sr.AccuracyError, match="float64"):
            sr.inverse_sqrt(matrix, tol=tol, method=method, rng=0)


def test_superlu_serves_without_the_extra(monkeypatch):
    monkeypatch.setattr(cholesky, "_cholmod", lambda: None)
    assert "SuperLU" in check(MATRICES["disconnected"](), "exact", 1e-9).reason
    with pytest.raises(sr.InputError, match="not positive definite"):
        sr.inverse_sqrt([[1, 2], [2, 1]])


@pytest.mark.parametrize("method", ["schur", "newton", "rational"])
def test_float32_is_used_only_within_the_measured_error(method):
    matrix = gallery.sddm(gallery.grid2d(20), 0.1)
    built = check(matrix, method, 1e-2).built
    columns = [
        built.block_map.apply(np.ascontiguousarray(part))
        for part in np.hsplit(np.eye(400, dtype=np.float32), 25)
    ]
    assert built.single or method == "rational"
    assert whitening_error(np.hstack(columns), matrix) <= built.error
    assert not check(matrix, method, 1e-6).built.single


def test_maclaurins_own_refinement_needs_more_steps():
    own, chebyshev = (
        check(MATRICES["grid"](), "maclaurin", 1e-6, refinement=name) for name in ("maclaurin", "chebyshev")
    )
    assert own.degree > 1.5 * chebyshev.degree


@pytest.mark.parametrize("seed", range(12))
def test_random_awkward_graphs_through_every_method(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 90))
    half = sp.random_array((n, n), density=rng.choice([1.0, 3.0, n / 2]) / max(n, 3), rng=rng)
    half.data = 10 ** (rng.uniform(0, 3) * rng.uniform(-0.5, 0.5, half.nnz))
    matrix = gallery.sddm(
        half + half.T, rng.choice([0, 0, 0, 1e-2, 10], n) * (seed % 4 > 0)
    ) * 10 ** rng.uniform(-20, 20)
    if not matrix.count_nonzero():
        matrix = sp.eye_array(n)
    q = int(rng.choice([-1, -1, 1, -2, 3]))
    for method in [*METHODS, "diagonal", "rational"]:
        factor = sr.root_factor(matrix, q, tol=1e-4, method=method, rng=seed)
        C = dense(factor)
        assert power_error(C @ C.T, matrix, 1 / q) <= factor.error + 1e-6 and factor.error <= 1e-4, method
