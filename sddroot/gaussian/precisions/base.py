"""What every kind of precision Q offers: a factor, products, the log-determinant, and variances."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.powers.timing import factor_timing, likely_chain, power_timing
from sddroot.chains.request import Request
from sddroot.chains.solving import SOLVE_RTOL, Solving
from sddroot.core.blocks import Array
from sddroot.core.columns import map_sparse_columns
from sddroot.core.costs import Timing, copies
from sddroot.core.errors import AccuracyError
from sddroot.core.maps import BlockMap
from sddroot.core.split import Split
from sddroot.gaussian.estimates.determinant import Estimation, Probing
from sddroot.solvers.fill import Size
from sddroot.solvers.lags import Lags

T = TypeVar("T")

# Tolerances tried in turn for what should be as accurate as float64 allows.
TIGHT = (1e-11, 1e-9, 1e-7, 1e-5, 1e-3)
# The condition number that predictions assume where little is known of it.
UNKNOWN_CONDITION = 1e8


class Precision(ABC):
    """A positive semidefinite Q. Its covariance is the pseudo-inverse Q⁺.

    It keeps what has been computed of it. Each such thing is a function of Q alone, whatever came before.
    """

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
        return self.log_determinant(estimation.probing(self.n, self.exact_seconds), factor)

    @abstractmethod
    def variances(self, rows: sp.csr_array) -> tuple[Array, Array] | None:
        """The diagonal of A·Q⁺·Aᵀ and a bound on its error, or None where there is no exact factor to give it."""

    @abstractmethod
    def exact_seconds(self, within: float, variances: bool = False) -> float:
        """Predicted for the exact log-determinant, or the exact variances. Far beyond `within` it is only a guess."""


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
    def size(self) -> Size:
        """That of M."""

    @property
    @abstractmethod
    def condition(self) -> float:
        """A bound on that of G, which takes no solve. It may be infinite."""

    @property
    def likely_condition(self) -> float:
        return min(self.condition, UNKNOWN_CONDITION)

    def timing(self, p: float, request: Request) -> Timing:
        """Of G^p."""
        return power_timing(self.size, self.likely_condition, p, request)

    def factor_timing(self, request: Request, paired: bool = False) -> Timing:
        return factor_timing(self.size, self.likely_condition, self.power, request, paired)

    def solver_timing(self, request: Request) -> Timing:
        """At power 1 it needs no set-up but the factor's."""
        if self.power != 1:
            return self.timing(-self.power, accurately())
        return replace(
            likely_chain(self.size, self.likely_condition, request).iterated(SOLVE_RTOL), setup=0.0
        )

    def observed_seconds(self, lengths: Array, covariance: Timing) -> float:
        """Of `observed_covariance`, for rows with so many entries."""
        return (covariance + copies(3 * self.n)).on(len(lengths))


def accurately() -> Request:
    return Request("auto", TIGHT[0], 8, np.random.default_rng(0))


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
