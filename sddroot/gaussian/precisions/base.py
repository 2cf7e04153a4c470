"""What every kind of precision Q offers: a factor, products, the log-determinant, and variances."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.request import Request
from sddroot.chains.solving import SOLVE_RTOL, Solving
from sddroot.core.blocks import Array
from sddroot.core.columns import map_sparse_columns
from sddroot.core.errors import AccuracyError
from sddroot.core.maps import BlockMap
from sddroot.core.split import Split
from sddroot.gaussian.estimates.determinant import Estimation, Probing
from sddroot.gaussian.timings import power_seconds
from sddroot.solvers.fill import Fill
from sddroot.solvers.lags import Lags

T = TypeVar("T")

# Tolerances tried in turn for what should be as accurate as float64 allows.
TIGHT = (1e-11, 1e-9, 1e-7, 1e-5, 1e-3)


class Precision(ABC):
    """A positive semidefinite Q. Its covariance is the pseudo-inverse Q⁺."""

    #: The loosest accuracy that a product may fall back to.
    tol: float

    @property
    @abstractmethod
    def n(self) -> int: ...

    @property
    @abstractmethod
    def scale(self) -> Array:
        """About the standard deviation of each variable, given all the others."""

    @cached_property
    def null_space(self) -> sp.csr_array:
        """Orthonormal columns."""
        return sp.csr_array((self.n, 0))

    def project(self, x: Array) -> Array:
        """The part of `x` in the range of Q."""
        return x - self.null_space @ (self.null_space.T @ x) if self.null_space.shape[1] else x

    @abstractmethod
    def factor(self, request: Request) -> Factorization:
        """C with C Cᵀ ≈ Q⁺."""

    @property
    @abstractmethod
    def product(self) -> BlockMap:
        """Q, as accurate as float64 allows."""

    def solver(self, factor: Factorization) -> tuple[BlockMap, float]:
        """Q⁺, as accurate as float64 allows, and its error. Its own `factor` may precondition, at any tolerance."""
        return Solving(self.product, factor, self.null_space), SOLVE_RTOL

    @abstractmethod
    def log_determinant(self, probing: Probing, factor: Factorization | None) -> tuple[float, float]:
        """log pdet Q and its standard error. An estimate uses the `factor`, if that holds an exact one."""

    def estimated(self, estimation: Estimation, factor: Factorization | None) -> tuple[float, float]:
        """The `log_determinant`, as exact as was asked for or is affordable."""
        return self.log_determinant(
            estimation.probing(self.n, lambda: self.is_affordable(variances=False)), factor
        )

    @abstractmethod
    def variances(self, rows: sp.csr_array) -> tuple[Array, Array] | None:
        """The diagonal of A·Q⁺·Aᵀ and a bound on its error, or None where there is no exact factor to give it."""

    @abstractmethod
    def is_affordable(self, *, variances: bool) -> bool:
        """Whether the exact log-determinant, or the exact variances, take no more than some seconds."""


class PowerPrecision(Precision):
    """Q = W·G^power, where G = W⁻¹M for a sparse matrix M and a diagonal mass W. A prior has one of these."""

    power: float
    mass: Array | None = None

    @property
    def is_whole(self) -> bool:
        return self.power == int(self.power)

    @property
    def masses(self) -> Array:
        return np.ones(self.n) if self.mass is None else self.mass

    @property
    @abstractmethod
    def matrix(self) -> Split:
        """M."""

    @property
    @abstractmethod
    def ends(self) -> tuple[float, float]:
        """An interval that holds the nonzero eigenvalues of G."""

    @property
    @abstractmethod
    def measured_product(self) -> tuple[BlockMap, float]:
        """The `product`, and its error."""

    @property
    def product(self) -> BlockMap:
        return self.measured_product[0]

    @abstractmethod
    def covariance(self, request: Request) -> tuple[BlockMap, float]:
        """Q⁺ as a fixed symmetric map, and its error. That is within the request's, if rounding allows."""

    def observed_covariance(self, rows: sp.csr_array, covariance: BlockMap) -> tuple[Array, str]:
        """A·covariance·Aᵀ, of which the lower triangle counts, and how it was found."""
        out = np.empty((rows.shape[0],) * 2)

        def take(which: slice, images: Array) -> None:
            out[which] = (rows @ images).T

        map_sparse_columns(covariance.apply, rows.T, take, "covariance of the observations")
        return out, "from a product for each"

    @property
    def lags(self) -> Lags | None:
        """The entries of Q⁺, where they have a closed form."""
        return None

    @abstractmethod
    def is_safe(self, tol: float) -> bool:
        """Whether it is known beforehand that a factor exists and reaches `tol`."""

    @property
    @abstractmethod
    def fill(self) -> Fill:
        """About that of an exact factor of M."""

    @property
    @abstractmethod
    def entries(self) -> int:
        """The number of nonzeros of M."""

    @property
    @abstractmethod
    def condition(self) -> float:
        """A bound on that of G, which takes no solve. It may be infinite."""

    def seconds(self, exponent: float, request: Request) -> tuple[float, float]:
        """The predicted time of setting up G^(−exponent), and of its product with one vector of many."""
        return self.chain_seconds(exponent, request)

    def chain_seconds(self, exponent: float, request: Request) -> tuple[float, float]:
        """The same, for any matrix like M."""
        return power_seconds(self.n, self.entries, self.fill, exponent, self.condition, request)

    def solver_seconds(self, request: Request) -> tuple[float, float]:
        """The same for the `solver`. At power 1 that needs no set-up but the factor's."""
        setup, product = self.seconds(self.power, replace(request, method="auto", tol=TIGHT[0], draws=8))
        return setup * (self.power != 1), product

    def observed_seconds(self, lengths: Array, request: Request) -> float:
        """The predicted time of `observed_covariance`, for rows with so many entries."""
        return len(lengths) * self.seconds(self.power, request)[1]


def exactly(tol: float) -> Request:
    return Request("exact", tol, 1, np.random.default_rng(0))


def tightest(build: Callable[[float], T], loosest: float, tol: float = TIGHT[0]) -> T:
    """`build` at `tol`, or else at the next larger tolerance that rounding allows."""
    for attempt in (tol, *(step for step in TIGHT if step > tol)):
        if attempt < loosest:
            try:
                return build(attempt)
            except AccuracyError:
                continue
    return build(loosest)
