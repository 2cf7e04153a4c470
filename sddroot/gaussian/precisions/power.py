"""The precision that is a power of a sparse matrix."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sddroot.chains.algorithm import Candidate
from sddroot.chains.factorization import Factorization
from sddroot.chains.inverse import measured_chain
from sddroot.chains.powers.poles import approximate_power
from sddroot.chains.powers.power import Power
from sddroot.chains.powers.routes import MeasuredPower, power_map, spectral_ends
from sddroot.chains.request import Once, Request
from sddroot.chains.roots import power_factor
from sddroot.chains.triangular import Triangular
from sddroot.core.blocks import Array
from sddroot.core.dominance import is_signed
from sddroot.core.errors import SddrootError
from sddroot.core.maps import BlockMap, Composition, SparseMap
from sddroot.core.progress import stage
from sddroot.core.split import EPSILON, Split
from sddroot.gaussian.estimates.determinant import NEGLIGIBLE, Probing, by_elimination, by_triangular
from sddroot.gaussian.estimates.variances import by_selected_inversion
from sddroot.gaussian.precisions.assembly import (
    as_split,
    assembled,
    exact_factor,
    plus_gram,
    whole_product,
)
from sddroot.gaussian.precisions.base import TIGHT, PowerPrecision, accurately, exactly, tightest
from sddroot.solvers import cholesky
from sddroot.solvers.fill import Size
from sddroot.solvers.null_spaces import grounding
from sddroot.solvers.reduction import reduce_to_sddm

# The variances at a fractional power take about this many exact factors, one for each pole.
POLES = 20


@dataclass(frozen=True, eq=False)
class MatrixPower(PowerPrecision):
    """The mass W is the identity unless M is positive definite."""

    split: Split
    power: float
    tol: float
    mass: Array | None = None
    #: An earlier M on the same pattern, which steers the random choices of a determinant.
    guide: Split | None = None
    #: The least eigenvalue of G, where the way that M was made gives it away.
    least: float | None = None

    @property
    def n(self) -> int:
        return self.split.n

    @property
    def matrix(self) -> Split:
        return self.split

    @property
    def scale(self) -> Array:
        diagonal = np.where(self.split.diagonal > 0, self.split.diagonal, self.split.diagonal.max() or 1.0)
        return (diagonal / self.masses) ** (-self.power / 2) / self.masses**0.5

    @cached_property
    def null_space(self) -> sp.csr_array:
        """The columns that were given, or one for each singular component."""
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

    def factor(self, request: Request) -> Factorization:
        return power_factor(self.split, -self.power, self._sharing(request), self.mass)

    @cached_property
    def _exact(self) -> Once[Candidate]:
        return Once()

    def _sharing(self, request: Request) -> Request:
        """Draws, solves, variances and the determinant all use one exact factor of M."""
        return replace(request, exact=self._exact)

    @cached_property
    def triangular(self) -> Triangular | None:
        """The exact factor of M. None where cancellation spoils it."""
        null = self.null_space if is_signed(self.split) and self.null_space.shape[1] else self.split.null
        split, unit = replace(self.split, null=null).normalized()
        try:
            found = measured_chain(reduce_to_sddm(split, cover=False), self._sharing(exactly(1e-6)))
        except cholesky.TooLargeError:
            raise
        except SddrootError:
            return None
        return found.triangular.scaled(unit) if found.triangular and found.spectrum.condition < 2 else None

    @cached_property
    def measured_product(self) -> tuple[BlockMap, float]:
        if self.is_whole:
            return whole_product(self, int(self.power)), 0.0
        power, error = self._power(self.power, accurately())
        weigh = () if self.mass is None else (SparseMap.diagonal(self.mass),)
        return Composition((*weigh, power, *weigh)), error

    def solver(self, factor: Factorization) -> tuple[BlockMap, float]:
        return super().solver(factor) if self.power == 1 else self._inverse

    @cached_property
    def _inverse(self) -> tuple[BlockMap, float]:
        return self._power(-self.power, accurately())

    def covariance(self, request: Request) -> tuple[BlockMap, float]:
        # A fraction commutes with the whole solves only to within their error, so it must stand in their middle.
        if self.is_whole or int(self.power) % 2 == 0 or request.tol <= TIGHT[0]:
            return self._power(-self.power, request)
        half, error = self._power(-self.power / 2, replace(request, tol=request.tol / 2), one_sided=True)
        (power,) = half.maps
        assert isinstance(power, Power)
        transpose = replace(power, before=power.after, after=power.before)
        return Composition((power, SparseMap.diagonal(self.masses), transpose), half.scale**2), 2 * error

    def _power(self, p: float, request: Request, one_sided: bool = False) -> tuple[Composition, float]:
        split, unit = self.split.normalized()
        ends = None if self.least is None else (self.ends[0] / unit, self.ends[1] / unit)

        def build(tol: float) -> MeasuredPower[Power]:
            asked = self._sharing(replace(request, tol=tol, refuses=True))
            return power_map(split, p, asked, self.mass, one_sided=one_sided, ends=ends)

        found = tightest(build, self.tol, request.tol)
        return Composition((found.map,), unit**p), found.error

    @cached_property
    def ends(self) -> tuple[float, float]:
        if self.least is not None:
            return self.least, self._largest
        split, unit = self.split.normalized()
        low, high = spectral_ends(split, self.mass, self._sharing(exactly(0.1)))
        return low * unit, high * unit

    @property
    def _largest(self) -> float:
        return float(((2 * self.split.diagonal - self.split.surplus) / self.masses).max())

    @cached_property
    def condition(self) -> float:
        """In a graph, no path has more than n edges."""
        split = self.split
        if self.least is not None:
            return self._largest / self.least
        if split.null is not None or not split.edges or min(split.weights.min(), split.slack.min()) < 0:
            return np.inf
        weakest = min(split.weights.min(), split.slack.min(where=split.slack > 0, initial=np.inf))
        least = max(split.slack.min(), weakest / self.n**2) / self.masses.max()
        return self._largest / least if least > 1e-290 * self._largest else np.inf

    def is_safe(self, tol: float) -> bool:
        exponent = 0.5 if self.power == 1 else (self.power + 1) / 2
        return exponent * math.log(self.condition) <= math.log(tol / (1000 * EPSILON))

    def log_determinant(self, probing: Probing, factor: Factorization | None) -> tuple[float, float]:
        if found := self.triangular if probing.exact else factor and factor.triangular:
            value, error = by_triangular(found, probing)
        else:
            split, unit = self.split.normalized()
            value, error = by_elimination(split, self.guide, probing)
            value += (self.n - self.null_space.shape[1]) * np.log(unit)
        return self.power * value + (1 - self.power) * float(np.log(self.masses).sum()), self.power * error

    def variances(self, rows: sp.csr_array) -> tuple[Array, Array] | None:
        """G^(−power) is a sum of positive terms G^(−k)·(G + σ)⁻¹, each the inverse of a sparse matrix."""
        total = np.zeros((2, rows.shape[0]))
        if self.null_space.shape[1] == self.n:
            return total[0], total[1]
        whole = int(self.power)
        terms = [(1.0, whole, 0.0)]
        error = 0.0
        if not self.is_whole:
            poles = approximate_power(self.power - whole, *self.ends, NEGLIGIBLE / 10)
            terms = [(poles.constant, whole, 0.0)]
            error = poles.error
            terms += [
                (weight, whole + 1, shift) for weight, shift in zip(poles.weights, poles.shifts, strict=True)
            ]
        with stage("exact variances", len(terms)) as advance:
            for weight, power, shift in terms:
                if power == 0:
                    along_null = (rows @ self.null_space).power(2).sum(axis=1)
                    total[0] += weight * (rows.power(2) @ (1 / self.masses) - along_null)
                elif found := self._factor_of_term(power, shift):
                    total += weight * np.array(
                        by_selected_inversion(found, self.null_space, self.split, rows)
                    )
                else:
                    return None
                advance(1)
        return total[0], total[1] + error * total[0]

    def _factor_of_term(self, power: int, shift: float) -> Triangular | None:
        """That of W·G^(power − 1)·(G + shift)."""
        if power == 1:
            return (
                MatrixPower(self.split.with_slack(shift * self.masses), 1, self.tol) if shift else self
            ).triangular
        ground, ungrounding = grounding(self.null_space, self.scale**-2)
        held = np.flatnonzero(ground)
        added = sp.csr_array((np.sqrt(ground[held]), (np.arange(len(held)), held)), (len(held), self.n))
        everything = sp.eye_array(self.n, format="csr")
        matrix = plus_gram(whole_product(self, power, shift), everything, added)
        nearby = as_split(assembled(self, power, shift) + added.T @ added)
        return exact_factor(nearby, matrix, exactly(1e-9), ungrounding, self.n - self.null_space.shape[1])

    def exact_seconds(self, within: float, variances: bool = False) -> float:
        power = math.ceil(self.power) if variances else 1
        count = POLES if variances and not self.is_whole else 1

        def assemble() -> Split:
            return self.split if power == 1 else as_split(assembled(self, power, 0.0))

        return cholesky.exact_seconds(self.size.power(power), assemble, within, count)

    @cached_property
    def size(self) -> Size:
        return replace(Size.of(self.guide or self.split), cancels=self.split.cancels)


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
