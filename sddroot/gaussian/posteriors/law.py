"""A Gaussian law with a factor of its precision, and its posterior by a new factor."""

from dataclasses import dataclass, replace

import numpy as np

from sddroot.chains.factor import Factor
from sddroot.chains.factorization import Factorization
from sddroot.chains.request import Request
from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError
from sddroot.core.split import Split
from sddroot.gaussian.posteriors.evidence import Observed, Readings
from sddroot.gaussian.posteriors.updated import Updated, zeroing
from sddroot.gaussian.precision import Precision
from sddroot.solvers.cg import conjugate_gradients

# The relative error of a mean in the norm of the precision, and the steps allowed for it.
MEAN_RTOL, MEAN_STEPS = 1e-13, 20_000


@dataclass(frozen=True, eq=False)
class Law:
    """N(mean, Q⁺), but for the `fixed` variables: they stay at their mean, and have no edges in Q."""

    precision: Precision
    built: Factorization
    mean: Array
    fixed: Array
    #: For each covariate, how the mean would move if that were added to the noisy observations.
    responses: Array | None = None

    @property
    def dimension(self) -> int:
        return self.precision.n - len(self.fixed) - self.precision.null_space.shape[1]

    def covariance_times(self, vector: Array, rtol: float = MEAN_RTOL) -> Array:
        """Q⁺·vector, to an accuracy that does not depend on the factor's."""
        b = self.precision.project(vector)[:, None]
        b[self.fixed] = 0
        size = np.abs(b).max()
        if not size:
            return b[:, 0]
        if (matrix := self.precision.solvable) is None:
            return self.precision.inverse.apply(b / size)[:, 0] * size
        crude = Factor(self.built, -1).aspreconditioner(refined=False).block_map
        outcome = conjugate_gradients(matrix, crude.apply, b / size, rtol, MEAN_STEPS, energy=True)
        if not outcome.converged:
            raise AccuracyError(
                f"the mean did not converge in {outcome.steps} steps: the precision matrix is nearly singular. "
                'Add to its diagonal, or use method="exact".'
            )
        return outcome.x[:, 0] * size


def factored(precision: Precision, mean: Array, request: Request) -> Law:
    return Law(precision, precision.factor(request), mean, np.empty(0, np.intp))


def stays_explicit(prior: Precision) -> bool:
    """Whether observing a variable only adds slack to M, or cuts the variable out of it."""
    return prior.power == 1 and prior.split.null is None


def refactored(
    prior: Precision, mean: Array, exact: Observed, noisy: Readings, request: Request, limit: float
) -> Law:
    """The posterior, by a factor of its own precision. `limit` is that of an `Updated` one."""
    fixed, rows = exact.indices, noisy.whitened
    if stays_explicit(prior) and np.diff(rows.indptr).max(initial=0) <= 1:
        split = (prior.split.cut_at(fixed) if len(fixed) else prior.split).with_slack(
            rows.power(2).sum(axis=0)
        )
        precision = Precision(split, 1, prior.tol, guide=None if len(fixed) else prior.guide)
        built = precision.factor(request)
        built = built.after(zeroing(fixed, prior.n)) if len(fixed) else built
    else:
        precision = Updated.of(prior, rows, fixed, limit)
        built = precision.factor(request)
    law = Law(precision, built, mean, fixed)
    posterior = mean + _shift(law, prior, noisy, noisy.values - noisy.rows @ mean, exact.values - mean[fixed])
    posterior[fixed] = exact.values
    responses = [_shift(law, prior, noisy, column, np.zeros(len(fixed))) for column in noisy.covariates.T]
    return replace(law, mean=posterior, responses=np.transpose(responses) if responses else None)


def _shift(law: Law, prior: Precision, noisy: Readings, gaps: Array, fixed_gaps: Array) -> Array:
    """How far the mean moves, if the observations lie this far from what the prior expects.

    Precise observations of one variable go into the starting point, and the others into the right-hand side. The other
    way round, either would leave terms there whose rounding swamps the rest. A second round removes what is left of it.
    """
    rows, shift = noisy.rows, np.zeros(prior.n)
    single = np.flatnonzero(np.diff(rows.indptr) == 1)
    variables, weights = rows.indices[rows.indptr[single]], rows.data[rows.indptr[single]]
    precise = np.sqrt(noisy.variances[single]) < np.abs(weights) * prior.scale[variables]
    shift[variables[precise]] = (gaps[single] / weights)[precise]
    shift[law.fixed] = fixed_gaps
    for rtol in (MEAN_RTOL,) if isinstance(law.precision.solvable, Split) else (MEAN_RTOL**0.5,) * 2:
        load = rows.T @ ((gaps - rows @ shift) / noisy.variances) - prior.product.apply(shift[:, None])[:, 0]
        shift += law.covariance_times(load, rtol)
    return law.precision.project(shift)
