"""Sampled variances of a posterior whose prior has a covariance in closed form.

Kriging each variable from its nearest observations alone leaves an error u, whose variance is exact. The true kriging
error x is independent of u − x, so Var x = Var u − Var(u − x). Only that last term, which is small, is sampled.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy
import scipy.linalg
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.operators import Beside, Composition, SparseMap, row_dots
from sddroot.core.split import EPSILON
from sddroot.core.threads import parallel_map
from sddroot.gaussian.estimates.sampled import Sampling
from sddroot.gaussian.estimates.variances import Variances
from sddroot.gaussian.evidence import selection
from sddroot.gaussian.posteriors.plane import Plane
from sddroot.gaussian.posteriors.projection import Projection
from sddroot.solvers.lags import Lags

# A tile of the grid shares so many observations, and the longest row that counts as lying at a point.
NEAREST, POINT_ROW = 32, 8
# A quarter of the draws is tried first. If what is sampled is at most half of every variance, no standard error is then
# above that of all the draws without the exact part.
FEWER, LEAST_DRAWS, SMALL_GAP = 4, 64, 0.5


def by_local_kriging(projection: Projection, lags: Lags, sampling: Sampling) -> Variances:
    plane, factor = projection.plane, projection.factor
    n = plane.precision.n
    gains, explained = _local_gains(plane, lags)
    whole = plane.precision.variances(sp.eye_array(n, format="csr"))
    assert whole is not None
    source = projection.source.block_map
    size = source.shape[0]
    twice = SparseMap(sp.vstack([sp.eye_array(size), sp.eye_array(n, size), plane.matrix], "csr"))
    pair = SparseMap(sp.block_diag([sp.eye_array(n), sp.hstack([sp.eye_array(n), -gains])], "csr"))
    both = Composition((pair, Beside(projection.correction[0], n + len(plane.evidence)), twice, source))
    fewer = (
        [replace(sampling, draws=sampling.draws // FEWER)] if sampling.draws >= FEWER * LEAST_DRAWS else []
    )
    for used in (*fewer, sampling):
        direct, gap = used.mean_of(both, lambda batch: (np.square([x[:n], x[n:] - x[:n]]) for x in batch))
        if (gap <= SMALL_GAP * direct).all():
            break
    # Either estimate has a standard error in proportion to what it samples, and the two are independent.
    larger = np.maximum(np.maximum(direct, gap), 1e-300)
    weight = (direct / larger) ** 2 / np.maximum((direct / larger) ** 2 + (gap / larger) ** 2, 1)
    values = weight * (whole[0] - explained - gap) + (1 - weight) * direct
    rounding = weight * (whole[1] + factor.error * gap + 1e3 * EPSILON * explained)
    chance = np.sqrt(2 / used.draws)
    spread = chance * np.sqrt(weight) * gap
    spoiled = rounding > chance * direct
    values[spoiled] = direct[spoiled]
    spread[spoiled] = chance * direct[spoiled]
    rounding[spoiled] = 0
    return Variances(values, np.hypot(spread, rounding + factor.error * np.abs(values)))


def _local_gains(plane: Plane, lags: Lags) -> tuple[sp.csr_array, Array]:
    """Each variable's kriging weights on the observations nearest to its tile, and the variance that they explain."""
    n, rows, noise = plane.precision.n, plane.rows, plane.noise
    points = np.flatnonzero((plane.evidence.lengths > 0) & (plane.evidence.lengths <= POINT_ROW))
    count = min(NEAREST, len(points))
    columns, weights, explained = np.zeros((n, count), np.int32), np.zeros((n, count)), np.zeros(n)
    if count:
        tree = scipy.spatial.KDTree(
            np.stack(np.unravel_index(rows.indices[rows.indptr[points]], lags.sides), axis=1)
        )

        def krige(cells: Array) -> None:
            centre = np.mean(np.unravel_index(cells, lags.sides), axis=1)
            near = points[np.atleast_1d(tree.query(centre, count)[1])]
            local = rows[near]
            covariance = lags.between(local, local) + np.diag(noise[near])
            cross = lags.between(selection(cells, n), local)
            # Any weights will do, as long as the variance is that of the weights which are used.
            steadied = covariance + np.diag(1e-8 * covariance.diagonal())
            gain = scipy.linalg.solve(steadied, cross.T, assume_a="pos", check_finite=False).T
            columns[cells], weights[cells] = near, gain
            explained[cells] = row_dots(gain, 2 * cross - gain @ covariance)

        parallel_map(krige, list(_tiles(lags.sides, max(4 * n / len(points), 64))))
    starts = np.arange(n + 1) * count
    return sp.csr_array((weights.ravel(), columns.ravel(), starts), (n, len(noise))), explained


def _tiles(sides: tuple[int, ...], cells: float) -> Iterator[Array]:
    """The numbers of the cells in each of some boxes, which hold about so many, and at most some thousands."""
    side = max(round(min(cells, 4096) ** (1 / len(sides))), 1)
    numbers = np.arange(np.prod(sides)).reshape(sides)
    for corner in np.ndindex(*(-(-length // side) for length in sides)):
        yield numbers[tuple(slice(side * k, side * (k + 1)) for k in corner)].ravel()
