"""The kernel of a lumped level. Its four stages follow each other across the rows, so that they meet in the cache.

    spread    u = W·x + P·y      the level's own noise x, and the values y of the groups
    smooth    v = h(G)·u         with G = D⁻¹M
    multiply  w = G·v
    gather    t = D·h(G)·w       and from it Wᵀt and Pᵀt

Rows are cut into tiles, and no edge spans more than `lag` tiles. So a stage can follow the one before at that
distance, and u, v and w need only be rings of some 2·lag tiles. W is Helmert's basis of the vectors whose mean on
each group is 0: its column for a member sets that member against those before it.
"""

from typing import Any

import numpy as np

from sddroot.core.blocks import Array, Lanes, plus_multiple
from sddroot.core.compiled import helper, kernel, scalar_kernel
from sddroot.core.simd import at, fma, load, pointer, prefetch_row, store, zero
from sddroot.core.split import Split, row_product
from sddroot.core.tickets import finish, take

#: The four stages, and one more that only does the last part of `gather`, with u in place of Wᵀt.
SPREAD, SMOOTH, MULTIPLY, GATHER, UPDATE = range(5)
#: The vectors of a task: u, v and w; y; Pᵀt over the next level's D; and x, z and out of the update.
#: They are NumPy numbers, since numba compiles a helper again for each Python constant that it is called with.
U, V, W, VALUES, SUMS, X, Z, OUT = np.arange(8)
# A tile of a block takes 16 kB, so that the tiles at work stay near the core.
TILE_ROWS = 256
# A row costs as much as this many of its entries.
ROW_WORK = 6.0
#: A polynomial of degree 1, as its constant and its slope.
Line = tuple[float, float]

_LEVEL_ARRAYS = (
    *("indptr", "indices", "weights", "slack"),
    *("inverse", "own", "earlier"),  # for each row 1/D, and the two numbers of its column of W
    "starts",  # the first row of each group; rows that are in none follow as groups of one, without a parent
    *("parents", "parent_inverse"),  # for each group its row in the next level, and 1/D there
    "tiles",  # the first group of each tile
    "slots",  # `indices` as places in a ring
)
#: One thread's share of some stages of one level. Arrays stand as their addresses, so that one call of the kernel
#: can go through all levels.
TASK = np.dtype(
    [
        *((name, "i8") for name in (*_LEVEL_ARRAYS, "groups", "lag", "ring")),
        ("outer", "f8", 2),  # h, as its constant and its slope
        ("first", "i8", 5),  # the tiles of each stage
        ("last", "i8", 5),
        ("places", "i8", (8, 2)),  # for each vector, the number of a block and its first row there
        ("rows", "i8", 3),  # of u, v and w
        ("update", "f8", 2),  # a and b of out ← a·Wᵀt + b·x, unless `as_called`
        ("as_called", "i8"),
    ]
)


class LevelPlan:
    """A level as the kernel reads it. `task` has the fields that all its tasks share."""

    def __init__(
        self,
        split: Split,
        starts: Array,
        parents: Array,
        below: "LevelPlan | None",
        outer: Line,
        inner: Line | None,
    ) -> None:
        self.inner = inner
        self.n = split.n
        self.groups = len(parents)
        diagonal = split.diagonal
        self.inverse, starts = 1 / diagonal, np.r_[starts, starts[-1] + 1 : self.n + 1].astype(np.int32)
        own, earlier = np.empty(self.n), np.empty(self.n)
        _helmert(starts, diagonal, own, earlier)
        tiles = np.unique(np.searchsorted(starts, np.r_[0 : self.n : TILE_ROWS, self.n]))
        bounds = starts[tiles]
        #: The matrix entries and rows before each tile.
        self.work = split.indptr[bounds] + ROW_WORK * bounds
        self.lag = _lag(split.indptr, split.indices, bounds)
        ring = int(
            (bounds[np.minimum(np.arange(len(tiles)) + 2 * self.lag + 1, len(tiles) - 1)] - bounds).max()
        )
        # Three rings replace two whole vectors.
        self.ring = ring if 3 * ring < self.n else self.n
        slots = split.indices % np.int32(ring) if self.ring < self.n else split.indices
        parent_inverse = below.inverse[parents] if below else np.empty(0)
        given = (
            split.indptr,
            split.indices,
            split.weights,
            split.slack,
            self.inverse,
            own,
            earlier,
            starts,
            parents,
        )
        self._arrays = [
            np.ascontiguousarray(array, np.float64 if array.dtype.kind == "f" else np.int32)
            for array in (*given, parent_inverse, tiles, slots)
        ]
        self.task = np.zeros((), TASK)
        for name, array in zip(_LEVEL_ARRAYS, self._arrays, strict=True):
            self.task[name] = array.ctypes.data
        self.task["groups"], self.task["lag"], self.task["ring"] = self.groups, self.lag, self.ring
        self.task["outer"] = outer


