"""Small groups of tightly joined vertices, by greedy pairing as in Notay (2010).

Two groups of masses m and m' that are joined by the weight w have the *looseness* (m·m'/(m + m'))/w. A vector that
is not constant on them has at most that many times more mass than energy, so a diagonal serves for such vectors.
"""

from dataclasses import dataclass

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import scalar_kernel
from sddroot.core.simd import at
from sddroot.core.split import Split
from sddroot.sparsifier.embedding import Metric

# Two passes make groups of about four. A third joined separate cliques, at a condition number of 384.
PASSES = 2
# Where weights span decades, most vertices have one dominant edge. Such pairs have a looseness of at most 1.
LEAST_LIMIT = 1.5
# A later neighbour must be this much tighter to be preferred. On a grid, the boundary then leaves the groups regular.
CLEARLY = 1.4
# With 1/w replaced by the true resistance, grids and cliques have a looseness of 1 to 3, and bridges far more.
TRUE_LOOSENESS = 8.0


@dataclass(frozen=True, eq=False)
class Groups:
    """Group g is ``members[starts[g]:starts[g + 1]]``. The members after the last group are in none."""

    #: For each vertex its group, or −1.
    label: Array
    members: Array
    starts: Array

    @classmethod
    def of(cls, label: Array) -> "Groups":
        members, starts = np.empty(len(label), np.int32), np.zeros(label.max() + 3, np.int32)
        _list_members(label, members, starts)
        return cls(label, members, starts[:-1])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def sums(self, values: Array) -> Array:
        """Pᵀ·values, where P is the indicator matrix of the groups."""
        return np.bincount(self.label + 1, values, len(self) + 1)[1:]


def pair_up(split: Split, metric: Metric | None, passes: int = PASSES) -> Groups:
    """Group the vertices that have edges. One without a tight partner stays alone, and the next step ties it closer.

    In a dense graph, weights cannot tell a bridge from an edge within a clique. A `metric` can.
    """
    graph, mass, lengths = (split.indptr, split.indices, split.weights), split.diagonal, np.diff(split.indptr)
    joined = np.flatnonzero(lengths)
    heaviest = np.maximum.reduceat(split.weights, split.indptr[joined])
    # A fixed limit stalled. This one did the least work on grids of 0 to 12 decades and on random graphs.
    limit = max(
        LEAST_LIMIT, 2 * float(np.median((mass[joined] / heaviest)[:: 1 + len(joined) // 20_000])) - 1
    )
    resistances = np.empty(0)
    if metric:
        resistances = metric.between(np.repeat(np.arange(split.n, dtype=np.int32), lengths), split.indices)
    groups = Groups.of(np.where(lengths > 0, np.cumsum(lengths > 0, dtype=np.int32) - 1, np.int32(-1)))
    for done in range(passes):
        merged = np.full(len(groups) + 1, -1, np.int32)
        arrays = groups.label, groups.members, groups.starts
        _pair(graph, resistances, arrays, groups.sums(mass), limit, done == passes - 1, merged)
        groups = Groups.of(merged[groups.label])
    return groups


@scalar_kernel
def _list_members(label: Array, members: Array, starts: Array) -> None:
    """A stable counting sort, with the label −1 last."""
    last = len(starts) - 2
    for group in label:
        starts[(group if group >= 0 else last) + 1] += 1
    free = 0
    for group in range(last + 1):
        starts[group + 1], free = free, free + starts[group + 1]
    for u in range(len(label)):
        group = (label[u] if label[u] >= 0 else last) + 1
        members[starts[group]] = u
        starts[group] += 1


@scalar_kernel
def _pair(
    graph: tuple[Array, Array, Array], resistances: Array, groups: tuple[Array, Array, Array], mass: Array,
    limit: float, join: bool, merged: Array,
) -> None:  # fmt: skip
    """Each group in turn takes its tightest free neighbour. With `join`, a lone vertex may take one that is not."""
    indptr, indices, weights = graph
    label, members, starts = groups
    ties, neighbours, count = np.zeros(len(mass)), np.empty(len(mass) + 1, np.int32), 0
    for g in range(len(mass)):
        if merged[g] >= 0:
            continue
        size = 0
        for member in range(starts[g], starts[g + 1]):
            u = at(members, member)
            for k in range(at(indptr, u), at(indptr, u + 1)):
                h = np.uint32(at(label, at(indices, k)))
                if len(resistances) and resistances[k] > TRUE_LOOSENESS * (1 / mass[g] + 1 / mass[h]):
                    continue
                neighbours[size] = h
                size += (ties[h] == 0) & (at(weights, k) > 0)
                ties[h] += at(weights, k)
        free, taken, free_tie, taken_tie = -1, -1, 1 / limit, 1 / limit
        for h in neighbours[:size]:
            tie, ties[h] = ties[h] * (1 / mass[g] + 1 / mass[h]), 0
            if h != g and merged[h] < 0 and tie > free_tie * (1 if free < 0 else CLEARLY):
                free, free_tie = h, tie
            elif merged[h] >= 0 and tie > taken_tie:
                taken, taken_tie = h, tie
        if free < 0 and taken >= 0 and join and starts[g + 1] - starts[g] == 1:
            merged[g] = merged[taken]
            continue
        merged[g] = merged[g if free < 0 else free] = count
        count += 1
