"""A chain of walk polynomials, with all n vertices at every level: the paper's equation (1), repeated."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sddroot.chains.walks.contraction import LevelSpectrum, LowestMode
from sddroot.chains.walks.scheme import Scheme
from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Step
from sddroot.core.errors import AccuracyError, Remedy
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


@dataclass(frozen=True)
class ChainBudget:
    """What a chain may spend."""

    #: Edges for each vertex at each level.
    density: float
    #: The log cond(D⁻¹M) up to which D alone stands for the last level.
    last_spread: float
    #: The error allowed to the outer factors of all levels together.
    series_tol: float
    #: Whether the weights may be kept as float32.
    compact: bool


def build_chain(
    split: Split, scheme: Scheme, budget: ChainBudget, rng: np.random.Generator
) -> tuple[WalkChain, tuple[str, ...]]:
    """Take the step M ← D − Σ α_r D (D⁻¹A)^r, sparsified, until D alone stands for M. Notes come with the chain."""
    sampler = LevelSampler(split, scheme.alpha, budget.density, rng)
    mode = LowestMode.by_elimination(split, rng)
    spectra = [mode.read(split, rng)]
    totals = split.totals
    expected = _expected_levels(scheme, spectra[0].gap, budget.last_spread)
    _require_room(split, expected, budget)
    splits = list[Split]()
    records = [spectra[0].level(split, "exact")]
    with stage(f"{scheme.name} levels", expected) as advance:
        while spectra[-1].spread > budget.last_spread and not _has_stalled(
            spectra, bool(records[-1].sampled)
        ):
            require_progress(len(splits))
            splits.append(
                replace(split, weights=split.weights.astype(np.float32)) if budget.compact else split
            )
            split, origin = sampler.advance()
            spectra.append(mode.read(split, rng))
            records.append(spectra[-1].level(split, origin))
            advance(1)
    outers = tuple(scheme.outer(s.low, s.high, budget.series_tol / (2 * len(splits))) for s in spectra[:-1])
    return WalkChain(tuple(splits), outers, totals, tuple(records)), sampler.notes


def positive_rounded(split: Split) -> tuple[Split, float]:
    """`Split.rounded`, on which a chain of M⁻¹ makes its random choices."""
    rounded, unit = split.rounded()
    if rounded.floating.any():
        raise AccuracyError("the matrix is singular to the precision of float64.", "Add to its diagonal.")
    return rounded, unit


def require_progress(levels: int) -> None:
    if levels >= MAX_LEVELS:
        raise AccuracyError(
            "the chain does not contract: the matrix is singular to the precision of float64."
        )


def _has_stalled(spectra: list[LevelSpectrum], sampled: bool) -> bool:
    """Whether the noise of sampling, or of rounding, has put a floor under the spread.

    An exact step widens a gap between 0.02 and 0.7 by over a fifth, and halves the spread of a gap above 0.4.
    """
    gaps = [spectrum.gap for spectrum in spectra[-3:]]
    gap_is_stuck = sampled and len(gaps) == 3 and 0.02 < min(gaps) <= max(gaps) < min(0.7, 1.2 * gaps[0])
    spread_is_stuck = (
        len(gaps) > 1 and spectra[-1].low > 0.4 and spectra[-1].spread > 0.9 * spectra[-2].spread
    )
    return gap_is_stuck or spread_is_stuck


def _expected_levels(scheme: Scheme, gap: float, spread: float) -> int:
    digits = max(np.log2(1 / spread), 1.0)
    finish = np.log2(digits) if scheme.quadratic else digits
    return int(np.ceil(np.log(1 / np.clip(gap, 1e-18, 1)) / np.log(scheme.growth) + finish))


def level_edges(split: Split, density: float) -> float:
    """The most edges that a level can have."""
    return min(density * split.n, float((np.bincount(split.traversal.component) ** 2.0).sum()) / 2)


def _require_room(split: Split, levels: int, budget: ChainBudget) -> None:
    edges = level_edges(split, budget.density)
    require_memory(
        edges * (levels * (16 if budget.compact else 24) + _WORKING_BYTES),
        f"a chain of {levels} levels with {edges:.2g} edges each",
        Remedy(
            "Leave lump and density out, or use {}: both reach any tol in little memory.", method="rational"
        ),
        AccuracyError,
    )
