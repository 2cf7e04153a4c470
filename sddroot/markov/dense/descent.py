"""Minimising ‖X^q − P‖ over a convex set, by the spectral projected gradient method.

The method is that of Birgin, Martínez and Raydan: Barzilai-Borwein steps under a non-monotone line search.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

# The line search compares with the worst of this many past values, which lets long steps through.
MEMORY = 10
# The value that Birgin, Martínez and Raydan use, and halvings down to a step of 1e-9.
SUFFICIENT_DECREASE = 1e-4
HALVINGS = 30
# Stop when this many steps have gained less than this share of the squared error.
PATIENCE, STALL = 30, 1e-7
# A squared error that is all rounding.
FLOOR = 1e-27


def root_error(X: np.ndarray, P: np.ndarray, q: int) -> float:
    """The Frobenius norm of X^q − P."""
    return float(np.linalg.norm(np.linalg.matrix_power(X, q) - P))


def loss_and_gradient(X: np.ndarray, P: np.ndarray, q: int) -> tuple[float, np.ndarray]:
    """Half the squared error and its gradient, by going back through the O(log q) products of X^q."""
    bits = bin(q)[3:]
    power, factors = X, []
    for bit in bits:
        square = power @ power
        factors.append((power, square))
        power = square @ X if bit == "1" else square
    back = power - P
    loss = float(np.vdot(back, back)) / 2
    gradient = np.zeros_like(X)
    for bit, (power, square) in zip(reversed(bits), reversed(factors), strict=True):
        if bit == "1":
            gradient += square.T @ back
            back = back @ X.T
        back = back @ power.T + power.T @ back
    return loss, gradient + back


def descend(
    X: np.ndarray, P: np.ndarray, q: int, project: Callable[[np.ndarray], np.ndarray], steps: int
) -> np.ndarray:
    """The best matrix met in at most `steps` steps from the feasible matrix X."""
    loss, gradient = loss_and_gradient(X, P, q)
    best, records, recent = X, [loss], deque([loss], maxlen=MEMORY)
    rate = 1 / q**2  # the curvature at X = I is q²
    for _ in range(steps):
        stalled = len(records) > PATIENCE and records[-1] > (1 - STALL) * records[-PATIENCE]
        if stalled or records[-1] <= FLOOR:
            break
        # Constants in a row do not move the projection, and a step far outside the set only costs digits.
        gradient = gradient - gradient.mean(axis=1, keepdims=True)
        target = project(X - rate / max(1.0, rate * np.abs(gradient).max()) * gradient)
        slope = np.vdot(gradient, target - X)
        if slope >= -1e-14 * loss:
            break
        for length in 0.5 ** np.arange(HALVINGS):
            trial = (1 - length) * X + length * target
            loss, trial_gradient = loss_and_gradient(trial, P, q)
            if loss <= max(recent) + SUFFICIENT_DECREASE * length * slope:
                break
        else:
            break
        move = trial - X
        curvature = float(np.vdot(move, trial_gradient - gradient))
        rate = min(float(np.vdot(move, move)) / curvature if curvature > 0 else 10 * rate, 1e12)
        X, gradient = trial, trial_gradient
        if loss < records[-1]:
            best = X
        records.append(min(loss, records[-1]))
        recent.append(loss)
    return best
