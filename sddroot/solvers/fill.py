"""How large an exact Cholesky factor will be: a cheap guess, and the true count for a given order."""

from dataclasses import dataclass

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import helper, scalar_kernel
from sddroot.core.split import Split
from sddroot.core.traversal import inverse_permutation


@dataclass(frozen=True)
class Fill:
    nonzeros: float
    flops: float


@dataclass(frozen=True)
class Size:
    """What the cost of a sparse matrix depends on. It can be told without the matrix itself."""

    n: int
    nonzeros: float
    is_regular: bool
    cancels: bool
    fill: Fill

    @classmethod
    def of(cls, split: Split) -> "Size":
        return cls(split.n, split.nonzeros, split.is_regular, split.cancels, guess_fill(split))

    def power(self, k: int) -> "Size":
        """About that of the k-th power. Each further power makes the separators thicker by one layer."""
        if k == 1:
            return self
        fill = Fill(min(k**2 * self.fill.nonzeros, self.n**2 / 2), min(k**3 * self.fill.flops, self.n**3 / 3))
        return Size(self.n, min(k**2 * self.nonzeros, 2 * fill.nonzeros), self.is_regular, True, fill)


def guess_fill(split: Split) -> Fill:
    """Guess from the widest breadth-first layer of each component, which is a separator.

    The constants are fitted to dissections of 2-D and 3-D grids, and to minimum degree on nearest neighbours.
    Graphs with hubs come out too high.
    """
    found = split.peripheral_traversal
    size = np.bincount(found.component)
    widths = np.bincount(found.layer)
    owners = found.component[found.order[np.cumsum(widths) - 1]]
    widest = np.zeros(found.components)
    np.maximum.at(widest, owners, widths)
    # Edges along the diagonals of cells bend the layers round a corner, so that they widen to the very end. A flat
    # cut is then only about as wide as their mean.
    passed = np.cumsum(widths) - (np.cumsum(size) - size)[owners]
    is_last = np.bincount(owners, (widths == widest[owners]) & (passed < 0.85 * size[owners])) == 0
    mean = size / np.bincount(owners)
    # In three dimensions the widest is thrice the mean. In a network, whose layers swell faster, it is far more.
    separator = np.where(is_last & (widest < 3.3 * mean), np.minimum(1.25 * mean, widest), widest)
    cycles = np.bincount(found.component, np.diff(split.indptr)) / 2 - size + 1
    # In an irregular graph a layer is as thick as its longest edges, and a good separator is far thinner.
    thinner = 1.35 if split.is_regular else 2.5
    separator = np.clip(separator / thinner, 1, cycles + 1)
    return dissection_fill(size.astype(float), separator, split.n + split.edges)


def has_hubs(split: Split) -> bool:
    """Whether a few vertices bring all the others close. The guess of the fill is then no more than a bound."""
    return bool(np.diff(split.indptr).max() > 10 * split.nonzeros / split.n)


def dissection_fill(size: Array | float, separator: Array | float, entries: float) -> Fill:
    """For components of these sizes, each with its top separator, and a matrix with so many `entries` in a triangle."""
    nonzeros = np.minimum(1.9 * size * np.log2(separator) + 12.0 * separator**2, size**2 / 2)
    flops = np.minimum(16.0 * separator**3 + 3.0 * size * separator, size**3 / 3)
    return Fill(entries + float(nonzeros.sum()), float(flops.sum()))


def fill_bound(split: Split) -> float:
    """Nonzeros in the band of the breadth-first order, which any good order undercuts."""
    widths = np.bincount(split.peripheral_traversal.layer).astype(float)
    return float((widths * (widths + np.append(widths[1:], 0))).sum())


@dataclass(frozen=True, eq=False)
class Columns:
    """An order in which each subtree of the elimination is a run, and each column's parent and number of nonzeros."""

    order: Array
    parent: Array
    counts: Array

    @property
    def fill(self) -> Fill:
        return Fill(float(self.counts.sum()), float(np.square(self.counts, dtype=float).sum()))


def count_columns(split: Split, order: Array) -> Columns:
    """The columns of the exact factor for an elimination order, in nearly linear time."""
    n = split.n
    position = inverse_permutation(order)
    parent, postorder = np.full(n, -1, np.int32), np.empty(n, np.int32)
    _elimination_tree(split.indptr, split.indices, order, position, parent, np.full(n, -1, np.int32))
    _postorder(parent, np.ones(n, np.int32), np.empty(n, np.int32), postorder)
    counts = np.zeros(n, np.int64)
    scratch = np.arange(n, dtype=np.int32), np.full(n, -1, np.int32)
    _column_counts(split.indptr, split.indices, order, position, parent, postorder, *scratch, counts)
    parent = np.where(parent < 0, -1, inverse_permutation(postorder)[parent])
    return Columns(order[postorder], parent[postorder], counts[postorder])


@scalar_kernel
def _elimination_tree(
    indptr: Array, indices: Array, order: Array, position: Array, parent: Array, shortcut: Array
) -> None:
    for i in range(len(order)):
        for k in range(indptr[order[i]], indptr[order[i] + 1]):
            j = position[indices[k]]
            while 0 <= j < i:
                above = shortcut[j]
                shortcut[j] = i
                if above < 0:
                    parent[j] = i
                j = above


@scalar_kernel
def _postorder(parent: Array, size: Array, free: Array, postorder: Array) -> None:
    """Parents come after their children, so two passes place every subtree. Siblings keep their order."""
    for j in range(len(parent)):
        if parent[j] >= 0:
            size[parent[j]] += size[j]
    free_for_roots = len(parent)
    for j in range(len(parent) - 1, -1, -1):
        if parent[j] >= 0:
            free[j] = free[parent[j]] - 1
            free[parent[j]] -= size[j]
        else:
            free[j] = free_for_roots - 1
            free_for_roots -= size[j]
        postorder[free[j]] = j


@helper
def _find(leader: Array, j: int) -> int:
    while leader[j] != j:
        leader[j] = leader[leader[j]]
        j = leader[j]
    return j


@scalar_kernel
def _column_counts(
    indptr: Array, indices: Array, order: Array, position: Array, parent: Array, postorder: Array,
    leader: Array, last: Array, counts: Array,
) -> None:  # fmt: skip
    """Row i of the factor is the union of the tree paths from its entries up to i.

    Mark +1 at each entry, −1 where the paths of two entries in a row meet, and −1 above i. The sum of the
    marks in a subtree then counts the rows that pass through its root.
    """
    for j in postorder:
        counts[j] += last[j] < 0
        for k in range(indptr[order[j]], indptr[order[j] + 1]):
            i = position[indices[k]]
            if i > j:
                counts[j] += 1
                if last[i] >= 0:
                    counts[_find(leader, last[i])] -= 1
                last[i] = j
        if parent[j] >= 0:
            leader[j] = parent[j]
            counts[parent[j]] += counts[j] - 1