@scalar_kernel
def _helmert(starts: Array, mass: Array, own: Array, earlier: Array) -> None:
    for g in range(len(starts) - 1):
        before = mass[starts[g]]
        own[starts[g]] = before**-0.5
        earlier[starts[g]] = 0
        for i in range(starts[g] + 1, starts[g + 1]):
            total = before + mass[i]
            own[i], earlier[i] = np.sqrt(before / total / mass[i]), np.sqrt(mass[i] / total / before)
            before = total


@scalar_kernel
def _lag(indptr: Array, indices: Array, bounds: Array) -> int:
    lag = 0
    for tile in range(len(bounds) - 1):
        furthest = 0
        for k in range(indptr[bounds[tile]], indptr[bounds[tile + 1]]):
            furthest = max(furthest, at(indices, k))
        while tile + lag + 1 < len(bounds) - 1 and furthest >= bounds[tile + lag + 1]:
            lag += 1
    return lag


@kernel
def run(
    tasks: Array, needs: Array, board: Array, called: Array, update: tuple[float, ...], lanes: Lanes
) -> int:
    """Do tasks for as long as there are some. `called` holds the addresses of the blocks.

    The call's `update` holds a, b, d and the two parts of c, for ``out ← a·Wᵀt + b·x + d·out + c·z``.
    """
    while True:
        number = take(board, needs)
        if number < 0:
            return number
        task = tasks[number]
        x, z, out = (
            _vector(task, X, called, lanes),
            _vector(task, Z, called, lanes),
            _vector(task, OUT, called, lanes),
        )
        target = (x, z, out), update if task.as_called else (task.update[0], task.update[1], 0.0, 0.0, 0.0)
        tiles, starts = _integers(task.tiles), _integers(task.starts)
        end = 0
        for stage in range(UPDATE + 1):
            end = max(end, task.last[stage] + stage * task.lag)
        for time in range(end):
            for stage in range(UPDATE + 1):
                tile = time - stage * task.lag
                if not task.first[stage] <= tile < task.last[stage]:
                    continue
                first, last = np.int64(at(tiles, tile)), np.int64(at(tiles, tile + 1))
                if stage == SPREAD:
                    _spread(first, last, task, called, x, lanes)
                elif stage == GATHER:
                    _gather(first, last, task, called, target, lanes)
                elif stage == UPDATE:
                    for i in range(np.int64(at(starts, first)), at(starts, last)):
                        _update(i, load(_vector(task, U, called, lanes), i, lanes), target, lanes)
                else:
                    _multiply(
                        np.int64(at(starts, first)), np.int64(at(starts, last)), task, called, stage, lanes
                    )
        finish(board)


@helper
def _integers(address: int) -> Any:
    return pointer(address, np.int32(0), 0)


@helper
def _reals(address: int) -> Any:
    return pointer(address, np.float64(0), 0)


@helper
def _vector(task: Any, which: int, called: Array, lanes: Lanes) -> Any:
    return pointer(called[task.places[which, 0]], lanes[0], task.places[which, 1] * len(lanes))


