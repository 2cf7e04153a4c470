"""A rational approximation of x^(−s), with real negative poles and positive weights.

It interpolates at the points of Zolotarev (1877), in the barycentric form of Antoulas and Anderson (1986).
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import ellipk, ellipkm1

from sddroot.core.blocks import Array


@dataclass(frozen=True)
class Poles:
    """constant + Σ weights / (x + shifts), whose logarithm is within `error` of that of the power."""

    constant: float
    shifts: Array
    weights: Array
    error: float


def approximate_power(s: float, low: float, high: float, tol: float) -> Poles:
    """The fewest poles that meet `tol` for 0 < s < 1 on [low, high], or else the best found.

    The power is a Stieltjes function, so its interpolant has its poles on the negative axis, and at Zolotarev's
    points that interpolant is close to the best one in the relative sense. AAA promises neither.
    """
    high = max(high, 2 * low)
    # The error of m poles is about 4·sin(πs)·exp(−2π²m / ln(16·high/low)).
    enough = (
        np.log(16 * high / low) * np.log(4 * max(np.sin(np.pi * s), 1e-16) / max(tol, 1e-15)) / (2 * np.pi**2)
    )
    tried = []
    for count in range(max(1, int(enough) - 1), max(1, int(enough)) + 6):
        shifts = _interpolant_shifts(s, _zolotarev_points(low, high, 2 * count + 1))
        tried.append(_fit_weights(s, shifts, _zolotarev_points(low, high, 64 * count), low, high))
        if tried[-1].error <= tol:
            break
    else:
        # Over many decades rounding blurs the interpolant's poles. An even grid takes twice as many, but is safe.
        spacing = 0.6 * np.pi**2 / np.log(4 / np.clip(tol, 1e-15, 1))
        shifts = np.exp(np.arange(np.log(low) - 6, np.log(high) + 6, spacing))
        tried.append(_fit_weights(s, shifts, _zolotarev_points(low, high, 32 * len(shifts)), low, high))
    return min(tried, key=lambda poles: poles.error)


def _zolotarev_points(low: float, high: float, count: int) -> Array:
    """high·dn(u) at evenly spaced u. SciPy's dn takes 1 − (low/high)², which rounds to 1, so sum its series."""
    quarter, other = ellipkm1((low / high) ** 2), ellipk((low / high) ** 2)
    u = quarter * (np.arange(count) + 0.5) / count
    arguments = np.pi / (2 * other) * (u[:, None] - 2 * quarter * np.arange(-12, 13))
    return high * np.pi / (2 * other) * (1 / np.cosh(np.clip(arguments, -700, 700))).sum(axis=1)


def _interpolant_shifts(s: float, points: Array) -> Array:
    """The poles of the barycentric interpolant, negated."""
    support, rest = points[::2], points[1::2, None]
    balance = support ** ((1 + s) / 2)
    loewner = (rest**-s - support**-s) / (rest - support) * balance * rest ** ((1 + s) / 2)
    weights = np.linalg.svd(loewner)[2][-1] * balance

    def denominator(log_shift: Array) -> Array:
        return (weights / (np.exp(log_shift)[..., None] + support)).sum(axis=-1)

    grid = np.arange(np.log(points.min()) - 40, np.log(points.max()) + 40, 0.02)
    signs = np.sign(denominator(grid))
    changes = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    return np.exp(
        [
            scipy.optimize.brentq(lambda t: denominator(np.array(t)), grid[k], grid[k + 1], xtol=1e-14)
            for k in changes
        ]
    )


def _fit_weights(s: float, shifts: Array, points: Array, low: float, high: float) -> Poles:
    points = np.r_[low, points, high]
    design = np.c_[np.ones(len(points)), 1 / (points[:, None] + shifts)] * points[:, None] ** s
    sizes = design.max(axis=0)
    weights = scipy.optimize.nnls(design / sizes, np.ones(len(points)), maxiter=100 * len(sizes))[0] / sizes
    # There are 16 points between two peaks of the error, which can hide 1% of it.
    error = 1.01 * float(np.abs(np.log(design @ weights)).max())
    used = weights[1:] > 0
    return Poles(float(weights[0]), shifts[used], weights[1:][used], error)
