"""Any real power, by exact products, by a polynomial, or by a rational function whose solves are fixed operators."""

import math
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from sddroot.chains.inverse import inverse_map
from sddroot.chains.methods import METHODS
from sddroot.chains.powers.budget import ROUNDINGS, SPENT, UNMEASURED, ErrorBudget
from sddroot.chains.powers.poles import approximate_power
from sddroot.chains.powers.power import MAX_POWER, Power, RisingPower
from sddroot.chains.powers.timing import SOLVE_CONDITION, polynomial_is_cheaper
from sddroot.chains.refinement import refuse_if_cut_short
from sddroot.chains.request import Request
from sddroot.chains.triangular import Triangular
from sddroot.core import blocks, series
from sddroot.core.blocks import Array
from sddroot.core.dominance import is_signed, why_not_dominant
from sddroot.core.errors import ADD_TO_DIAGONAL, AccuracyError, InputError, Remedy, rounding_error
from sddroot.core.lanczos import first_spectrum, spectra, step_of
from sddroot.core.maps import BlockMap, Centering
from sddroot.core.noise import noise_level, probes, rounding_gap
from sddroot.core.progress import stage
from sddroot.core.series import Series
from sddroot.core.split import EPSILON, Split
from sddroot.solvers.reduction import reduce_to_sddm

MapT = TypeVar("MapT", bound=BlockMap, covariant=True)


@dataclass(frozen=True)
class MeasuredPower(Generic[MapT]):
    map: MapT
    error: float
    #: The method that was named, if it made a solve, and otherwise "rational".
    method: str = "rational"
    #: The route, in words.
    notes: tuple[str, ...] = ()
    #: The exact factor of M, if the power holds it.
    triangular: Triangular | None = None


def power_map(
    split: Split,
    p: float,
    request: Request,
    mass: Array | None = None,
    *,
    one_sided: bool = False,
    ends: tuple[float, float] | None = None,
    remedies: tuple[Remedy, ...] = (),
) -> MeasuredPower[Power]:
    """The power of a normalized split. The method of the request makes the shifted solves.

    With a `mass`, the null space of M must consist of constants on components.
    `ends` enclose the nonzero eigenvalues of G, if the caller knows them.
    With `one_sided` the error bounds ‖G^(−p)·result − I‖, which a factor needs.
    The `remedies` end a refusal for rounding. A request that does not refuse gets an infinite error instead.
    """
    if abs(p) > MAX_POWER:
        raise InputError(
            f"the power {p:g} is above the limit.", f"Pass one between −{MAX_POWER} and {MAX_POWER}."
        )
    if request.method != "auto" and METHODS[request.method].algorithm.build is None:
        request = replace(request, method="auto")
    power = _whole_power(split, math.ceil(p), *_mass_and_projection(split, mass), one_sided)
    if (p == math.ceil(p) >= 0 and not one_sided) or not split.diagonal.any():
        return MeasuredPower(power, 0.0, notes=("exact products",))
    low, high = ends or _spectral_ends(power, request)
    budget = ErrorBudget(p, power.before, request.tol, low, high, one_sided)
    unmet = MeasuredPower(replace(power, before=0, after=0), np.inf)
    if not budget.floor <= request.tol:
        if not request.refuses:
            return unmet
        raise _refusal(budget, ROUNDINGS * budget.floor, remedies)
    found, rounding = _approximated(power, budget, request)
    if not found.error <= budget.tol:
        for solve in filter(None, (found.map.inverse, *found.map.solves)):
            refuse_if_cut_short(solve)
    if rounding > UNMEASURED * budget.tol:
        with stage("checking the power"):
            rounding = _rounding_seen(found.map, budget, request)
    if not found.error + rounding <= budget.tol:
        if not request.refuses:
            return unmet
        raise _refusal(budget, max(rounding, found.error if found.error > budget.tol else 0), remedies)
    return replace(found, error=found.error + rounding)


def _approximated(power: Power, budget: ErrorBudget, request: Request) -> tuple[MeasuredPower[Power], float]:
    """The cheaper route, with its error before rounding, and a bound on its rounding."""
    power = replace(power, polynomial=Series(np.ones(1), budget.low, budget.high))
    if request.method == "auto" and polynomial_is_cheaper(budget.p, budget.condition, budget.tol):
        found = _by_polynomial(power, budget)
        if found.error <= budget.tol:
            return found, 0.0
    return _by_solves(power, budget, request)


