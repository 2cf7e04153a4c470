"""The grid of a map."""

from typing import Any

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.limits import require_memory
from sddroot.fitting.sphere import shortest_arc
from sddroot.gaussian.priors.mesh import Mesh

# For a node: its coordinates in several forms, its moments, and its row of a table.
BYTES_A_NODE = 200.0
# Each cell of a margin is so many times as wide as the one before it.
WIDENING = 1.4


def grid_axes(shape: tuple[int, ...], bounds: Any, points: Array, geographic: bool) -> list[Array]:
    """Between the `bounds`, or else round the points. Longitudes run eastward, and past 180 at the date line."""
    ends = (
        np.c_[points.min(axis=0), points.max(axis=0)] if bounds is None else np.reshape(bounds, (-1, 2)) * 1.0
    )
    if geographic and bounds is None:
        ends[0] = shortest_arc(points[:, 0])
    elif geographic and ends[0, 1] < ends[0, 0]:
        ends[0, 1] += 360
    if min(shape) < 2 or not (ends[:, 0] < ends[:, 1]).all():
        raise InputError(
            "a grid needs 2 nodes and some extent on each axis.", "Give it a size and bounds that do."
        )
    count = float(np.prod(shape, dtype=float))
    require_memory(BYTES_A_NODE * count, f"a grid of {count:,.0f} nodes", "Choose a smaller one.")
    return [np.linspace(low, high, side) for (low, high), side in zip(ends, shape, strict=True)]


def grid_nodes(axes: list[Array]) -> Array:
    """One a row, with the first axis slowest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def mesh_around(axes: list[Array], points: Array) -> tuple[Mesh, Array]:
    """A mesh, and those of its vertices that are the grid's nodes.

    An edge inflates the variance. So ever wider cells reach beyond the grid and the points by their longest side.
    """
    covered = np.vstack([points, [axis[0] for axis in axes], [axis[-1] for axis in axes]])
    margin = np.ptp(covered, axis=0).max()
    extended, inner = [], []
    for axis, low, high in zip(axes, covered.min(axis=0), covered.max(axis=0), strict=True):
        offsets = np.cumsum((axis[1] - axis[0]) * WIDENING ** np.arange(200))
        before = offsets[: np.searchsorted(offsets, axis[0] - low + margin) + 1]
        after = offsets[: np.searchsorted(offsets, high - axis[-1] + margin) + 1]
        extended.append(np.r_[axis[0] - before[::-1], axis, axis[-1] + after])
        inner.append(len(before) + np.arange(len(axis)))
    sides = [len(axis) for axis in extended]
    cells = Mesh.box(np.zeros(len(sides)), np.ones(len(sides)), sides).cells
    return Mesh(grid_nodes(extended), cells), np.ravel_multi_index(np.ix_(*inner), sides).ravel()


def plot_layout(domain: Mesh | list[Array] | None, places: Array) -> dict[str, Any]:
    """Keywords for `plots.moments`, on a mesh, on the axes of a grid, or at scattered places."""
    if isinstance(domain, list) and len(domain) == 3:
        return {"shape": tuple(map(len, domain))}
    if isinstance(domain, list):
        domain = Mesh.box(places[0], places[-1], [len(axis) for axis in domain])
    if domain is not None and domain.dimension == places.shape[1] == 2:
        return {"coordinates": places, "triangles": domain.cells}
    return {"coordinates": places}
