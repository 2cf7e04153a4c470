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
    """A polynomial in the Chebyshev basis of [low, high].

    All but the last coefficient may be complex. The series then takes each pair of a block's lanes as one vector.
    """

    coefficients: Array
    low: float
    high: float

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    def root_error(self) -> float:
        """The largest |log(t·|p(t)|²)| on a grid over the interval."""
        count = 8 * len(self.coefficients)
        values = np.abs(_values(self.coefficients, count)) ** 2 * _nodes(self.low, self.high, count)
        return float(np.abs(np.log(np.maximum(values, 1e-300))).max())

    @property
    def is_longest(self) -> bool:
        """Whether it has the most terms that `approximate` gives."""
        return len(self.coefficients) == MAX_NODES // 8

    def __call__(self, points: Array) -> Array:
        centred = (2 * points - self.low - self.high) / ((self.high - self.low) or 1.0)
        return chebyshev.chebval(centred, self.coefficients)

    def apply(self, step: Step, z: Block) -> Block:
        """p(B)·z by Clenshaw's recurrence (Clenshaw, 1955), in `degree` steps."""
        c = self.coefficients.tolist()
        if self.degree == 0:
            return blocks.scaled(z, c[0].real)
        a, b = 2 / (self.high - self.low), -(self.high + self.low) / (self.high - self.low)
        # The first term, c_d·z, is never stored: it enters the first two steps through their coefficients.
        current, previous = z, z
        for k in range(self.degree - 1, -1, -1):
            checkpoint()
            done = self.degree - 1 - k
            times = (2.0 if k else 1.0) * (1.0 if done else c[-1].real)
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
    return Series(_coefficients(function(_nodes(low, high, degree))), low, high)


def _coefficients(values: Array) -> Array:
    """Of the polynomial that has these values at the `_nodes`."""
    coefficients = dct(values, type=1) / (len(values) - 1)
    coefficients[[0, -1]] /= 2
    return coefficients


def _values(coefficients: Array, count: int) -> Array:
    """Of a polynomial of a lower degree than `count`, at the `_nodes`."""
    padded = np.zeros(count + 1, coefficients.dtype)
    padded[: len(coefficients)] = coefficients / 2
    padded[0] *= 2
    return dct(padded, type=1)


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
        ratio = _values(coefficients, count) / values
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


def paired_root(low: float, high: float, tol: float) -> Series:
    """The shortest complex p with |log(t·|p(t)|²)| ≤ tol on [low, high]. It is half as long as a real one.

    With y = (low + high − 2t)/(high − low), cosh η = y(0) and an odd m, take |p(t)|² = (1 − T_m(y)/cosh mη)/t. That is
    a positive polynomial, whose roots cosh(η + 2πi·j/m) come in conjugate pairs. p gets one root of each pair.
    """
    eta = 2 * np.arctanh(np.sqrt(low / high))
    degree = max(int(np.ceil((np.arccosh(-1 / np.expm1(-tol)) / eta - 1) / 2)), 0)
    order = 2 * degree + 1
    angles = np.linspace(np.pi, 0, degree + 1) if degree else np.array([np.pi / 2])
    nodes = low + (high - low) * np.sin(angles / 2) ** 2
    moduli = np.sqrt((1 - np.cos(order * angles) / np.cosh(order * eta)) / nodes)
    turns = np.ones(degree + 1, complex)
    for j in range(1, degree + 1):
        # This is cos(angle) less the root, as a product, which keeps its digits where the two are close.
        half = (2 * np.pi * j / order - 1j * eta) / 2
        gap = np.sin(half + angles / 2) * np.sin(half - angles / 2)
        turns *= gap / np.abs(gap)
    coefficients = _coefficients(moduli * turns / np.abs(turns)) if degree else moduli
    return Series(coefficients * np.conj(coefficients[-1]) / np.abs(coefficients[-1]), low, high)


def expected_degree(condition: float, tol: float) -> float:
    """About how long the series of a power is, on an interval with that ratio between its ends."""
    root = np.sqrt(condition)
    return float(np.log(2 / min(tol, 1.0)) / np.log1p(2 / (root - 1))) if root > 1 else 0.0


def _nodes(low: float, high: float, count: int) -> Array:
    """Chebyshev's extreme points, from `high` down to `low`, accurate near `low` too."""
    return low + (high - low) * np.sin(np.linspace(np.pi / 2, 0, count + 1)) ** 2
