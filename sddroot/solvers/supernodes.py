"""The pattern of an exact factor, as a tree of dense fronts (Duff and Reid, 1983).

A supernode is a run of columns that are eliminated together. Its front is the dense matrix on those columns and on the
later rows that they reach. What the elimination leaves of the front is a block, which waits on a stack for the parent.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import scalar_kernel
from sddroot.core.traversal import inverse_permutation
from sddroot.solvers.fill import Columns

# In floating-point operations of BLAS: the calls for one front, and moving one entry of a front. Tuned on 500².
FRONT_COST, ENTRY_COST = 3000.0, 15.0
# Subtrees are shared out among the threads once they hold less than this share of the work, or than repays one.
TASK_SHARE, LEAST_TASK = 1 / 8, 1e8


class Tree(NamedTuple):
    """The arrays that the kernels read. Supernodes are numbered so that children come before their parent."""

    #: Supernode s has the columns from ``first[s]`` to ``first[s + 1]``, and the later rows from ``start[s]``.
    first: Array
    start: Array
    rows: Array
    #: For each of the `rows`, its place in the parent's front.
    relative: Array
    #: Each supernode's last child, and the sibling before it; −1 for none.
    child: Array
    sibling: Array
    #: Where each supernode's block lies in the stack, as a packed lower triangle.
    place: Array
    #: For each off-diagonal entry of the matrix, its row in a front, or −1 if it lies above the diagonal.
    targets: Array


@dataclass(frozen=True, eq=False)
class Supernodes:
    order: Array
    #: Where each column starts in the factor, without its diagonal entry.
    indptr: Array
    tree: Tree
    #: Runs of whole subtrees, which are independent, and the supernodes above them.
    tasks: tuple[Array, ...]
    top: Array
    stack_size: int

    def sizes(self, members: Array) -> tuple[Array, Array]:
        """The columns of each of these supernodes, and the rows of its front."""
        widths = self.tree.first[members + 1] - self.tree.first[members]
        return widths, widths + self.tree.start[members + 1] - self.tree.start[members]


def supernodes(indptr: Array, indices: Array, columns: Columns) -> Supernodes:
    order, n = columns.order, len(columns.order)
    position, opens = inverse_permutation(order), np.zeros(n, bool)
    _amalgamate(columns.parent, columns.counts, opens)
    first, owner = np.r_[np.flatnonzero(opens), n], np.cumsum(opens, dtype=np.int32) - 1
    last, count = first[1:] - 1, len(first) - 1
    below, above = (
        columns.counts[last] - 1,
        np.where(columns.parent[last] < 0, -1, owner[columns.parent[last]]),
    )
    start = np.r_[0, np.cumsum(below)]
    links = np.full(count, -1), np.full(count, -1), np.empty(count, np.int64)
    rows = np.empty((2, start[-1]), np.int32)
    tree = Tree(first, start, rows[0], rows[1], *links, np.empty(len(indices), np.int32))
    _find_rows(
        indptr, indices, order, position, owner, above, tree, start[:-1].copy(), np.full(n, -1, np.int32)
    )

    sizes = (below + np.diff(first)).astype(float)
    work = FRONT_COST + ENTRY_COST * sizes**2 + (sizes**3 - below.astype(float) ** 3) / 3
    task, heights = np.empty(count, np.int64), np.zeros((2, int(2 / TASK_SHARE) + 2), np.int64)
    _plan(above, work.copy(), TASK_SHARE * work.sum() + LEAST_TASK, tree, task, heights[0], heights[1])
    bases = np.r_[0, np.cumsum(heights[1])]
    tree.place[:] += bases[task]
    top, *tasks = np.split(np.argsort(task, kind="stable"), np.cumsum(np.bincount(task))[:-1])
    tasks.sort(key=lambda members: -work[members].sum())
    indptr = np.r_[0, np.cumsum(columns.counts - 1)]
    return Supernodes(
        order, indptr, tree, tuple(members for members in tasks if len(members)), top, int(bases[-1])
    )


@scalar_kernel
def _amalgamate(parent: Array, counts: Array, opens: Array) -> None:
    """From the last column down, let each run of like columns join the supernode after it, if its zeros cost less."""
    end = stop = len(parent)
    while stop:
        begin = stop - 1
        while begin and parent[begin - 1] == begin and counts[begin - 1] == counts[begin] + 1:
            begin -= 1
        own, padded = counts[stop - 1] - 1.0, end - stop + counts[end - 1] - 1.0
        waste = (stop - begin) * (padded - own) * (padded + own + stop - begin + ENTRY_COST)
        if stop <= parent[stop - 1] < end and waste < FRONT_COST + ENTRY_COST * own * own:
            opens[stop] = False
        else:
            end = stop
        opens[begin], stop = True, begin


@scalar_kernel
def _find_rows(
    indptr: Array, indices: Array, order: Array, position: Array, owner: Array, above: Array, tree: Tree,
    filled: Array, slot: Array,
) -> None:  # fmt: skip
    """Row i belongs to every supernode on the paths from its entries up to its own."""
    first, start, rows, relative, child, sibling, _, targets = tree
    for i in range(len(order)):
        for k in range(indptr[order[i]], indptr[order[i] + 1]):
            s = owner[position[indices[k]]]
            while s < owner[i] and slot[s] != i:
                slot[s], rows[filled[s]] = i, i
                filled[s] += 1
                s = above[s]
    for s in range(len(above)):
        for j in range(first[s], first[s + 1]):
            slot[j] = j - first[s]
        for k in range(start[s], start[s + 1]):
            slot[rows[k]] = first[s + 1] - first[s] + k - start[s]
        for j in range(first[s], first[s + 1]):
            for k in range(indptr[order[j]], indptr[order[j] + 1]):
                targets[k] = slot[position[indices[k]]] if position[indices[k]] > j else -1
        c = child[s]
        while c >= 0:
            for k in range(start[c], start[c + 1]):
                relative[k] = slot[rows[k]]
            c = sibling[c]
        if above[s] >= 0:
            sibling[s], child[above[s]] = child[above[s]], s


@scalar_kernel
def _plan(
    above: Array, work: Array, limit: float, tree: Tree, task: Array, height: Array, peak: Array
) -> None:
    """Give each supernode a task, 0 for the top, and its block a place on that task's own stack."""
    for s in range(len(above)):
        if above[s] >= 0:
            work[above[s]] += work[s]
    current, gathered = 1, 0.0
    for s in range(len(above)):
        mine = task[s] = current if work[s] <= limit else 0
        c = tree.child[s]
        while c >= 0:
            if task[c] == mine:
                height[mine] = tree.place[c]
            c = tree.sibling[c]
        below = tree.start[s + 1] - tree.start[s]
        tree.place[s] = height[mine]
        height[mine] += below * (below + 1) // 2
        peak[mine] = max(peak[mine], height[mine])
        if mine and (above[s] < 0 or work[above[s]] > limit):
            gathered += work[s]
            if gathered > limit / 2:
                current, gathered = current + 1, 0.0
