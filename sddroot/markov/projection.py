"""Euclidean projection onto the stochastic matrices that a root may be."""

import numpy as np

from sddroot.markov.structure import closed_classes, reachable, stationary

# Newton's method ends in a few steps once it has found the zero pattern; `_settle` covers the rest.
NEWTON_STEPS, HALVINGS = 30, 30
BALANCE_TOLERANCE = 1e-13
# Rarer states than this count as this rare, so that squares of probabilities stay representable.
RAREST = 1e-100


def project_rows(Y: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The nearest stochastic matrix that is zero outside `allowed`: max(Y − τ, 0), with one τ a row."""
    Y = np.where(allowed, Y, -np.inf)
    Y -= Y.max(axis=1, keepdims=True)  # or large entries would swallow the 1
    partial_sums = np.sort(Y, axis=1)[:, ::-1].cumsum(axis=1)
    threshold = ((partial_sums - 1) / np.arange(1, len(Y) + 1)).max(axis=1, keepdims=True)
    X = np.maximum(Y - threshold, 0.0)
    return X / X.sum(axis=1, keepdims=True)


class FeasibleSet:
    """The stochastic matrices that keep the absorbing states of P, and what else is asked for."""

    def __init__(self, P: np.ndarray, *, keep_reachability: bool, keep_stationary: bool) -> None:
        n = len(P)
        self.allowed = reachable(P) if keep_reachability else np.ones((n, n), dtype=bool)
        self._balanced: list[tuple[np.ndarray, np.ndarray]] = []
        for states in closed_classes(P):
            if keep_stationary or len(states) == 1:
                self.allowed[states] = np.isin(np.arange(n), states)
            if keep_stationary and len(states) > 1:
                self._balanced.append((states, np.maximum(stationary(P[np.ix_(states, states)]), RAREST)))

    def project(self, Y: np.ndarray) -> np.ndarray:
        """The member nearest to Y."""
        X = project_rows(Y, self.allowed)
        for states, pi in self._balanced:
            block = np.ix_(states, states)
            X[block] = _settle(_project_balanced(Y[block], pi), pi)
        return X


def _project_balanced(Y: np.ndarray, pi: np.ndarray) -> np.ndarray:
    """The nearest stochastic matrix with πX = π.

    It is the row projection of Y − πλᵀ, for the multipliers λ that maximise a concave, piecewise
    quadratic dual function. A damped Newton method finds them.
    """
    everywhere = np.ones(Y.shape, dtype=bool)

    def evaluate(multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        X = project_rows(Y - np.outer(pi, multipliers), everywhere)
        return X, pi @ X - pi

    multipliers = np.zeros(len(pi))
    X, excess = evaluate(multipliers)
    for _ in range(NEWTON_STEPS):
        imbalance = np.abs(excess).max()
        if imbalance <= BALANCE_TOLERANCE:
            break
        direction = _newton_direction(X > 0, pi, excess, damping=min(imbalance, 1e-2))
        slope, length = excess @ direction, 1.0
        for _ in range(HALVINGS):
            X, excess = evaluate(multipliers + length * direction)
            # Slopes tell an overshoot long after the dual values have ceased to differ.
            if excess @ direction >= -0.1 * slope:
                break
            length /= 2
        multipliers += length * direction
    return X


def _newton_direction(support: np.ndarray, pi: np.ndarray, excess: np.ndarray, damping: float) -> np.ndarray:
    """Solve with the dual's curvature, the Laplacian of columns that share a row of the support."""
    shared = (support.T * (pi**2 / support.sum(axis=1))) @ support
    np.fill_diagonal(shared, 0.0)
    degree = shared.sum(axis=1)
    diagonal = degree * (1 + 1e-10) + damping * pi**2
    scale = diagonal**-0.5
    return scale * np.linalg.solve(np.eye(len(pi)) - scale[:, None] * shared * scale, scale * excess)


def _settle(X: np.ndarray, pi: np.ndarray) -> np.ndarray:
    """Make πX = π hold to rounding: trim the columns that receive too much, and hand that to the others."""
    inflow = pi @ X
    shortfall = np.maximum(pi - inflow, 0.0)
    if np.abs(inflow - pi).max() <= BALANCE_TOLERANCE or not shortfall.any():
        return X
    trimmed = X * (1 - pi / np.maximum(inflow, pi))
    return X - trimmed + np.outer(trimmed.sum(axis=1), shortfall / shortfall.sum())
