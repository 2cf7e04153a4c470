"""Marginal variances from draws. Only what a sparse calculation cannot explain of a draw is left to chance.

Var x_i = s²·Var u_i + Var(x_i − s·u_i), for any u and the slope s of x_i on u_i. At a whole power, x − u is the mean of
a cluster of variables given all the others: the block Rao-Blackwellisation of Sidén, Lindgren, Bolin and Villani
(2018). At a fractional one, u is the same draw from a nearby field that has an exact factor, if there is one.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.sparse.csgraph import dijkstra

from sddroot.chains.triangular import Triangular
from sddroot.core.blocks import Array
from sddroot.core.operators import Operator, map_columns
from sddroot.core.plain import split_with_diagonal
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.core.threads import spans, thread_count
from sddroot.gaussian.estimates.variances import Variances, packed, row_dots
from sddroot.gaussian.posteriors.model import Model
from sddroot.gaussian.posteriors.updated import Updated
from sddroot.gaussian.sampler import Sampler
from sddroot.solvers import cholesky
from sddroot.solvers.sweeps import Sweeps

# Variables in a cluster, on average, so that their exact factors cost a fraction of a draw; and their least number.
CLUSTER, FEWEST_CLUSTERS = 512, 16


def sampled_variances(
    sampler: Sampler, error: float, model: Model | None, key: tuple[int, ...], draws: int
) -> Variances:
    """The `model` is that of the sampler, with its covariates' coefficients at 0."""
    centred = replace(sampler, mean=np.zeros(len(sampler.mean)))
    with stage("variances", draws) as advance:

        def batches(sampler: Sampler, advance: Callable[[int], object] = bool) -> Iterator[Array]:
            return (
                sampler.draw(key, *span, advance) for span in spans(draws, centred.width * thread_count())
            )

        nearby = model.law.built.triangular if model and isinstance(model.law.precision, Updated) else None
        if model is not None and nearby is not None and not model.prior.is_whole:
            twin = replace(centred, factor=nearby.factor)
            values, spread = _against(nearby, batches(centred, advance), batches(twin), draws)
        else:
            explained, residual_of = (
                _by_clusters(model) if model and model.prior.is_whole else (0.0, np.asarray)
            )
            # One draw at a time, so that the sum does not depend on the batches.
            spread = (
                reduce(np.add, (x * x for batch in batches(centred, advance) for x in residual_of(batch)))
                / draws
            )
            values = explained + spread
    # The residuals are Gaussian, so their mean square is χ²-distributed.
    return Variances(values, np.hypot(spread * np.sqrt(2 / draws), error * values))


def _against(
    nearby: Triangular, batches: Iterator[Array], twins: Iterator[Array], draws: int
) -> tuple[Array, Array]:
    """The slope is not known here. Its estimate adds to the error, and a bias that the divisor `draws` takes away."""
    pairs = (pair for both in zip(batches, twins, strict=True) for pair in zip(*both, strict=True))
    xx, xu, uu = reduce(np.add, (np.array([x * x, x * u, u * u]) for x, u in pairs))
    explained, residual = (xu / uu) ** 2 * nearby.inverse_diagonal(), np.maximum(xx - xu**2 / uu, 0) / draws
    return explained + residual, np.sqrt(residual * (residual + 2 * explained))


def _by_clusters(model: Model) -> tuple[Array | float, Callable[[Array], Array]]:
    """The variance that u = J·Q·x explains, where J inverts the blocks of Q on the clusters, and a draw's residual.

    Without levels and conditions, Var u and Cov(x, u) both have the diagonal of J.
    """
    law, kriging, n = model.law, model.kriging, model.prior.n
    precision = law.precision if isinstance(law.precision, Updated) else Updated.of(law.precision)
    held = precision.grounding[0] > 0
    held[law.fixed] = True
    if (factor := _cluster_factor(precision, held)) is None:
        return 0.0, np.asarray

    def solved(columns: Array) -> Array:
        return map_columns(factor.precondition, columns, n)

    def pulled(columns: Array) -> Array:
        return solved(Operator(law.precision.product).matmat(columns))

    own = cholesky.selected_inverse(factor)
    cross, spread = own.copy(), own.copy()
    if law.precision.null_space.shape[1]:
        levels = packed(law.precision)[0]
        cross -= row_dots(solved(levels), levels)
    if kriging is not None:
        root, gauges = Operator(law.built.block_map), kriging.gauges
        inputs, along = root.shape[1], gauges[:, :n]
        if len(gauges):
            cross -= row_dots(kriging.levels, solved(law.precision.project(along.T)))
        if kriging.basis.shape[1]:
            removed = root.matmat(kriging.basis[:inputs])
            read, images = along @ removed + gauges[:, n:] @ kriging.basis[inputs:], pulled(removed)
            cross -= row_dots(removed - kriging.levels @ read, images)
            spread -= row_dots(images, images)
    # Where conditions take most of either moment, the subtractions would magnify the factor's error.
    held[model.observed.exact.indices] = True
    slope = np.divide(cross, spread, out=np.zeros(n), where=(spread > own / 4) & (cross > own / 4) & ~held)
    return slope * cross, lambda batch: batch - slope * pulled(batch.T).T


def _cluster_factor(precision: Updated, alone: Array) -> Sweeps | None:
    """The exact factor of the blocks on clusters that grow round random seeds, or failing that, of the diagonal."""
    try:
        matrix, n = precision.nearby, precision.n
    except cholesky.TooLargeError:
        return None
    seeds = np.random.default_rng(0).choice(n, max(n // CLUSTER, min(FEWEST_CLUSTERS, n)), replace=False)
    with np.errstate(over="ignore"):
        lengths = matrix.with_weights(np.abs(matrix.weights).max(initial=0) / np.abs(matrix.weights)).graph
    nearest = dijkstra(lengths, indices=seeds, min_only=True, return_predecessors=True)[2]
    for cluster in (np.where(alone, n + np.arange(n), nearest), np.arange(n)):
        inside = np.repeat(cluster, np.diff(matrix.indptr)) == cluster[matrix.indices]
        edges = Split.from_adjacency(matrix.with_weights(matrix.weights * inside).graph)
        if (
            cholesky.is_affordable(blocks := split_with_diagonal(edges, matrix.diagonal), 20)
            or not edges.edges
        ):
            try:
                factor = cholesky.factor_exactly(blocks)
            except cholesky.PivotError:
                continue
            # A small pivot has lost digits, and the diagonal of J would then not be the variance of u.
            if (factor.scale**2 * matrix.diagonal[factor.order]).max() < 1e7:
                return factor
    return None
