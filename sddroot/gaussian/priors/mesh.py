"""A mesh of segments, triangles or tetrahedra, and its linear finite elements."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.arguments import real_array, whole_number
from sddroot.core.blocks import Array
from sddroot.core.errors import InputError, listed
from sddroot.core.limits import MAX_ROWS, require_memory
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint, spans
from sddroot.gaussian.priors.location import gradients_of, locate, spanned
from sddroot.saved import saved

# A cell is degenerate if its volume is less than this share of that of a cube on its longest edge.
FLAT = 1e-12
# Where two faces meet at a right angle to within rounding, the edge between the other two corners has no weight.
RIGHT_ANGLE = 1e-13
# Cells that are worked on at a time.
CHUNK = 2**17


@saved
class Mesh:
    """A mesh of triangles, flat or on a surface, or of tetrahedra. A field has one variable for each vertex.

    Parameters
    ----------
    vertices : array of shape (n, d)
        The coordinates, with d up to 3.
    cells : integer array of shape (m, 3) or (m, 4)
        The vertices of each triangle or tetrahedron, counted from 0. With two columns, the cells are segments.

    Attributes
    ----------
    vertices, cells : ndarray
        Read-only copies.
    n : int
        The number of vertices.
    dimension : int
        That of a cell: 2 for a surface.
    notes : tuple of str
        What `sddroot.io.read_mesh` left out of a file.

    Raises
    ------
    InputError
        If a cell has no volume, or a vertex is in no cell. The message names them.

    Examples
    --------
    >>> import sddroot as sr
    >>> square = sr.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
    >>> square.projector([[0.5, 0.25]]).toarray()
    array([[0.5 , 0.25, 0.25, 0.  ]])
    """

    notes: tuple[str, ...] = ()

    def __init__(self, vertices: Any, cells: Any) -> None:
        self.vertices = real_array(vertices, "vertices").copy()
        if self.vertices.ndim != 2 or not 1 <= self.vertices.shape[1] <= 3:
            raise InputError(
                f"vertices has shape {self.vertices.shape}.", "Pass shape (n, 2) or (n, 3): a row a vertex."
            )
        self.n, self.cells = len(self.vertices), _checked_cells(cells, *self.vertices.shape)
        self.dimension = self.cells.shape[1] - 1
        self.vertices.flags.writeable = self.cells.flags.writeable = False
        self._volumes = np.concatenate([_volumes(edges) for _, edges in self._edges()])
        if len(flat := np.flatnonzero(self._volumes == 0)):
            raise InputError(
                f"cells {listed(flat)} (counting from 0) are degenerate: the first has the vertices "
                f"{self.cells[flat[0]].tolist()}, which span no {('length', 'area', 'volume')[self.dimension - 1]}.",
                "Remove these cells, or merge vertices that coincide.",
            )
        if len(unused := np.flatnonzero(self.lumped_mass == 0)):
            raise InputError(
                f"vertices {listed(unused)} (counting from 0) are in no cell.",
                "Remove them and renumber the cells, which must count from 0.",
            )

    @classmethod
    def box(cls, lower: Any, upper: Any, shape: Any) -> "Mesh":
        """Make a regular grid of vertices, with each square or cube cut into triangles or tetrahedra.

        Parameters
        ----------
        lower, upper : sequence of float
            The first and the last coordinate on each axis.
        shape : sequence of int
            The number of vertices on each axis. They are numbered in row-major order.

        Returns
        -------
        Mesh
            The mesh of the box.

        Raises
        ------
        InputError
            If there are more than 3 axes, a side has fewer than 2 vertices, `lower` is not below `upper`, or the mesh
            would not fit in memory.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.Mesh.box([0, 0], [2, 1], (5, 3))
        <Mesh of 15 vertices and 16 triangles>
        """
        sides = [whole_number(side, "a side of the grid", least=2) for side in np.ravel(shape).tolist()]
        ends = np.ravel(real_array(lower, "lower")), np.ravel(real_array(upper, "upper"))
        if not (len(ends[0]) == len(ends[1]) == len(sides) <= 3 and (ends[0] < ends[1]).all()):
            raise InputError(
                "lower, upper and shape need one entry for each of up to 3 axes, with lower below upper."
            )
        n = whole_number(math.prod(sides), "the number of vertices", least=2, most=MAX_ROWS)
        require_memory(100.0 * n * len(sides) ** 2, f"a mesh of {n:,} vertices", "Choose a smaller one.")
        axes = np.meshgrid(*map(np.linspace, *ends, sides), indexing="ij")
        corners = np.arange(n, dtype=np.int32).reshape(sides)[(slice(-1),) * len(sides)].reshape(-1, 1, 1)
        strides = [math.prod(sides[axis + 1 :]) for axis in range(len(sides))]
        paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)], np.int32)
        return cls(np.stack(axes, axis=-1).reshape(n, -1), (corners + paths).reshape(-1, len(sides) + 1))

    @cached_property
    def stiffness(self) -> sp.csr_array:
        """The stiffness matrix ∫∇φ_i·∇φ_j of the hat functions φ, as a sparse (n, n) matrix."""
        return self._split.matrix()

    @cached_property
    def mass(self) -> sp.csr_array:
        """The mass matrix ∫φ_i·φ_j, as a sparse (n, n) matrix."""
        corners = self.dimension + 1
        starts = np.arange(0, self.cells.size + 1, corners)
        member = sp.csr_array(
            (np.ones(self.cells.size), self.cells.ravel(), starts), (len(self.cells), self.n)
        )
        shared = member.T @ (sp.diags_array(self._volumes) @ member)
        return sp.csr_array((shared + shared.T) / 2 + sp.diags_array(shared.diagonal())) / (
            corners * (corners + 1)
        )

    @cached_property
    def lumped_mass(self) -> Array:
        """The row sums of `mass`: each vertex's share of the area or volume, as an array of shape (n,)."""
        return np.mean([np.bincount(corner, self._volumes, self.n) for corner in self.cells.T], axis=0)

    def projector(self, points: Any) -> sp.csr_array:
        """The matrix that interpolates a field from the vertices to some points.

        Parameters
        ----------
        points : array of shape (k, d)
            On a surface, a point may lie off the flat cells by up to half the radius of one, as the surface does.

        Returns
        -------
        csr_array of shape (k, n)
            Each row holds the barycentric coordinates of a point in its cell.

        Raises
        ------
        InputError
            If points lie outside the mesh. The message names them.

        Examples
        --------
        >>> import sddroot as sr
        >>> mesh = sr.Mesh.box([0, 0], [2, 1], (5, 3))
        >>> mesh.projector([[0.3, 0.9]]) @ mesh.vertices
        array([[0.3, 0.9]])
        """
        d = self.vertices.shape[1]
        points = real_array(points, "points")
        points = points.reshape(-1, d) if points.shape == (d,) or (points.ndim == 1 == d) else points
        if points.ndim != 2 or points.shape[1] != d:
            raise InputError(
                f"points has shape {points.shape}.", f"Pass shape (k, {d}), like the mesh's vertices."
            )
        cell, weights = locate(self.vertices, self.cells, points)
        if len(outside := np.flatnonzero(cell < 0)):
            raise InputError(
                f"points {listed(outside)} (counting from 0) lie outside the mesh: the first is at "
                f"{points[outside[0]].tolist()}, and the mesh reaches from {self.vertices.min(axis=0).tolist()} to "
                f"{self.vertices.max(axis=0).tolist()}.",
                "Drop them, or extend the mesh.",
            )
        starts = np.arange(0, weights.size + 1, self.dimension + 1)
        matrix = sp.csr_array((weights.ravel(), self.cells[cell].ravel(), starts), (len(points), self.n))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    @cached_property
    def _split(self) -> Split:
        return self._assembled(None)

    def _assembled(self, coefficients: Array | None) -> Split:
        """The stiffness ∫c·∇φ_i·∇φ_j, for one coefficient c a cell. Its rows sum to 0 exactly."""
        first, second = np.triu_indices(self.dimension + 1, 1)
        sizes = self._volumes if coefficients is None else self._volumes * coefficients
        parts = []
        for span, edges in self._edges():
            gradients = gradients_of(edges)
            lengths = np.sqrt(np.einsum("ijk,ijk->ij", gradients, gradients))
            weights = -np.einsum("ijk,ijk->ij", gradients[:, first], gradients[:, second])
            weights[np.abs(weights) <= RIGHT_ANGLE * lengths[:, first] * lengths[:, second]] = 0
            ends = self.cells[span][:, first].ravel(), self.cells[span][:, second].ravel()
            part = sp.csr_array(
                ((weights * sizes[span, None]).ravel(), (np.minimum(*ends), np.maximum(*ends))), (self.n,) * 2
            )
            parts.append(part.tocoo())
        entries = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col"))
        upper = sp.csr_array((next(entries), tuple(entries)), (self.n, self.n))
        return Split.from_adjacency(sp.csr_array(upper + upper.T))

    def _edges(self) -> Iterator[tuple[slice, Array]]:
        """For a chunk of cells at a time, the edges from each one's first vertex."""
        for start, stop in spans(len(self.cells), CHUNK):
            checkpoint()
            corners = self.vertices[self.cells[start:stop]]
            yield slice(start, stop), corners[:, 1:] - corners[:, :1]

    def __repr__(self) -> str:
        kind = ("segments", "triangles", "tetrahedra")[self.dimension - 1]
        return f"<Mesh of {self.n:,} vertices and {len(self.cells):,} {kind}>"


