"""A Gaussian law with a sparse precision, and its posterior, which is sparse again."""

from dataclasses import dataclass, replace

import numpy as np

from sddroot.chains.factor import Factor
from sddroot.chains.factorization import Factorization
from sddroot.chains.request import Request
from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError
from sddroot.core.operators import SparseMap
from sddroot.gaussian.posteriors.evidence import Observed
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

    @property
    def dimension(self) -> int:
        return self.precision.n - len(self.fixed) - self.precision.null_space.shape[1]

    def covariance_times(self, vector: Array) -> Array:
        """Q⁺·vector, to an accuracy that does not depend on the factor's."""
        b = self.precision.project(vector)[:, None]
        b[self.fixed] = 0
        size = np.abs(b).max()
        if not size:
            return b[:, 0]
        if self.precision.power != 1:
            return self.precision.inverse.apply(b / size)[:, 0] * size
        crude = Factor(self.built, -1).aspreconditioner(refined=False).block_map
        outcome = conjugate_gradients(
            self.precision.split, crude.apply, b / size, MEAN_RTOL, MEAN_STEPS, energy=True
        )
        if not outcome.converged:
            raise AccuracyError(
                f"the mean did not converge in {outcome.steps} steps: the precision matrix is nearly singular. "
                'Add to its diagonal, or use method="exact".'
            )
        return outcome.x[:, 0] * size


def factored(precision: Precision, mean: Array, request: Request) -> Law:
    return Law(precision, precision.factor(request), mean, np.empty(0, np.intp))


def refactored(prior: Precision, mean: Array, observed: Observed, request: Request) -> Law:
    """The posterior of a field of power 1. Noisy observations add slack, and exact ones cut their variable out."""
    fixed, noisy = observed.exact.indices, observed.noisy
    extra = np.zeros(prior.n)
    extra[noisy.indices] = 1 / noisy.variances
    precision = replace(
        prior, split=(prior.split.cut_at(fixed) if len(fixed) else prior.split).with_slack(extra)
    )
    built = precision.factor(request)
    if len(fixed):
        built = built.after(zeroing(fixed, prior.n))
    law = Law(precision, built, mean, fixed)
    # Precise observations go into the starting point, and vague ones into the right-hand side. The other way
    # round, either would leave terms there whose rounding swamps the rest.
    gaps = np.zeros(prior.n)
    gaps[observed.indices] = observed.values - mean[observed.indices]
    start = np.where(extra > prior.split.diagonal, gaps, 0.0)
    start[fixed] = gaps[fixed]
    load = extra * (gaps - start) - (prior.split @ start[:, None])[:, 0]
    posterior = mean + start + law.covariance_times(load)
    posterior[fixed] = observed.exact.values
    return replace(law, mean=posterior)


def zeroing(indices: Array, n: int) -> SparseMap:
    """The map that sets these entries to 0."""
    mask = np.ones(n)
    mask[indices] = 0
    return SparseMap.diagonal(mask)
