"""A chain of walk polynomials, as the Newton and the Maclaurin method build it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sddroot.chains.contraction import Gauge
from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Step
from sddroot.core.errors import AccuracyError
from sddroot.core.lanczos import step_of
from sddroot.core.limits import require_memory
from sddroot.core.progress import stage
from sddroot.core.series import Series
from sddroot.core.split import Split
from sddroot.core.whitening import Level, Whitening
from sddroot.sparsifier.levels import LevelSampler

# float64 cannot hold a gap that needs more levels than this, even at Maclaurin's pace.
MAX_LEVELS = 160
# Peak bytes for each edge of a level while the next one is being sampled.
_WORKING_BYTES = 190


@dataclass(frozen=True)
class Scheme:
    """An identity (I − X)^p = h(X)·(I − Σ α_r X^r)^p·h(X)."""

    name: str
    alpha: Array
    #: By how much a small gap grows at each level.
    growth: float
    #: Whether the last levels converge quadratically.
    quadratic: bool
    #: h as a series in G = I − X, given the ends of G's spectrum and a tolerance.
    outer: Callable[[float, float, float], Series]


@dataclass(frozen=True, eq=False)
class WalkChain(Whitening):
    """Z = scale·h₁(G₁) h₂(G₂) ⋯ D^(−1/2), with G_k = D⁻¹M_k. Then Z Zᵀ ≈ (D⁻¹M)^p·D⁻¹."""

    splits: tuple[Split, ...]
    outers: tuple[Series, ...]
    totals: Array
    records: tuple[Level, ...]
    #: M itself, where ZᵀMZ is needed.
    matrix: Split | None = None
    scale: float = 1.0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.totals), len(self.totals)

    @property
    def nonzeros(self) -> int:
        return sum(len(split.indices) + split.n for split in self.splits) + len(self.totals)

    def apply(self, x: Block) -> Block:
        return self._through(blocks.scaled(x, self.scale / np.sqrt(self.totals)), slice(None, None, -1))

    def apply_transposed(self, x: Block) -> Block:
        # All levels share D, so each h(G)ᵀ is D·h(G)·D⁻¹ and the inner scalings cancel.
        return blocks.scaled(
            self._through(blocks.scaled(x, 1 / self.totals), slice(None)), self.scale * np.sqrt(self.totals)
        )

    def _through(self, x: Block, order: slice) -> Block:
        inverse = 1 / self.totals
        for split, outer in zip(self.splits[order], self.outers[order], strict=True):
            x = outer.apply(split.stepper(inverse), x)
        return x

    def stepper(self, like: Block) -> Step:
        matrix = self.matrix
        assert matrix is not None
        return step_of(lambda x: self.apply_transposed(matrix @ self.apply(x)))

    def astype(self, dtype: Any) -> "WalkChain":
        return self  # the kernels convert each weight as they load it

    def levels(self) -> tuple[Level, ...]:
        return self.records


def build_chain(
    split: Split, scheme: Scheme, density: float, spread: float, series_tol: float, rng: np.random.Generator,
    *, compact: bool,
) -> WalkChain:  # fmt: skip
    """Add levels until log cond(D⁻¹M) of the last is at most `spread`, so that D alone stands for it.

    Parameters
    ----------
    density : float
        Edges for each vertex at each level.
    series_tol : float
        The error allowed to the outer factors of all levels together.
    compact : bool
        Whether to keep the weights as float32.
    """
    sampler, gauge, totals = LevelSampler(split, scheme.alpha, density, rng), Gauge(split, rng), split.totals
    reading, sampled, before = gauge.read(split), False, np.inf
    expected = _expected_levels(scheme, reading.gap, spread)
    _require_room(split, expected, density, compact)
    splits, ends, records, gaps = [], [], [], []
    with stage(f"{scheme.name} levels", expected) as advance:
        while True:
            records.append(Level(split.n, split.edges, 1 - reading.gap, reading.gap, sampled))
            gaps.append(reading.gap)
            # The noise of sampling, or of rounding, puts a floor under the spread.
            stalled = len(gaps) > 2 and 0.02 < min(gaps[-3:]) <= max(gaps[-3:]) < min(0.7, 1.2 * gaps[-3])
            floored = (stalled and sampled) or (reading.low > 0.4 and reading.spread > 0.9 * before)
            if reading.spread <= spread or floored:
                break
            if len(records) > MAX_LEVELS:
                raise AccuracyError(
                    "the chain does not contract: the matrix is singular to the precision of float64."
                )
            splits.append(replace(split, weights=split.weights.astype(np.float32)) if compact else split)
            ends.append((reading.low, reading.high))
            before, (split, sampled) = reading.spread, sampler.advance()
            reading = gauge.read(split)
            advance(1)
    outers = tuple(scheme.outer(low, high, series_tol / (2 * len(ends))) for low, high in ends)
    return WalkChain(tuple(splits), outers, totals, tuple(records))


def _expected_levels(scheme: Scheme, gap: float, spread: float) -> int:
    digits = max(np.log2(1 / spread), 1.0)
    finish = np.log2(digits) if scheme.quadratic else digits
    return int(np.ceil(np.log(1 / np.clip(gap, 1e-18, 1)) / np.log(scheme.growth) + finish))


def _require_room(split: Split, levels: int, density: float, compact: bool) -> None:
    edges = min(density * split.n, float((np.bincount(split.traversal.component) ** 2.0).sum()) / 2)
    require_memory(
        edges * (levels * (16 if compact else 24) + _WORKING_BYTES),
        f"a chain of {levels} levels with {edges:.2g} edges each",
        'Use method="rational" (or "schur" for M⁻¹), which reaches any tol in little memory, or raise tol.',
        AccuracyError,
    )
