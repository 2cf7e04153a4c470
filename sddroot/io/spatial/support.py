"""Where the values of a map lie: at the nodes of a grid, or at the vertices of a mesh."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sddroot.core.arguments import real_array
from sddroot.core.errors import InputError
from sddroot.gaussian.priors.mesh import Mesh

# A node may be off an even spacing by this share of a step, which no picture shows.
_UNEVEN = 1e-6

#: Arrays by name, of shape (n,) or, for a stack of k draws, (k, n).
Layers = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Support:
    """The n places of a map. Those of a grid are in row-major order, so that x changes the most slowly."""

    #: For each of x, y and z, the nodes of a grid along it, or that coordinate of each vertex.
    coordinates: tuple[np.ndarray, ...]
    #: The vertices of each cell of a mesh; None for a grid.
    cells: np.ndarray | None
    geographic: bool

    @classmethod
    def of(cls, domain: Any, geographic: bool) -> "Support":
        """Check a `Mesh`, or the axes of a grid."""
        if isinstance(domain, Mesh):
            support = cls(tuple(domain.vertices.T), domain.cells, geographic)
        else:
            support = cls(_checked_axes(domain), None, geographic)
        if geographic and (len(support.coordinates) < 2 or np.abs(support.coordinates[1]).max() > 90):
            raise InputError(
                "a geographic map needs longitudes first, and latitudes within ±90° second.",
                "Give them in that order.",
            )
        return support

    @property
    def is_grid(self) -> bool:
        return self.cells is None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coordinates if self.is_grid else self.coordinates[:1]))

    @property
    def n(self) -> int:
        return math.prod(self.shape)

    @property
    def steps(self) -> list[float]:
        """A grid's mean spacing along each axis."""
        return [
            float(axis[-1] - axis[0]) / (len(axis) - 1) if len(axis) > 1 else 1.0 for axis in self.coordinates
        ]

    @property
    def is_even_grid(self) -> bool:
        return self.is_grid and all(
            np.abs(axis - axis[0] - step * np.arange(len(axis))).max() <= _UNEVEN * step
            for axis, step in zip(self.coordinates, self.steps, strict=True)
        )

    def places(self) -> list[np.ndarray]:
        """Each coordinate of all n places."""
        parts = np.meshgrid(*self.coordinates, indexing="ij") if self.is_grid else self.coordinates
        return [part.ravel() for part in parts]


def unstacked(layers: Layers) -> Iterator[tuple[str, np.ndarray]]:
    """Each array of shape (n,). Those of a stack are numbered from 1, as in draw_1."""
    for name, values in layers.items():
        if values.ndim == 1:
            yield name, values
        else:
            yield from ((f"{name}_{k}", row) for k, row in enumerate(values, 1))


def _checked_axes(domain: Any) -> tuple[np.ndarray, ...]:
    axes = tuple(real_array(axis, "an axis of the grid") for axis in domain) if np.iterable(domain) else ()
    if not 1 <= len(axes) <= 3 or not all(a.ndim == 1 and len(a) and (np.diff(a) > 0).all() for a in axes):
        raise InputError(
            "domain is neither a Mesh nor the axes of a grid.",
            "Pass a list of 1 to 3 increasing arrays, as in [x, y].",
        )
    return axes