def _refusal(budget: ErrorBudget, floor: float, remedies: tuple[Remedy, ...]) -> AccuracyError:
    """A factor is half the power, and its tolerance was halved too."""
    twice = 2 if budget.one_sided else 1
    what = f"the power {twice * budget.p:g} of this matrix, with condition number {budget.condition:.1g},"
    return rounding_error(what, twice * floor, float(f"{twice * budget.tol:.2g}"), ADD_TO_DIAGONAL, *remedies)


def _rounding_seen(power: Power, budget: ErrorBudget, request: Request) -> float:
    """Apply the finished power twice with different rounding, and weigh the gap by rough powers of G."""
    mass = power.mass
    exponent = -budget.p - budget.entering
    weigh = _whole_power(power.split, math.ceil(exponent), mass, power.projection, one_sided=False)
    if exponent != math.ceil(exponent) or exponent < 0:
        rough = replace(budget, p=exponent, before=weigh.before, tol=0.2, one_sided=False)
        roughly = replace(request, method="auto", tol=0.2, draws=16, density=None)
        weigh = _approximated(weigh, rough, roughly)[0].map
    x = blocks.scaled(probes(len(mass), request.rng), np.sqrt(mass))
    gap = rounding_gap(
        power.apply, blocks.scaled(weigh.apply(x), mass) if budget.entering else x, request.rng
    )
    return noise_level(blocks.scaled(weigh.apply(blocks.scaled(gap, mass)), np.sqrt(mass)))


def _mass_and_projection(split: Split, mass: Array | None) -> tuple[Array, BlockMap | None]:
    if mass is None:
        return np.ones(split.n), reduce_to_sddm(split).projection
    return mass, Centering.of(split, mass) if split.floating.any() else None


def _whole_power(
    split: Split, whole: int, mass: Array, projection: BlockMap | None, one_sided: bool
) -> Power:
    before = 0 if one_sided else int(whole / 2)
    return Power(split, mass, projection, before, whole - before, None, Series(np.ones(1), 0, 2))


def _by_polynomial(power: Power, budget: ErrorBudget) -> MeasuredPower[Power]:
    polynomial, error = series.approximate(lambda t: t**budget.p, budget.low, budget.high, SPENT * budget.tol)
    # Clenshaw's rounding is relative to the largest value on the interval.
    error += (
        EPSILON * (polynomial.degree + ROUNDINGS) * (budget.condition_to(abs(budget.p)) + budget.condition)
    )
    route = f"plain Chebyshev of degree {polynomial.degree}, at condition number {budget.condition:.2g}"
    return MeasuredPower(replace(power, before=0, after=0, polynomial=polynomial), error, notes=(route,))


def _by_solves(power: Power, budget: ErrorBudget, request: Request) -> tuple[MeasuredPower[Power], float]:
    found, rounding = (
        _with_fraction(power, budget, request) if budget.has_fraction else (MeasuredPower(power, 0.0), 0.0)
    )
    stages = budget.whole_stages
    if budget.whole < 0:
        growth = sum(map(budget.growth, stages))
        solving = replace(request, tol=budget.share / growth, draws=request.draws * len(stages))
        inverse = inverse_map(power.split, solving)
        error = found.error + math.expm1(inverse.error) * growth
        power = replace(found.map, inverse=inverse.block_map)
        notes = (*found.notes, *inverse.notes)
        found = MeasuredPower(power, error, notes=notes, triangular=inverse.triangular)
        rounding += sum(map(budget.solve_rounding, stages))
    else:  # the first product after the fraction is counted with its poles
        rounding += sum(
            map(
                budget.product_rounding,
                stages[: budget.before] + stages[budget.before + budget.has_fraction :],
            )
        )
    # The double cover also solves with the signs flipped, at a condition number that is not known here.
    rounding = np.inf if is_signed(power.split) and not why_not_dominant(power.split) else rounding
    solves = len(found.map.solves) - min(budget.whole, 0)
    route = f"{solves} preconditioned solves, at condition number {budget.condition:.2g}"
    if request.method == "auto" or not solves:
        return replace(found, notes=(route, *power.split.notes)), rounding
    return replace(found, method=request.method, notes=(route, *dict.fromkeys(found.notes))), rounding


