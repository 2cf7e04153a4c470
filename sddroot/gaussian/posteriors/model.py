"""A prior with all that has been observed and imposed, and the law that results."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sddroot.chains.factorization import Factorization
from sddroot.chains.request import Request
from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError
from sddroot.core.operators import Operator
from sddroot.gaussian.posteriors.conditions import gather
from sddroot.gaussian.posteriors.evidence import Constraints, Observed
from sddroot.gaussian.posteriors.kriging import Kriging, krige
from sddroot.gaussian.posteriors.law import Law, factored, refactored
from sddroot.gaussian.precision import Precision, tightest

# A point may leave the support by this share of its distance from the mean, which covers float32.
OFF_SUPPORT = 1e-6


@dataclass(frozen=True)
class Settings:
    """A request that can be made again, with the same random choices."""

    method: str
    tol: float
    draws: float
    key: tuple[int, ...]
    lump: bool = True

    def request(self) -> Request:
        return Request(self.method, self.tol, self.draws, np.random.default_rng(self.key), lump=self.lump)


@dataclass(frozen=True, eq=False)
class Model:
    """Every posterior starts again from the prior, so the order of the evidence cannot matter."""

    prior: Precision
    prior_mean: Array
    settings: Settings
    observed: Observed
    constraints: Constraints
    #: The prior, or for power 1 the prior given the observations.
    law: Law
    #: The rest of the evidence.
    kriging: Kriging | None = None

    @classmethod
    def of(cls, prior: Precision, mean: Array, potential: Array, settings: Settings) -> "Model":
        law = factored(prior, mean, settings.request())
        law = replace(law, mean=mean + law.covariance_times(potential))
        return cls(prior, law.mean, settings, Observed(), Constraints.none(prior.n), law)

    def observing(self, observed: Observed) -> "Model":
        law = self.law
        if self.prior.power == 1 and len(observed):
            law = refactored(self.prior, self.prior_mean, observed, self.settings.request())
        return replace(self, observed=observed, law=law).imposing(self.constraints)

    def imposing(self, constraints: Constraints) -> "Model":
        conditions = gather(self.law, Observed() if self.prior.power == 1 else self.observed, constraints)
        kriging = krige(self.law, conditions) if len(conditions.rows) else None
        return replace(self, constraints=constraints, kriging=kriging)

    @cached_property
    def exact(self) -> "Model":
        """The same field, as accurate as float64 allows: by an exact factor, unless cancellation spoils it."""

        def build(method: str, tol: float) -> Model:
            settings = replace(self.settings, method=method, tol=tol, lump=True)
            model = replace(self, settings=settings, prior=replace(self.prior, tol=tol))
            if self.prior.power != 1 or not len(self.observed):
                model = replace(model, law=factored(model.prior, self.prior_mean, model.settings.request()))
            return model.observing(self.observed)

        def by_either(tol: float) -> Model:
            try:
                return build("exact", tol)
            except AccuracyError:
                return build("schur", tol)

        return tightest(by_either, self.settings.tol)

    @property
    def built(self) -> Factorization:
        return (self.kriging or self.law).built

    @property
    def mean(self) -> Array:
        return (self.kriging or self.law).mean

    @property
    def dimension(self) -> int:
        if self.kriging is None:
            return self.law.dimension
        return self.law.dimension + self.kriging.levels.shape[1] - self.kriging.conditions.exact

    def notes(self) -> tuple[str, ...]:
        singular = self.law.precision.null_space.shape[1] - (
            self.kriging.levels.shape[1] if self.kriging else 0
        )
        counts = {
            "intrinsic components, each with its level held fixed": singular,
            "variables observed exactly": len(self.observed.exact),
            "variables observed with noise": len(self.observed.noisy),
            "linear constraints": len(self.constraints),
        }
        return tuple(f"{what}: {count:,}" for what, count in counts.items() if count)

    def precision_times(self, columns: Array) -> Array:
        """The product with the posterior precision, for directions within the support."""
        out = Operator(self.law.precision.product).matmat(columns)
        if self.kriging is not None:
            noisy = self.kriging.conditions.observed.noisy
            out[noisy.indices] += columns[noisy.indices] / noisy.variances[:, None]
        return out

    def supports(self, offsets: Array) -> Array:
        """For each column, whether the mean plus that offset is a point that the field can take."""
        along_null = offsets - self.law.precision.project(offsets)
        misses = [offsets[self.law.fixed]]
        if self.kriging is not None:
            conditions, levels = self.kriging.conditions, self.kriging.levels
            along_null -= levels @ (levels.T @ offsets)
            misses.append(conditions.rows[: conditions.exact] @ offsets)
        rounding = 1e-13 * np.sqrt(self.prior.n) * np.abs(self.mean).max()
        allowed = OFF_SUPPORT * np.abs(offsets).max(axis=0) + rounding
        return np.all([(np.abs(miss) <= allowed).all(axis=0) for miss in (*misses, along_null)], axis=0)
