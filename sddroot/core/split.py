"""The split M = D − A, kept as edge weights, self-loops and slack."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Lanes, Step, plus_multiple
from sddroot.core.compiled import helper, kernel, scalar_kernel
from sddroot.core.simd import at, fma, load, store, zero
from sddroot.core.threads import over_rows
from sddroot.core.traversal import Traversal, breadth_first, inverse_permutation

EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class Split:
    """A symmetric matrix M = diag(slack) + Σ w_uv (e_u − e_v)(e_u − e_v)ᵀ.

    The edges are stored in both directions, in CSR form with 32-bit indices. Self-loops cancel in M, but
    count in both D and A. The matrix is SDDM, or a Laplacian, when no weight and no slack is negative.
    Products take differences along edges, so a slack far below the diagonal keeps all its digits.
    """

    indptr: Array
    indices: Array
    weights: Array
    loops: Array
    slack: Array
    #: The relative rounding of the values as they were given.
    precision: float = EPSILON
    #: The user's entries are this many times those here. Messages quote theirs.
    unit: float = 1.0
    #: What was decided about the user's matrix, in words.
    notes: tuple[str, ...] = ()
    #: Orthonormal columns that span the null space, where the graph does not give it away.
    null: sp.csr_array | None = None

    @classmethod
    def from_adjacency(cls, adjacency: sp.csr_array, slack: Array | None = None) -> "Split":
        """Split a symmetric A; its diagonal becomes the loops, and its zeros are dropped."""
        n = adjacency.shape[0]
        size = adjacency.nnz
        indptr, indices, weights = np.empty(n + 1, np.int32), np.empty(size, np.int32), np.empty(size)
        loops = np.zeros(n)
        given = adjacency.indptr.astype(np.int32, copy=False), adjacency.indices.astype(np.int32, copy=False)
        _separate_diagonal(*given, adjacency.data, indptr, indices, weights, loops)
        return cls(
            indptr, indices[: indptr[n]], weights[: indptr[n]], loops, np.zeros(n) if slack is None else slack
        )

    @property
    def n(self) -> int:
        return len(self.slack)

    @property
    def edges(self) -> int:
        return len(self.indices) // 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.n, self.n

    @property
    def nonzeros(self) -> int:
        return len(self.indices) + self.n

    @cached_property
    def is_regular(self) -> bool:
        """Whether nearly all vertices have the same number of neighbours, as on a grid."""
        lengths = np.diff(self.indptr)
        return bool(lengths.std() <= 0.12 * lengths.mean() or np.bincount(lengths).max() > 0.7 * self.n)

    @property
    def is_even(self) -> bool:
        """Whether the weights mostly lie within one decade."""
        sample = np.abs(self.weights[:: 1 + len(self.weights) // 1000])
        return not len(sample) or bool(np.log10(sample + 1e-300).std() < 0.5)

    @property
    def graph(self) -> sp.csr_array:
        """The edges as a matrix that shares this split's arrays."""
        return sp.csr_array((self.weights, self.indices, self.indptr), shape=(self.n, self.n))

    @cached_property
    def degrees(self) -> Array:
        """Weighted degrees, without loops."""
        return self.graph @ np.ones(self.n)

    @property
    def diagonal(self) -> Array:
        """The diagonal of M."""
        return self.degrees + self.slack

    @property
    def totals(self) -> Array:
        """The diagonal of D."""
        return self.degrees + self.slack + self.loops

    @property
    def inverse_totals(self) -> Array:
        """The diagonal of D⁻¹, with 0 for a vertex that has no weight at all."""
        totals = self.totals
        return np.divide(1.0, totals, out=np.zeros(self.n), where=totals > 0)

    @cached_property
    def traversal(self) -> Traversal:
        return breadth_first(self.indptr, self.indices)

    @cached_property
    def peripheral_traversal(self) -> Traversal:
        """A search from the far end of each component, whose layers are thin."""
        return breadth_first(self.indptr, self.indices, self.traversal.order[::-1])

    @cached_property
    def floating(self) -> Array:
        """For each vertex, whether its component has no slack, and so adds to the null space."""
        if self.slack.all():
            return np.zeros(self.n, bool)
        component = self.traversal.component
        return (np.bincount(component, self.slack != 0) == 0)[component]

    @property
    def nullity(self) -> int:
        return len(np.unique(self.traversal.component[self.floating])) if self.floating.any() else 0

    def matrix(self) -> sp.csr_array:
        """M, as a new SciPy matrix."""
        matrix = sp.csr_array(sp.diags_array(self.diagonal, format="csr") - self.graph)
        matrix.sort_indices()
        return matrix

    def adjacency(self) -> sp.csr_array:
        """A with its loops, as a new SciPy matrix."""
        return sp.csr_array(self.graph + sp.diags_array(self.loops, format="csr"))

    def scaled(self, factor: float) -> "Split":
        if factor == 1:
            return self
        return replace(
            self, weights=self.weights * factor, loops=self.loops * factor, slack=self.slack * factor
        )

    def normalized(self) -> tuple["Split", float]:
        """This split divided by its largest weight or slack, and that unit. Its multiples all give the same."""
        unit = self._size
        scaled = replace(self.scaled(1 / unit), unit=self.unit * unit)
        return self.same_graph(scaled), unit

    def same_graph(self, other: "Split") -> "Split":
        """Another split on these very edges, which need not search them again."""
        return self._sharing(other, "traversal", "peripheral_traversal", "is_regular")

    @property
    def _size(self) -> float:
        return float(
            max(self.weights.max(initial=0.0), -self.weights.min(initial=0.0), self.slack.max()) or 1.0
        )

    @property
    def surplus(self) -> Array:
        """Each row's diagonal less the absolute sum of its other entries."""
        return self.slack - 2 * self.opposed if self.weights.min(initial=0.0) < 0 else self.slack

    @property
    def opposed(self) -> Array:
        """The sum of each row's positive off-diagonal entries."""
        return -self.with_weights(np.minimum(self.weights, 0)).degrees

    @cached_property
    def cancels(self) -> bool:
        """Whether degrees and slack would cancel in the diagonal, or differences in a product. See `PlainSplit`."""
        lost = np.maximum(-self.slack, 0) + (self.opposed if self.weights.min(initial=0.0) < 0 else 0)
        return bool((lost > max(1e-9, 64 * self.precision) * np.abs(self.degrees)).any())

    def with_weights(self, weights: Array) -> "Split":
        """Other weights on the same edges, and the same slack."""
        return Split(self.indptr, self.indices, weights, self.loops, self.slack, self.precision)

    def weights_between(self, scaling: Array) -> Array:
        """The weights of S·M·S, for a diagonal S. Both directions of an edge get the same bits."""
        return self.weights * (np.repeat(scaling, np.diff(self.indptr)) * scaling[self.indices])

    def attractive(self) -> "Split":
        """Without the positive off-diagonal entries, and with the same row sums. It is no less than M."""
        if self.weights.min(initial=0.0) >= 0:
            return self.with_weights(self.weights)
        kept = Split.from_adjacency(self.with_weights(np.maximum(self.weights, 0)).graph, self.slack)
        return replace(kept, loops=self.loops, precision=self.precision)

    def cut_at(self, fixed: Array) -> "Split":
        """M without the off-diagonal entries in the `fixed` rows and columns."""
        free = np.ones(self.n)
        diagonal = self.diagonal
        free[fixed] = 0
        slack = self.slack + self.graph @ (1 - free)
        slack[fixed] = np.where(diagonal[fixed] > 0, diagonal[fixed], diagonal.max() or 1.0)
        kept = self.with_weights(self.weights_between(free))
        return replace(Split.from_adjacency(kept.graph, slack), precision=self.precision, notes=self.notes)

    def astype(self, dtype: Any) -> "Split":
        return replace(self, weights=self.weights.astype(dtype), slack=self.slack.astype(dtype))

    def permuted(self, order: Array) -> "Split":
        """The split whose vertex i is this one's vertex ``order[i]``."""
        indptr = np.zeros(self.n + 1, np.int32)
        np.cumsum(np.diff(self.indptr)[order], out=indptr[1:])
        out = Split(
            indptr,
            np.empty_like(self.indices),
            np.empty_like(self.weights),
            self.loops[order],
            self.slack[order],
        )
        arrays = self.indptr, self.indices, self.weights, indptr, out.indices, out.weights
        over_rows(_permute, self.n, len(self.indices), order, inverse_permutation(order), *arrays)
        return out

    def local_order(self) -> Array | None:
        """An order that keeps neighbours close in memory, or None if the present one does."""
        rows = np.flatnonzero(np.diff(self.indptr))[:: max(1, self.n // 4096)]
        if self.n < 4096 or not len(rows):
            return None
        # A 3-D grid in its natural order has neighbours n^(2/3) apart.
        if np.abs(self.indices[self.indptr[rows]] - rows).mean() <= 1.5 * self.n ** (2 / 3):
            return None
        return self.peripheral_traversal.order

    def double_cover(self) -> "Split":
        """The split of [[D, −A], [−A, D]], in which every step changes sheet. Vertex u becomes 2u and 2u + 1."""
        return Split.from_adjacency(sp.kron(self.adjacency(), OTHER_SHEET, "csr"), np.repeat(self.slack, 2))

    def grounding(self) -> Array:
        """Slack for the heaviest vertex of each floating component. Adding it leaves Π M⁻¹ Π = M⁺."""
        extra = np.zeros(self.n)
        vertices = np.flatnonzero(self.floating)
        if len(vertices):
            unit = self.degrees.max() or self.slack.max() or 1.0
            heaviest_first = vertices[
                np.argsort(-round_to_bits(self.degrees[vertices] / unit, 12), kind="stable")
            ]
            chosen = heaviest_first[np.unique(self.traversal.component[heaviest_first], return_index=True)[1]]
            extra[chosen] = np.where(self.degrees[chosen] > 0, self.degrees[chosen], unit)
        return extra

    def with_slack(self, extra: float | Array) -> "Split":
        """M + diag(extra)."""
        return self._sharing(
            replace(self, slack=self.slack + extra, null=None), "degrees", "traversal", "peripheral_traversal"
        )

    def _sharing(self, other: "Split", *names: str) -> "Split":
        """Hand on what is already computed and holds for `other` too."""
        vars(other).update({name: vars(self)[name] for name in names if name in vars(self)})
        return other

    def grounded(self) -> "Split":
        """This split made positive definite by its `grounding`."""
        return self.with_slack(self.grounding()) if self.floating.any() else self

    def rounded(self) -> tuple["Split", float]:
        """An SDDM split R and a unit u, with u·R within 0.02% of this one.

        Random choices are made on R. It has the same bits for every multiple of M, so that scaling a matrix
        changes no choice. Negative weights and slack are left out, and so is slack of the size of rounding in a
        component that has far more of another kind.
        """
        split = self if self.weights.min(initial=0.0) >= 0 else self.attractive()
        unit = float(split.weights.max(initial=0.0) or split.slack.max() or 1.0)
        slack = np.maximum(split.slack, 0)
        clear = slack * (slack > summation_error(split.indptr, split.degrees, EPSILON))
        if (clear != slack).any():
            component = split.traversal.component
            slack = np.where(
                (np.bincount(component, clear) > 0.9 * np.bincount(component, slack))[component], clear, slack
            )
        weights, loops = round_to_bits(split.weights / unit, 24), round_to_bits(split.loops / unit, 24)
        return Split(split.indptr, split.indices, weights, loops, round_to_bits(slack / unit, 13)), unit

    def __matmul__(self, x: Block) -> Block:
        out = blocks.empty_like(x)
        self.stepper()(out, x, 1.0, 0.0, 0.0, x, 0.0)
        return out

    def stepper(self, rows: Array | None = None) -> Step:
        """The fused step of M, or of diag(rows)·M."""
        arrays = self.indptr, self.indices, self.weights, self.slack, _NO_SCALING if rows is None else rows

        def step(out: Block, x: Block, a: float, b: float, d: float, z: Block, c: complex) -> None:
            numbers = blocks.step_numbers(a, b, d, c)
            over_rows(
                _step, self.n, len(self.indices) + self.n, *arrays, out, x, z, *numbers, blocks.lanes_of(x)
            )

        return step


_NO_SCALING = np.empty(0)
OTHER_SHEET = sp.csr_array([[0.0, 1.0], [1.0, 0.0]])


def summation_error(indptr: Array, sums: Array, epsilon: float) -> Array:
    """How far rounding can move each row's sum."""
    return epsilon * sums * np.maximum(1.0, np.diff(indptr) / 4)


def round_to_bits(values: Array, bits: int) -> Array:
    """Round a fresh float64 array, in place, to `bits` binary digits."""
    dropped = 53 - bits
    pattern = values.view(np.int64)
    pattern += 1 << (dropped - 1)
    pattern &= -1 << dropped
    return values


@scalar_kernel
def _separate_diagonal(
    given_indptr: Array,
    given_indices: Array,
    values: Array,
    indptr: Array,
    indices: Array,
    weights: Array,
    loops: Array,
) -> None:
    size = indptr[0] = 0
    for u in range(len(loops)):
        for k in range(given_indptr[u], given_indptr[u + 1]):
            if given_indices[k] == u:
                loops[u] += values[k]
            elif values[k] != 0:
                indices[size], weights[size] = given_indices[k], values[k]
                size += 1
        indptr[u + 1] = size


@scalar_kernel
def _permute(
    start: int, stop: int, order: Array, position: Array, indptr: Array, indices: Array, weights: Array,
    new_indptr: Array, new_indices: Array, new_weights: Array,
) -> None:  # fmt: skip
    for i in range(start, stop):
        shift = indptr[order[i]] - new_indptr[i]
        for k in range(new_indptr[i], new_indptr[i + 1]):
            new_indices[k] = at(position, at(indices, k + shift))
            new_weights[k] = at(weights, k + shift)


@helper
def row_product(i: int, here: Any, matrix: tuple[Array, Array, Array, Array], x: Block, lanes: Lanes) -> Any:
    """Row i of M·x, given that row of x."""
    indptr, indices, weights, slack = matrix
    # Two sums, so that a long row does not wait on each multiply-add.
    total = at(slack, i) * here
    other = zero(lanes)
    k = np.int64(at(indptr, i))
    last = np.int64(at(indptr, i + 1)) - 1
    while k < last:
        total = fma(at(weights, k), here - load(x, at(indices, k), lanes), total)
        other = fma(at(weights, k + 1), here - load(x, at(indices, k + 1), lanes), other)
        k += 2
    if k == last:
        total = fma(at(weights, k), here - load(x, at(indices, k), lanes), total)
    return total + other


@kernel
def _step(
    start: int, stop: int, indptr: Array, indices: Array, weights: Array, slack: Array, rows: Array,
    out: Block, x: Block, z: Block, a: float, b: float, d: float, c: float, turn: float, lanes: Lanes,
) -> None:  # fmt: skip
    for i in range(start, stop):
        here = load(x, i, lanes)
        total = row_product(i, here, (indptr, indices, weights, slack), x, lanes)
        total = fma(
            a * at(rows, i) if len(rows) else a, total, plus_multiple(c, turn, load(z, i, lanes), b * here)
        )
        store(out, i, fma(d, load(out, i, lanes), total) if d else total)
