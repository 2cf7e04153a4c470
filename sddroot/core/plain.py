"""A matrix that is not SDDM, whose diagonal its degrees and slack would give only with cancellation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import helper, kernel
from sddroot.core.split import Split

# Sums in twice the precision of float64 are good to about this share of their terms. Less than that is 0.
_VANISHING = 2.0**-96


@dataclass(frozen=True, eq=False, kw_only=True)
class PlainSplit(Split):
    """Its diagonal is `head` + `tail`, exactly. Products take no differences, so their rounding has no units."""

    head: Array
    tail: Array

    @classmethod
    def of(cls, edges: Split, head: Array, tail: Array | None = None) -> "PlainSplit":
        """The matrix with these edges and this diagonal."""
        tail = np.zeros(edges.n) if tail is None else tail
        slack = accurate_product(edges, edges.weights, head, tail)
        arrays = edges.indptr, edges.indices, edges.weights, edges.loops, slack
        return cls(*arrays, edges.precision, edges.unit, edges.notes, head=head, tail=tail)

    @property
    def diagonal(self) -> Array:
        return self.head

    @cached_property
    def surplus(self) -> Array:
        return accurate_product(self, np.abs(self.weights), self.head, self.tail)

    @property
    def product_form(self) -> tuple[Array, Array, Array, Array, bool]:
        return self.indptr, self.indices, self.weights, self.head, False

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
        weights = self.weights * np.repeat(scaling, np.diff(self.indptr)) * scaling[self.indices]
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


def accurate_product(edges: Split, weights: Array, head: Array, tail: Array, x: Array | None = None) -> Array:
    """(diag(head + tail) − weights)·x, as if in twice the precision of float64. Without `x`, the row sums."""
    out = np.empty(len(head))
    _accurate_product(edges.indptr, edges.indices, weights, head, tail, np.empty(0) if x is None else x, out)
    return out


@helper
def _product_and_error(a: float, b: float) -> tuple[float, float]:
    """Dekker's product (1971): each factor is cut into two halves, whose products are exact."""
    a_high, b_high = 134217729.0 * a - (134217729.0 * a - a), 134217729.0 * b - (134217729.0 * b - b)
    a_low, b_low = a - a_high, b - b_high
    return a * b, ((a_high * b_high - a * b) + a_high * b_low + a_low * b_high) + a_low * b_low


@kernel
def _accurate_product(
    indptr: Array, indices: Array, weights: Array, head: Array, tail: Array, x: Array, out: Array
) -> None:
    """Compensated sums, as in Ogita, Rump and Oishi (2005)."""
    for u in range(len(head)):
        total, lost = _product_and_error(head[u], x[u]) if len(x) else (head[u], 0.0)
        size, lost = abs(total), lost + tail[u] * (x[u] if len(x) else 1.0)
        for k in range(indptr[u], indptr[u + 1]):
            term, error = _product_and_error(weights[k], x[indices[k]]) if len(x) else (weights[k], 0.0)
            new = total - term
            taken = new - total
            lost += (total - (new - taken)) - (term + taken) - error
            total = new
        out[u] = total + lost if abs(total + lost) > _VANISHING * size else 0.0
