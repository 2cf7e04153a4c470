"""Any real power, by a rational approximation whose shifted solves are fixed operators."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sddroot.chains.inverse import inverse_map
from sddroot.chains.poles import approximate_power
from sddroot.chains.request import Request
from sddroot.core import blocks, series
from sddroot.core.blocks import Array, Block
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.inputs import dominance
from sddroot.core.lanczos import spectra, step_of
from sddroot.core.operators import BlockMap, Centering
from sddroot.core.progress import stage
from sddroot.core.series import Series
from sddroot.core.split import EPSILON, Split
from sddroot.solvers.reduction import reduce_to_sddm

# A preconditioned solve, set-up included, costs as much as plain Chebyshev at about this condition number.
SOLVE_CONDITION = 150.0
MAX_POWER = 64


@dataclass(frozen=True, eq=False)
class Power(BlockMap):
    """G^p·W⁻¹ on the range of M, where G = W⁻¹M for a diagonal mass W. It is symmetric.

    The power is G^after·(polynomial(G) + Σ weights·solves·W)·G^before, with whole powers outside.
    """

    split: Split
    mass: Array
    projection: BlockMap | None
    before: int
    after: int
    #: M⁺, if the whole powers are negative.
    inverse: BlockMap | None
    polynomial: Series
    solves: tuple[BlockMap, ...] = ()
    weights: tuple[float, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return self.split.n, self.split.n

    @property
    def nonzeros(self) -> int:
        return len(self.split.indices) + sum(
            solve.nonzeros for solve in (*self.solves, self.inverse) if solve
        )

    def apply(self, x: Block) -> Block:
        x = self._whole(self._project(blocks.scaled(x, 1 / self.mass)), self.before)
        total, weighed = (
            self.polynomial.apply(self.split.stepper(1 / self.mass), x),
            blocks.scaled(x, self.mass),
        )
        for solve, weight in zip(self.solves, self.weights, strict=True):
            blocks.combine(total, weight, solve.apply(weighed))
        return self._whole(self._project(total), self.after)

    def _whole(self, x: Block, count: int) -> Block:
        for _ in range(abs(count)):
            if self.inverse is None:
                x = blocks.scaled(self.split @ x, 1 / self.mass)
            else:
                x = self._project(self.inverse.apply(blocks.scaled(x, self.mass)))
        return x

    def _project(self, x: Block) -> Block:
        return x if self.projection is None else self.projection.apply(x)


def power_map(
    split: Split,
    p: float,
    request: Request,
    mass: Array | None = None,
    *,
    one_sided: bool = False,
    ends: tuple[float, float] | None = None,
) -> tuple[Power, float, str]:
    """The power of a normalized split, its error, and the route in words.

    With a `mass`, the null space of M must consist of constants on components.
    `ends` enclose the nonzero eigenvalues of G, if the caller knows them.
    With `one_sided` the error bounds ‖G^(−p)·result − I‖, which a factor needs.
    The method of the request makes the shifted solves; "rational" leaves that choice open, as "auto" does.
    """
    if abs(p) > MAX_POWER:
        raise InputError(
            f"the power {p:g} is above the limit. Pass one between −{MAX_POWER} and {MAX_POWER}."
        )
    free, tol, whole = request.method in ("auto", "rational"), request.tol, math.ceil(p)
    request = replace(request, method="auto") if free else request
    if mass is None:
        mass, projection = np.ones(split.n), reduce_to_sddm(split).projection
    else:
        projection = Centering.of(split, mass) if split.floating.any() else None
    before = 0 if one_sided else int(whole / 2)
    power = Power(split, mass, projection, before, whole - before, None, Series(np.ones(1), 0, 2))
    if (p == whole >= 0 and not one_sided) or not split.diagonal.any():
        return power, 0.0, "exact products"

    low, high = ends or _spectral_ends(power, request)
    condition = np.float64(high / low)
    rounding = float(4 * EPSILON * condition ** min(max(abs(p) * (1 if one_sided else 0.5), 0.5), 15))
    plain = series.expected_degree(condition, tol) + abs(p)
    # About half of the poles need a solve, and each has a degree of its own.
    solves = (p != whole) * np.log(16 * condition) * np.log(4 / tol) / 40 - min(whole, 0)
    if free and p != max(whole, 0) and plain < solves * series.expected_degree(SOLVE_CONDITION, tol):
        polynomial, error = series.approximate(lambda t: t**p, low, high, 0.9 * tol)
        # Clenshaw's rounding is relative to the largest value on the interval.
        error += float(EPSILON * (polynomial.degree + 4) * condition ** min(abs(p), 15))
        if error <= tol:
            route = f"plain Chebyshev of degree {polynomial.degree}, at condition number {condition:.2g}"
            return replace(power, before=0, after=0, polynomial=polynomial), error, route

    def growth(exponent: float, earlier: float) -> float:
        """How much the other stages can amplify the error of one that does not commute with them."""
        return float(condition ** min(abs(earlier + exponent / 2 - (0 if one_sided else p / 2)), 15))

    earlier = [*range(0, before, -1), *(p - whole + k for k in range(before, whole, -1))]
    growths = sum(growth(-1, k) for k in earlier), (p != whole) * growth(p - whole, before)
    share, error = (0.9 * tol - rounding) / (bool(earlier) + 2 * (p != whole) or 1), rounding
    if share > 0 and earlier:
        inverse, reached = inverse_map(
            split, replace(request, tol=share / growths[0], draws=request.draws * len(earlier))
        )
        power, error = replace(power, inverse=inverse), error + reached * growths[0]
    if share > 0 and p != whole:
        solving = replace(request, tol=share / growths[1])
        power, fitted, solved = _with_fraction(power, whole - p, low, high, share, solving, free)
        error += fitted + solved * growths[1]
    if not error <= tol or share <= 0:
        raise AccuracyError(
            f"rounding in float64 limits the power {p:g} of this matrix, with condition number {condition:.1g}, to "
            f"an error of about {1.5 * error:.1g}. Raise tol, or add to the diagonal."
        )
    return (
        power,
        error,
        f"{len(power.solves) + len(earlier)} preconditioned solves, at condition number {condition:.2g}",
    )


def _with_fraction(
    power: Power, s: float, low: float, high: float, tol: float, solving: Request, free: bool
) -> tuple[Power, float, float]:
    """Add G^(−s), and give the errors of the approximation and of its solves. All terms are positive."""
    poles = approximate_power(s, low, high, tol / 2)
    easy = (high + poles.shifts) / (low + poles.shifts) < (SOLVE_CONDITION if free else 4)
    solves, errors = [], [0.0]
    with stage("shifted solves", int((~easy).sum())) as advance:
        for shift in poles.shifts[~easy]:
            solve, error = inverse_map(power.split.with_slack(shift * power.mass), solving)
            solves.append(solve)
            errors.append(error)
            advance(1)

    def rest(t: Array) -> Array:
        return poles.constant + (poles.weights[easy] / (t[:, None] + poles.shifts[easy])).sum(axis=1)

    polynomial, error = Series(np.array([poles.constant]), low, high), 0.0
    if easy.any():
        polynomial, error = series.approximate(rest, low, high, tol / 2)
    weights = tuple(poles.weights[~easy].tolist())
    return (
        replace(power, polynomial=polynomial, solves=tuple(solves), weights=weights),
        poles.error + error,
        max(errors),
    )


def _spectral_ends(power: Power, request: Request) -> tuple[float, float]:
    """An interval that holds the nonzero eigenvalues of G. Its ratio enters the cost only by its logarithm."""
    split, mass = power.split, power.mass
    surplus = dominance(split)
    high, floor = float(((2 * split.diagonal - surplus) / mass).max()), float((surplus / mass).min())
    if floor > 0 and floor >= split.slack.sum() / mass.sum() / 2:
        return floor, high
    inverse, error = inverse_map(split, replace(request, method="auto", tol=0.1, draws=10, density=None))
    root = np.sqrt(mass)
    scaled: Callable[[Block], Block] = replace(power, before=-1, after=0, inverse=inverse).apply
    step = step_of(lambda x: blocks.scaled(scaled(blocks.scaled(x, root)), root))
    for spectrum in spectra(step, request.rng.standard_normal((split.n, 1))):
        if spectrum.high < 1.3 * spectrum.seen_high:
            break
    return max(floor, float(np.exp(-error) / spectrum.high)), high
