"""Polynomials of an operator: Chebyshev fits of a function, and their evaluation on a block."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Step
from sddroot.core.threads import checkpoint

Function: TypeAlias = Callable[[Array], Array]

# This many nodes resolve a power up to a condition number of about 1e8, in under a second.
MAX_NODES = 2**19
# Errors are read off a grid of at least 8 points a degree, which can miss a peak by 2%.
_BETWEEN_NODES = 1.02


@dataclass(frozen=True, eq=False)
class Series:
    """A polynomial in the Chebyshev basis of [low, high]."""

    coefficients: Array
    low: float
    high: float

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    @property
    def is_longest(self) -> bool:
        """Whether it has the most terms that `approximate` gives."""
        return len(self.coefficients) == MAX_NODES // 8

    def __call__(self, points: Array) -> Array:
        centred = (2 * points - self.low - self.high) / ((self.high - self.low) or 1.0)
        return chebyshev.chebval(centred, self.coefficients)

    def apply(self, step: Step, z: Block) -> Block:
        """p(B)·z by Clenshaw's recurrence (1955), in `degree` steps."""
        c = self.coefficients.tolist()
        if self.degree == 0:
            return blocks.scaled(z, c[0])
        a, b = 2 / (self.high - self.low), -(self.high + self.low) / (self.high - self.low)
        # The first term, c_d·z, is never stored: it enters the first two steps through their coefficients.
        current, previous = z, z
        for k in range(self.degree - 1, -1, -1):
            checkpoint()
            done = self.degree - 1 - k
            times = (2.0 if k else 1.0) * (1.0 if done else c[-1])
            out = previous if done > 1 else blocks.empty_like(z)
            step(
                out,
                current,
                times * a,
                times * b,
                -1.0 if done > 1 else 0.0,
                z,
                c[k] - (c[-1] if done == 1 else 0),
            )
            current, previous = out, current
        return current


def interpolate(function: Function, low: float, high: float, degree: int) -> Series:
    """The Chebyshev interpolant, which reproduces a polynomial of that degree."""
    if degree == 0:
        return Series(function(np.array([(low + high) / 2])), low, high)
    coefficients = dct(function(_nodes(low, high, degree)), type=1) / degree
    coefficients[[0, -1]] /= 2
    return Series(coefficients, low, high)


def approximate(function: Function, low: float, high: float, tol: float) -> tuple[Series, float]:
    """A short series p with |log(p/f)| ≤ tol on [low, high], for a positive f, and the error it reaches.

    Where rounding keeps `tol` out of reach, the error returned exceeds it.
    """
    count = 64
    while True:
        full = interpolate(function, low, high, count).coefficients
        values = function(_nodes(low, high, count))
        settled = np.abs(full[count // 8 :]).max() <= max(0.01 * tol * values.min(), 1e-16 * values.max())
        if settled or count >= MAX_NODES:
            break
        count *= 2

    # Below this the coefficients are noise, and a series that took them in would amplify that of its operator.
    tol = max(tol, 16 * np.finfo(float).eps * values.max() / values.min())

    def error(coefficients: Array) -> float:
        padded = np.zeros(count + 1)
        padded[: len(coefficients)] = coefficients / 2
        padded[0] *= 2
        ratio = dct(padded, type=1) / values
        return _BETWEEN_NODES * float(np.abs(np.log(ratio)).max()) if ratio.min() > 0 else np.inf

    terms = min(
        1 + bisect_left(range(1, count // 8 + 1), True, key=lambda k: error(full[:k]) <= tol), count // 8
    )
    best = full[:terms]
    # Truncation levels the absolute error. Least squares on the relative error saves a few more steps.
    while 1 < len(best) <= 80:
        nodes = _nodes(-1.0, 1.0, 4 * len(best))
        design = (
            chebyshev.chebvander(nodes, len(best) - 2) / function(_nodes(low, high, 4 * len(best)))[:, None]
        )
        shorter = np.linalg.lstsq(design, np.ones(len(nodes)))[0]
        if error(shorter) > tol:
            break
        best = shorter
    return Series(best, low, high), error(best)


def expected_degree(condition: float, tol: float) -> float:
    """About how long the series of a power is, on an interval with that ratio between its ends."""
    root = np.sqrt(condition)
    return float(np.log(2 / min(tol, 1.0)) / np.log1p(2 / (root - 1))) if root > 1 else 0.0


def _nodes(low: float, high: float, count: int) -> Array:
    """Chebyshev's extreme points, from `high` down to `low`, accurate near `low` too."""
    return low + (high - low) * np.sin(np.linspace(np.pi / 2, 0, count + 1)) ** 2
