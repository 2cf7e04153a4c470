"""The Matérn covariance between places, at any smoothness."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.special

from sddroot.core.blas import serial_blas
from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel
from sddroot.core.errors import AccuracyError
from sddroot.core.progress import Progress, running

# The correlation is a piecewise cubic in (κ·distance)², which is far faster than a Bessel function. The knots are the
# floats whose last `PIECE_BITS` are 0, so the leading bits of a square give its piece: 256 for each power of two.
PIECE_BITS = 44
# Below the first knot float64 tells no places apart, and beyond the last nothing is correlated.
FIRST_KNOT, LAST_KNOT = (np.array([2.0**-116, 2.0**18]).view(np.int64) >> PIECE_BITS).tolist()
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


@contextlib.contextmanager
def computing(threads: int | None, progress: Progress) -> Iterator[None]:
    """Round all work with these factors. BLAS's own threads would change the rounding, and slow the small ones."""
    with running(threads, progress), serial_blas():
        try:
            yield
        except np.linalg.LinAlgError as error:
            raise AccuracyError(
                "rounding in float64 spoils the covariance of the points: some are too close together for so smooth a "
                "field with so little noise.",
                "Give a noise variance of at least 1e-8 times the variance, or let it be fitted.",
            ) from error


def forward(lower: Array, columns: Array) -> Array:
    """L⁻¹·columns."""
    return scipy.linalg.lapack.dtrtrs(lower, columns, lower=True)[0]


def backward(lower: Array, columns: Array) -> Array:
    """L⁻ᵀ·columns."""
    return scipy.linalg.lapack.dtrtrs(lower, columns, lower=True, trans=True)[0]


@lru_cache(maxsize=8)
def _cubics(nu: float) -> Array:
    """For each pair of knots, the coefficients of the cubic with the correlation's values and slopes there."""
    squares = (np.arange(FIRST_KNOT, LAST_KNOT + 1, dtype=np.int64) << PIECE_BITS).view(np.float64)
    t = np.sqrt(squares)
    with np.errstate(all="ignore"):
        weight = 2 ** (1 - nu) / math.gamma(nu)
        values = t**nu * scipy.special.kv(nu, t) * weight
        slopes = -(t**nu) * scipy.special.kv(nu - 1, t) * weight / (2 * t)
    # The Bessel function overflows only at a high smoothness, and where the series needs one term.
    if (overflows := ~np.isfinite(values)).any():
        slopes[overflows] = -1 / (4 * (nu - 1))
        values[overflows] = 1 + slopes[overflows] * squares[overflows]
    # Tiny entries would fill a Cholesky factor with subnormal numbers, which are slow.
    slopes[values < 1e-30] = 0
    values[values < 1e-30] = 0
    rise = np.diff(values)
    left, right = slopes[:-1] * np.diff(squares), slopes[1:] * np.diff(squares)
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
            bits = np.float64(square).view(np.int64)
            k = (bits >> PIECE_BITS) - FIRST_KNOT
            if k < 0:
                out[i, j] = variance
            elif k < len(cubics):
                s = (bits & ((1 << PIECE_BITS) - 1)) * 0.5**PIECE_BITS
                out[i, j] = variance * (
                    cubics[k, 0] + s * (cubics[k, 1] + s * (cubics[k, 2] + s * cubics[k, 3]))
                )
            else:
                out[i, j] = 0.0
