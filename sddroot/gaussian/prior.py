"""The work on a model without evidence, and what that on a posterior has in common with it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.core.blocks import Array
from sddroot.core.columns import row_dots
from sddroot.core.operators import Operator
from sddroot.core.split import Split
from sddroot.gaussian.estimates.clusters import by_clusters
from sddroot.gaussian.estimates.determinant import Estimation
from sddroot.gaussian.estimates.sampled import Sampling, by_residuals
from sddroot.gaussian.estimates.variances import Variances, repaired
from sddroot.gaussian.models import Model
from sddroot.gaussian.plan import Plan
from sddroot.gaussian.precisions.base import tightest
from sddroot.gaussian.precisions.power import MatrixPower
from sddroot.gaussian.precisions.updated import Updated

INTRINSIC = "intrinsic components, each with its baseline held fixed"


@dataclass(frozen=True, eq=False)
class Distribution(ABC):
    """The work on a model: its Gaussian law, with the coefficients of any covariates integrated out.

    Each part is made on demand, as the plan says, and is the same whatever was asked for before it.
    """

    model: Model

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.model)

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
        return {INTRINSIC: self.model.precision.null_space.shape[1]}

    @abstractmethod
    def misses(self, offsets: Array) -> Array:
        """For each column of offsets from the mean, how far it lies off the support."""

    def precision_times(self, offsets: Array) -> Array:
        """For columns within the support."""
        precision = self.model.precision
        return Operator(precision.product).matmat(precision.project(offsets))

    def energies(self, offsets: Array) -> Array:
        return row_dots(
            self.model.precision.project(offsets).T, Distribution.precision_times(self, offsets).T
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

    #: What a saved field held. Its settings need not give these again.
    saved_factor: Factorization | None = None
    saved_mean: Array | None = None

    @property
    def prior(self) -> "Prior":
        return self

    @cached_property
    def factor(self) -> Factorization:
        return self.saved_factor or self.model.precision.factor(self.model.settings.request())

    @cached_property
    def mean(self) -> Array:
        if self.saved_mean is not None:
            return self.saved_mean
        if not self.model.is_potential:
            return self.model.location
        return Operator(self.model.precision.solver(self.factor)[0]) @ self.model.location

    def updated(self, split: Split) -> "Prior":
        """With another M on the same pattern."""
        old = self.model.precision
        guide = getattr(old, "guide", None) or old.matrix
        return Prior(replace(self.model, precision=MatrixPower(split, old.power, old.tol, old.mass, guide)))

    @property
    def dimension(self) -> int:
        return self.model.precision.n - self.model.precision.null_space.shape[1]

    def misses(self, offsets: Array) -> Array:
        return np.abs(offsets - self.model.precision.project(offsets)).max(axis=0)

    def log_determinant(self, estimation: Estimation) -> tuple[float, float]:
        precision = self.model.precision
        probing = estimation.probing(precision.n, precision.exact_seconds)
        return precision.log_determinant(probing, None if probing.exact else self.factor)

    def exact_variances(self, rows: sp.csr_array, at_any_cost: bool) -> Variances | None:
        if not (at_any_cost or self.plan.has_exact_variances()):
            return None
        return repaired(self.model.precision.variances(rows), rows, lambda: self.accurate_factor, at_any_cost)

    @cached_property
    def accurate_factor(self) -> Factorization:
        settings = self.model.settings
        return tightest(lambda tol: self.model.precision.factor(settings.accurate(tol)), settings.tol)

    def sampled_variances(self, sampling: Sampling) -> Variances:
        precision, nothing = self.model.precision, self.model.evidence
        if not precision.is_whole:
            return by_residuals(self.factor, sampling)
        itself = Updated(precision, nothing.rows, nothing.rows.indices)
        return by_residuals(
            self.factor, sampling, *by_clusters(itself, nothing, lambda _: np.empty((precision.n, 0)))
        )
