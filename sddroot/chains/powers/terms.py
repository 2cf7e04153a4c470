"""Draws at a fractional power as a sum of independent draws, one for each shift.

G^(−α)·W⁻¹ ≈ Σ w·(M + σW)⁻¹ is a sum of covariances, and a draw from one of them, in pairs, takes a third of the steps
of a solve. The factor G^(−α/2) has other shifts, but each of these is near one of those, and borrows its measured
chain. An odd whole part of the power has no such sum, so this serves the powers between 2k and 2k + 1.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from sddroot.chains.powers.poles import approximate_power
from sddroot.chains.powers.power import Power
from sddroot.chains.refinement import MAX_PAIRED_DEGREE, Refined, RefinedInverse
from sddroot.core import series
from sddroot.core.blocks import Array
from sddroot.core.maps import Beside, BlockMap, Composition, SparseMap, innermost, with_innermost
from sddroot.core.series import Series
from sddroot.core.split import Split
from sddroot.core.whitening import Borrowed, Whitening
from sddroot.solvers.shifted import Shifted
from sddroot.solvers.sweeps import Sweeps

# The share of the error that the rational function may take. Each of its terms may have the rest.
POLES_SHARE = 0.4
# Each term needs noise of its own, so a sum must take no more than this share of the steps of the solves.
STEPS_SHARE = 0.7


class Summed(NamedTuple):
    """A draw is factor·(Σ term·z), where each term takes noise of its own, in pairs of lanes."""

    factor: BlockMap
    terms: tuple[BlockMap, ...]


def as_sum(factor: BlockMap) -> Summed | None:
    """The factor's covariance, within the factor's error. None unless it holds a power whose solves take longer."""
    if isinstance(factor, Power):
        return _power_as_sum(factor)
    if isinstance(factor, Beside) and (inner := as_sum(factor.factor)):
        return Summed(replace(factor, factor=inner.factor), inner.terms)
    if isinstance(factor, Composition):
        # With a mass W, the noise meets √W before the power.
        maps = list(factor.maps)
        place = (
            -2 if isinstance(maps[-1], SparseMap) and len(maps) > 1 and isinstance(maps[-2], Power) else -1
        )
        if inner := as_sum(maps[place]):
            maps[place] = inner.factor
            return Summed(replace(factor, maps=tuple(maps)), inner.terms)
    return None


@dataclass(frozen=True, eq=False)
class _Solve:
    """A shifted solve as a square crude factor, the ends of its spectrum, and the degree of its series."""

    crude: Composition
    low: float
    high: float
    degree: int

    @classmethod
    def of(cls, solve: BlockMap) -> "_Solve | None":
        """A solve is T·middle·Tᵀ."""
        if not isinstance(solve, Composition):
            return None
        half = Composition(solve.maps[: len(solve.maps) // 2 + 1])
        if not isinstance(core := innermost(half), RefinedInverse) or half.shape != solve.shape:
            return None
        crude = cast(Composition, with_innermost(half, core.chain))
        # Variables that were eliminated exactly add the eigenvalue 1.
        ends = (core.series.low, core.series.high, *(() if core.shape == half.shape else (1.0,)))
        return cls(crude, min(ends), max(ends), core.series.degree)


def _against(crude: Composition, power: Power, shift: float, own_shift: float) -> Whitening:
    """The crude factor for `own_shift`, ready to whiten M + shift·W. A triangular one keeps its fused step."""
    extra = (shift - own_shift) * power.mass
    match crude.maps:
        case (Shifted() as chain,):
            return replace(chain, extra=extra[chain.edges.order])
        case (Sweeps(matrix=Split() as matrix) as sweeps,):
            return replace(sweeps, matrix=matrix.with_slack(extra[sweeps.order]))
    return Borrowed(crude, power.split.with_slack(shift * power.mass))


def _power_as_sum(power: Power) -> Summed | None:
    solves = [found for solve in power.solves if (found := _Solve.of(solve))]
    if not (power.fraction and power.fraction_error and power.poles and len(solves) == len(power.poles)):
        return None
    low = power.polynomial.low
    high = power.polynomial.high
    tol = 2 * power.fraction_error
    poles = approximate_power(2 * power.fraction, low, high, POLES_SHARE * tol)
    room = tol - poles.error
    known = np.array(power.poles)
    # Halfway to the factor's next shift, its polynomial takes over.
    is_easy = poles.shifts > known.max() * np.sqrt((poles.shifts[1:] / poles.shifts[:-1]).min(initial=np.inf))
    if not room >= tol / 2 or not (poles.constant or is_easy.any()):
        return None
    least = low if power.projection is None else 0.0
    weigh = SparseMap.diagonal(np.sqrt(power.mass))
    terms = list[BlockMap]()
    steps = 0
    for shift, weight in zip(poles.shifts[~is_easy], poles.weights[~is_easy], strict=True):
        # The two shifted matrices differ by no more than they do on the least eigenvector.
        ratios = (least + shift) / (least + known)
        k = int(np.abs(np.log(ratios)).argmin())
        bottom, top = solves[k].low * min(ratios[k], 1), solves[k].high * max(ratios[k], 1)
        if series.expected_degree(top / bottom, room) > MAX_PAIRED_DEGREE:
            return None
        root = series.paired_root(bottom, max(top, 1.01 * bottom), 0.95 * room)
        if root.root_error() > room:
            return None
        term = Refined(_against(solves[k].crude, power, shift, known[k]), root, top / bottom)
        terms.append(Composition((weigh, term), np.sqrt(weight)))
        steps += root.degree

    def rest(t: Array) -> Array:
        return np.sqrt(
            poles.constant + (poles.weights[is_easy] / (t[:, None] + poles.shifts[is_easy])).sum(axis=1)
        )

    polynomial, error = series.approximate(rest, low, high, room / 2)
    if 2 * error > room or steps > STEPS_SHARE * sum(solve.degree for solve in solves):
        return None
    whole = replace(power, polynomial=Series(np.ones(1), low, high), solves=(), weights=(), poles=None)
    return Summed(
        whole, (*terms, Composition((weigh, replace(whole, after=0, polynomial=polynomial), weigh)))
    )
