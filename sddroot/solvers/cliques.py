"""Kernels of the sampled elimination: a multigraph whose vertices are replaced by sampled cliques.

Each vertex owns a run of `ENTRY` records in a pool. Entries that point to an eliminated vertex stay until
their run is next tidied. A wrongly predicted branch costs more here than several needless stores, so the inner loops
count with truth values where they could branch.
"""

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import helper, kernel
from sddroot.core.random import uniform
from sddroot.core.simd import at, prefetch

#: `copies` counts the parallel edges that an entry stands for; each gets its own sample.
ENTRY = np.dtype([("to", "i4"), ("copies", "i4"), ("weight", "f8")], align=True)
#: `live` counts entries to living vertices; `slot` is the vertex's place in the star at hand, or −1.
VERTEX = np.dtype(
    [("start", "i8"), ("size", "i4"), ("room", "i4"), ("live", "i4"), ("slot", "i4"), ("slack", "f8")],
    align=True,
)
#: A neighbour of the vertex at hand, with the entries that it loses and gains.
RAY = np.dtype([("weight", "f8"), *((name, "i4") for name in ("to", "copies", "lost", "gained"))], align=True)
#: A sampled edge between two rays.
LINK = np.dtype([(name, "i4") for name in ("light", "heavy", "copies")], align=True)
#: Where one part's elimination stands between two calls.
CURSOR = np.dtype(
    [(name, "i8") for name in ("waiting", "round", "threshold", "pool_used", "rows", "entries", "widest")],
    align=True,
)

# Why `eliminate_some` returned.
FINISHED, PAUSED, POOL_FULL, FACTOR_FULL, STAR_FULL = range(5)
# Entries handled in one call: about a tenth of a second.
QUOTA = 4_000_000
# Up to this size, comparing all pairs sorts a star fastest. The space for a star holds at least twice as many.
SMALL_STAR = 40


@helper
def room_for(size: int) -> int:
    return size + min(size, 8) + size // 4 + 2


@kernel
def pool_size(vertices: Array, members: Array) -> int:
    total = 0
    for v in members:
        total += room_for(vertices[v].live)
    return total


@kernel
def fill_pool(
    vertices: Array, members: Array, indptr: Array, indices: Array, weights: Array, copies: int, pool: Array
) -> int:
    used = 0
    for v in members:
        vertex = vertices[v]
        vertex.start, vertex.size, vertex.room = used, vertex.live, room_for(vertex.live)
        for k in range(vertex.live):
            entry = pool[used + k]
            entry.to, entry.copies, entry.weight = indices[indptr[v] + k], copies, weights[indptr[v] + k]
        used += vertex.room
    return used


@helper
def _move_run(vertex: np.void, source: Array, target: Array, start: int, dead: Array) -> None:
    end = start
    for k in range(vertex["start"], vertex["start"] + vertex["size"]):
        target[np.uint64(end)] = at(source, k)
        end += 1 - at(dead, at(source, k).to)
    vertex["start"], vertex["size"] = start, end - start


@kernel
def move_to_pool(
    vertices: Array, members: Array, dead: Array, source: Array, target: Array, used: int
) -> int:
    """The two pools may be the same if the `members` come in the order of their runs."""
    in_place = source.ctypes.data == target.ctypes.data
    for v in members:
        vertex = vertices[v]
        limit = vertex.start + vertex.room if in_place else len(target)
        _move_run(vertex, source, target, used, dead)
        vertex.room = min(room_for(vertex.live), limit - used)
        used += vertex.room
    return used


@helper
def _gather_star(vertex: np.void, vertices: Array, pool: Array, dead: Array, star: Array) -> int:
    """List the living neighbours, with parallel entries merged."""
    size = 0
    _move_run(vertex, pool, pool, vertex["start"], dead)
    for k in range(vertex["start"], vertex["start"] + vertex["size"]):
        entry, ray = at(pool, k), at(star, size)
        ray.to, ray.copies, ray.weight, ray.lost, ray.gained = entry.to, 0, 0.0, 0, 0
        neighbour = at(vertices, entry.to)
        prefetch(pool, neighbour.start + neighbour.size)
        neighbour.slot = min(np.uint32(neighbour.slot), np.uint32(size))  # without a sign, −1 is the largest
        size += neighbour.slot == size
        ray = at(star, neighbour.slot)
        ray.weight, ray.copies, ray.lost = ray.weight + entry.weight, ray.copies + entry.copies, ray.lost + 1
    for i in range(size):
        at(vertices, star[i].to).slot = -1
    return size


@helper
def _sort_star(star: Array, size: int, weights: Array) -> None:
    """Lightest first: a small star by counting ranks, and a large one by Shell's sort. Later records are spare."""
    if size <= SMALL_STAR:
        for i in range(size):
            star[SMALL_STAR + i] = star[i]
            # A zero pivot leaves NaN, which has no rank.
            weights[i] = star[i].weight if star[i].weight > 0 else 0.0
        for i in range(size):
            rank = 0
            for j in range(size):
                rank += (weights[j] < weights[i]) | ((weights[j] == weights[i]) & (j < i))
            star[np.uint64(rank)] = star[SMALL_STAR + i]
        return
    gap = 1
    while gap < size // 6:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, size):
            weight, j = at(star, i).weight, i
            if at(star, i - gap).weight > weight:
                star[-1] = at(star, i)
                while j >= gap and at(star, j - gap).weight > weight:
                    star[np.uint64(j)] = at(star, j - gap)
                    j -= gap
                star[np.uint64(j)] = star[-1]
        gap //= 3


