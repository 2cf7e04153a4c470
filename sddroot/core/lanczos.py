"""The ends of a spectrum by the Lanczos iteration (Lanczos, 1950), with a margin for what it has not seen yet.

The margin is the Chebyshev–Markov–Stieltjes bound on the mass of a point, by the Christoffel function.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import tee

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Step
from sddroot.core.errors import AccuracyError
from sddroot.core.progress import stage
from sddroot.core.threads import checkpoint

# The chance that the random start is so nearly orthogonal to an extreme eigenvector that the margin fails.
MISS_PROBABILITY = 1e-3
# On a small matrix the steps that a safer margin takes cost next to nothing.
SAFER_MARGIN_ROWS, SAFER_MISS_PROBABILITY = 8000, 1e-6
_OFFSETS = np.geomspace(1e-16, 1e4, 1024)


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues as small as `seen_low` and as large as `seen_high` exist; none should lie outside [low, high]."""

    low: float
    seen_low: float
    seen_high: float
    high: float
    steps: int
    #: ‖Bz − z‖/‖z‖ for the start z: the root mean square of the eigenvalues' distances from 1, about.
    scatter: float = np.inf

    @property
    def error(self) -> float:
        """How far the operator can be from the identity."""
        return float(max(np.log(self.high), -np.log(self.low))) if self.low > 0 else np.inf

    @property
    def condition(self) -> float:
        return self.high / self.low if self.low > 0 else np.inf

    @property
    def seen_condition(self) -> float:
        return self.seen_high / self.seen_low if self.seen_low > 0 else np.inf


def step_of(apply: Callable[[Block], Block]) -> Step:
    """The step of an operator that has no fused kernel."""

    def step(out: Block, x: Block, a: float, b: float, d: float, z: Block, c: complex) -> None:
        if not np.any(d):
            out.fill(0)
        blocks.combine(out, a, apply(x), d)
        if b:
            blocks.combine(out, b, x)
        if c:
            blocks.add_multiple(out, c, z)

    return step


def first_spectrum(
    estimates: Iterator[Spectrum],
    enough: Callable[[Spectrum], bool],
    max_steps: float = np.inf,
    name: str = "",
) -> Spectrum:
    """The first of the `estimates` that is `enough`, or the last within `max_steps`. A `name` reports progress."""
    with stage(name) as advance:
        for spectrum in estimates:
            advance(1)
            if enough(spectrum) or spectrum.steps >= max_steps:
                break
    return spectrum


def spectra(step: Step, start: Block, metric: Callable[[Block], Block] | None = None) -> Iterator[Spectrum]:
    """Yield ever tighter estimates of an operator's spectrum; they end when the Krylov space is exhausted.

    The operator is symmetric in the inner product of `metric`, and `start` is one Gaussian column that is
    isotropic in it.
    """
    return _estimates(_recurrence(step, start, metric or (lambda x: x)), 0, len(start))


def spectra_by_lane(apply: Callable[[Block], Block], start: Block) -> list[Iterator[Spectrum]]:
    """`spectra` for each column, of an operator that differs from column to column. One step serves them all."""
    copies = tee(_recurrence(step_of(apply), start, lambda x: x), start.shape[1])
    return [_estimates(copy, lane, len(start)) for lane, copy in enumerate(copies)]


def _recurrence(step: Step, start: Block, weigh: Callable[[Block], Block]) -> Iterator[tuple[Array, Array]]:
    """Yield the next diagonal entry and the next coupling of each column's tridiagonal matrix."""
    x = blocks.scaled(start, 1.0)
    previous = blocks.zeros_like(start)
    weighed = weigh(x)
    # The vectors stay unnormalised; their norms go into the coefficients of the next step.
    norm = np.sqrt(blocks.dot(x, weighed).astype(float))
    previous_norm = np.inf
    while True:
        checkpoint()
        a, d = np.squeeze([1 / norm, -norm / previous_norm])  # numbers, for a single column
        step(previous, x, a, 0.0, d, x, 0.0)
        diagonal = blocks.dot(previous, weighed) / norm
        blocks.combine(previous, -diagonal / norm, x)
        x, previous, previous_norm = previous, x, norm
        weighed = weigh(x)
        norm = np.sqrt(np.abs(blocks.dot(x, weighed).astype(float)))
        if not np.isfinite(norm).all():
            raise AccuracyError("a product overflowed float64.", "Narrow the range of the matrix's entries.")
        yield diagonal, norm
        norm = np.where(norm > 0, norm, 1.0)  # a column that is exhausted stays 0


def _estimates(recurrence: Iterator[tuple[Array, Array]], lane: int, n: int) -> Iterator[Spectrum]:
    diagonal: list[float] = []
    couplings: list[float] = []
    due = 1
    for entries, norms in recurrence:
        diagonal.append(float(entries[lane]))
        couplings.append(float(norms[lane]))
        # Rounding is no end: it makes a fresh start, in which an eigenvalue that was faint at first can show.
        exhausted = couplings[-1] <= 1e-17 * max(map(abs, diagonal))
        if exhausted or len(diagonal) >= due:
            due += 1 + due // 16  # an estimate costs as much as many steps on a small matrix
            yield _enclose(np.array(diagonal), np.array(couplings), n, exhausted)
        if exhausted:
            return


def _enclose(diagonal: Array, couplings: Array, n: int, exhausted: bool) -> Spectrum:
    """Bound the spectrum by the Christoffel function.

    An eigenvector with eigenvalue t holds at most 1 / Σ p_j(t)² of the start's squared norm, where p_j are
    the Lanczos polynomials. A random start gives it at least (π/2)·δ²/n, except with probability δ.
    """
    unit = max(np.abs(diagonal).max(), couplings.max()) or 1.0
    scatter = np.hypot(diagonal[0] - 1, couplings[0])
    diagonal, couplings = diagonal / unit, couplings / unit
    ritz = eigvalsh_tridiagonal(diagonal, couplings[:-1], lapack_driver="sterf")[[0, -1]]
    if exhausted:
        ends = ritz + np.array([-1, 1]) * couplings[-1]
    else:
        points = np.stack([ritz[0] - _OFFSETS, ritz[1] + _OFFSETS])
        value = np.ones_like(points)
        before = np.zeros_like(points)
        total = np.ones_like(points)
        with np.errstate(over="ignore", invalid="ignore"):
            for j in range(len(diagonal)):
                value, before = (
                    ((points - diagonal[j]) * value - couplings[j - 1] * before) / couplings[j],
                    value,
                )
                total += value * value
        miss = SAFER_MISS_PROBABILITY if n <= SAFER_MARGIN_ROWS else MISS_PROBABILITY
        possible = (total < n / (np.pi / 2 * miss**2)).sum(axis=1)
        ends = ritz + np.array([-1, 1]) * np.append(_OFFSETS, np.inf)[possible]
    low, seen_low, seen_high, high = (float(unit * end) for end in (ends[0], *ritz, ends[1]))
    return Spectrum(low, seen_low, seen_high, high, len(diagonal), float(scatter))
