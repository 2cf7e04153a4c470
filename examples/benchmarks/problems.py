"""The matrices on which sddroot is held against its peers."""

import numpy as np
import scipy.sparse as sp
from harness import DATA, SMALL

from sddroot import gallery

#: Other people's matrices, as files in the folder of public data. Those that are not there are left out.
REAL = {
    name: source
    for name, source in {
        "SPE10 reservoir": "matrices/spe10.npz",
        "facebook": "graphs/facebook_edges.csv.gz",
        "github": "graphs/git_edges.csv.gz",
        "crocodile": "graphs/crocodile_edges.csv.gz",
        "deezer": "graphs/deezer_hu_edges.csv.gz",
    }.items()
    if (DATA / source).exists() and not SMALL
}
PROBLEMS = {
    "grid 1000²": "grid2d:1000,slack=1e-5",
    "grid 100³": "grid3d:100",
    "grid 700², six decades": "grid2d:700,decades=6,slack=1e-4",
    "8 nearest in 3-D, 300,000": "nearest_neighbours:300000",
    "power law, 300,000": "power_law:300000",
}
#: After Gao, Kyng and Spielman (2023), for `solve` alone.
FAMILIES = {
    "checkerboard 80³, weights 1 and 1e7": "checkerboard:80",
    "anisotropic 80³, weights 1 and 1e3": "anisotropic:80",
    "star of 100 cliques of 200": "star_of_cliques:100,200",
}
if SMALL:
    PROBLEMS, FAMILIES = {"grid 60²": "grid2d:60"}, {"checkerboard": "checkerboard:16"}


def reservoir(source: str) -> sp.csr_array:
    """An edge weighs the harmonic mean of its two cells' permeabilities, over the square of their distance."""
    cells = np.load(DATA / source)
    numbers = np.arange(cells["vertical"].size).reshape(cells["vertical"].shape)
    graph = sp.csr_array((numbers.size, numbers.size))
    for axis, (name, spacing) in enumerate([("vertical", 2), ("horizontal", 10), ("horizontal", 20)]):
        permeabilities = cells[name].ravel().astype(float)
        first, second = (np.moveaxis(numbers, axis, 0)[part].ravel() for part in (slice(-1), slice(1, None)))
        weights = 2 / (1 / permeabilities[first] + 1 / permeabilities[second]) / spacing**2
        graph += sp.csr_array((weights, (first, second)), graph.shape)
    return gallery.sddm(graph + graph.T, 1e-6)


def network(source: str) -> sp.csr_array:
    """With unit weights, and without self-loops or repeats."""
    ends = np.loadtxt(DATA / source, int, delimiter=",", skiprows=1)
    ends = ends[ends[:, 0] != ends[:, 1]]
    graph = sp.csr_array((np.ones(len(ends)), ends.T), (ends.max() + 1,) * 2)
    return gallery.sddm(sp.csr_array(graph + graph.T > 0).astype(float), 1e-4)


def matrix_of(source: str) -> sp.csr_array:
    """The first two families are cubes whose faces are held at 0."""
    if source in REAL.values():
        return reservoir(source) if source.endswith(".npz") else network(source)
    kind, _, size = source.partition(":")
    if kind not in ("checkerboard", "anisotropic"):
        return gallery.from_name(source).matrix
    shape = (int(size),) * 3
    edges = gallery.grid3d(shape[0]).tocoo()
    if kind == "checkerboard":
        square = sum(
            index * 8 // shape[0] for index in np.unravel_index(np.minimum(edges.row, edges.col), shape)
        )
        edges.data = np.where(square % 2, 1e7, 1.0)
    else:
        edges.data = np.where(np.abs(edges.row - edges.col) == 1, 1e3, 1.0)
    return sp.csr_array(gallery.laplacian(edges.tocsr()) + sp.diags_array(6.0 - np.bincount(edges.row)))