def _with_fraction(power: Power, budget: ErrorBudget, request: Request) -> tuple[MeasuredPower[Power], float]:
    """Add G^(−s), for the fraction s: a solve for each hard pole, and one polynomial for the easy ones."""
    low = budget.low
    high = budget.high
    fraction = budget.p - budget.whole
    poles = approximate_power(-fraction, low, high, budget.share / 2)
    easy = _are_easy((high + poles.shifts) / (low + poles.shifts), request)

    def rest(t: Array) -> Array:
        return poles.constant + (poles.weights[easy] / (t[:, None] + poles.shifts[easy])).sum(axis=1)

    polynomial = Series(np.array([poles.constant]), low, high)
    fitted = 0.0
    if easy.any():
        polynomial, fitted = series.approximate(rest, low, high, budget.share / 2)
    size = float(rest(np.array([low]))[0]) / high**fraction * (1 + polynomial.degree / ROUNDINGS)
    own_rounding = size * budget.product_rounding(budget.stage(budget.before, fraction))
    shifts, weights = poles.shifts[~easy].tolist(), poles.weights[~easy].tolist()
    found, rounding = _with_poles(replace(power, polynomial=polynomial), shifts, weights, budget, request)
    power = found.map
    error = poles.error + fitted + found.error
    if budget.one_sided and budget.p < 0 and fraction > -0.5:
        power = replace(power, fraction=-fraction, fraction_error=error, poles=tuple(shifts))
    return replace(found, map=power, error=error), own_rounding + rounding


def _with_poles(
    power: Power, shifts: list[float], weights: list[float], budget: ErrorBudget, request: Request
) -> tuple[MeasuredPower[Power], float]:
    """Add a shifted solve for each pole, with the error and the rounding that they bring."""
    request = replace(request, shifts=len(shifts), shared={}, exact=None)
    matrices = tuple(power.split.with_slack(shift * power.mass) for shift in shifts)
    solves = []
    small = list[float]()
    error = 0.0
    rounding = 0.0
    with stage("shifted solves", len(shifts)) as advance:
        for k, (shift, weight) in enumerate(zip(shifts, weights, strict=True)):
            place = budget.pole_stage(weight, shift)
            complement = budget.pole_stage(weight, shift, complement=True)
            quieter = budget.solve_rounding(complement, shift) < budget.solve_rounding(place, shift)
            if power.after > 0 and len(small) == k and quieter:
                place = complement
                small = [*small, shift]
            growth = budget.growth(place, shift)
            tol = min(budget.share / (len(shifts) * growth), 0.1)
            solves.append(inverse_map(matrices[k], replace(request, tol=tol, later=matrices[k + 1 :])))
            # The rounding of a series' own coefficients is the same in every run, so no check would see it.
            error += (math.expm1(solves[-1].error) + 8 * EPSILON) * growth
            if not error <= budget.tol:  # at once, since each series of that length takes seconds to find
                refuse_if_cut_short(solves[-1].block_map)
            rounding += budget.solve_rounding(place, shift)
            advance(1)
    power = replace(power, solves=tuple(solve.block_map for solve in solves), weights=tuple(weights))
    power = RisingPower(**vars(power), shifts=tuple(small)) if small else power
    notes = tuple(note for solve in solves for note in solve.notes)
    return MeasuredPower(power, error, notes=notes), rounding


def _are_easy(conditions: Array, request: Request) -> Array:
    """Which shifts need no solve. A method that is named always gets the hardest."""
    hardest = np.inf if request.method == "auto" else conditions.max(initial=0.0)
    return conditions < min(hardest, SOLVE_CONDITION)


def spectral_ends(split: Split, mass: Array | None, request: Request) -> tuple[float, float]:
    return _spectral_ends(_whole_power(split, 0, *_mass_and_projection(split, mass), False), request)


def _spectral_ends(power: Power, request: Request) -> tuple[float, float]:
    """An interval that holds the nonzero eigenvalues of G. Its ratio enters the cost only by its logarithm."""
    split, mass = power.split, power.mass
    surplus = split.surplus
    high, floor = float(((2 * split.diagonal - surplus) / mass).max()), float((surplus / mass).min())
    if high == 0:  # there are none, so any interval will do
        return 1.0, 1.0
    if floor > 0 and floor >= split.slack.sum() / mass.sum() / 2:
        return floor, high
    inverse = inverse_map(split, replace(request, method="auto", tol=0.1, draws=10, density=None))
    root = np.sqrt(mass)
    reciprocal = replace(power, before=-1, after=0, inverse=inverse.block_map)
    step = step_of(lambda x: blocks.scaled(reciprocal.apply(blocks.scaled(x, root)), root))
    estimates = spectra(step, request.rng.standard_normal((split.n, 1)))
    spectrum = first_spectrum(estimates, lambda s: s.high < 1.3 * s.seen_high, 200)
    return max(floor, float(np.exp(-inverse.error) / spectrum.high)), high
