"""Exact elimination of independent sets: vertices of which no two are neighbours.

What remains is the two-step walk through them, kept on the other vertices. On a grid that halves the vertices. On a
network it removes the trees and paths that hang on the rest.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.compiled import scalar_kernel
from sddroot.core.simd import at
from sddroot.core.split import Split
from sddroot.core.threads import parallel_map, spans

# The most neighbours of a vertex that is eliminated, round by round. Four neighbours make six edges out of four, which
# the row saved repays. Six repay themselves once, and only over several draws, since they also widen the gap fourfold.
FOR_MANY, FOR_FEW = (6, 4, 4, 4, 4), (4, 4, 4, 4, 4)
# A round must remove this share of the vertices to repay its pass over the matrix.
LEAST_REMOVED = 0.03
# Products of smaller weights could underflow.
LEAST_WEIGHT = 1e-100
# Entries that are made at a time.
_CHUNK = 2**21


@dataclass(frozen=True, eq=False)
class Head:
    """M⁻¹ = T·diag(S⁻¹, I)·Tᵀ, for the Schur complement S on the vertices that remain."""

    rest: Split
    #: T, or None if no vertex was eliminated.
    lift: sp.csr_array | None
    #: The limits on the degree in the rounds that were made.
    degrees: tuple[int, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        return () if self.lift is None else (f"eliminated {self.eliminated:,} vertices exactly first",)

    @property
    def eliminated(self) -> int:
        return 0 if self.lift is None else self.lift.shape[0] - self.rest.n


def eliminate_independent_sets(split: Split, degrees: tuple[int, ...]) -> Head:
    """One round for each of the `degrees`, which is the most neighbours that its vertices may have."""
    head = Head(split, None)
    if not split.edges or split.weights.min() < LEAST_WEIGHT or split.slack.min() < 0:
        return head
    for most in degrees:
        chosen = np.zeros(head.rest.n, bool)
        _choose(head.rest.indptr, head.rest.indices, most, chosen)
        if not LEAST_REMOVED <= chosen.mean() < 1:
            break
        rest, lift = _eliminated(head.rest, chosen)
        if head.lift is not None:
            lift = sp.csr_array(head.lift @ sp.block_diag([lift, sp.eye_array(head.eliminated)], "csr"))
        head = Head(rest, lift, (*head.degrees, most))
    return head


def _eliminated(split: Split, chosen: Array) -> tuple[Split, sp.csr_array]:
    """The Schur complement, and T. Slack is passed on as a sum of positive terms, so it keeps its digits."""
    kept = np.flatnonzero(~chosen).astype(np.int32)
    count = int((~chosen).sum())
    place = np.where(chosen, count + np.cumsum(chosen), np.cumsum(~chosen)).astype(np.int32) - 1
    roots = np.where(chosen, split.diagonal**-0.5, 0.0)
    slack = (split.slack + split.graph @ (roots**2 * split.slack))[kept]
    lengths = np.diff(split.indptr)
    reach = split.with_weights(np.ones(len(split.weights))).graph @ np.where(chosen, lengths - 1.0, 1)
    bounds = np.r_[0, np.cumsum(reach[kept])]
    graph = split.indptr, split.indices, split.weights

    def rows(span: tuple[int, int]) -> tuple[Array, Array, Array]:
        room = int(bounds[span[1]] - bounds[span[0]])
        ends, indices, weights = (
            np.empty(span[1] - span[0], np.int32),
            np.empty(room, np.int32),
            np.empty(room),
        )
        _two_steps(
            kept[slice(*span)], graph, place, roots, np.full(count, -1, np.int32), ends, indices, weights
        )
        return np.diff(ends, prepend=0), indices[: ends[-1]], weights[: ends[-1]]

    parts = parallel_map(rows, spans(count, int(count * _CHUNK / max(bounds[-1], _CHUNK)) + 1))
    sizes, indices, weights = map(np.concatenate, zip(*parts, strict=True))
    rest = Split(
        np.r_[0, np.cumsum(sizes)].astype(np.int32), indices, weights, np.zeros(count), slack, split.precision
    )
    indptr = np.r_[0, np.cumsum(1 + chosen * lengths)].astype(np.int32)
    columns, values = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    _lift(graph, place, roots, columns, values)
    return rest, sp.csr_array((values, columns, indptr), split.shape)


@scalar_kernel
def _choose(indptr: Array, indices: Array, most: int, chosen: Array) -> None:
    """Greedily, and the leaves first."""
    blocked = np.zeros(len(chosen), np.bool_)
    for limit in (min(most, 1), most):
        for u in range(len(chosen)):
            if not (blocked[u] or chosen[u]) and indptr[u + 1] - indptr[u] <= limit:
                chosen[u] = True
                for k in range(indptr[u], indptr[u + 1]):
                    blocked[indices[k]] = True


@scalar_kernel
def _two_steps(
    rows: Array, graph: tuple[Array, Array, Array], place: Array, roots: Array, slots: Array, ends: Array,
    new_indices: Array, new_weights: Array,
) -> None:  # fmt: skip
    """A vertex was eliminated if its entry of `roots`, the reciprocal root of its diagonal, is not 0."""
    indptr, indices, weights = graph
    end = 0
    for row in range(len(rows)):
        u = rows[row]
        first = end
        for k in range(at(indptr, u), at(indptr, u + 1)):
            v = at(indices, k)
            root = roots[v]
            # A neighbour that remains is reached in one step, by the same loop.
            low = np.int64(k)
            high = np.int64(k + 1)
            share = 1.0
            if root > 0:
                low = np.int64(indptr[v])
                high = np.int64(indptr[v + 1])
                share = at(weights, k) * root
            else:
                root = 1.0
            for j in range(low, high):
                target = at(indices, j)
                if target != u:
                    column = np.uint32(at(place, target))
                    if slots[column] < first:
                        slots[column] = end
                        new_indices[end] = column
                        new_weights[end] = 0.0
                        end += 1
                    new_weights[np.uint32(slots[column])] += share * (at(weights, j) * root)
        ends[row] = end


@scalar_kernel
def _lift(
    graph: tuple[Array, Array, Array], place: Array, roots: Array, columns: Array, values: Array
) -> None:
    """An eliminated variable is the weighted mean of its neighbours, plus noise of its own."""
    indptr, indices, weights = graph
    end = 0
    for u in range(len(place)):
        root = roots[u]
        columns[end] = place[u]
        values[end] = root if root else 1.0
        end += 1
        for k in range(indptr[u], indptr[u + 1] if root else 0):
            columns[end] = at(place, at(indices, k))
            values[end] = at(weights, k) * root * root
            end += 1