@helper
def _sample_tree(star: Array, size: int, running: Array, samples: int, state: np.uint64, links: Array) -> int:
    """Join each neighbour to heavier ones, drawn by weight from equal strata. The result is connected."""
    count = 0
    for i in range(size - 1):
        copies, heavier, last = min(star[i].copies, samples), running[size - 1] - running[i], -1
        state, offset = uniform(state)
        for stratum in range(copies):
            # The search spans the whole star, so that it always takes the same number of steps.
            target, span, j = running[i] + heavier * (stratum + offset) / copies, size, 0
            while span > 1:
                half = span >> 1
                j += half * (at(running, j + half - 1) <= target)
                span -= half
            j, link = max(j, i + 1), at(links, count)
            link.light, link.heavy, link.copies = i, j, 0
            star[i].gained += j != last
            at(star, j).gained += j != last
            count += j != last
            at(links, count - 1).copies += 1
            last = j
    return count


@helper
def _make_room(vertices: Array, pool: Array, dead: Array, star: Array, size: int, cursor: np.void) -> bool:
    for i in range(size):
        vertex = at(vertices, star[i].to)
        if vertex.size + star[i].gained > vertex.room:
            start, needed = vertex.start, vertex.live + star[i].gained
            if 8 * needed > 7 * vertex.room:
                start = cursor["pool_used"]
                if start + 2 * needed > len(pool):
                    return False
                vertex.room = 2 * needed
                cursor["pool_used"] += vertex.room
            _move_run(vertex, pool, pool, start, dead)
    return True


@helper
def _append(vertex: np.void, pool: Array, to: int, copies: int, weight: float) -> None:
    entry = at(pool, vertex["start"] + vertex["size"])
    entry.to, entry.copies, entry.weight = to, copies, weight
    vertex["size"] += 1


@helper
def _low_degree(vertices: Array, queue: Array) -> int:
    """The mean degree of those waiting vertices whose degree is at most the mean."""
    threshold = 1 << 40
    for _ in range(2):
        total = count = 0
        for v in queue:
            low = at(vertices, v).live <= threshold
            total += at(vertices, v).live * low
            count += low
        threshold = (total + count - 1) // count
    return threshold


@kernel
def eliminate_some(
    vertices: Array, pool: Array, dead: Array, touched: Array, queue: Array, leave: int, cursors: Array,
    samples: int, seed: np.uint64, star: Array, running: Array, links: Array,
    order: Array, pivots: Array, indptr: Array, indices: Array, multipliers: Array,
) -> int:  # fmt: skip
    """Eliminate the queue's vertices until `leave` remain, or something needs the caller.

    A round goes through the queue in order and takes an independent set of low degree.
    """
    cursor, status, work = cursors[0], FINISHED, 0
    while cursor.waiting > leave and status == FINISHED:
        if cursor.threshold < 0:
            cursor.round += 1
            cursor.threshold = _low_degree(vertices, queue[: cursor.waiting])
        kept = 0
        work += cursor.waiting // 8
        for v in queue[: cursor.waiting]:
            queue[kept] = v
            kept += 1
            vertex = at(vertices, v)
            if status != FINISHED or at(touched, v) == cursor.round or vertex.live > cursor.threshold:
                continue
            if vertex.live >= len(star):
                status, cursor.widest = STAR_FULL, vertex.live
                continue
            if cursor.entries + vertex.live > len(indices):
                status, cursor.widest = FACTOR_FULL, vertex.live
                continue
            size = _gather_star(vertex, vertices, pool, dead, star)
            _sort_star(star, size, running)
            degree = 0.0
            for i in range(size):
                degree += star[i].weight
                running[i] = degree
            count = _sample_tree(star, size, running, samples, seed ^ np.uint64(v * 0x2545F491), links)
            if not _make_room(vertices, pool, dead, star, size, cursor):
                status = POOL_FULL
                continue

            inverse = 1 / (degree + vertex.slack)
            for k in range(count):
                link = links[k]
                light, heavy = at(star, link.light), at(star, link.heavy)
                weight = light.weight * ((degree - at(running, link.light)) * inverse)
                weight = weight * link.copies / min(light.copies, samples)
                _append(at(vertices, light.to), pool, heavy.to, link.copies, weight)
                _append(at(vertices, heavy.to), pool, light.to, link.copies, weight)
            for i in range(size):
                ray, place = star[i], np.uint64(cursor.entries + i)
                indices[place], multipliers[place] = ray.to, ray.weight * inverse
                at(vertices, ray.to).slack += ray.weight * inverse * vertex.slack
                at(vertices, ray.to).live += ray.gained - ray.lost
                touched[np.uint32(ray.to)] = cursor.round
            dead[v] = 1
            kept -= 1
            order[cursor.rows], pivots[cursor.rows] = v, degree + vertex.slack
            cursor.rows += 1
            cursor.entries += size
            indptr[cursor.rows] = cursor.entries
            work += size
            if work > QUOTA:
                status = PAUSED
        cursor.waiting = kept
        if status == FINISHED:
            cursor.threshold = -1
    return status
