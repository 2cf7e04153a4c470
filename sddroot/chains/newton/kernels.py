"""The kernels of the triangular chain. The rows of all levels stand in one table, each scaled to a unit diagonal.

A level's noise becomes y = [W, P·Z_c]·x by plane rotations within each group, and then t = h·y by a sweep from the
last row to the first. The transpose sweeps the other way. With t at hand, that same sweep gives H·y = t + hᵀ(y − t).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sddroot.core.blocks import Array, Block, Lanes, plus_multiple
from sddroot.core.compiled import helper, kernel, scalar_kernel
from sddroot.core.simd import at, fma, load, onward, prefetch_row, store

#: t ← h·y; the transpose of that; the transpose applied to M·t; and, for runs of rows, t ← x and the update alone.
DESCEND, ASCEND, ASCEND_WITH_PRODUCT, COPY_IN, COPY_OUT = range(5)
#: One of these for a run of groups. Its vectors start at the rows `source` and `target` of the call's blocks, if it
#: `is_called`, and otherwise of the work space. There the update is target ← a·result + d·target.
OPERATION = np.dtype(
    [
        *((name, "i8") for name in ("kind", "first", "last", "source", "target", "is_called")),
        ("a", "f8"),
        ("d", "f8"),
    ]
)
# The groups of a tile, whose rows stay in the first cache from one loop to the next.
TILE_GROUPS = 32
# Rows are padded with zeros to a multiple of this length, so that the processor foresees more of their ends.
PADDING = 4
# How many rows ahead a stream is fetched.
ROWS_AHEAD = 16


class Tables(NamedTuple):
    #: The strict lower and upper triangles, as row starts, columns and values.
    lower: tuple[Array, Array, Array]
    upper: tuple[Array, Array, Array]
    #: For each row, the cosine and the sine of its rotation.
    turns: Array
    #: For each group: its first row, its first entry in the level's noise, its row in the next level or −1, and the
    #: factor between the two levels.
    starts: Array
    slots: Array
    parents: Array
    gains: Array


@kernel
def run(
    operations: Array, table: Tables, space: Block, tile: Block, x: Block, z: Block, out: Block,
    update: tuple[float, ...], lanes: Lanes,
) -> None:  # fmt: skip
    """The call's `update` holds a, b, d and the two parts of c, for ``out ← a·result + b·x + d·out + c·z``."""
    width = len(lanes)
    t = onward(space, 0)
    near = onward(tile, 0)
    for number in range(len(operations)):
        task = operations[number]
        source = onward(x, task.source * width) if task.is_called else onward(space, task.source * width)
        result = onward(out, task.target * width) if task.is_called else onward(space, task.target * width)
        numbers = update if task.is_called else (task.a, 0.0, task.d, 0.0, 0.0)
        target = onward(x, task.target * width), onward(z, task.target * width), result, numbers
        if task.kind == COPY_IN:
            for i in range(task.first):
                store(t, task.target + i, load(source, i, lanes))
        elif task.kind == COPY_OUT:
            for i in range(task.first):
                _update(i, load(t, task.source + i, lanes), target, lanes)
        elif task.kind == DESCEND:
            for last in range(task.last, task.first, -TILE_GROUPS):
                first = max(last - TILE_GROUPS, task.first)
                _spread(first, last, table, source, t, t, np.int64(0), lanes)
                for i in range(at(table.starts, last) - 1, at(table.starts, first) - 1, -1):
                    store(t, i, _row(i, load(t, i, lanes), table.upper, t, lanes))
        else:
            for first in range(task.first, task.last, TILE_GROUPS):
                last = min(first + TILE_GROUPS, task.last)
                top = np.int64(at(table.starts, first))
                if task.kind == ASCEND_WITH_PRODUCT:
                    _spread(first, last, table, source, t, near, top, lanes)
                    for i in range(top, at(table.starts, last)):
                        prefetch_row(t, i + ROWS_AHEAD, lanes)
                        here = load(t, i, lanes)
                        swept = _row(i, load(near, i - top, lanes) - here, table.lower, t, lanes)
                        store(t, i, swept)
                        store(near, i - top, here + swept)
                else:
                    for i in range(top, at(table.starts, last)):
                        swept = _row(i, load(t, i, lanes), table.lower, t, lanes)
                        store(t, i, swept)
                        store(near, i - top, swept)
                _gather(first, last, table, near, top, t, target, lanes)


@helper
def _row(i: int, total: Any, triangle: tuple[Array, Array, Array], t: Any, lanes: Lanes) -> Any:
    """The entry that comes last waits the least for its row."""
    indptr, indices, values = triangle
    for k in range(np.int64(at(indptr, i)), np.int64(at(indptr, i + 1)), PADDING):
        first = fma(at(values, k), load(t, at(indices, k), lanes), total)
        second = at(values, k + 1) * load(t, at(indices, k + 1), lanes)
        second = fma(at(values, k + 2), load(t, at(indices, k + 2), lanes), second)
        total = fma(at(values, k + 3), load(t, at(indices, k + 3), lanes), first + second)
    return total


