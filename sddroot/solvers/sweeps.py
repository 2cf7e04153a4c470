"""A triangular factor, sampled or exact, and the sweeps that apply it to a block."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Lanes, Step, plus_multiple
from sddroot.core.compiled import helper, kernel, scalar_kernel
from sddroot.core.simd import at, fma, load, prefetch_row, store, zero
from sddroot.core.split import Split
from sddroot.core.threads import parallel_map
from sddroot.core.traversal import inverse_permutation
from sddroot.core.whitening import Level, Whitening

# Rows in a tile of the fused step, and how many entries ahead a row is fetched. Both were tuned on 100³ and 1000².
TILE, AHEAD = 512, 128


@dataclass(frozen=True, eq=False)
class Sweeps(Whitening):
    """Z = P (I − N)⁻¹ diag(scale), where N is strictly upper triangular and P restores the user's order.

    Row i of N lists the neighbours that vertex ``order[i]`` had when it was eliminated. The rows between two
    consecutive `parts` share no vertex with those of another part, so parts are swept at the same time; the
    rows after the last part are swept alone.
    """

    indptr: Array
    indices: Array
    multipliers: Array
    scale: Array
    order: Array
    parts: tuple[int, ...]
    #: M in elimination order. A mere preconditioner does without it.
    matrix: Split | None = None
    #: That of an exact factor, which stays at hand for other matrices on its pattern. It is not saved.
    analysis: Any = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.order), len(self.order)

    @property
    def nonzeros(self) -> int:
        return len(self.indices) + len(self.order)

    @cached_property
    def position(self) -> Array:
        return inverse_permutation(self.order)

    def against(self, split: Split) -> Whitening:
        """This factor, ready to multiply by ZᵀMZ. Its fused step takes differences, which not every matrix allows."""
        return super().against(split) if split.cancels else replace(self, matrix=split.permuted(self.order))

    def near(self, split: Split) -> "Sweeps":
        return replace(self, matrix=split.with_weights(split.weights).permuted(self.order))

    def astype(self, dtype: Any) -> "Sweeps":
        assert self.matrix is not None
        multipliers, scale = self.multipliers.astype(dtype), self.scale.astype(dtype)
        return replace(self, multipliers=multipliers, scale=scale, matrix=self.matrix.astype(dtype))

    def apply(self, x: Block) -> Block:
        y = blocks.empty_like(x)
        self._backward(x, y)
        return blocks.take_rows(y, self.position)

    def apply_transposed(self, x: Block) -> Block:
        y = blocks.take_rows(x, self.order)
        self.ascending(lambda span: _forward(*span, *self.arrays, y, blocks.lanes_of(x)))
        return y

    def precondition(self, x: Block) -> Block:
        y = self.apply_transposed(x)
        self._backward(y, y)
        return blocks.take_rows(y, self.position)

    def stepper(self, like: Block) -> Step:
        assert self.matrix is not None
        matrix = self.matrix.indptr, self.matrix.indices, self.matrix.weights, self.matrix.slack
        y = blocks.empty_like(like)
        carried = blocks.zeros_like(like)
        lanes = blocks.lanes_of(like)

        def step(out: Block, x: Block, a: float, b: float, d: float, z: Block, c: complex) -> None:
            self._backward(x, y)
            rest = y, carried, out, x, z, *blocks.step_numbers(a, b, d, c), lanes
            self.ascending(lambda span: _multiply_and_forward(*span, *self.arrays, *matrix, *rest))

        return step

    def log_determinant(self) -> float:
        """log det Z Zᵀ."""
        return 2 * float(np.log(self.scale).sum())

    def levels(self) -> tuple[Level, ...]:
        """Group the vertices by how deep they lie in the elimination, so that each level about halves them."""
        depth = np.zeros(len(self.order), np.int32)
        _depths(self.indptr, self.indices, depth)
        counts, entries = np.bincount(depth), np.bincount(depth, np.diff(self.indptr))
        left = len(depth) - np.cumsum(counts) + counts
        firsts = np.unique(np.floor(np.log2(len(depth) / left)), return_index=True)[1]
        sizes = [*left[firsts].tolist(), 0]
        edges = np.add.reduceat(entries, firsts)
        return tuple(
            Level(size, int(count), after / size)
            for (size, after), count in zip(pairwise(sizes), edges, strict=True)
        )

    @property
    def arrays(self) -> tuple[Array, ...]:
        return self.indptr, self.indices, self.multipliers, self.scale

    def descending(self, sweep: Callable[[tuple[int, int]], None]) -> None:
        """Call `sweep` on spans of rows, each after those that it refers to."""
        sweep((self.parts[-1], len(self.order)))
        parallel_map(sweep, list(pairwise(self.parts)))

    def ascending(self, sweep: Callable[[tuple[int, int]], None]) -> None:
        """Call `sweep` on spans of rows, each before those that it refers to."""
        parallel_map(sweep, list(pairwise(self.parts)))
        sweep((self.parts[-1], len(self.order)))

    def _backward(self, x: Block, y: Block) -> None:
        self.descending(lambda span: _backward(*span, *self.arrays, x, y, blocks.lanes_of(x)))


@scalar_kernel
def _depths(indptr: Array, indices: Array, depth: Array) -> None:
    for i in range(len(depth)):
        for k in range(indptr[i], indptr[i + 1]):
            depth[indices[k]] = max(depth[indices[k]], depth[i] + 1)


@helper
def fetch(block: Block, indices: Array, k: int, lanes: Lanes) -> None:
    """Start to fetch the row that entry k refers to."""
    prefetch_row(block, at(indices, max(min(k, len(indices) - 1), 0)), lanes)


@helper
def pass_on(i: int, indptr: Array, indices: Array, multipliers: Array, y: Block, lanes: Lanes) -> None:
    """Add the multiples of row i to the rows that it refers to."""
    total = load(y, i, lanes)
    for k in range(at(indptr, i), at(indptr, i + 1)):
        fetch(y, indices, k + AHEAD, lanes)
        j = at(indices, k)
        store(y, j, fma(at(multipliers, k), total, load(y, j, lanes)))


@kernel
def _backward(
    start: int, stop: int, indptr: Array, indices: Array, multipliers: Array, scale: Array,
    x: Block, y: Block, lanes: Lanes,
) -> None:  # fmt: skip
    for i in range(stop - 1, start - 1, -1):
        # Two sums, so that a long row does not wait on each multiply-add.
        total = at(scale, i) * load(x, i, lanes)
        other = zero(lanes)
        k = at(indptr, i + 1) - 1
        first = at(indptr, i)
        while k > first:
            fetch(y, indices, k - AHEAD, lanes)
            fetch(y, indices, k - AHEAD - 1, lanes)
            total = fma(at(multipliers, k), load(y, at(indices, k), lanes), total)
            other = fma(at(multipliers, k - 1), load(y, at(indices, k - 1), lanes), other)
            k -= 2
        if k == first:
            total = fma(at(multipliers, k), load(y, at(indices, k), lanes), total)
        store(y, i, total + other)


@kernel
def _forward(
    start: int,
    stop: int,
    indptr: Array,
    indices: Array,
    multipliers: Array,
    scale: Array,
    y: Block,
    lanes: Lanes,
) -> None:
    for i in range(start, stop):
        pass_on(i, indptr, indices, multipliers, y, lanes)
        store(y, i, at(scale, i) * load(y, i, lanes))


@kernel
def _multiply_and_forward(
    start: int, stop: int, indptr: Array, indices: Array, multipliers: Array, scale: Array,
    edge_indptr: Array, neighbours: Array, weights: Array, slack: Array,
    y: Block, carried: Block, out: Block, x: Block, z: Block, a: float, b: float, d: float, c: float, turn: float,
    lanes: Lanes,
) -> None:  # fmt: skip
    """``out ← a·ZᵀM·y + b·x + d·out + c·z`` in one pass. `carried` is zero before and after."""
    # Three loops over a tile that stays in the cache. In one loop, each row would wait for the stores of the last.
    for first in range(start, stop, TILE):
        last = min(first + TILE, stop)
        for i in range(first, last):
            here = load(y, i, lanes)
            total = at(slack, i) * here
            for k in range(np.int64(at(edge_indptr, i)), np.int64(at(edge_indptr, i + 1))):
                fetch(y, neighbours, k + AHEAD, lanes)
                total = fma(at(weights, k), here - load(y, at(neighbours, k), lanes), total)
            store(carried, i, total + load(carried, i, lanes))
        for i in range(first, last):
            pass_on(i, indptr, indices, multipliers, carried, lanes)
        for i in range(first, last):
            total = plus_multiple(c, turn, load(z, i, lanes), b * load(x, i, lanes))
            total = fma(a * at(scale, i), load(carried, i, lanes), total)
            store(carried, i, zero(lanes))
            store(out, i, fma(d, load(out, i, lanes), total) if d else total)
