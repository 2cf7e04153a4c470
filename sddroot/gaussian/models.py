"""What a field is: its prior, its evidence and its options. A model never changes, and nothing in it is factored."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sddroot.chains.request import Request
from sddroot.core.blocks import Array
from sddroot.gaussian.evidence import CONSTRAINT, Evidence
from sddroot.gaussian.posteriors.independence import independent
from sddroot.gaussian.posteriors.regression import Basis, confounded
from sddroot.gaussian.precisions.base import PowerPrecision

# So many draws make "auto" take an exact factor wherever that is affordable.
COUNTLESS = 1e4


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


@dataclass(frozen=True, eq=False)
class Model:
    precision: PowerPrecision
    settings: Settings
    #: The prior's mean, or else the potential that gives it.
    location: Array
    is_potential: bool
    evidence: Evidence

    @classmethod
    def of(
        cls, precision: PowerPrecision, settings: Settings, location: Array, is_potential: bool = False
    ) -> "Model":
        """That of a prior."""
        return cls(precision, settings, location, is_potential, Evidence.none(precision.n))

    @property
    def can_wait(self) -> bool:
        """The prior's factor can, unless making it is what shows whether the matrix and the options can be used."""
        return self.settings.method == "auto" and self.precision.is_safe(self.settings.tol)

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.evidence, self.precision.scale)

    @cached_property
    def held(self) -> Evidence:
        """A constraint for each null vector that a covariate would leave undetermined. It stays where it was."""
        rows = confounded(self.precision.null_space, self.evidence, self.basis)
        values = np.zeros(rows.shape[0]) if self.is_potential else rows @ self.location
        return Evidence.of(rows, values, np.zeros(rows.shape[0]), CONSTRAINT)

    @cached_property
    def reduced(self) -> Evidence:
        """The evidence with independent exact rows.

        Its covariates are the basis's combinations, since mixing rows would round away what an offset leaves.
        """
        evidence = replace(self.evidence, covariates=self.basis.combined(self.evidence.covariates))
        return independent(evidence + self.held if len(self.held) else evidence, self.precision.scale)
