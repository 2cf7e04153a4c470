"""Sampled variances of a posterior whose prior has a covariance in closed form.

Kriging each variable from its nearest observations alone leaves an error u, whose variance is exact. The true kriging
error x is independent of u − x, so Var x = Var u − Var(u − x). Only that last term, which is small, is sampled.
"""

from dataclasses import replace

import numpy as np
import scipy
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.maps import Beside, Composition, SparseMap
from sddroot.core.split import EPSILON
from sddroot.core.threads import parallel_map, spans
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
    twice = SparseMap(sp.vstack([selection(np.r_[:size, :n], size), plane.matrix], "csr"))
    own = sp.eye_array(n, format="csr")
    nothing = sp.csr_array((n, n))
    pair = SparseMap(
        sp.block_array([[own, nothing, sp.csr_array(gains.shape)], [nothing, own, -gains]], format="csr")
    )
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
    n = plane.precision.n
    rows = plane.rows
    noise = plane.noise
    points = np.flatnonzero((plane.evidence.lengths > 0) & (plane.evidence.lengths <= POINT_ROW))
    count = min(NEAREST, len(points))
    columns, weights, explained = np.zeros((n, count), np.int32), np.zeros((n, count)), np.zeros(n)
    if count:
        tree = scipy.spatial.KDTree(
            np.stack(np.unravel_index(rows.indices[rows.indptr[points]], lags.sides), axis=1)
        )

        tiles = _tiles(lags.sides, max(4 * n / len(points), 64))

        def krige(span: tuple[int, int]) -> None:
            cells = tiles[slice(*span)]
            centres = np.mean(np.unravel_index(cells, lags.sides), axis=2).T
            near = points[tree.query(centres, count)[1].reshape(len(cells), count)]
            local = rows[near.ravel()]
            covariance = lags.diagonal_blocks(local, local, len(cells)) + noise[near, None] * np.eye(count)
            cross = lags.diagonal_blocks(selection(cells.ravel(), n), local, len(cells))
            # Any weights will do, as long as the variance is that of the weights which are used.
            steadied = covariance * (1 + 1e-8 * np.eye(count))
            gain = np.linalg.solve(steadied, cross.transpose(0, 2, 1)).transpose(0, 2, 1)
            columns[cells] = near[:, None]
            weights[cells] = gain
            explained[cells] = np.einsum("tij,tij->ti", gain, 2 * cross - gain @ covariance)

        parallel_map(krige, spans(len(tiles), max(4096 // tiles.shape[1], 1)))
    starts = np.arange(n + 1) * count
    return sp.csr_array((weights.ravel(), columns.ravel(), starts), (n, len(noise))), explained


def _tiles(sides: tuple[int, ...], cells: float) -> Array:
    """A row for each box of about so many cells, and at most some thousands. Those at an edge repeat some cells."""
    side = max(round(min(cells, 4096) ** (1 / len(sides))), 1)
    box = np.minimum(side, sides)
    counts = -(-np.array(sides) // box)
    corners = np.indices(counts.tolist()).reshape(len(sides), -1, 1) * box[:, None, None]
    places = corners + np.indices(box.tolist()).reshape(len(sides), 1, -1)
    return np.asarray(np.ravel_multi_index(tuple(places), sides, mode="clip"))
