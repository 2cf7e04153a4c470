"""The levels of a triangular chain as the one table that its kernel reads."""

from typing import NamedTuple

import numpy as np

from sddroot.chains.newton import kernels
from sddroot.chains.walks.lumped import Line
from sddroot.core.blocks import Array
from sddroot.core.split import Split
from sddroot.core.threads import over_rows

# The next level's covariance counts this much, since lumping and sampling make it too large in places.
COARSE_WEIGHT = 0.8


class TriangularLevel(NamedTuple):
    """As in `TriangularChain`, but each parent is a row of the next level."""

    matrix: Split
    starts: Array
    parents: Array
    parts: tuple[int, ...]
    inner: Line | None


class Packed:
    def __init__(self, levels: list[TriangularLevel]) -> None:
        self.levels = levels
        #: The first row and the first group of each level, and the ends of the last.
        self.rows = np.cumsum([0, *(level.matrix.n for level in levels)]).tolist()
        self.groups = np.cumsum([0, *(len(level.parents) for level in levels)]).tolist()
        #: For each level, D^(−1/2).
        self.scales = [level.matrix.diagonal**-0.5 for level in levels]
        lower = np.concatenate([_lower_counts(level.matrix) for level in levels])
        upper = np.concatenate([np.diff(level.matrix.indptr) for level in levels]) - lower
        count = self.groups[-1]
        starts, slots, parents = (np.full(count + 1, self.rows[-1], np.int32) for _ in range(3))
        self.table = kernels.Tables(
            _triangle(lower),
            _triangle(upper),
            np.empty(2 * self.rows[-1]),
            starts,
            slots,
            parents,
            np.empty(count),
        )
        for k in range(len(levels)):
            self._fill(k)

    def _fill(self, k: int) -> None:
        matrix, starts, parents, *_ = self.levels[k]
        table, top, own = self.table, self.rows[k], slice(*self.groups[k : k + 2])
        lows = matrix.slack.copy()
        graph = matrix.indptr, matrix.indices, matrix.weights
        over_rows(kernels.fill_rows, matrix.n, 2 * matrix.nonzeros, graph, self.scales[k], top, table, lows)
        kernels.fill_turns(starts, lows * self.scales[k], table.turns[2 * top :], table.gains[own])
        has_parent = parents >= 0
        table.starts[own] = top + starts[:-1]
        table.slots[own] = starts[:-1] - np.cumsum(has_parent) + has_parent
        table.parents[own] = np.where(has_parent, self.rows[k + 1] + parents, -1)
        if has_parent.any():
            # A next level without edges is exact.
            weight = COARSE_WEIGHT if self.levels[k + 1].matrix.edges else 1.0
            table.gains[own] *= weight**0.5 * self.scales[k + 1][parents]


def _lower_counts(matrix: Split) -> Array:
    counts = np.empty(matrix.n, np.int32)
    over_rows(kernels.count_lower, matrix.n, matrix.nonzeros // 4, matrix.indptr, matrix.indices, counts)
    return counts


def _triangle(counts: Array) -> tuple[Array, Array, Array]:
    indptr = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts + -counts % kernels.PADDING, out=indptr[1:])
    return indptr, np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
