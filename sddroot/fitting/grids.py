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
            "a grid needs 2 nodes and some extent on each axis. Give it a size and bounds that do."
        )
    count = float(np.prod(shape, dtype=float))
    require_memory(BYTES_A_NODE * count, f"a grid of {count:,.0f} nodes", "Choose a smaller one.")
    return [np.linspace(low, high, side) for (low, high), side in zip(ends, shape, strict=True)]


def grid_nodes(axes: list[Array]) -> Array:
    """One a row, with the first axis slowest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def plot_layout(domain: Mesh | list[Array] | None, places: Array) -> dict[str, Any]:
    """Keywords for `plots.moments`, on a mesh, on the axes of a grid, or at scattered places."""
    if isinstance(domain, list) and len(domain) == 3:
        return {"shape": tuple(map(len, domain))}
    if isinstance(domain, list):
        domain = Mesh.box(places[0], places[-1], [len(axis) for axis in domain])
    if domain is not None and domain.dimension == places.shape[1] == 2:
        return {"coordinates": places, "triangles": domain.cells}
    return {"coordinates": places}
