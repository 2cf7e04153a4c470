"""Minimising over a convex set of stochastic matrices, by the spectral projected gradient method.

The method is that of Birgin, Martínez and Raydan: Barzilai-Borwein steps under a non-monotone line search.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

#: Half a squared error, and its gradient.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

# The line search compares with the worst of this many past values, which lets long steps through.
MEMORY = 10
# The value that Birgin, Martínez and Raydan use, and halvings down to a step of 1e-9.
SUFFICIENT_DECREASE = 1e-4
HALVINGS = 30
# Stop when this many steps have gained less than this share of the squared error.
PATIENCE, STALL = 30, 1e-7
# A squared error that is all rounding.
FLOOR = 1e-27


def descend(
    X: np.ndarray, objective: Objective, project: Callable[[np.ndarray], np.ndarray], steps: int, rate: float,
    metric: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The best matrix met in at most `steps` steps from the feasible X. `project` is in the norm of the `metric`."""
    loss, gradient = objective(X)
    best, records, recent, ease = X, [loss], deque([loss], maxlen=MEMORY), 1 / metric
    for _ in range(steps):
        stalled = len(records) > PATIENCE and records[-1] > (1 - STALL) * records[-PATIENCE]
        if stalled or records[-1] <= FLOOR:
            break
        # Constants in a row do not move the projection, and a step far outside the set only costs digits.
        gradient = gradient - ((ease * gradient).sum(axis=1) / ease.sum(axis=1))[:, None]
        target = project(X - rate / max(1.0, rate * np.abs(ease * gradient).max()) * ease * gradient)
        slope = np.vdot(gradient, target - X)
        if slope >= -1e-14 * loss:
            break
        for length in 0.5 ** np.arange(HALVINGS):
            trial = (1 - length) * X + length * target
            loss, trial_gradient = objective(trial)
            if loss <= max(recent) + SUFFICIENT_DECREASE * length * slope:
                break
        else:
            break
        move = trial - X
        curvature = float(np.vdot(move, trial_gradient - gradient))
        rate = min(float(np.vdot(move, metric * move)) / curvature if curvature > 0 else 10 * rate, 1e12)
        X, gradient = trial, trial_gradient
        if loss < records[-1]:
            best = X
        records.append(min(loss, records[-1]))
        recent.append(loss)
    return best
