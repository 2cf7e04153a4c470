"""One sampled elimination for all matrices with the same edges, whatever their slack.

The Laplacian is eliminated once. Slack is then passed down the rows, and only damps each of them. The edges that the
elimination added stay too heavy where the slack is large, but there the slack outweighs them, so the condition number
is about that of a factor of its own. The factor is a smooth function of the slack, and costs one vector to keep.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Lanes, Step
from sddroot.core.compiled import kernel
from sddroot.core.lanczos import Spectrum, spectra_by_lane
from sddroot.core.simd import at, fma, load, store, zero
from sddroot.core.split import Split
from sddroot.core.whitening import Level, Whitening
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.sweeps import AHEAD, Sweeps, fetch, pass_on

# A share of the degree that no sum with a weight can see, and that still leaves the last pivot positive.
FAINT = 2.0**-80


def eliminate_edges(split: Split, rng: np.random.Generator) -> Sweeps:
    """The factor of the Laplacian, with that Laplacian as its `matrix`."""
    faint = np.where(split.degrees > 0, FAINT * split.degrees, split.degrees.max() or 1.0)
    laplacian = replace(split.with_weights(split.weights), slack=faint)
    return eliminate(laplacian, rng, 3).near(laplacian)


def with_slack(edges: Sweeps, slack: Array, unit: float = 1.0) -> Sweeps:
    """The factor of `unit` times the Laplacian plus diag(slack), for a slack in the order of the elimination."""
    multipliers, scale = np.empty(len(edges.multipliers)), np.empty(len(slack))
    _pass_slack(*edges.arrays, unit, slack.copy(), multipliers, scale)
    return replace(edges, multipliers=multipliers, scale=scale, matrix=None)


@dataclass(frozen=True, eq=False)
class Shifted(Whitening):
    """`with_slack`, made afresh for each use. That takes a fraction of the time of one step."""

    edges: Sweeps
    slack: Array
    #: Slack that the matrix of its steps has beyond that of the factor.
    extra: Array | float = 0.0

    def made(self) -> Sweeps:
        assert self.edges.matrix is not None
        return replace(
            with_slack(self.edges, self.slack),
            matrix=replace(self.edges.matrix, slack=self.slack + self.extra),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.edges.shape

    @property
    def nonzeros(self) -> int:
        return self.edges.nonzeros

    def apply(self, x: Block) -> Block:
        return self.made().apply(x)

    def apply_transposed(self, x: Block) -> Block:
        return self.made().apply_transposed(x)

    def stepper(self, like: Block) -> Step:
        return self.made().stepper(like)

    def astype(self, dtype: Any) -> Sweeps:
        return self.made().astype(dtype)

    def levels(self) -> tuple[Level, ...]:
        return self.edges.levels()


def spectra_together(
    edges: Sweeps, slacks: Sequence[Array], rng: np.random.Generator
) -> list[Iterator[Spectrum]]:
    """`Shifted.spectra` for up to a block's width of slacks, in about the time of two.

    Their factors differ by one number in each row, so each takes a column of the same sweeps.
    """
    assert edges.matrix is not None
    laplacian = replace(edges.matrix, slack=np.zeros(edges.matrix.n))
    slack = blocks.pack(np.transpose(slacks))
    scales = blocks.pack(np.transpose([with_slack(edges, own).scale for own in slacks]))
    start = blocks.empty_like(slack)
    rng.standard_normal(out=start)
    y = blocks.empty_like(slack)
    lanes = blocks.lanes_of(slack)

    def whitened(x: Block) -> Block:
        edges.descending(lambda span: _backward(*span, *edges.arrays, scales, x, y, lanes))
        image = laplacian @ y
        edges.ascending(lambda span: _forward(*span, *edges.arrays, scales, slack, y, image, lanes))
        return image

    return spectra_by_lane(whitened, start)[: len(slacks)]


@kernel
def _backward(
    start: int, stop: int, indptr: Array, indices: Array, multipliers: Array, scale: Array,
    scales: Block, x: Block, y: Block, lanes: Lanes,
) -> None:  # fmt: skip
    """``y ← Z·x``. A column's multipliers are those of the edges, times the square of its scale over theirs."""
    for i in range(stop - 1, start - 1, -1):
        total = zero(lanes)
        for k in range(at(indptr, i + 1) - 1, at(indptr, i) - 1, -1):
            fetch(y, indices, k - AHEAD, lanes)
            total = fma(at(multipliers, k), load(y, at(indices, k), lanes), total)
        own = load(scales, i, lanes)
        store(y, i, own * fma(1 / at(scale, i) ** 2 * own, total, load(x, i, lanes)))


@kernel
def _forward(
    start: int, stop: int, indptr: Array, indices: Array, multipliers: Array, scale: Array,
    scales: Block, slack: Block, y: Block, image: Block, lanes: Lanes,
) -> None:  # fmt: skip
    """``image ← Zᵀ·(image + slack·y)``."""
    for i in range(start, stop):
        own = load(scales, i, lanes)
        total = own * fma(load(slack, i, lanes), load(y, i, lanes), load(image, i, lanes))
        store(image, i, 1 / at(scale, i) ** 2 * own * total)
        pass_on(i, indptr, indices, multipliers, image, lanes)
        store(image, i, total)


@kernel
def _pass_slack(
    indptr: Array, indices: Array, multipliers: Array, scale: Array, unit: float, slack: Array,
    new_multipliers: Array, new_scale: Array,
) -> None:  # fmt: skip
    for i in range(len(scale)):
        pivot = unit / scale[i] ** 2
        share = 0.0
        own = slack[i]
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            share += multipliers[k]
        damping, new_scale[i] = pivot / (pivot * share + own), 1 / np.sqrt(pivot * share + own)
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            new_multipliers[k] = damping * multipliers[k]
            slack[np.uint32(indices[k])] += new_multipliers[k] * own
