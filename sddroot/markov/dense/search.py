"""Where the descent starts from, and which of its ends is kept."""

import math
from collections.abc import Iterator

import numpy as np

from sddroot.core.errors import InputError
from sddroot.core.spelling import joined, named
from sddroot.markov.dense.branches import Branches
from sddroot.markov.dense.fit import Fit
from sddroot.markov.dense.structure import closed_classes, period

# Up to this many states, other branches and random starts are tried too. Their cost grows as n³ or n⁴.
WIDE_SEARCH_STATES = 40
# Random starts; and more of them where they are cheap, and the error is so large that local minima are likely.
RANDOM_STARTS, MORE_STARTS, FEW_STATES, ROUGH = 4, 24, 8, 0.05
# Steps of a full descent (fewer on large chains), and of the trial that each further start gets.
MOST_STEPS, FEWEST_STEPS, TRIAL_STEPS = 1000, 200, 20
# Above this many states a step takes a tenth of a second or more, so there is one short descent.
MANY_STATES, SHORT_DESCENT = 500, 40
# A root far from the principal one is harder to interpret, so it has to win by more than a hair.
MARGIN = 0.99


def steps_for(n: int) -> int:
    return (
        SHORT_DESCENT
        if n > MANY_STATES
        else int(np.clip(MOST_STEPS * (100 / n) ** 2, FEWEST_STEPS, MOST_STEPS))
    )


def best_of(fit: Fit, candidates: list[np.ndarray]) -> np.ndarray:
    """The one with the least error among those that keep the rules."""
    broken = [fit.broken(X) for X in candidates]
    if all(broken):
        names = {*min(broken, key=len), *fit.names.tolist(), *["allowed"] * fit.rules.masked}
        raise InputError(
            "no matrix was found that meets " + joined(" together with ", map(named, sorted(names))) + ".",
            f"{'Drop one of them' if len(names) > 1 else 'Drop it'}{', or allow more moves' * fit.rules.masked}.",
        )
    return min((X for X, rules in zip(candidates, broken, strict=True) if not rules), key=fit.error)


def best_root(fit: Fit, starts: list[np.ndarray], branches: Branches, enough: float) -> np.ndarray:
    """Descend from the best of the natural `starts`, then from the most promising of the others.

    The search ends as soon as an error is at most `enough`.
    """
    P, q, steps = fit.P, fit.horizon.slope, steps_for(len(fit.P))
    lazy = fit.project(np.eye(len(P)) + (P - np.eye(len(P))) / q)
    if len(P) > MANY_STATES:
        starts = [*starts, lazy]
    best = fit.minimum(min(starts, key=fit.error), steps)
    error = np.inf if fit.broken(best) else fit.error(best)
    if error > enough and len(P) <= MANY_STATES:
        trials, wide = [], len(P) <= FEW_STATES and error > ROUGH and not len(fit.names)
        for start in _other_starts(lazy, P, q, branches, MORE_STARTS if wide else RANDOM_STARTS):
            trials.append(fit.minimum(start, TRIAL_STEPS, rounds=1))
            if fit.error(trials[-1]) <= enough:
                break
        for trial in sorted(trials, key=fit.error)[: 1 + 2 * wide]:
            rival = fit.minimum(trial, steps)
            if not fit.broken(rival) and fit.error(rival) < MARGIN * error:
                best, error = rival, fit.error(rival)
    return best_of(fit, [*starts, best])


def _other_starts(
    lazy: np.ndarray, P: np.ndarray, q: float, branches: Branches, count: int
) -> Iterator[np.ndarray]:
    n = len(P)
    yield lazy
    yield from branches.roots
    if q == int(q):
        yield _cyclic_start(P, int(q))
    if n <= WIDE_SEARCH_STATES:
        # The starts above share the symmetries of P, which a descent never breaks. The seed is fixed.
        rng = np.random.default_rng(0)
        for weight in np.resize(np.linspace(1, 0.25, RANDOM_STARTS), count):
            yield (1 - weight) * lazy + weight * rng.dirichlet(np.full(n, 1 / n), size=n)


def _cyclic_start(P: np.ndarray, q: int) -> np.ndarray:
    """P, with each closed class of period d raised to the power k for which kq = 1 modulo d, if any."""
    X = P.copy()
    for states in closed_classes(P):
        block = np.ix_(states, states)
        d = period(P[block])
        if d > 1 and math.gcd(d, q) == 1:
            X[block] = np.linalg.matrix_power(P[block], pow(q, -1, d))
    return X
