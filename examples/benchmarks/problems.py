"""The matrices on which sddroot is held against its peers."""

import numpy as np
import scipy.sparse as sp
from harness import SMALL

from sddroot import gallery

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


def matrix_of(source: str) -> sp.csr_array:
    """The first two families are cubes whose faces are held at 0."""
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
