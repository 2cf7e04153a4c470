"""Where the descent starts from, and which of its ends is kept."""

import math
from collections.abc import Iterator

import numpy as np

from sddroot.markov.dense.branches import Branches
from sddroot.markov.dense.descent import descend, root_error
from sddroot.markov.dense.projection import FeasibleSet
from sddroot.markov.dense.structure import closed_classes, period

# Up to this many states, other branches and random starts are tried too. Their cost grows as n³ or n⁴.
WIDE_SEARCH_STATES = 40
RANDOM_STARTS = 4
# Steps of a full descent (fewer on large chains), and of the trial that each further start gets.
MOST_STEPS, FEWEST_STEPS, TRIAL_STEPS = 1000, 200, 20
# A root far from the principal one is harder to interpret, so it has to win by more than a hair.
MARGIN = 0.99


def best_root(
    projected: np.ndarray, P: np.ndarray, q: int, feasible: FeasibleSet, branches: Branches, enough: float
) -> np.ndarray:
    """Descend from the projected principal root, then from the most promising of the other starts.

    The search ends as soon as an error is at most `enough`.
    """

    def error(X: np.ndarray) -> float:
        return root_error(X, P, q)

    steps = int(np.clip(MOST_STEPS * (100 / len(P)) ** 2, FEWEST_STEPS, MOST_STEPS))
    best = descend(projected, P, q, feasible.project, steps)
    if error(best) > enough:
        trials = []
        for start in _other_starts(P, q, branches):
            trials.append(descend(feasible.project(start), P, q, feasible.project, TRIAL_STEPS))
            if error(trials[-1]) <= enough:
                break
        rival = descend(min(trials, key=error), P, q, feasible.project, steps)
        if error(rival) < MARGIN * error(best):
            best = rival
    return min(projected, best, key=error)


def _other_starts(P: np.ndarray, q: int, branches: Branches) -> Iterator[np.ndarray]:
    n = len(P)
    lazy = np.eye(n) + (P - np.eye(n)) / q
    yield lazy
    yield from branches.roots
    yield _cyclic_start(P, q)
    if n <= WIDE_SEARCH_STATES:
        # The starts above share the symmetries of P, which a descent never breaks. The seed is fixed.
        rng = np.random.default_rng(0)
        for weight in np.linspace(1, 0.25, RANDOM_STARTS):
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
