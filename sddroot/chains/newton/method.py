"""The triangular chain as a method: its depth, its guard against cancellation, its cost, and its saved form."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sddroot.chains.algorithm import Candidate, Forecast, head_of
from sddroot.chains.forecast import Crude
from sddroot.chains.kinds import is_permutation
from sddroot.chains.newton.chain import ROW_ENTRIES, TriangularChain
from sddroot.chains.newton.levels import build_levels, flat_chain
from sddroot.chains.request import Request
from sddroot.chains.walks.method import levels_fit
from sddroot.core import costs
from sddroot.core.lanczos import Spectrum, first_spectrum
from sddroot.core.split import Split
from sddroot.solvers.diagonal import has_a_chance
from sddroot.sparsifier.levels import ELIMINATION_NOTE

# Edges for each vertex of the second level. With 6, a draw takes a sixth more work.
GROUP_EDGES = 10.0
# The share of the tolerance that the one-pass form may take.
ONE_PASS_SHARE = 0.01
# The usual condition number of a chain with levels, where the weights are even and where they span decades.
DEEP_CONDITION, UNEVEN_CONDITION = 9.0, 16.0
# Its work over that of one level on the whole matrix. The exact first steps save most of what the other levels add.
# Where the weights span decades the groups are smaller, which adds to the work and to the set-up.
DEEP_WORK, UNEVEN_WORK = 1.15, 1.3
# Depth 0 takes this share of its set-up.
FLAT_SETUP = 0.3
# So many Lanczos steps tell a solve whether depth 0 will do.
GLANCE = 8

#: A chain of depth 0, and its measurement from the latest estimate on.
Trial = tuple[TriangularChain, Spectrum, Iterator[Spectrum]]


def build(split: Split, request: Request, boost: int, trial: Trial | None = None) -> Candidate:
    # A given density gets only one attempt, so it gets the safe one.
    is_safe = boost > 1 or request.density is not None
    estimates: Iterator[Spectrum] | None = None
    if trial and not is_safe:
        head, (chain, spectrum, later) = head_of(split, request), trial
        estimates, notes = itertools.chain([spectrum], later), ["one triangular step was enough"]
    else:
        # Walks cost so much that all the exact steps repay themselves, even for one draw.
        head = head_of(split, replace(request, draws=np.inf))
        density = request.density or boost * GROUP_EDGES
        chain = build_levels(head.rest, density, request.rng, eliminating=is_safe)
        notes = ["vertices were lumped after each triangular step", *[ELIMINATION_NOTE] * is_safe]
        notes *= chain.coarse is not None
    if head.degrees:
        chain = chain.changed(source=split, degrees=head.degrees)
    guarded, rounding = (
        (chain, 0.0) if request.solving else chain.guarded(ONE_PASS_SHARE * request.tol, request.rng)
    )
    if guarded is not chain:
        estimates = None
    return Candidate(guarded, split, (*head.notes, *notes), estimates=estimates, head=head, rounding=rounding)


def build_at_best_depth(split: Split, request: Request, boost: int) -> Candidate:
    wants_trial = boost == 1 and request.density is None
    return build(split, request, boost, _flat_trial(split, request, np.inf) if wants_trial else None)


def _flat_trial(split: Split, request: Request, rival: float) -> Trial | None:
    """Depth 0, if it is measured to beat both the levels and a `rival` of so many seconds."""
    seconds = min(rival, _deep(split).seconds(request))
    limit = _flat(split, DEEP_CONDITION).break_even(request, seconds)
    # The sweeps leave about a quarter of the diagonal's condition number.
    if not has_a_chance(split, 4 * limit):
        return None
    chain = flat_chain(head_of(split, request).rest)
    estimates = chain.spectra(request.rng)
    if request.solving:
        glance = first_spectrum(estimates, lambda _: False, GLANCE)
        return (chain, glance, estimates) if glance.seen_condition <= min(limit, GLANCE**2 / 6) else None
    spectrum = chain.spectrum_within(limit, estimates)
    return (chain, spectrum, estimates) if spectrum else None


def work(matrix: costs.Sized) -> float:
    """The entries that a step reads on the first level."""
    return matrix.nonzeros + (ROW_ENTRIES - 1) * matrix.n


def _step(matrix: costs.Sized, entries: float) -> costs.Timing:
    return costs.step("triangular chain", *costs.step_counts(entries, matrix))


def _flat(matrix: costs.Sized, condition: float) -> Crude:
    return Crude(_step(matrix, work(matrix)), condition, matrix.cancels)


def counts(matrix: costs.Sized) -> tuple[float, ...]:
    """What the time of the levels depends on. With short rows, the exact first steps leave far less to do."""
    entries = work(matrix)
    return *costs.irregular_counts(entries, matrix), entries * (matrix.nonzeros > 5 * matrix.n), 1


def _levels(matrix: costs.Sized, times: float, condition: float) -> Crude:
    setup = costs.Timing(times * costs.seconds("triangular levels", *counts(matrix)))
    return Crude(setup + _step(matrix, times * DEEP_WORK * work(matrix)), condition, matrix.cancels)


def guess(matrix: costs.Sized, condition: float, request: Request) -> Crude:
    """Of the chain with levels."""
    return _levels(matrix, 1.0, DEEP_CONDITION)


def _deep(split: Split) -> Crude:
    return _levels(split, *((1.0, DEEP_CONDITION) if split.is_even else (UNEVEN_WORK, UNEVEN_CONDITION)))


def predict(split: Split, request: Request, rival: float) -> Forecast | None:
    if split.cancels or request.shifts > 1 or request.solving:
        return None
    if trial := _flat_trial(split, request, rival):
        flat = replace(_flat(trial[0].matrix, trial[1].condition), is_measured=True)
        spent = guess(split, np.inf, request).step.setup * FLAT_SETUP + flat.measuring(trial[1].steps)
        return replace(Forecast.of(flat, request, partial(build, trial=trial)), spent=spent)
    return Forecast.of(_deep(split), request, build)


def fits(part: TriangularChain) -> bool:
    """The kernel trusts that the parents are the next level's vertices, and that no edge joins two parts."""
    matrix, starts, parents = part.matrix, part.starts, part.parents
    bounds = np.array([*part.parts, len(parents)])
    is_grouped = len(starts) == len(parents) + 1 and starts[0] == 0 and starts[-1] == matrix.n
    if not (
        is_grouped
        and (starts[1:] > starts[:-1]).all()
        and bounds[0] == 0
        and (bounds[1:] >= bounds[:-1]).all()
    ):
        return False
    below = part.coarse.matrix.n if isinstance(part.coarse, TriangularChain) else 0
    owners = np.repeat(np.arange(len(bounds) - 1), np.diff(starts[bounds]))
    own, other = np.repeat(owners, np.diff(matrix.indptr)), owners[matrix.indices]
    is_parted = ((own == other) | (np.maximum(own, other) == len(bounds) - 2)).all()
    is_linked = is_permutation(parents[parents != -1], below) and bool(below) == bool(part.coarse)
    return bool(is_parted and is_linked and levels_fit(part))
