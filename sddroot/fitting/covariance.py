"""The Matérn covariance between places, at any smoothness."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.special

from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel

# The correlation is a piecewise cubic in log(κ·distance), which is far faster than a Bessel function. Below the first
# knot float64 tells no places apart, and beyond the last nothing is correlated.
FIRST_KNOT, LAST_KNOT, KNOTS_A_UNIT = -40, 6, 512
#: The error of a correlation, from the cubics and from rounding. It holds up to a smoothness of about 3.
CORRELATION_ERROR = 1e-13


@dataclass(frozen=True, eq=False)
class Matern:
    smoothness: float
    range: float
    variance: float
    #: The matrix that maps a difference of places to one in which the field is isotropic.
    metric: Array

    @property
    def anisotropy(self) -> Array:
        """The H of `sddroot.matern`."""
        return np.linalg.inv(self.metric.T @ self.metric)

    def scaled(self, places: Array) -> Array:
        """The places in units of 1/κ, and without anisotropy. The other methods take these."""
        return places @ (self.metric.T * (math.sqrt(8 * self.smoothness) / self.range))

    def between(self, first: Array, second: Array) -> Array:
        out = np.empty((len(first), len(second)))
        _fill_covariances(first, second, _cubics(self.smoothness), self.variance, False, out)
        return out

    def cholesky(self, places: Array, noise: Array | float) -> Array:
        """The lower factor of the covariance of noisy values. It raises LinAlgError if rounding leaves none."""
        out = np.zeros((len(places),) * 2)
        _fill_covariances(places, places, _cubics(self.smoothness), self.variance, True, out)
        out.ravel()[:: len(out) + 1] += noise
        lower, failed = scipy.linalg.lapack.dpotrf(out.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("the covariance is singular to rounding")
        return lower


def forward(lower: Array, columns: Array) -> Array:
    """L⁻¹·columns."""
    return scipy.linalg.lapack.dtrtrs(lower, columns, lower=True)[0]


def backward(lower: Array, columns: Array) -> Array:
    """L⁻ᵀ·columns."""
    return scipy.linalg.lapack.dtrtrs(lower, columns, lower=True, trans=True)[0]


@lru_cache(maxsize=8)
def _cubics(nu: float) -> Array:
    """For each pair of knots, the coefficients of the cubic with the correlation's values and slopes there."""
    t = np.exp(np.arange(FIRST_KNOT * KNOTS_A_UNIT, LAST_KNOT * KNOTS_A_UNIT + 1) / KNOTS_A_UNIT)
    with np.errstate(all="ignore"):
        weight = 2 ** (1 - nu) / math.gamma(nu)
        values = t**nu * scipy.special.kv(nu, t) * weight
        slopes = -(t**nu) * scipy.special.kv(nu - 1, t) * t * weight
    # The Bessel function overflows only at a high smoothness, and where the series needs one term.
    if (overflows := ~np.isfinite(values)).any():
        slopes[overflows] = -np.square(t[overflows]) / (2 * (nu - 1))
        values[overflows] = 1 + slopes[overflows] / 2
    # Tiny entries would fill a Cholesky factor with subnormal numbers, which are slow.
    slopes[values < 1e-30] = 0
    values[values < 1e-30] = 0
    rise = np.diff(values)
    left, right = slopes[:-1] / KNOTS_A_UNIT, slopes[1:] / KNOTS_A_UNIT
    return np.stack([values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise], axis=1)


@kernel
def _fill_covariances(
    first: Array, second: Array, cubics: Array, variance: float, upper: bool, out: Array
) -> None:
    for i in range(len(first)):
        for j in range(i if upper else 0, len(second)):
            square = 0.0
            for axis in range(first.shape[1]):
                square += (first[i, axis] - second[j, axis]) ** 2
            place = (math.log(square) / 2 - FIRST_KNOT) * KNOTS_A_UNIT if square > 0 else -1.0
            if place < 0:
                out[i, j] = variance
            elif place < len(cubics):
                k = int(place)
                s = place - k
                out[i, j] = variance * (
                    cubics[k, 0] + s * (cubics[k, 1] + s * (cubics[k, 2] + s * cubics[k, 3]))
                )
            else:
                out[i, j] = 0.0
