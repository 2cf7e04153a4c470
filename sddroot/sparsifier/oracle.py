"""Effective resistances in the multi-step graph: a sparsifier, then a random projection.

This is the paper's application of Theorem 1.4, with the projection of Spielman and Srivastava (2011).
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtri

from sddroot.core import blocks, series
from sddroot.core.arguments import positive_number
from sddroot.core.blocks import Array
from sddroot.core.docstrings import documented
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.inputs import graph_split, vertex_labels
from sddroot.core.lanczos import first_spectrum
from sddroot.core.limits import require_memory
from sddroot.core.progress import Progress, running, stage
from sddroot.core.random import RngLike, generator, seeds
from sddroot.core.split import Split
from sddroot.core.threads import parallel_map, spans
from sddroot.saved import saved
from sddroot.solvers.elimination import eliminate
from sddroot.sparsifier.embedding import too_wide
from sddroot.sparsifier.measure import solve_rounding
from sddroot.sparsifier.polynomial import check_coefficients
from sddroot.sparsifier.sparsify import sparsify, sparsify_split

# Shares of eps. The projection gets whatever these two do not use up.
SPARSIFIER_SHARE, SOLVE_SHARE = 0.5, 0.03


@saved
@dataclass(frozen=True, eq=False)
class ResistanceOracle:
    """Effective resistances in a graph: ``oracle(u, v)`` is that between the vertices u and v.

    Attributes
    ----------
    points : ndarray (n, k)
        Squared distances between rows are the resistances; k grows as log(n)/eps².
    components : ndarray (n,)
        The connected component of each vertex.
    error : float
        The measured errors of the sparsifier and the solves, plus the distortion that the projection exceeds
        for one query in max(n, 2000).
    labels : list or None
        The nodes of a NetworkX graph. Queries then name nodes, and otherwise rows.

    Examples
    --------
    >>> import sddroot as sr
    >>> oracle = sr.resistances(sr.gallery.path(4), eps=0.1, rng=0)
    >>> round(oracle(0, 3))
    3
    """

    points: Array = field(repr=False)
    components: Array = field(repr=False)
    error: float
    labels: list[Any] | None = field(default=None, repr=False)

    def __call__(self, u: Any, v: Any) -> Any:
        """Give the effective resistance between vertices.

        Parameters
        ----------
        u, v : vertex, or array of vertices
            Row numbers, or the nodes of a NetworkX graph. Two arrays have to broadcast.

        Returns
        -------
        float or ndarray
            The resistance of each pair, which is infinite across components.

        Raises
        ------
        InputError
            If a vertex is unknown.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.resistances(sr.gallery.path(4), eps=0.1, rng=0)(0, [1, 2, 3]).round()
        array([1., 2., 3.])
        """
        try:
            first, second = np.broadcast_arrays(self._rows(u), self._rows(v))
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"u and v do not pair up: {error}.", "Pass arrays of one length.") from error
        heads = first.ravel()
        tails = second.ravel()
        out = np.empty(first.size)
        for start, stop in spans(first.size, 1024):
            difference = self.points[heads[start:stop]] - self.points[tails[start:stop]]
            out[start:stop] = np.einsum("ij,ij->i", difference, difference)
        out[self.components[heads] != self.components[tails]] = np.inf
        return out.reshape(first.shape)[()]

    @cached_property
    def _row_of(self) -> dict[Any, int]:
        return {label: row for row, label in enumerate(self.labels or ())}

    def _rows(self, vertices: Any) -> Array:
        if self.labels is not None:
            if not isinstance(vertices, list | np.ndarray | range):
                if vertices not in self._row_of:
                    raise InputError(
                        f"{vertices!r} is not a node of the graph.", "Pass nodes, or lists of them."
                    )
                return np.array(self._row_of[vertices])
            if isinstance(vertices, np.ndarray):
                return self._rows(vertices.tolist())
            return np.array([self._rows(vertex) for vertex in vertices], np.int64)
        rows = np.asarray(vertices)
        n = len(self.points)
        if rows.size and rows.dtype.kind not in "iu":
            raise InputError(f"vertices are row numbers, but these have type {rows.dtype}.", "Pass integers.")
        if (outside := rows[(rows < 0) | (rows >= n)]).size:
            raise InputError(f"there is no vertex {outside[0]}.", f"Pass row numbers from 0 to {n - 1}.")
        return rows.astype(np.int64)


@documented(sparsify)
def resistances(
    graph: Any,
    alpha: Any = (1.0,),
    *,
    eps: float = 0.3,
    rng: RngLike = None,
    threads: int | None = None,
    progress: Progress = None,
) -> ResistanceOracle:
    """Prepare quick queries of effective resistances in the graph of a random-walk polynomial.

    Parameters
    ----------
    eps : float
        An answer is within a factor e^±eps of the true one, but for one query in max(n, 2000).

    Returns
    -------
    ResistanceOracle
        A function of two vertices, with its measured ``.error``.

    Raises
    ------
    InputError
        If the graph is not square and symmetric with finite, nonnegative weights, `alpha` is not nonnegative with a
        sum of 1, `eps` is not positive, or the oracle would not fit in memory.
    AccuracyError
        If `eps` is out of reach. The message says what was reached and what to change.

    References
    ----------
    Cheng, Cheng, Liu, Peng and Teng (2015). Section 1.3.

    Spielman and Srivastava (2011). This has the projection.

    Examples
    --------
    >>> import sddroot as sr
    >>> round(sr.resistances(sr.gallery.path(3), (0, 1), eps=0.1, rng=0)(0, 2))
    2
    """
    coefficients = check_coefficients(alpha)
    eps = positive_number(eps, "eps")
    random = generator(rng)
    with running(threads, progress):
        split, unit = graph_split(graph).normalized()
        _require_room(split.n, _dimensions(split.n, eps))
        sparse = sparsify_split(split, coefficients, SPARSIFIER_SHARE * eps, random)
        dimensions = _dimensions(split.n, (1 - SOLVE_SHARE) * eps - sparse.error)
        _require_room(split.n, dimensions)
        points, solve_error = _project(sparse.split, dimensions, SOLVE_SHARE * eps, random)
    points /= np.sqrt(unit)
    error = sparse.error + solve_error + _distortion(split.n, dimensions)
    return ResistanceOracle(points, sparse.split.traversal.component, error, vertex_labels(graph))


def _require_room(n: int, dimensions: int) -> None:
    what = f"an oracle with {dimensions:,} numbers for each of {n:,} vertices"
    require_memory(8.0 * n * dimensions, what, "Twice the eps takes a quarter of that.")


def _distortion(n: int, dimensions: int) -> float:
    """A projected squared length is χ²-distributed, and its lower tail is the longer one."""
    if dimensions >= n:
        return 0.0
    return float(-np.log(chdtri(dimensions, 1 - 0.5 / max(n, 2000)) / dimensions))


def _dimensions(n: int, distortion: float) -> int:
    dimensions = 8
    while _distortion(n, dimensions) > distortion:
        dimensions += 8 * (1 + dimensions // 256)
    return min(dimensions, n)


def _project(split: Split, dimensions: int, tol: float, rng: np.random.Generator) -> tuple[Array, float]:
    """C·G for C Cᵀ ≈ L⁻¹ and a Gaussian G, or the identity if that has no more columns."""
    grounded = split.grounded()
    factor = eliminate(grounded, rng).against(grounded)
    spectrum = first_spectrum(factor.spectra(rng), lambda s: s.condition < 1.2 * s.seen_condition, 1001)
    if spectrum.low <= 0:
        raise too_wide("the resistances could not be found")
    # Points are as far from 0 as the root of the largest resistance, and that sets the rounding of each distance.
    rounding = 2 * solve_rounding(grounded, factor.precondition)
    if not rounding < tol:
        raise too_wide("the resistances could not be found")
    root, error = series.approximate(lambda t: t**-0.5, spectrum.low, spectrum.high, tol / 2)
    if 2 * error > tol:
        raise AccuracyError(f"the solves reached an error of {2 * error:.2g} only.", "Raise eps.")
    points = np.empty((split.n, dimensions))
    columns = spans(dimensions, blocks.full_width())

    with stage("projecting", len(columns)) as advance:

        def one_block(task: tuple[tuple[int, int], np.uint64]) -> None:
            (start, stop), seed = task
            if dimensions == split.n:
                z = blocks.pack(np.eye(split.n, stop - start, -start))
            else:
                z = blocks.pack(
                    generator(seed).standard_normal((split.n, stop - start)) / np.sqrt(dimensions)
                )
            points[:, start:stop] = factor.apply(root.apply(factor.stepper(z), z))[:, : stop - start]
            advance(1)

        parallel_map(one_block, list(zip(columns, seeds(rng, len(columns)), strict=True)))
    return points, 2 * error + rounding
