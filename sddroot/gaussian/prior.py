"""A field before any evidence, and what a posterior has in common with it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.request import Request
from sddroot.core.blocks import Array
from sddroot.core.columns import row_dots
from sddroot.core.operators import Operator
from sddroot.core.split import Split
from sddroot.gaussian.estimates.clusters import by_clusters
from sddroot.gaussian.estimates.determinant import EVERY_COLUMN, Estimation
from sddroot.gaussian.estimates.sampled import Sampling, by_residuals
from sddroot.gaussian.estimates.variances import Variances, repaired
from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.precisions.base import TIGHT, PowerPrecision, tightest
from sddroot.gaussian.precisions.power import MatrixPower
from sddroot.gaussian.precisions.updated import Updated

# So many draws make "auto" take an exact factor wherever that is affordable.
COUNTLESS = 1e4
INTRINSIC = "intrinsic components, each with its baseline held fixed"


@dataclass(frozen=True)
class Settings:
    """A request that can be made again, with the same random choices."""

    method: str
    tol: float
    draws: float
    key: tuple[int, ...]
    lump: bool = True

    def request(self, tol: float | None = None) -> Request:
        return Request(
            self.method, tol or self.tol, self.draws, np.random.default_rng(self.key), lump=self.lump
        )

    def accurate(self, tol: float) -> Request:
        """For a factor that stands in for an exact calculation."""
        return Request("auto", tol, COUNTLESS, np.random.default_rng(self.key))


class Distribution(ABC):
    """A Gaussian law on n variables, with the coefficients of any covariates integrated out."""

    @property
    @abstractmethod
    def prior(self) -> "Prior": ...

    @property
    @abstractmethod
    def factor(self) -> Factorization:
        """Given the coefficients."""

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    def counts(self) -> dict[str, int]:
        """What the field's notes count."""
        return {INTRINSIC: self.prior.precision.null_space.shape[1]}

    @abstractmethod
    def misses(self, offsets: Array) -> Array:
        """For each column of offsets from the mean, how far it lies off the support."""

    def precision_times(self, offsets: Array) -> Array:
        """For columns within the support."""
        precision = self.prior.precision
        return Operator(precision.product).matmat(precision.project(offsets))

    def energies(self, offsets: Array) -> Array:
        return row_dots(
            self.prior.precision.project(offsets).T, Distribution.precision_times(self, offsets).T
        )

    @abstractmethod
    def log_determinant(self, estimation: Estimation) -> tuple[float, float]: ...

    @abstractmethod
    def exact_variances(self, rows: sp.csr_array, at_any_cost: bool) -> Variances | None:
        """Those of rows·x, given the coefficients. None where they would be neither exact nor cheap."""

    @abstractmethod
    def sampled_variances(self, sampling: Sampling) -> Variances:
        """Those of x, given the coefficients."""


@dataclass(frozen=True, eq=False)
class Prior(Distribution):
    """It is factored only once something needs its factor."""

    precision: PowerPrecision
    settings: Settings
    #: The mean, or else the potential that gives it.
    location: Array
    is_potential: bool = False

    @property
    def prior(self) -> "Prior":
        return self

    @cached_property
    def factor(self) -> Factorization:
        return self.precision.factor(self.settings.request())

    @cached_property
    def mean(self) -> Array:
        return (
            Operator(self.precision.solver(self.factor)[0]) @ self.location
            if self.is_potential
            else self.location
        )

    def updated(self, split: Split) -> "Prior":
        """With another M on the same pattern."""
        old = self.precision
        guide = getattr(old, "guide", None) or old.matrix
        return replace(self, precision=MatrixPower(split, old.power, old.tol, old.mass, guide))

    @property
    def dimension(self) -> int:
        return self.precision.n - self.precision.null_space.shape[1]

    def misses(self, offsets: Array) -> Array:
        return np.abs(offsets - self.precision.project(offsets)).max(axis=0)

    def log_determinant(self, estimation: Estimation) -> tuple[float, float]:
        precision = self.precision
        probing = estimation.probing(precision.n, lambda: precision.is_affordable(variances=False))
        return precision.log_determinant(probing, None if probing.exact else self.factor)

    def exact_variances(self, rows: sp.csr_array, at_any_cost: bool) -> Variances | None:
        precision = self.precision
        if not (at_any_cost or precision.n <= EVERY_COLUMN or precision.is_affordable(variances=True)):
            return None
        return repaired(precision.variances(rows), rows, lambda: self.accurate_factor, at_any_cost)

    @cached_property
    def accurate_factor(self) -> Factorization:
        if "factor" in vars(self) and self.factor.error <= TIGHT[0]:
            return self.factor
        return tightest(lambda tol: self.precision.factor(self.settings.accurate(tol)), self.settings.tol)

    def sampled_variances(self, sampling: Sampling) -> Variances:
        precision = self.precision
        nothing = Evidence.none(self.precision.n)
        if not precision.is_whole:
            return by_residuals(self.factor, sampling)
        itself = Updated(precision, nothing.rows, nothing.rows.indices)
        return by_residuals(
            self.factor, sampling, *by_clusters(itself, nothing, lambda _: np.empty((precision.n, 0)))
        )
