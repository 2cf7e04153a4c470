"""Any real power, by exact products, by a polynomial, or by a rational function whose solves are fixed operators."""

import math
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from sddroot.chains.inverse import inverse_map
from sddroot.chains.methods import METHODS
from sddroot.chains.powers.budget import SPENT, ErrorBudget
from sddroot.chains.powers.poles import approximate_power
from sddroot.chains.powers.power import Power
from sddroot.chains.request import Request
from sddroot.core import blocks, series
from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.inputs import dominance
from sddroot.core.lanczos import first_spectrum, spectra, step_of
from sddroot.core.operators import BlockMap, Centering
from sddroot.core.progress import stage
from sddroot.core.series import Series
from sddroot.core.split import EPSILON, Split
from sddroot.solvers.reduction import reduce_to_sddm

# A preconditioned solve, set-up included, costs as much as plain Chebyshev at about this condition number.
SOLVE_CONDITION = 150.0
# Beyond this, float64 holds the power only of a matrix that is nearly a multiple of the identity.
MAX_POWER = 64

MapT = TypeVar("MapT", bound=BlockMap, covariant=True)


@dataclass(frozen=True)
class MeasuredPower(Generic[MapT]):
    map: MapT
    error: float
    #: The method that was named, if it made a solve, and otherwise "rational".
    method: str = "rational"
    #: The route, in words.
    notes: tuple[str, ...] = ()


def power_map(
    split: Split,
    p: float,
    request: Request,
    mass: Array | None = None,
    *,
    one_sided: bool = False,
    ends: tuple[float, float] | None = None,
) -> MeasuredPower[Power]:
    """The power of a normalized split. The method of the request makes the shifted solves.

    With a `mass`, the null space of M must consist of constants on components.
    `ends` enclose the nonzero eigenvalues of G, if the caller knows them.
    With `one_sided` the error bounds ‖G^(−p)·result − I‖, which a factor needs.
    """
    if abs(p) > MAX_POWER:
        raise InputError(
            f"the power {p:g} is above the limit. Pass one between −{MAX_POWER} and {MAX_POWER}."
        )
    if request.method != "auto" and METHODS[request.method].algorithm.build is None:
        request = replace(request, method="auto")
    power = _whole_power(split, math.ceil(p), mass, one_sided)
    if (p == math.ceil(p) >= 0 and not one_sided) or not split.diagonal.any():
        return MeasuredPower(power, 0.0, notes=("exact products",))
    low, high = ends or _spectral_ends(power, request)
    power = replace(power, polynomial=Series(np.ones(1), low, high))
    budget = ErrorBudget(p, power.before, request.tol, np.float64(high / low), one_sided)
    if request.method == "auto" and _polynomial_is_cheaper(budget):
        found = _by_polynomial(power, budget)
        if found.error <= budget.tol:
            return found
    return _by_solves(power, budget, request)


def _whole_power(split: Split, whole: int, mass: Array | None, one_sided: bool) -> Power:
    if mass is None:
        mass, projection = np.ones(split.n), reduce_to_sddm(split).projection
    else:
        projection = Centering.of(split, mass) if split.floating.any() else None
    before = 0 if one_sided else int(whole / 2)
    return Power(split, mass, projection, before, whole - before, None, Series(np.ones(1), 0, 2))


def _polynomial_is_cheaper(budget: ErrorBudget) -> bool:
    # About half of the poles need a solve, and each has a degree of its own.
    poles = budget.has_fraction * np.log(16 * budget.condition) * np.log(4 / budget.tol) / 40
    solving = (poles + len(budget.inverses)) * series.expected_degree(SOLVE_CONDITION, budget.tol)
    return series.expected_degree(budget.condition, budget.tol) + abs(budget.p) < solving


def _by_polynomial(power: Power, budget: ErrorBudget) -> MeasuredPower[Power]:
    ends = power.polynomial.low, power.polynomial.high
    polynomial, error = series.approximate(lambda t: t**budget.p, *ends, SPENT * budget.tol)
    # Clenshaw's rounding is relative to the largest value on the interval.
    error += EPSILON * (polynomial.degree + 4) * budget.raised(abs(budget.p))
    route = f"plain Chebyshev of degree {polynomial.degree}, at condition number {budget.condition:.2g}"
    return MeasuredPower(replace(power, before=0, after=0, polynomial=polynomial), error, notes=(route,))


