"""The ends of a spectrum by the Lanczos iteration (Lanczos, 1950), with a margin for what it has not seen yet.

The margin is the Chebyshev–Markov–Stieltjes bound on the mass of a point, by the Christoffel function.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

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
        if not d:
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
    weigh = metric or (lambda x: x)
    diagonal: list[float] = []
    couplings: list[float] = []
    x = start.copy()
    previous = blocks.zeros_like(start)
    weighed = weigh(x)
    # The vectors stay unnormalised; their norms go into the coefficients of the next step.
    norm = float(np.sqrt(blocks.dot(x, weighed)[0]))
    previous_norm = 1.0
    due = 1
    while True:
        checkpoint()
        step(previous, x, 1 / norm, 0.0, -norm / previous_norm if couplings else 0.0, x, 0.0)
        diagonal.append(float(blocks.dot(previous, weighed)[0]) / norm)
        blocks.combine(previous, -diagonal[-1] / norm, x)
        x, previous, previous_norm = previous, x, norm
        weighed = weigh(x)
        norm = float(np.sqrt(abs(blocks.dot(x, weighed)[0])))
        couplings.append(norm)
        if not np.isfinite(norm):
            raise AccuracyError("a product overflowed float64. Narrow the range of the matrix's entries.")
        # Rounding is no end: it makes a fresh start, in which an eigenvalue that was faint at first can show.
        exhausted = norm <= 1e-17 * max(map(abs, diagonal))
        if exhausted or len(diagonal) >= due:
            due += 1 + due // 16  # an estimate costs as much as many steps on a small matrix
            yield _enclose(np.array(diagonal), np.array(couplings), len(x), exhausted)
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
