"""The precision Q = M^power of a field: its factor, its null space, and accurate products with Q and Q⁺."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.powers.routes import power_map
from sddroot.chains.request import Request
from sddroot.chains.roots import power_factor
from sddroot.core.blocks import Array
from sddroot.core.dominance import is_signed
from sddroot.core.errors import AccuracyError
from sddroot.core.operators import BlockMap, Composition, SparseMap, SplitMap
from sddroot.core.split import Split
from sddroot.solvers.reduction import reduce_to_sddm

T = TypeVar("T")

# Tolerances tried in turn for what should be as accurate as float64 allows.
TIGHT = (1e-11, 1e-9, 1e-7, 1e-5, 1e-3)
# Up to this size, variances and determinants are exact by default: they take about a second at most.
EXACT_BY_DEFAULT = 3000


@dataclass(frozen=True, eq=False)
class Precision:
    """Q = W·(W⁻¹M)^power for a diagonal mass W, which is the identity unless M is positive definite."""

    split: Split
    power: float
    #: The loosest accuracy that products may fall back to.
    tol: float
    mass: Array | None = None

    @property
    def n(self) -> int:
        return self.split.n

    @property
    def scale(self) -> Array:
        """About the standard deviation of each variable, given all the others."""
        mass, diagonal = 1.0 if self.mass is None else self.mass, self.split.diagonal
        return (np.where(diagonal > 0, diagonal, diagonal.max() or 1.0) / mass) ** (
            -self.power / 2
        ) / mass**0.5

    def factor(self, request: Request) -> Factorization:
        """C with C Cᵀ ≈ Q⁺."""
        return power_factor(self.split, -self.power, request, self.mass)

    @cached_property
    def product(self) -> BlockMap:
        """Q."""
        if self.power == 1:
            return SplitMap(self.split)
        if self.mass is None:
            return self._power(self.power)
        weigh = SparseMap.diagonal(self.mass)
        return Composition((weigh, self._power(self.power), weigh))

    @cached_property
    def inverse(self) -> BlockMap:
        """Q⁺, for a power that conjugate gradients cannot serve."""
        return self._power(-self.power)

    def _power(self, p: float) -> BlockMap:
        split, unit = self.split.normalized()

        def build(tol: float) -> BlockMap:
            return power_map(split, p, Request("auto", tol, 8, np.random.default_rng(0)), self.mass).map

        return Composition((tightest(build, self.tol),), unit**p)

    @cached_property
    def null_space(self) -> sp.csr_array:
        """Orthonormal columns, one for each singular component."""
        signs = _null_signs(self.split)
        rows = np.flatnonzero(signs)
        if not len(rows):
            return sp.csr_array((self.n, 0))
        _, columns, sizes = np.unique(
            self.split.traversal.component[rows], return_inverse=True, return_counts=True
        )
        return sp.csr_array((signs[rows] / np.sqrt(sizes[columns]), (rows, columns)), (self.n, len(sizes)))

    def project(self, x: Array) -> Array:
        """The part of `x` in the range of Q."""
        return x - self.null_space @ (self.null_space.T @ x)


def tightest(build: Callable[[float], T], loosest: float) -> T:
    """`build(tol)` at the smallest tolerance that rounding allows."""
    for tol in TIGHT:
        if tol < loosest:
            try:
                return build(tol)
            except AccuracyError:
                continue
    return build(loosest)


def _null_signs(split: Split) -> Array:
    """The null vectors of all components in one. Positive off-diagonal entries can make their signs alternate."""
    if not is_signed(split):
        return split.floating.astype(float)
    projection = reduce_to_sddm(split.normalized()[0]).projection
    if projection is None:
        return np.zeros(split.n)
    component = split.traversal.component
    probe = np.zeros((split.n, 1))
    probe[np.unique(component, return_index=True)[1]] = 1
    return np.round((probe - projection.apply(probe))[:, 0] * np.bincount(component)[component])
