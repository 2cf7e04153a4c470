"""A quick nested dissection (George, 1973), for large graphs that are like meshes.

Neighbours differ by at most 1 in their distance from a landmark. So the vertices at one distance separate any part of
the graph, and a few searches from landmarks far apart serve as coordinates for all the cuts.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel
from sddroot.core.split import Split
from sddroot.core.threads import parallel_map
from sddroot.core.traversal import breadth_first

LANDMARKS = 6
# Parts of this size are not cut further.
LEAF = 6
# Parts are shared out among the threads afresh each time that they have shrunk to these shares of the graph.
SHARES = (0.7, 0.125)


def dissect(split: Split) -> Array:
    """An elimination order in which each separator follows the two parts that it separates."""
    table = np.empty((split.n, LANDMARKS + 1), np.int32)
    table[:, :LANDMARKS], table[:, LANDMARKS] = _distances(split).T, np.arange(split.n)
    spare = np.empty_like(table)

    def cut(part: list[int], size: int) -> list[list[int]]:
        pieces = np.empty((0 if size == LEAF else (part[1] - part[0]) // LEAF + 2, 2), np.int64)
        return list(pieces[: _cut(table, spare, *part, size, pieces)].tolist())

    parts = [[0, split.n]]
    for size in (*(max(int(share * split.n), LEAF) for share in SHARES), LEAF):
        parts = [piece for pieces in parallel_map(partial(cut, size=size), parts) for piece in pieces]
    return table[:, LANDMARKS].copy()


def _distances(split: Split) -> Array:
    """Each landmark is the vertex farthest from those before it; among equals, that with the fewest neighbours."""
    found, fields = split.peripheral_traversal, np.empty((LANDMARKS, split.n), np.int32)
    component, degrees, nearest = (
        found.component,
        np.minimum(np.diff(split.indptr), 255),
        np.full(1, split.n),
    )
    fields[0] = found.layer
    for field, following in pairwise(fields):
        if found.components > 1:
            starts = np.flatnonzero(np.diff(found.component[found.order], prepend=-1))
            field = field - found.layer[found.order[starts]][found.component]
        nearest = np.minimum(nearest, field)
        score = nearest * np.int64(256) - degrees
        roots = np.atleast_1d(score.argmax()) if found.components == 1 else np.lexsort((-score, component))
        found = breadth_first(split.indptr, split.indices, roots.astype(np.int32))
        following[:] = found.layer
    return fields


@kernel
def _cut(table: Array, spare: Array, start: int, stop: int, size: int, parts: Array) -> int:
    """Reorder these rows until no part is larger than `size`, and list the parts if there is room."""
    waiting, depth, count = np.empty((256, 2), np.int64), 1, 0
    waiting[0, 0], waiting[0, 1] = start, stop
    counts = np.empty(stop - start + 1, np.int32)
    while depth:
        depth -= 1
        start, stop = waiting[depth, 0], waiting[depth, 1]
        total = stop - start
        if total <= size or depth > 250:
            if total > LEAF and len(parts):
                parts[count, 0], parts[count, 1] = start, stop
                count += 1
            continue
        best, axis, level, width, lower, middle = np.inf, -1, 0, 0, 0, 0
        for k in range(LANDMARKS):
            low, high, shift = table[start, k], table[start, k], 0
            for i in range(np.uint64(start), np.uint64(stop)):
                low, high = min(low, table[i, k]), max(high, table[i, k])
            # In a part of several pieces, a run of levels separates it too.
            while (high - low) >> shift >= total:
                shift += 1
            levels, below = ((high - low) >> shift) + 1, 0
            for j in range(levels):
                counts[j] = 0
            for i in range(np.uint64(start), np.uint64(stop)):
                counts[np.uint64((table[i, k] - low) >> shift)] += 1
            for j in range(levels):
                above = total - below - counts[j]
                cost = (counts[j] + 0.5) / (float(below) * above)
                if cost < best:
                    best, axis, level, lower, middle = cost, k, low + (j << shift), below, counts[j]
                    width = 1 << shift
                below += counts[j]
        if axis < 0:
            continue
        first, second, third = start, start + lower, stop - middle
        for i in range(start, stop):
            is_low, is_high = table[i, axis] < level, table[i, axis] >= level + width
            place = first if is_low else second if is_high else third
            first, second, third = first + is_low, second + is_high, third + 1 - is_low - is_high
            for k in range(LANDMARKS + 1):
                spare[np.uint64(place), k] = table[np.uint64(i), k]
        for i in range(np.uint64(start), np.uint64(stop)):
            for k in range(LANDMARKS + 1):
                table[i, k] = spare[i, k]
        waiting[depth, 1] = waiting[depth + 1, 0] = start + lower
        waiting[depth + 1, 1] = stop - middle
        depth += 2
    return count