@helper
def _source(task: Any, called: Array, which: int, lanes: Lanes) -> tuple[Any, int, tuple[Any, ...]]:
    """One of u, v and w, its rows, and the matrix with its columns as places in that vector."""
    rows = task.rows[which]
    columns = _integers(task.slots if rows == task.ring else task.indices)
    matrix = _integers(task.indptr), columns, _reals(task.weights), _reals(task.slack)
    return _vector(task, which, called, lanes), rows, matrix


@helper
def _spread(first: int, last: int, task: Any, called: Array, x: Any, lanes: Lanes) -> None:
    starts = _integers(task.starts)
    parents = _integers(task.parents)
    own = _reals(task.own)
    earlier = _reals(task.earlier)
    y = _vector(task, VALUES, called, lanes)
    u = _vector(task, U, called, lanes)
    rows = task.rows[U]
    groups = task.groups
    place = at(starts, first) % rows
    for g in range(first, last):
        head, end = np.int64(at(starts, g)), np.int64(at(starts, g + 1))
        base = load(y, at(parents, g), lanes) if g < groups else at(own, head) * load(x, head - groups, lanes)
        for i in range(end - 1, head, -1):
            prefetch_row(x, i - g + 24, lanes)
            value = load(x, i - g - 1, lanes)
            ahead = place + i - head
            store(u, ahead if ahead < rows else ahead - rows, fma(at(own, i), value, base))
            base = fma(-at(earlier, i), value, base)
        store(u, place, base)
        place += end - head
        place = place if place < rows else place - rows


@helper
def _multiply(first: int, last: int, task: Any, called: Array, stage: int, lanes: Lanes) -> None:
    constant, slope = (task.outer[0], task.outer[1]) if stage == SMOOTH else (0.0, 1.0)
    source, rows, matrix = _source(task, called, stage - 1, lanes)
    inverse = _reals(task.inverse)
    target = _vector(task, stage, called, lanes)
    target_rows = task.rows[stage]
    while first < last:
        place, new_place = first % rows, first % target_rows
        count = min(last - first, rows - place, target_rows - new_place)
        for k in range(count):
            here = load(source, place + k, lanes)
            total = row_product(first + k, here, matrix, source, lanes) if slope else here
            store(target, new_place + k, fma(slope * at(inverse, first + k), total, constant * here))
        first += count


@helper
def _gather(first: int, last: int, task: Any, called: Array, target: tuple[Any, Any], lanes: Lanes) -> None:
    starts = _integers(task.starts)
    parents = _integers(task.parents)
    own = _reals(task.own)
    earlier = _reals(task.earlier)
    w, rows, matrix = _source(task, called, W, lanes)
    sums = _vector(task, SUMS, called, lanes)
    inverse = _reals(task.inverse)
    parent_inverse = _reals(task.parent_inverse)
    groups = task.groups
    constant = task.outer[0]
    slope = task.outer[1]
    place = at(starts, first) % rows
    for g in range(first, last):
        head = np.int64(at(starts, g))
        before = zero(lanes)
        skipped = min(g + 1, groups)
        for i in range(head, at(starts, g + 1)):
            here = load(w, place, lanes)
            total = constant / at(inverse, i) * here
            if slope:
                total = fma(slope, row_product(i, here, matrix, w, lanes), total)
            if i > head or g >= groups:
                _update(i - skipped, fma(at(own, i), total, -at(earlier, i) * before), target, lanes)
            before = before + total
            place = place + 1 if place + 1 < rows else 0
        if g < groups:
            store(sums, at(parents, g), at(parent_inverse, g) * before)


@helper
def _update(k: int, value: Any, target: tuple[Any, Any], lanes: Lanes) -> None:
    (x, z, out), (a, b, d, c, turn) = target
    prefetch_row(x, k + 24, lanes)
    prefetch_row(z, k + 24, lanes)
    prefetch_row(out, k + 24, lanes)
    value = fma(b, load(x, k, lanes), a * value) if b else a * value
    value = plus_multiple(c, turn, load(z, k, lanes), value) if c or turn else value
    store(out, k, fma(d, load(out, k, lanes), value) if d else value)