def _by_solves(power: Power, budget: ErrorBudget, request: Request) -> MeasuredPower[Power]:
    found = MeasuredPower(power, budget.rounding)
    if budget.share > 0 and budget.inverses:
        found = _with_inverse(found, budget, request)
    if budget.share > 0 and budget.has_fraction:
        found = _with_fraction(found, budget, request)
    if not found.error <= budget.tol or budget.share <= 0:
        raise AccuracyError(
            f"rounding in float64 limits the power {budget.p:g} of this matrix, with condition number "
            f"{budget.condition:.1g}, to an error of about {1.5 * found.error:.1g}. Raise tol, or add to the diagonal."
        )
    solves = len(found.map.solves) + len(budget.inverses)
    route = f"{solves} preconditioned solves, at condition number {budget.condition:.2g}"
    if request.method == "auto" or not solves:
        return replace(found, notes=(route,))
    return replace(found, method=request.method, notes=(route, *dict.fromkeys(found.notes)))


def _with_inverse(found: MeasuredPower[Power], budget: ErrorBudget, request: Request) -> MeasuredPower[Power]:
    """Add M⁺, for the negative whole powers."""
    tol, draws = budget.share / budget.inverse_growth, request.draws * len(budget.inverses)
    inverse = inverse_map(found.map.split, replace(request, tol=tol, draws=draws))
    error = found.error + inverse.error * budget.inverse_growth
    return MeasuredPower(replace(found.map, inverse=inverse.block_map), error, notes=inverse.notes)


def _with_fraction(
    found: MeasuredPower[Power], budget: ErrorBudget, request: Request
) -> MeasuredPower[Power]:
    """Add G^(−s), for the fraction s: a solve for each hard pole, and one polynomial for the easy ones.

    All terms are positive, so the error of their sum is at most that of the worst.
    """
    power, low, high = found.map, found.map.polynomial.low, found.map.polynomial.high
    poles = approximate_power(budget.whole - budget.p, low, high, budget.share / 2)
    easy = _are_easy((high + poles.shifts) / (low + poles.shifts), request)
    solving, solves = replace(request, tol=budget.share / budget.fraction_growth), []
    with stage("shifted solves", int((~easy).sum())) as advance:
        for shift in poles.shifts[~easy]:
            solves.append(inverse_map(power.split.with_slack(shift * power.mass), solving))
            advance(1)

    def rest(t: Array) -> Array:
        return poles.constant + (poles.weights[easy] / (t[:, None] + poles.shifts[easy])).sum(axis=1)

    polynomial, fitted = Series(np.array([poles.constant]), low, high), 0.0
    if easy.any():
        polynomial, fitted = series.approximate(rest, low, high, budget.share / 2)
    maps, weights = tuple(solve.block_map for solve in solves), tuple(poles.weights[~easy].tolist())
    solved = max((solve.error for solve in solves), default=0.0)
    return MeasuredPower(
        replace(power, polynomial=polynomial, solves=maps, weights=weights),
        found.error + (poles.error + fitted + solved * budget.fraction_growth),
        notes=(*found.notes, *(note for solve in solves for note in solve.notes)),
    )


def _are_easy(conditions: Array, request: Request) -> Array:
    """Which shifts need no solve. A method that is named always gets the hardest."""
    hardest = np.inf if request.method == "auto" else conditions.max(initial=0.0)
    return conditions < min(hardest, SOLVE_CONDITION)


def _spectral_ends(power: Power, request: Request) -> tuple[float, float]:
    """An interval that holds the nonzero eigenvalues of G. Its ratio enters the cost only by its logarithm."""
    split, mass = power.split, power.mass
    surplus = dominance(split)
    high, floor = float(((2 * split.diagonal - surplus) / mass).max()), float((surplus / mass).min())
    if floor > 0 and floor >= split.slack.sum() / mass.sum() / 2:
        return floor, high
    inverse = inverse_map(split, replace(request, method="auto", tol=0.1, draws=10, density=None))
    root, reciprocal = np.sqrt(mass), replace(power, before=-1, after=0, inverse=inverse.block_map)
    step = step_of(lambda x: blocks.scaled(reciprocal.apply(blocks.scaled(x, root)), root))
    estimates = spectra(step, request.rng.standard_normal((split.n, 1)))
    spectrum = first_spectrum(estimates, lambda s: s.high < 1.3 * s.seen_high)
    return max(floor, float(np.exp(-inverse.error) / spectrum.high)), high
