"""The geometry of simplices: their barycentric coordinates, and the one in which a point lies."""

import numpy as np
import scipy

from sddroot.core.blocks import Array
from sddroot.core.threads import checkpoint, spans

# A point may miss a cell by this share of the cell's radius, which covers coordinates with seven digits.
LEEWAY = 1e-5
# A point on a curved surface may lie this many radii off a flat cell.
BULGE = 0.5
# The cells with the nearest centres are tried first.
NEAREST = 8


def spanned(edges: Array) -> Array:
    """For edges of shape (m, k, d), a vector for each cell whose length is k! times its volume."""
    if edges.shape[1] == 1:
        return edges[:, 0]
    edges = _in_space(edges)
    normal = np.cross(edges[:, 0], edges[:, 1])
    return normal if edges.shape[1] == 2 else np.einsum("ij,ij->i", normal, edges[:, 2])[:, None]


def gradients_of(edges: Array) -> Array:
    """The gradient of each barycentric coordinate, along the cell: shape (m, k + 1, d)."""
    count, d = edges.shape[1:]
    if count == 1:
        dual = edges / np.square(edges).sum(axis=2, keepdims=True)
    else:
        frame = _in_space(edges)
        if count == 2:  # the unit normal completes the frame
            normal = spanned(edges)
            frame = np.concatenate(
                [frame, (normal / np.linalg.norm(normal, axis=1, keepdims=True))[:, None]], axis=1
            )
        dual = np.cross(frame[:, [1, 2, 0][:count]], frame[:, [2, 0, 1][:count]])
        dual = dual[:, :, :d] / np.einsum("ij,ij->i", dual[:, 0], frame[:, 0])[:, None, None]
    return np.concatenate([-dual.sum(axis=1, keepdims=True), dual], axis=1)


def _in_space(edges: Array) -> Array:
    return edges if edges.shape[2] == 3 else np.pad(edges, ((0, 0), (0, 0), (0, 1)))


def locate(vertices: Array, cells: Array, points: Array) -> tuple[Array, Array]:
    """Each point's cell, or −1, and its barycentric coordinates there."""
    centres = np.mean([vertices[corner] for corner in cells.T], axis=0)
    radii = np.max([np.linalg.norm(vertices[corner] - centres, axis=1) for corner in cells.T], axis=0)
    found, weights = np.full(len(points), -1), np.zeros((len(points), cells.shape[1]))
    distance, inside = np.full(len(points), np.inf), np.zeros(len(points), bool)

    def consider(point: Array, cell: Array) -> None:
        checkpoint()
        share, along, off = _barycentric(vertices[cells[cell]], points[point])
        allowed = LEEWAY * radii[cell]
        # Between two cells of a convex surface lies a wedge that is above neither.
        near = np.flatnonzero((off <= BULGE * radii[cell] + allowed) & (along <= off + allowed))
        misses = np.hypot(along, off)[near]
        best = near[order := np.lexsort((misses, point[near]))]
        first = np.unique(point[best], return_index=True)[1]
        better = misses[order][first] < distance[point[best[first]]]
        best, who = best[first][better], point[best[first][better]]
        found[who], weights[who], distance[who] = cell[best], share[best], misses[order][first][better]
        inside[who] = along[best] <= 1e-12 * radii[cell[best]]

    tree, count = scipy.spatial.KDTree(centres, balanced_tree=False), min(NEAREST, len(cells))
    for start, stop in spans(len(points), 2**14):
        consider(np.repeat(np.arange(start, stop), count), np.ravel(tree.query(points[start:stop], count)[1]))
    # Cells of each size in turn: all those that are near enough to hold one of the remaining points.
    sizes = np.ceil(np.log2(radii))
    for size in np.unique(sizes):
        if not len(left := np.flatnonzero(~inside)):
            break
        members = np.flatnonzero(sizes == size)
        tree, reach = (
            scipy.spatial.KDTree(centres[members], balanced_tree=False),
            2.0**size * (1 + 2 * BULGE * (cells.shape[1] <= points.shape[1]) + LEEWAY),
        )
        for start, stop in spans(len(left), 512):
            pairs = scipy.spatial.KDTree(points[left[start:stop]]).sparse_distance_matrix(
                tree, reach, output_type="ndarray"
            )
            consider(left[start + pairs["i"]], members[pairs["j"]])
    return found, weights


def _barycentric(corners: Array, points: Array) -> tuple[Array, Array, Array]:
    """The coordinates of a point in the cell near each point, and the way from there: along the cell, and off it."""
    relative, points = corners - corners[:, :1], points - corners[:, 0]
    share = np.einsum("ijk,ik->ij", gradients_of(relative[:, 1:]), points)
    share[:, 0] += 1
    foot = np.einsum("ij,ijk->ik", share, relative)
    share[share < 1e-13] = 0
    share /= share.sum(axis=1, keepdims=True)
    along = np.linalg.norm(foot - np.einsum("ij,ijk->ik", share, relative), axis=1)
    return share, along, np.linalg.norm(points - foot, axis=1)
