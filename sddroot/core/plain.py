"""A matrix that is not SDDM, whose diagonal its degrees and slack would give only with cancellation."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Lanes, Step
from sddroot.core.compiled import kernel
from sddroot.core.lanczos import step_of
from sddroot.core.simd import at, exact_fma, load, store
from sddroot.core.split import Split, round_to_bits
from sddroot.core.threads import over_rows

# Sums in twice the precision of float64 are good to about this share of their terms. Less than that is 0.
_VANISHING = 2.0**-96


@dataclass(frozen=True, eq=False, kw_only=True)
class PlainSplit(Split):
    """Its diagonal is `head` + `tail`, exactly. Products are compensated, so they lose no digits either."""

    head: Array
    tail: Array

    @classmethod
    def of(cls, edges: Split, head: Array, tail: Array | None = None) -> "PlainSplit":
        """The matrix with these edges and this diagonal."""
        tail = np.zeros(edges.n) if tail is None else tail
        slack = _row_sums(edges, edges.weights, head, tail)
        arrays = edges.indptr, edges.indices, edges.weights, edges.loops, slack
        return cls(*arrays, edges.precision, edges.unit, edges.notes, head=head, tail=tail)

    @property
    def diagonal(self) -> Array:
        return self.head

    @cached_property
    def surplus(self) -> Array:
        return _row_sums(self, np.abs(self.weights), self.head, self.tail)

    def stepper(self, rows: Array | None = None) -> Step:
        return step_of(lambda x: self @ x if rows is None else blocks.scaled(self @ x, rows))

    def __matmul__(self, x: Block) -> Block:
        return _product(self, self.weights, self.head, self.tail, x)

    @property
    def _size(self) -> float:
        """A power of two, which rounds nothing, in the middle of the diagonal's range."""
        exponents = np.frexp(self.head[self.head > 0])[1]
        return float(np.ldexp(1.0, (exponents.min() + exponents.max()) // 2))

    def scaled(self, factor: float) -> "PlainSplit":
        scaled: Any = super().scaled(factor)
        return replace(scaled, head=self.head * factor, tail=self.tail * factor)

    def with_slack(self, extra: float | Array) -> "Split":
        head = self.head + extra
        taken = head - self.head
        tail = self.tail + ((self.head - (head - taken)) + (extra - taken))
        return self._sharing(PlainSplit.of(self, head, tail), "degrees", "traversal", "peripheral_traversal")

    def permuted(self, order: Array) -> "PlainSplit":
        return PlainSplit.of(super().permuted(order), self.head[order], self.tail[order])

    def cut_at(self, fixed: Array) -> "PlainSplit":
        edges = super().cut_at(fixed)
        return PlainSplit.of(edges, np.where(self.head > 0, self.head, edges.slack), self.tail)

    def astype(self, dtype: Any) -> "PlainSplit":
        return self  # the kernels convert each weight as they load it

    def equilibrated(self) -> tuple["PlainSplit", Array]:
        """S·M·S with a diagonal near 1, and the diagonal of S. It consists of powers of two, so nothing is rounded."""
        scaling = np.ldexp(1.0, -(np.frexp(self.head)[1] // 2))
        weights = self.weights_between(scaling)
        return PlainSplit.of(
            self.with_weights(weights), self.head * scaling * scaling, self.tail * scaling * scaling
        ), scaling


def split_with_diagonal(edges: Split, diagonal: Array) -> Split:
    """The matrix with these edges and this diagonal, in the form that keeps its digits."""
    plain = PlainSplit.of(edges, diagonal)
    return plain if plain.cancels else replace(edges, slack=plain.slack)


def as_plain(split: Split) -> PlainSplit:
    if isinstance(split, PlainSplit):
        return split
    rough = PlainSplit.of(split, split.diagonal)
    return PlainSplit.of(split, rough.head, split.slack - rough.slack)


def compensated_matmul(left: Array, right: Array) -> Array:
    """The product of two dense arrays with a short inner side, as if it were summed in twice the precision."""
    total, lost = np.zeros((2, len(left), right.shape[1]))
    for column, row in zip(left.T, right, strict=True):
        # Halves of 26 bits multiply without rounding.
        heads = round_to_bits(column.copy(), 26), round_to_bits(row.copy(), 26)
        for first, second in product((heads[0], column - heads[0]), (heads[1], row - heads[1])):
            term = np.outer(first, second)
            new = total + term
            taken = new - total
            lost += (total - (new - taken)) + (term - taken)
            total = new
    return total + lost


def _row_sums(edges: Split, weights: Array, head: Array, tail: Array) -> Array:
    sums = _product(edges, weights, head, tail, np.ones((edges.n, 1)))[:, 0]
    return np.where(np.abs(sums) > _VANISHING * np.abs(head), sums, 0.0)


def _product(edges: Split, weights: Array, head: Array, tail: Array, x: Block) -> Block:
    out = blocks.empty_like(x)
    matrix = (edges.indptr, edges.indices, weights, head, tail)
    over_rows(_compensated_product, edges.n, 3 * len(weights), matrix, x, out, blocks.lanes_of(x))
    return out


@kernel
def _compensated_product(
    start: int, stop: int, matrix: tuple[Array, ...], x: Block, out: Block, lanes: Lanes
) -> None:
    """As if in twice the precision: each product and sum hands on what it lost (Ogita, Rump and Oishi, 2005)."""
    indptr, indices, weights, head, tail = matrix
    for u in range(start, stop):
        here = load(x, u, lanes)
        total = at(head, u) * here
        lost = exact_fma(at(head, u), here, -1.0 * total) + at(tail, u) * here
        for k in range(at(indptr, u), at(indptr, u + 1)):
            there = load(x, at(indices, k), lanes)
            term = at(weights, k) * there
            new = total - term
            taken = new - total
            lost = (
                lost
                + ((total - (new - taken)) - (term + taken))
                - exact_fma(at(weights, k), there, -1.0 * term)
            )
            total = new
        store(out, u, total + lost)
