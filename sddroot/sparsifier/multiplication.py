"""Exact products, for as long as they stay small."""

import numpy as np
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.compiled import scalar_kernel
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint, parallel_map
from sddroot.sparsifier.edges import Edges
from sddroot.sparsifier.products import Layer, Product

# BLAS does about this many multiply-adds in the time of a sparse one.
_DENSE_ADVANTAGE = 60
# The mean of this many rows is within about a seventh of their spread, and the estimate has a margin of 1.2.
_SAMPLED_ROWS = 48


class _TooLarge(Exception):
    """The product outgrew its limit."""


def estimate_edges(split: Split, steps: int, parity: int, enough: float) -> float:
    """About how many pairs are joined by walks of at most `steps` steps, from a search around a few vertices.

    The search ends early once the answer is clearly above `enough`.
    """
    roots = np.unique(np.linspace(0, split.n - 1, _SAMPLED_ROWS).astype(np.int64))
    seen, queue = np.full(2 * split.n, -1, np.int32), np.empty(2 * split.n, np.int32)
    unit, total = split.n / (2 * len(roots)), 0
    for root in roots:
        allowance = int(min(2 * enough / unit, 1e15)) + 1 - total
        total += _reach(split.indptr, split.indices, split.loops, root, steps, parity, allowance, seen, queue)
        if total * unit > 2 * enough:
            break
    return total * unit


def multiply_out(product: Product, max_edges: float, max_work: float = np.inf) -> Edges | None:
    """The edges of the product, or None if they, or the multiply-adds on the way, pass their limits."""
    multiplier = _Multiplier(product.base, max_edges, max_work)
    adjacencies = [layer.split.adjacency() for layer in product.layers]
    try:
        term, total, done = adjacencies[product.pattern[0]], None, 1
        for length, coefficient in zip(product.lengths, product.coefficients, strict=True):
            for index in product.pattern[done:length]:
                term = multiplier(term, adjacencies[index])
            total, done = coefficient * term if total is None else total + coefficient * term, length
        return multiplier.edges(total)
    except _TooLarge:
        return None


def multiply_out_power(layer: Layer, steps: int, max_edges: float) -> Edges | None:
    """The edges of D (D⁻¹A)^steps by repeated squaring, or None if they pass the limit."""
    multiplier, adjacency = _Multiplier(layer.split, max_edges, np.inf), layer.split.adjacency()
    totals = layer.split.totals
    try:
        power = adjacency
        for bit in bin(steps)[3:]:
            power = multiplier(power, power)
            power = multiplier(power, adjacency) if bit == "1" else power
            # Each squaring doubles the rounding in the row sums, unless they are put right.
            sums = power @ np.ones(len(totals))
            power = sp.diags_array(np.divide(totals, sums, out=np.zeros(len(sums)), where=sums > 0)) @ power
        return multiplier.edges(power)
    except _TooLarge:
        return None


class _Multiplier:
    """Computes X D⁻¹ Y, sparse or dense, and keeps count of the work."""

    def __init__(self, split: Split, max_edges: float, max_work: float) -> None:
        self.n, self.inverse = split.n, sp.diags_array(split.inverse_totals, format="csr")
        self.max_edges, self.work_left = max_edges, max_work

    def __call__(self, left: sp.csr_array | Array, right: sp.csr_array | Array) -> sp.csr_array | Array:
        checkpoint()
        right, dense_work = self.inverse @ right, self.n**3 / _DENSE_ADVANTAGE
        row_work = np.full(self.n, self.n**2)
        if sp.issparse(left) and sp.issparse(right):
            left = sp.csr_array(left)
            row_work = left.sign() @ np.diff(right.indptr)
        dense = row_work.sum() > dense_work and self.n**2 <= 16 * self.max_edges
        self.work_left -= dense_work if dense else row_work.sum()
        if self.work_left < 0:
            raise _TooLarge
        if dense:
            left, right = (side if isinstance(side, np.ndarray) else side.toarray() for side in (left, right))
            return np.vstack([rows @ right for rows in np.array_split(left, int(dense_work / 3e8) + 1)])
        return self._in_chunks(left, right, np.cumsum(row_work))

    def _in_chunks(self, left: sp.csr_array, right: sp.csr_array, work: Array) -> sp.csr_array:
        cuts = np.unique([0, *np.searchsorted(work, np.arange(0, work[-1], 1e7)), self.n])
        sizes: list[int] = []

        def rows(k: int) -> sp.csr_array:
            part = left[cuts[k] : cuts[k + 1]] @ right
            sizes.append(part.nnz)
            # An odd power on the way to an even one can be the larger of the two, so allow some room.
            if sum(sizes) > 4 * self.max_edges + self.n:
                raise _TooLarge
            return part

        return sp.vstack(parallel_map(rows, range(len(cuts) - 1)), format="csr")

    def edges(self, adjacency: sp.csr_array | Array) -> Edges:
        edges = Edges.of(Split.from_adjacency(sp.csr_array(adjacency)))
        if len(edges) > self.max_edges:
            raise _TooLarge
        return edges


@scalar_kernel
def _reach(
    indptr: Array, indices: Array, loops: Array, root: int, steps: int, parity: int, allowance: int,
    seen: Array, queue: Array,
) -> int:  # fmt: skip
    """Count the vertices within `steps` of the root; with a parity, search the double cover."""
    flip = 0 if parity < 0 else 1
    queue[0], seen[2 * root] = 2 * root, root
    head, tail, count = 0, 1, 0
    for _ in range(steps):
        for point in queue[head:tail]:
            head += 1
            u, sheet = point // 2, (point & 1) ^ flip
            for k in range(indptr[u] - (loops[u] > 0), indptr[u + 1]):
                v = indices[k] if k >= indptr[u] else u
                if seen[2 * v + sheet] != root:
                    seen[2 * v + sheet], queue[tail] = root, 2 * v + sheet
                    tail += 1
                    count += v != root and sheet == max(parity, 0)
            if count > allowance:
                return count
        if head == tail:
            break
    return count