def _checked_cells(cells: Any, n: int, d: int) -> Array:
    given = (
        np.asarray(cells)
        if getattr(cells, "dtype", np.dtype(float)).kind in "iu"
        else real_array(cells, "cells")
    )
    if given.ndim != 2 or not len(given) or not 2 <= given.shape[1] <= d + 1:
        raise InputError(
            f"cells has shape {given.shape}, and the vertices have {d} coordinates.",
            "Pass a row of 3 vertices for each triangle, or in 3-D of 4 for each tetrahedron.",
            "Cut a quadrilateral into two triangles.",
        )
    if len(wrong := np.flatnonzero(((given < 0) | (given >= n) | (given % 1 != 0)).any(axis=1))):
        raise InputError(
            f"cells {listed(wrong)} name vertices that do not exist: the first is {given[wrong[0]].tolist()}.",
            f"Pass whole numbers from 0 to {n - 1}.",
        )
    return given.astype(np.int32, order="C")


def _volumes(edges: Array) -> Array:
    """0 for a degenerate cell."""
    count = edges.shape[1]
    sizes = np.linalg.norm(spanned(edges), axis=1)
    longest = np.sqrt(np.einsum("ijk,ijk->ij", edges, edges).max(axis=1))
    return np.where(sizes > FLAT * longest**count, sizes / math.factorial(count), 0.0)
