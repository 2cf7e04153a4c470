"""The precision Q = M^power of a field: its factor, its null space, and accurate products with Q and Q⁺."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.inverse import measured_chain
from sddroot.chains.powers.power import Power
from sddroot.chains.powers.routes import MeasuredPower, power_map, spectral_ends
from sddroot.chains.request import Request
from sddroot.chains.roots import power_factor
from sddroot.chains.triangular import Triangular
from sddroot.core.blocks import Array
from sddroot.core.dominance import is_signed
from sddroot.core.errors import AccuracyError, SddrootError
from sddroot.core.limits import require_memory
from sddroot.core.operators import BlockMap, Composition, Matrix, SparseMap, SplitMap
from sddroot.core.split import Split
from sddroot.solvers.cholesky import TooLargeError, is_affordable
from sddroot.solvers.reduction import reduce_to_sddm

T = TypeVar("T")

# Tolerances tried in turn for what should be as accurate as float64 allows.
TIGHT = (1e-11, 1e-9, 1e-7, 1e-5, 1e-3)


@dataclass(frozen=True, eq=False)
class Precision:
    """Q = W·G^power, where G = W⁻¹M for a diagonal mass W, which is the identity unless M is positive definite."""

    split: Split
    power: float
    #: The loosest accuracy that products may fall back to.
    tol: float
    mass: Array | None = None
    #: With a whole power from 2 up, one factor G may be G + shift.
    shift: float = 0.0
    #: An earlier M on the same pattern, which steers the random choices of a determinant.
    guide: Split | None = None

    @property
    def n(self) -> int:
        return self.split.n

    @property
    def is_whole(self) -> bool:
        return self.power == int(self.power)

    @property
    def masses(self) -> Array:
        return np.ones(self.n) if self.mass is None else self.mass

    @property
    def scale(self) -> Array:
        """About the standard deviation of each variable, given all the others."""
        diagonal = np.where(self.split.diagonal > 0, self.split.diagonal, self.split.diagonal.max() or 1.0)
        return (diagonal / self.masses) ** (-self.power / 2) / self.masses**0.5

    def factor(self, request: Request) -> Factorization:
        """C with C Cᵀ ≈ Q⁺."""
        built = power_factor(self.split, -self.power, request, self.mass)
        if built.triangular is not None:
            vars(self)["triangular"] = built.triangular
        return built

    @cached_property
    def triangular(self) -> Triangular | None:
        """The exact factor of M: that of the field if it has one. None where cancellation spoils it."""
        null = self.null_space if is_signed(self.split) and self.null_space.shape[1] else self.split.null
        split, unit = replace(self.split, null=null).normalized()
        try:
            found = measured_chain(reduce_to_sddm(split, cover=False), exactly(1e-9))
        except TooLargeError:
            raise
        except SddrootError:
            return None
        return found.triangular.scaled(unit) if found.triangular and found.spectrum.condition < 2 else None

    @property
    def is_affordable(self) -> bool:
        """Whether `triangular` is at hand, or takes no more than some seconds."""
        return "triangular" in vars(self) or is_affordable(self.split)

    def whole(self, power: int, shift: float) -> "Precision":
        """W·G^(power − 1)·(G + shift)."""
        if power == 1:
            return Precision(self.split.with_slack(shift * self.masses) if shift else self.split, 1, self.tol)
        return Precision(self.split, power, self.tol, self.mass, shift)

    def assembled(self) -> sp.csr_array:
        """Q as a sparse matrix, for a whole power. Its entries are rounded, so `product` is the more accurate."""
        matrix = self.split.matrix()
        step = sp.csr_array(sp.diags_array(1 / self.masses) @ matrix)
        total = matrix + sp.diags_array(self.shift * self.masses) if self.shift else matrix
        for _ in range(int(self.power) - 1):
            entries = np.minimum((total != 0) @ np.diff(step.indptr).astype(float), self.n).sum()
            require_memory(
                12 * entries, f"the power {self.power:g} of this matrix", "Lower the power.", TooLargeError
            )
            total = total @ step
        return sp.csr_array(total)

    @cached_property
    def product(self) -> BlockMap:
        """Q."""
        if self.power == 1:
            return SplitMap(self.split)
        if not self.is_whole:
            return self.measured_product("auto", 8)[0]
        step = SplitMap(self.split), *(() if self.mass is None else (SparseMap.diagonal(1 / self.mass),))
        last = SplitMap(self.split.with_slack(self.shift * self.masses) if self.shift else self.split)
        return Composition((*step * (int(self.power) - 1), last))

    def measured_product(self, method: str, draws: float, tol: float | None = None) -> tuple[BlockMap, float]:
        """Q for this many vectors, and its error. Without a `tol` it is the `product`, unless there is one."""
        if self.is_whole:
            return self.product, 0.0
        power, error = self._power(self.power, method, draws, tol)
        product = (
            power
            if self.mass is None
            else Composition((weigh := SparseMap.diagonal(self.mass), power, weigh))
        )
        if tol is None:
            vars(self).setdefault("product", product)
        return product, error

    @cached_property
    def inverse(self) -> BlockMap:
        """Q⁺, for a power that conjugate gradients cannot serve."""
        return self.measured_inverse(8)[0]

    def measured_inverse(self, draws: float) -> tuple[BlockMap, float]:
        return self._power(-self.power, "auto", draws)

    def _power(self, p: float, method: str, draws: float, tol: float | None = None) -> tuple[BlockMap, float]:
        split, unit = self.split.normalized()

        def build(tol: float) -> MeasuredPower[Power]:
            return power_map(split, p, Request(method, tol, draws, np.random.default_rng(0)), self.mass)

        found = tightest(build, self.tol) if tol is None else build(tol)
        return Composition((found.map,), unit**p), found.error

    @property
    def solvable(self) -> Matrix | None:
        """Q, where conjugate gradients can serve: with the field's crude chain as their preconditioner."""
        return self.split if self.power == 1 else None

    @cached_property
    def ends(self) -> tuple[float, float]:
        """An interval that holds the nonzero eigenvalues of G."""
        split, unit = self.split.normalized()
        low, high = spectral_ends(split, self.mass, exactly(0.1))
        return low * unit, high * unit

    @cached_property
    def null_space(self) -> sp.csr_array:
        """Orthonormal columns: those that were given, or one for each singular component."""
        if self.split.null is not None:
            return self.split.null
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


def exactly(tol: float) -> Request:
    return Request("exact", tol, 1, np.random.default_rng(0))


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
