"""Euclidean projection onto the stochastic matrices that a root may be, and onto generators."""

import numpy as np

# Newton's method ends in a few steps once it has found the zero pattern; `_settle` covers the rest.
NEWTON_STEPS, SHORTENINGS = 30, 6
BALANCE_TOLERANCE = 1e-13
# Rarer states than this count as this rare, so that squares of probabilities stay representable.
RAREST = 1e-100
# Only an ill-conditioned principal root has entries this far apart; the dual could not resolve them.
FURTHEST = 1e6
# Smaller entries are the rounding of the threshold, and would pass for possible moves.
DUST = 1e-15


def project_rows(Y: np.ndarray, allowed: np.ndarray, metric: np.ndarray | None = None) -> np.ndarray:
    """The nearest stochastic matrix that is zero outside `allowed`: max(Y − τ/metric, 0), with one τ a row."""
    Y = np.where(allowed, Y, -np.inf)
    if metric is None:
        Y -= Y.max(axis=1, keepdims=True)  # or large entries would swallow the 1
        X = Y - _row_thresholds(Y)
    else:
        order = np.argsort(-Y * metric, axis=1)
        sums, eases = (np.take_along_axis(part, order, 1).cumsum(axis=1) for part in (Y, 1 / metric))
        X = Y - ((sums - 1) / eases).max(axis=1, keepdims=True) / metric
    X[X < DUST] = 0.0
    return X / X.sum(axis=1, keepdims=True)


def _row_thresholds(Y: np.ndarray) -> np.ndarray:
    partial_sums = np.sort(Y, axis=1)[:, ::-1].cumsum(axis=1)
    return ((partial_sums - 1) / np.arange(1, len(Y) + 1)).max(axis=1, keepdims=True)


def nearest_rates(rates: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Lower each row by the τ that makes it sum to zero with its `diagonal`, with the rates stopping at zero."""
    descending = np.sort(rates, axis=1)[:, ::-1]
    partial_sums = np.column_stack([diagonal, descending]).cumsum(axis=1)
    threshold = (partial_sums / np.arange(1, len(rates) + 2)).max(axis=1, keepdims=True)
    return np.maximum(rates - threshold, 0.0)


def project_balanced(
    Y: np.ndarray, allowed: np.ndarray, classes: list[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """`project_rows`, but with the given stationary distribution on each of these classes, where all is allowed."""
    X = project_rows(Y, allowed)
    for states, pi in classes:
        block = np.ix_(states, states)
        pi = np.maximum(pi, RAREST)
        X[block] = _settle(_project_balanced(Y[block], pi), pi)
    return X


def _project_balanced(Y: np.ndarray, pi: np.ndarray) -> np.ndarray:
    """The nearest stochastic matrix with πX = π.

    It is the row projection of Y − πλᵀ, for the multipliers λ that maximise a concave, piecewise
    quadratic dual function. Newton steps alone crawl when π spans decades, because a rare column
    overflows as soon as a common row enters it; so each follows an exact fit of the columns.
    """

    def evaluate(multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shifted = Y - np.outer(pi, multipliers)
        peaks = shifted.max(axis=1, keepdims=True)
        shifted -= peaks
        thresholds = _row_thresholds(shifted)
        X = np.maximum(shifted - thresholds, 0.0)
        return X, peaks + thresholds, pi @ X - pi

    Y = np.maximum(Y - Y.max(axis=1, keepdims=True), -FURTHEST)
    X, thresholds, excess = evaluate(np.zeros(len(pi)))
    for _ in range(NEWTON_STEPS):
        if np.abs(excess).max() <= BALANCE_TOLERANCE:
            break
        multipliers = _fit_columns(Y - thresholds, pi)
        X, thresholds, excess = evaluate(multipliers)
        direction = _newton_direction(X > 0, pi, excess)
        slope = excess @ direction
        for length in 0.25 ** np.arange(SHORTENINGS):
            trial = evaluate(multipliers + length * direction)
            # Slopes tell an overshoot long after the dual values have ceased to differ.
            if trial[2] @ direction >= -0.5 * slope:
                X, thresholds, excess = trial
                break
    return project_rows(X, X > 0)


def _fit_columns(Z: np.ndarray, pi: np.ndarray) -> np.ndarray:
    """The λ for which column j of max(Z − πλᵀ, 0) receives exactly π_j."""
    entry_points = Z / pi[:, None]
    order = np.argsort(-entry_points, axis=0)
    weights = pi[order] ** 2
    inflows = (weights * np.take_along_axis(entry_points, order, axis=0)).cumsum(axis=0)
    return ((inflows - pi) / weights.cumsum(axis=0)).max(axis=0)


def _newton_direction(support: np.ndarray, pi: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Solve with the dual's curvature, the Laplacian of columns that share a row of the support."""
    shared = (support.T * (pi**2 / support.sum(axis=1))) @ support
    np.fill_diagonal(shared, 0.0)
    damping = 0.1 * np.clip(np.abs(excess) / pi, 1e-10, 1.0)
    scale = (shared.sum(axis=1) * (1 + 1e-10) + damping * pi**2) ** -0.5
    return scale * np.linalg.solve(np.eye(len(pi)) - scale[:, None] * shared * scale, scale * excess)


def _settle(X: np.ndarray, pi: np.ndarray) -> np.ndarray:
    """Make πX = π hold to rounding: trim the columns that receive too much, and hand that to the others."""
    inflow = pi @ X
    shortfall = np.maximum(pi - inflow, 0.0)
    if np.abs(inflow - pi).max() <= BALANCE_TOLERANCE or not shortfall.any():
        return X
    trimmed = X * (1 - pi / np.maximum(inflow, pi))
    return X - trimmed + np.outer(trimmed.sum(axis=1), shortfall / shortfall.sum())
