"""Edge lists: the form in which sampled graphs are merged, thinned and fitted."""

from dataclasses import dataclass

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel, scalar_kernel
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint, parallel_map, spans

# Merging sorts edges into runs of this many heads first, so that the rest of the work stays in the cache.
_RUN_BITS = 12


@dataclass(frozen=True, eq=False)
class Edges:
    """Each edge once, with head < tail."""

    n: int
    heads: Array
    tails: Array
    weights: Array

    @classmethod
    def of(cls, split: Split) -> "Edges":
        heads = np.repeat(np.arange(split.n, dtype=np.int32), np.diff(split.indptr))
        upper = heads < split.indices
        return cls(split.n, heads[upper], split.indices[upper], split.weights[upper])

    def __len__(self) -> int:
        return len(self.weights)

    def degrees(self) -> Array:
        out = np.zeros(self.n)
        self.add_degrees(out)
        return out

    def add_degrees(self, out: Array, *, squared: bool = False) -> None:
        """Add each weight, or its square, to both ends of its edge."""
        _add_degrees(self.heads, self.tails, self.weights, squared, out)

    def split(self, slack: Array, totals: Array | None = None) -> Split:
        """The split with these edges. Loops make up what they and the slack leave of `totals`."""
        indptr = np.zeros(self.n + 1, np.int32)
        indices, weights = np.empty(2 * len(self), np.int32), np.empty(2 * len(self))
        _both_directions(
            self.heads, self.tails, self.weights, indptr, np.empty(self.n, np.int32), indices, weights
        )
        split = Split(indptr, indices, weights, np.zeros(self.n), slack)
        if totals is not None:
            np.maximum(totals - split.diagonal, 0, out=split.loops)
        return split


def grouped(edges: Edges) -> tuple[Edges, Array]:
    """The edges sorted into runs of heads, and where each run starts: the form that `merge` takes."""
    starts = np.zeros((edges.n >> _RUN_BITS) + 2, np.int64)
    out = Edges(edges.n, np.empty_like(edges.heads), np.empty_like(edges.tails), np.empty_like(edges.weights))
    _sort_by_head(
        edges.heads, edges.tails, edges.weights, 0, _RUN_BITS, starts, out.heads, out.tails, out.weights
    )
    return out, starts


def merge(n: int, groups: list[tuple[Edges, Array]]) -> Edges:
    """Add up parallel edges, and sort by head. The list is emptied, to free its memory early."""
    runs = (n >> _RUN_BITS) + 1

    def merge_runs(span: tuple[int, int]) -> list[tuple[Array, ...]]:
        slot, merged = np.full(n, -1, np.int32), []
        for run in range(*span):
            checkpoint()
            cuts = [
                (edges, slice(*starts[run : run + 2]))
                for edges, starts in groups
                if starts[run] < starts[run + 1]
            ]
            if cuts:
                given = [
                    np.concatenate([getattr(edges, name)[cut] for edges, cut in cuts]) for name in _ARRAYS
                ]
                ordered = [np.empty_like(array) for array in given]
                _sort_by_head(*given, run << _RUN_BITS, 0, np.zeros((1 << _RUN_BITS) + 1, np.int64), *ordered)
                size = _add_parallel(*ordered, slot)
                merged.append(tuple(array[:size].copy() for array in ordered))
        return merged

    pieces = [piece for part in parallel_map(merge_runs, spans(runs, -(-runs // 16))) for piece in part]
    groups.clear()
    nothing = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0)
    return Edges(n, *(np.concatenate(arrays) for arrays in zip(nothing, *pieces, strict=True)))


_ARRAYS = ("heads", "tails", "weights")


@scalar_kernel
def _add_degrees(heads: Array, tails: Array, weights: Array, squared: bool, out: Array) -> None:
    for e in range(len(weights)):
        value = weights[e] * weights[e] if squared else weights[e]
        out[np.uint32(heads[e])] += value
        out[np.uint32(tails[e])] += value


@scalar_kernel
def _both_directions(
    heads: Array, tails: Array, weights: Array, indptr: Array, free: Array, indices: Array, values: Array
) -> None:
    for e in range(len(heads)):
        indptr[heads[e] + 1] += 1
        indptr[tails[e] + 1] += 1
    for u in range(len(free)):
        free[u] = indptr[u]
        indptr[u + 1] += indptr[u]
    for e in range(len(heads)):
        u, v = heads[e], tails[e]
        indices[free[u]], values[free[u]] = v, weights[e]
        indices[free[v]], values[free[v]] = u, weights[e]
        free[u] += 1
        free[v] += 1


@kernel
def _sort_by_head(
    heads: Array, tails: Array, weights: Array, first: int, shift: int, starts: Array,
    new_heads: Array, new_tails: Array, new_weights: Array,
) -> None:  # fmt: skip
    """A stable counting sort on ``(head − first) >> shift``."""
    for head in heads:
        starts[(head - first) >> shift] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    for e in range(len(heads) - 1, -1, -1):
        key = (heads[e] - first) >> shift
        starts[key] -= 1
        k = starts[key]
        new_heads[k], new_tails[k], new_weights[k] = heads[e], tails[e], weights[e]


@kernel
def _add_parallel(heads: Array, tails: Array, weights: Array, slot: Array) -> int:
    """Merge in place. A stale `slot` is harmless: it counts only if it points at this very edge."""
    size = 0
    for e in range(len(heads)):
        k = slot[tails[e]]
        if 0 <= k < size and heads[k] == heads[e] and tails[k] == tails[e]:
            weights[k] += weights[e]
        else:
            slot[tails[e]] = size
            heads[size], tails[size], weights[size] = heads[e], tails[e], weights[e]
            size += 1
    return size
