"""A fractional power as a sum of resolvents: B^t = sin(πt)/π · ∫ s^(t−1)·B·(B + s·I)⁻¹ ds, over s > 0."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sddroot.core.blocks import Array

# Both P and I − P have at most this norm.
MATRIX_NORM = 2.0
# A disc of twice a panel's half-width holds the Bernstein ellipse with this parameter.
ELLIPSE = 2 + 3**0.5


@dataclass(frozen=True, eq=False)
class Rule:
    """B^t ≈ Σ weights[j]·B·(B + shifts[j]·I)⁻¹. All norms are largest absolute row sums."""

    shifts: Array
    weights: Array
    #: A bound on the norm of (B + shifts[j]·I)⁻¹.
    norms: Array
    #: A bound on the norm of the difference from B^t.
    error: float


def resolvent_rule(t: float, tol: float, norm_at: Callable[[float], float], inverse_norm: float) -> Rule:
    """Gauss panels, each so short that the resolvent has no pole nearby, and one node for each tail.

    `norm_at(s)` bounds the norm of (B + s·I)⁻¹. For small s, `inverse_norm` bounds it on the range of B. That may
    be infinite only if s·(B + s·I)⁻¹ is a transition matrix.
    """
    constant = np.sin(np.pi * min(t, 1 - t)) / np.pi
    tol = min(tol, 0.01)
    lowest = tol / 8 / inverse_norm
    if lowest < 1e-30:
        lowest = max(lowest, (tol / 8) ** (1 / t), 1e-100)
    edges = _panel_edges(lowest, 16 * MATRIX_NORM**2 / tol, norm_at)
    centres = (edges[1:] + edges[:-1]) / 2
    halves = np.diff(edges) / 2
    # Neumann's series bounds the resolvent on the disc round a panel, by twice its norm at the lower edge.
    norms = 2 * np.array([norm_at(edge) for edge in edges[:-1]])
    radii = 2 * halves
    peaks = (centres - radii) ** (t - 1) * np.minimum(1 + (centres + radii) * norms, MATRIX_NORM * norms)
    # Gauss's rule of one point has this bound (Trefethen, 2008), and each further point divides it by ELLIPSE².
    coarse = constant * 64 / 15 * (halves @ peaks) / (ELLIPSE**2 - 1)
    points = 1 + max(0, int(np.ceil(np.log(2 * coarse / tol) / np.log(ELLIPSE**2))))
    nodes, weights = np.polynomial.legendre.leggauss(points)
    offsets = np.outer(halves, 1 + nodes)
    shifts = (edges[:-1, None] + offsets).ravel()
    node_norms = (norms[:, None] / (2 - offsets * norms[:, None])).ravel()

    highest = edges[-1]
    below = constant * lowest**t / t
    above = constant * highest**t / (1 - t)
    tails = 2 * below * min(1, lowest * inverse_norm) + 4 * above * (MATRIX_NORM / highest) ** 2
    return Rule(
        np.r_[lowest, shifts, highest],
        np.r_[below, constant * shifts ** (t - 1) * np.outer(halves, weights).ravel(), above],
        np.r_[norm_at(lowest), node_norms, norm_at(highest)],
        float(coarse / ELLIPSE ** (2 * points - 2) + tails),
    )


def _panel_edges(lowest: float, highest: float, norm_at: Callable[[float], float]) -> Array:
    """The disc round a panel reaches 1.5 widths from its lower edge, which is at most half the way to a pole."""
    edges = [lowest]
    while edges[-1] < highest:
        edges.append(edges[-1] + min(edges[-1], 1 / norm_at(edges[-1])) / 3)
    return np.array(edges)