@helper
def _spread(first: int, last: int, table: Tables, x: Any, t: Any, y: Any, top: int, lanes: Lanes) -> None:
    for g in range(last - 1, first - 1, -1):
        head = np.int64(at(table.starts, g))
        parent = at(table.parents, g)
        shift = at(table.slots, g) - head - (parent >= 0)
        carried = at(table.gains, g) * load(t, parent, lanes) if parent >= 0 else load(x, head + shift, lanes)
        for i in range(at(table.starts, g + 1) - 1, head, -1):
            own = load(x, i + shift, lanes)
            cosine, sine = at(table.turns, 2 * i), at(table.turns, 2 * i + 1)
            store(y, i - top, fma(sine, carried, cosine * own))
            carried = fma(cosine, carried, -sine * own)
        store(y, head - top, carried)


@helper
def _gather(
    first: int, last: int, table: Tables, y: Any, top: int, t: Any, target: Any, lanes: Lanes
) -> None:
    for g in range(first, last):
        head = np.int64(at(table.starts, g))
        parent = at(table.parents, g)
        shift = at(table.slots, g) - head - (parent >= 0)
        carried = load(y, head - top, lanes)
        for i in range(head + 1, at(table.starts, g + 1)):
            own = load(y, i - top, lanes)
            cosine, sine = at(table.turns, 2 * i), at(table.turns, 2 * i + 1)
            _update(i + shift, fma(-sine, carried, cosine * own), target, lanes)
            carried = fma(cosine, carried, sine * own)
        if parent >= 0:
            store(t, parent, at(table.gains, g) * carried)
        else:
            _update(head + shift, carried, target, lanes)


@helper
def _update(k: int, value: Any, target: Any, lanes: Lanes) -> None:
    x, z, out, (a, b, d, c, turn) = target
    prefetch_row(z, k + 256, lanes)
    prefetch_row(out, k + 256, lanes)
    value = fma(b, load(x, k, lanes), a * value) if b else a * value
    value = plus_multiple(c, turn, load(z, k, lanes), value) if c or turn else value
    store(out, k, fma(d, load(out, k, lanes), value) if d else value)


@scalar_kernel
def count_lower(start: int, stop: int, indptr: Array, indices: Array, counts: Array) -> None:
    for i in range(start, stop):
        count = 0
        for k in range(at(indptr, i), at(indptr, i + 1)):
            count += at(indices, k) < i
        counts[i] = count


@scalar_kernel
def fill_rows(
    start: int,
    stop: int,
    graph: tuple[Array, Array, Array],
    scale: Array,
    top: int,
    table: Tables,
    lows: Array,
) -> None:
    """Write a level's triangles from the row `top` on, and add each row's weight to earlier rows to `lows`."""
    indptr, indices, weights = graph
    for i in range(start, stop):
        below, above = at(table.lower[0], top + i + 1), at(table.upper[0], top + i + 1)
        low = 0.0
        for k in range(at(indptr, i), at(indptr, i + 1)):
            j = at(indices, k)
            value = at(weights, k) * (at(scale, i) * at(scale, j))
            if j < i:
                below -= 1
                table.lower[1][below], table.lower[2][below] = top + j, value
                low += at(weights, k)
            else:
                above -= 1
                table.upper[1][above], table.upper[2][above] = top + j, value
        lows[i] += low
        _finish_row(top + i, below, table.lower)
        _finish_row(top + i, above, table.upper)


@helper
def _finish_row(i: int, first: int, triangle: tuple[Array, Array, Array]) -> None:
    """Pad it up to its `first` entry. Its nearest neighbour is finished last, so the sum should need that last."""
    indptr, indices, values = triangle
    for k in range(at(indptr, i), first):
        indices[k], values[k] = i, 0.0
    last = np.int64(at(indptr, i + 1)) - 1
    best = last
    for k in range(first, last):
        best = np.int64(k) if abs(at(indices, k) - i) < abs(at(indices, best) - i) else best
    if best != last:
        indices[best], indices[last] = indices[last], indices[best]
        values[best], values[last] = values[last], values[best]


@scalar_kernel
def fill_turns(starts: Array, shape: Array, turns: Array, lengths: Array) -> None:
    """The rotations that take a group's first axis to its `shape`, and the lengths of those vectors."""
    for g in range(len(lengths)):
        length = shape[starts[g]]
        for i in range(starts[g] + 1, starts[g + 1]):
            longer = math.sqrt(length * length + shape[i] * shape[i])
            if longer > 1e-140:
                turns[2 * i], turns[2 * i + 1] = length / longer, shape[i] / longer
                length = longer
            else:
                turns[2 * i], turns[2 * i + 1] = 1.0, 0.0
        lengths[g] = length
