"""Marginal variances: from every column of the factor, or from draws."""

from dataclasses import dataclass

import numpy as np

from sddroot.core import blocks
from sddroot.core.blocks import Array
from sddroot.core.operators import BlockMap, Operator, map_columns
from sddroot.core.progress import stage
from sddroot.core.threads import spans, thread_count
from sddroot.gaussian.posteriors.model import Model
from sddroot.gaussian.sampler import Sampler


@dataclass(frozen=True, eq=False)
class Variances:
    """The variance of each variable.

    Attributes
    ----------
    values : ndarray of shape (n,)
    standard_errors : ndarray of shape (n,)
        0 where the values are exact to rounding.
    """

    values: Array
    standard_errors: Array

    @property
    def deviations(self) -> Array:
        """The standard deviations."""
        return self.values**0.5

    @property
    def deviation_errors(self) -> Array:
        """The standard errors of the `deviations`, to first order."""
        return self.standard_errors / (2 * self.deviations + (self.values == 0))


def row_squares(factor: BlockMap) -> Array:
    """The diagonal of C Cᵀ."""
    rows, columns = factor.shape
    total, width = np.zeros(rows), blocks.full_width() * int(np.clip(500_000 // rows, 4, 32))
    with stage("exact variances", columns) as advance:
        for start, stop in spans(columns, width):
            part = map_columns(factor.apply, np.eye(columns, stop - start, -start), rows)
            total += np.einsum("ij,ij->i", part, part)
            advance(stop - start)
    return total


def sampled_variances(
    sampler: Sampler, error: float, model: Model | None, key: tuple[int, ...], draws: int
) -> Variances:
    """Var x_i = Var E[x_i | g_i] + E Var[x_i | g_i] for g = Q x. The first term is known, so only the second is drawn.

    Without constraints the first term is 1/Q_ii. Where the diagonal of Q is not at hand, it is left at 0. This is the
    Rao-Blackwellised estimate of Sidén, Lindgren, Bolin and Villani (2018).
    """
    n = len(sampler.mean)
    centred, total = Sampler(sampler.factor, np.zeros(n), sampler.single), np.zeros(n)
    model = model if model is not None and model.prior.power == 1 else None
    slope, explained = (np.zeros(n), np.zeros(n)) if model is None else _regression(model)
    with stage("variances", draws) as advance:
        for start, stop in spans(draws, centred.width * thread_count()):
            x = centred.draw(key, start, stop, advance)
            if model is not None:
                x -= slope * model.precision_times(x.T).T
            for draw in x:  # one at a time, so that the sum does not depend on the batches
                total += draw * draw
    residual = total / draws
    values = explained + residual
    # The residuals are Gaussian, so their mean square is χ²-distributed.
    return Variances(values, np.hypot(residual * np.sqrt(2 / draws), error * values))


def _regression(model: Model) -> tuple[Array, Array]:
    """The slope of x_i on g_i, and the variance that it explains."""
    law, kriging = model.law, model.kriging
    diagonal = law.precision.split.diagonal
    cross, spread = 1 - law.precision.null_space.power(2).sum(axis=1), diagonal.copy()
    cross[law.fixed] = 0
    if kriging is not None:
        cross -= np.einsum("ij,ij->i", kriging.levels, law.precision.project(kriging.gauges.T))
        if kriging.basis.shape[1]:
            removed = Operator(law.built.block_map).matmat(kriging.basis)
            images = model.precision_times(removed)
            cross -= np.einsum("ij,ij->i", removed - kriging.levels @ (kriging.gauges @ removed), images)
            spread -= np.einsum("ij,ij->i", images, images)
    # Where constraints take most of either moment, the subtractions would magnify the factor's error.
    usable = (spread > diagonal / 4) & (cross > 1 / 4)
    slope = np.divide(cross, spread, out=np.zeros(len(cross)), where=usable)
    return slope, slope * cross
