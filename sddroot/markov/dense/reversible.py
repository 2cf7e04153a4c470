"""The stochastic matrices in detailed balance with a distribution π: the test of P, and the projection onto them."""

import numpy as np

from sddroot.core.errors import InputError, Remedy
from sddroot.core.spelling import keyword
from sddroot.markov.checks import Chain
from sddroot.markov.dense.projection import BALANCE_TOLERANCE, DUST, FURTHEST, RAREST
from sddroot.markov.dense.structure import closed_classes, stationary

# Opposite flows of P may differ by this share, which is ten times the rounding of float32.
SINGLE_PRECISION = 1e-6
# Opposite flows of a result may differ by this share, a tenth of what `detailed_balance` accepts.
IMBALANCE = 1e-10
# Newton's method ends in a few steps once it has found the zero pattern.
NEWTON_STEPS, SHORTENINGS = 60, 20


def balancing_distribution(chain: Chain) -> np.ndarray:
    """π, summing to 1 on each closed class. P has to be in detailed balance with it, up to the rounding of P."""
    P = chain.matrix
    pi = np.zeros(len(chain.matrix))
    for states in closed_classes(P):
        pi[states] = stationary(P[np.ix_(states, states)])
    refusal = keyword("keep_balance", True) + " needs a reversible chain"
    if pi.min() < RAREST:
        raise InputError(
            refusal + f", and state {chain.name(pi.argmin())} is left for good, or is rarer than {RAREST:g}.",
            "Leave the option out.",
        )
    flows = pi[:, None] * P
    # The rounding enters each flow twice: through its entry of P, and through π.
    explained = 2 * np.add.outer(*[pi * chain.row_rounding] * 2) + SINGLE_PRECISION * flows
    if (excess := flows - flows.T - explained).max() > 0:
        i, j = np.unravel_index(excess.argmax(), P.shape)
        raise InputError(
            refusal + f", and the flow from {chain.name(i)} to {chain.name(j)} is {flows[i, j]:.3g} against "
            f"{flows[j, i]:.3g} back.",
            "Estimate P as a reversible chain.",
            Remedy("For the stationary law alone, pass {}.", keep_stationary=True, keep_balance=False),
        )
    return pi


def is_balanced(X: np.ndarray, pi: np.ndarray) -> bool:
    flows = pi[:, None] * X
    return bool((flows - flows.T <= IMBALANCE * flows).all())


def project_reversible(
    Y: np.ndarray, allowed: np.ndarray, pi: np.ndarray, metric: np.ndarray | None = None
) -> np.ndarray:
    """The nearest stochastic matrix with π_i X_ij = π_j X_ji that is zero outside the symmetric mask `allowed`.

    The flows π_i X_ij are max(target_ij − ease_ij·(λ_i + λ_j), 0), where the target is the weighted mean of Y's two
    opposite flows. The multipliers λ give the rows their sums, and maximise a concave dual function.
    """
    stiffness = (1.0 if metric is None else metric) / np.outer(pi**2, np.ones(len(pi)))
    ease = allowed / (stiffness + stiffness.T)
    pull = stiffness * pi[:, None] * np.clip(Y, -FURTHEST, FURTHEST)
    unclipped = ease * (pull + pull.T)

    def excess_of(unclipped: np.ndarray) -> np.ndarray:
        return np.maximum(unclipped, 0).sum(axis=1) - pi

    for _ in range(NEWTON_STEPS):
        excess = excess_of(unclipped)
        if np.abs(excess / pi).max() <= BALANCE_TOLERANCE / 100:
            break
        direction = _newton_direction(ease, unclipped > 0, excess, pi)
        change = ease * np.add.outer(direction, direction)
        for length in 0.25 ** np.arange(SHORTENINGS):
            if excess_of(unclipped - length * change) @ direction >= -0.5 * (excess @ direction):
                break
        unclipped -= length * change
    return _settle(np.where(unclipped > DUST * np.minimum.outer(pi, pi), unclipped, 0.0), allowed, pi)


def _newton_direction(
    ease: np.ndarray, support: np.ndarray, excess: np.ndarray, pi: np.ndarray
) -> np.ndarray:
    """Solve with the dual's curvature, a signless Laplacian. It is damped, as a row may have no support yet."""
    active = ease * support
    degrees = np.where(support.any(axis=1), active.sum(axis=1), ease.sum(axis=1))
    damping = 0.1 * np.clip(np.abs(excess) / pi, 1e-10, 1.0)
    scale = degrees**-0.5
    return scale * np.linalg.solve(np.diag(1 + damping) + scale[:, None] * active * scale, scale * excess)


def _settle(flows: np.ndarray, allowed: np.ndarray, pi: np.ndarray) -> np.ndarray:
    """Make the rows sum to 1 with the flows still symmetric: trim those that are too large, and let the rest stay."""
    shares = pi / np.maximum(flows.sum(axis=1), pi)
    X = flows * np.minimum.outer(shares, shares) / pi[:, None]
    X += np.diag(np.maximum(1 - X.sum(axis=1), 0) * (allowed.diagonal() | ~X.any(axis=1)))
    return X / X.sum(axis=1, keepdims=True)
