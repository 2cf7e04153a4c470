"""The elimination (Schur) factor: Cholesky's method with every clique of fill sampled as a tree.

It follows Kyng and Sachdeva (2016), and Gao, Kyng and Spielman (2023).
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel
from sddroot.core.errors import AccuracyError
from sddroot.core.limits import require_memory
from sddroot.core.random import seeds
from sddroot.core.simd import at
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint, parallel_map
from sddroot.core.traversal import inverse_permutation
from sddroot.solvers import cliques
from sddroot.solvers.sweeps import Sweeps

# Vertices are cut into parts for the threads only while at most this share of them lies on a border.
MAX_BORDER = 0.06
# A part of this size takes about 10 ms, which repays a thread.
SMALLEST_PART = 20_000
# A pool is tidied in place while that leaves it no fuller than this. Clearing fresh pages costs more than tidying.
FULLEST = 0.8
# Peak bytes for each edge, measured on grids and power-law graphs.
ELIMINATION_BYTES_AN_EDGE = 200


def eliminate(split: Split, rng: np.random.Generator, samples: int = 2) -> Sweeps:
    """Factor a positive definite SDDM matrix, with `samples` draws for each edge.

    One draw is enough for resistance estimates, but stalls on a star of cliques; two do not.
    """
    require_memory(
        ELIMINATION_BYTES_AN_EDGE * (split.edges + split.n),
        f"eliminating {split.edges:,} edges",
        "Use a smaller matrix.",
    )
    crude, unit = split.rounded()
    local = split.local_order()
    graph = _Graph(crude if local is None else crude.permuted(local), samples, seeds(rng, 1)[0])
    del crude
    bounds, border = cut_into_parts(graph.split)
    parts = parallel_map(lambda span: graph.eliminate_inside(*span, border), list(pairwise(bounds)))
    pieces = [*parts, graph.eliminate_rest(parts)] if len(parts) > 1 else parts
    factor = _assemble(pieces, split.n)
    if not (factor.scale < np.inf).all():
        raise AccuracyError("the matrix is singular to the precision of float64.", "Add to its diagonal.")
    return replace(
        factor,
        scale=factor.scale / np.sqrt(unit),
        order=factor.order if local is None else local[factor.order],
    )


def fewest_samples(split: Split) -> int:
    """For a factor that is used once. On a grid in 3-D, one sample an edge halves the set-up."""
    return (
        1
        if split.is_regular and 4 < len(split.indices) / split.n <= 20 and split.n >= 2 * SMALLEST_PART
        else 2
    )


def cut_into_parts(split: Split) -> tuple[list[int], Array]:
    """Equal runs of vertices, and the vertices with a neighbour in another run. Threads have no say in it."""
    bounds = [0, split.n]
    border = np.zeros(split.n, bool)
    while len(bounds) <= 8 and split.n >= 2 * (len(bounds) - 1) * SMALLEST_PART:
        finer = np.linspace(0, split.n, 2 * len(bounds) - 1).astype(np.int64)
        crossing = np.zeros(split.n, bool)
        _mark_border(split.indptr, split.indices, finer, crossing)
        # A second part doubles the speed on any machine; further ones must come almost free.
        if crossing.mean() > (2 * MAX_BORDER if len(bounds) == 2 else MAX_BORDER / 8):
            break
        bounds = finer.tolist()
        border = crossing
    return bounds, border


@dataclass
class _Piece:
    """The rows of the factor that one part has made, and the pool that holds what it left."""

    members: Array
    pool: Array
    order: Array
    pivots: Array
    indptr: Array
    indices: Array
    multipliers: Array


class _Graph:
    """The multigraph under elimination. Two parts never write to the same vertex."""

    def __init__(self, split: Split, samples: int, seed: np.uint64) -> None:
        self.split, self.samples, self.seed = split, samples, seed
        self.vertices = np.empty(split.n, cliques.VERTEX)
        self.vertices["live"] = np.diff(split.indptr)
        self.vertices["slot"] = -1
        self.vertices["slack"] = split.slack
        self.dead, self.touched = np.zeros(split.n, np.uint8), np.zeros(split.n, np.int32)

    def eliminate_inside(self, start: int, stop: int, border: Array) -> _Piece:
        members = np.arange(start, stop, dtype=np.int32)
        pool = self._new_pool(members)
        edges = self.split.indptr, self.split.indices, self.split.weights
        used = cliques.fill_pool(self.vertices, members, *edges, self.samples, pool)
        inside = members[~border[start:stop]]
        # Going on to the last inner vertex would pile its edges onto the border.
        return self._run(members, inside, (len(members) - len(inside)) // 2, pool, used)

    def eliminate_rest(self, parts: list[_Piece]) -> _Piece:
        members = np.flatnonzero(self.dead == 0).astype(np.int32)
        pool = self._new_pool(members)
        used = 0
        for part in parts:
            used = cliques.move_to_pool(
                self.vertices, self._living(part.members), self.dead, part.pool, pool, used
            )
            part.pool = pool[:0].copy()
        self.touched[:] = 0
        return self._run(members, members.copy(), 0, pool, used)

    def _living(self, members: Array) -> Array:
        return members[self.dead[members] == 0]

    def _new_pool(self, members: Array) -> Array:
        return np.empty(int(2.2 * cliques.pool_size(self.vertices, members)) + 4096, cliques.ENTRY)

    def _run(self, members: Array, queue: Array, leave: int, pool: Array, used: int) -> _Piece:
        cursor = np.zeros(1, cliques.CURSOR)
        cursor["waiting"] = len(queue)
        cursor["threshold"] = -1
        cursor["pool_used"] = used
        order, pivots, indptr = (
            np.empty(len(queue), np.int32),
            np.empty(len(queue)),
            np.zeros(len(queue) + 1, np.int64),
        )
        indices, multipliers = np.empty(used + 64, np.int32), np.empty(used + 64)
        scratch = self._scratch(256)
        stuck = -1
        while True:
            checkpoint()
            graph = (
                self.vertices,
                pool,
                self.dead,
                self.touched,
                queue,
                leave,
                cursor,
                self.samples,
                self.seed,
            )
            status = cliques.eliminate_some(*graph, *scratch, order, pivots, indptr, indices, multipliers)
            rows, entries, widest = (int(cursor[name][0]) for name in ("rows", "entries", "widest"))
            if status == cliques.FINISHED:
                return _Piece(
                    members, pool, order[:rows], pivots[:rows], indptr[: rows + 1], indices, multipliers
                )
            if status == cliques.STAR_FULL:
                scratch = self._scratch(2 * widest)
            elif status == cliques.FACTOR_FULL:
                indices, multipliers = (
                    _grown(array, entries, 2 * entries + widest) for array in (indices, multipliers)
                )
            elif status == cliques.POOL_FULL:
                members = self._living(members)
                old = pool
                if stuck == rows:
                    pool = np.empty(2 * len(old), cliques.ENTRY)
                elif cliques.pool_size(self.vertices, members) > FULLEST * len(old):
                    pool = self._new_pool(members)
                by_run = members[np.argsort(self.vertices["start"][members], kind="stable")]
                cursor["pool_used"] = cliques.move_to_pool(self.vertices, by_run, self.dead, old, pool, 0)
                stuck = rows
                del old, graph

    def _scratch(self, size: int) -> tuple[Array, Array, Array]:
        return (
            np.empty(size + 1, cliques.RAY),
            np.empty(size + 1),
            np.empty(self.samples * (size + 1), cliques.LINK),
        )


def _grown(array: Array, used: int, size: int) -> Array:
    bigger = np.empty(size, array.dtype)
    bigger[:used] = array[:used]
    return bigger


def _assemble(pieces: list[_Piece], n: int) -> Sweeps:
    """Join the pieces, renumbered in the order in which they will be swept."""
    schedules = parallel_map(lambda piece: _schedule(piece, n), pieces)
    planned = list(zip(pieces, schedules, strict=True))
    order = np.concatenate([piece.order[rows] for piece, rows in planned])
    pivots = np.concatenate([piece.pivots[rows] for piece, rows in planned])
    indptr = np.cumsum(np.concatenate([[0], *(np.diff(piece.indptr)[rows] for piece, rows in planned)]))
    starts = np.cumsum([0, *map(len, schedules)]).tolist()
    position = inverse_permutation(order)
    indices = np.empty(indptr[-1], np.int32)
    multipliers = np.empty(indptr[-1])

    def copy_piece(k: int) -> None:
        piece, rows = planned[k]
        first = indptr[starts[k]]
        _copy_rows(
            rows,
            piece.indptr,
            piece.indices,
            piece.multipliers,
            position,
            indices[first:],
            multipliers[first:],
        )

    parallel_map(copy_piece, range(len(pieces)))
    with np.errstate(divide="ignore"):
        return Sweeps(indptr, indices, multipliers, 1 / np.sqrt(pivots), order, tuple(starts[:-1]))


def _schedule(piece: _Piece, n: int) -> Array:
    """Order a piece's rows as a wave across the graph, so that a sweep finds its neighbours in the cache.

    Within a tile, rows that do not depend on each other go by length, which spares branch misses.
    """
    tile = (np.arange(n, dtype=np.int32) // max(4096, n // 30_000)).astype(np.int16)
    depth = np.zeros(n, np.int32)
    _propagate(piece.order, piece.indptr, piece.indices, tile, depth)
    lengths = np.minimum(np.diff(piece.indptr), 255).astype(np.uint8)
    depth = depth[piece.order]
    return np.lexsort((lengths, depth.astype(np.min_scalar_type(depth.max(initial=0))), tile[piece.order]))


@kernel
def _mark_border(indptr: Array, indices: Array, bounds: Array, border: Array) -> None:
    for part in range(len(bounds) - 1):
        for u in range(bounds[part], bounds[part + 1]):
            for k in range(indptr[u], indptr[u + 1]):
                if not bounds[part] <= at(indices, k) < bounds[part + 1]:
                    border[u] = True


@kernel
def _propagate(order: Array, indptr: Array, indices: Array, tile: Array, depth: Array) -> None:
    for row in range(len(order)):
        my_tile = tile[order[row]]
        below = depth[order[row]] + 1
        for k in range(indptr[row], indptr[row + 1]):
            v = np.uint32(at(indices, k))
            tile[v], depth[v] = max(tile[v], my_tile), max(depth[v], below)


@kernel
def _copy_rows(
    rows: Array,
    indptr: Array,
    indices: Array,
    values: Array,
    position: Array,
    new_indices: Array,
    new_values: Array,
) -> None:
    size = 0
    for row in rows:
        for k in range(indptr[row], indptr[row + 1]):
            new_indices[size], new_values[size] = at(position, at(indices, k)), at(values, k)
            size += 1
