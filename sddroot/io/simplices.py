"""From the cells that a mesh file lists to segments, triangles or tetrahedra."""

from collections import defaultdict

import numpy as np

from sddroot.core.errors import InputError
from sddroot.io.formats.source import Source
from sddroot.io.outside.meshes import CellBlock

#: For the start of each of meshio's names, how many of the first vertices are corners. None stands for all.
_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "polygon": None, "tetra": 4}


def simplices(source: Source, points: np.ndarray, blocks: list[CellBlock]) -> np.ndarray:
    """The cells of the highest dimension, each once and in the order of the file, cut into simplices."""
    dimension = max((block.dimension for block in blocks if len(block.vertices)), default=0)
    if not dimension:
        raise InputError("the file holds no cells.", "Save the mesh with its triangles or tetrahedra.")
    parts, places = [], []
    repeats = 0
    for cells, place in _by_corner_count(source, blocks, dimension):
        if points.ndim != 2 or not 0 <= cells.min() <= cells.max() < len(points):
            raise InputError("its cells name vertices that it does not hold.", "Save it again.")
        first = _first_of_each(cells)
        repeats += len(cells) - len(first)
        pieces = cells[first, None] if cells.shape[1] == dimension + 1 else _triangles(points, cells[first])
        parts.append(pieces.reshape(-1, dimension + 1))
        places.append(np.repeat(place[first], pieces.shape[1]))
    if repeats:
        source.note(f"{repeats:,} repeated cells were counted once.")
    return np.concatenate(parts)[np.argsort(np.concatenate(places), kind="stable")]


def _by_corner_count(
    source: Source, blocks: list[CellBlock], dimension: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each number of corners, the corners of such cells and their places among all cells."""
    cells, places = defaultdict(list), defaultdict(list)
    start = 0
    for block in blocks:
        shape = block.type.rstrip("0123456789")
        if not len(block.vertices):
            continue
        if block.dimension < dimension:
            source.note(f"Skipped the cells of type {block.type}, which have a lower dimension.")
            continue
        if shape not in _CORNERS:
            raise InputError(f"it has cells of type {block.type}.", "Mesh with triangles or tetrahedra.")
        corners = block.vertices[..., : _CORNERS[shape]].astype(np.int64)
        if corners.ndim != 2 or corners.shape[1] < (_CORNERS[shape] or 3):
            raise InputError(f"its cells of type {block.type} lack corners.", "Save or fetch it again.")
        if block.vertices.shape[1] > dimension + 1:
            source.note(f"Replaced the cells of type {block.type} by simplices on their corners.")
        cells[corners.shape[1]].append(corners)
        places[corners.shape[1]].append(np.arange(start, start + len(corners)))
        start += len(corners)
    return [(np.concatenate(cells[count]), np.concatenate(places[count])) for count in cells]


def _first_of_each(cells: np.ndarray) -> np.ndarray:
    """The rows that repeat no earlier one, in whatever order they name their corners."""
    corners = np.sort(cells, axis=1)
    order = np.lexsort(corners.T)
    return order[np.diff(corners[order], axis=0, prepend=-1).any(axis=1)]


def _triangles(points: np.ndarray, polygons: np.ndarray) -> np.ndarray:
    """Cut each polygon into a fan from its first corner, or from its second if the first fan folds over."""
    sides = polygons.shape[1]
    fan = np.array([[0, k, k + 1] for k in range(1, sides - 1)])
    first, second = polygons[:, fan], polygons[:, (fan + 1) % sides]
    turned = ~_lies_flat(points, first)
    stuck = turned & ~_lies_flat(points, second)
    # A quadrilateral that folds along both diagonals is twisted in space, and either cut is as good.
    if sides > 4 and stuck.any():
        raise InputError(
            f"the face on the vertices {polygons[stuck.argmax(), :9].tolist()} (counted from 0) is not strictly "
            "convex.",
            "Export the mesh with its faces cut into triangles of the first order.",
        )
    return np.where((turned & ~stuck)[:, None, None], second, first)


def _lies_flat(points: np.ndarray, fans: np.ndarray) -> np.ndarray:
    """For each fan, whether all its triangles face the same way."""
    corners = np.zeros((*fans.shape, 3))
    corners[..., : points.shape[1]] = points[fans][..., :3]
    with np.errstate(all="ignore"):  # Mesh refuses coordinates that are not finite
        normals = np.cross(corners[:, :, 1] - corners[:, :, 0], corners[:, :, 2] - corners[:, :, 0])
        return (np.einsum("ijk,ik->ij", normals, normals.sum(axis=1)) > 0).all(axis=1)
