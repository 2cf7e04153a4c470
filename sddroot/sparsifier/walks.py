"""The paper's path sampling, thinned as the walks are drawn.

A walk grows in both directions from a start edge, so that a path p turns up in proportion to w(p)·Z(p), where
Z sums the resistances of its edges. It is kept in proportion to the resistance between its ends over Z.
"""

from dataclasses import dataclass

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import helper, kernel
from sddroot.core.progress import stage
from sddroot.core.random import seeds, uniform
from sddroot.core.simd import at, prefetch
from sddroot.core.threads import parallel_map, spans
from sddroot.sparsifier.edges import Edges, grouped, merge
from sddroot.sparsifier.embedding import Metric, fetch_point, resistance
from sddroot.sparsifier.products import Product
from sddroot.sparsifier.tables import build_tables

# Walks advance together in batches, so that their cache misses overlap.
BATCH = 256
# Steps in one chunk of work, about 30 ms. Chunks do not depend on the thread count.
CHUNK_STEPS = 4_000_000

#: One end of a walk: where it is, the place of its last step in the pattern, and what it has gathered.
_END = np.dtype(
    {
        "names": ["vertex", "place", "goal", "moved", "slot", "coin", "resistance", "survival"],
        "formats": ["i4", "i4", "i4", "i4", "i8", "f8", "f8", "f8"],
    }
)


@dataclass(frozen=True, eq=False)
class Sample:
    """An unbiased sample of a product's edges, the best estimate of its true degrees, and the walks drawn."""

    edges: Edges
    degrees: Array
    walks: int


def draw_walks(
    product: Product,
    metric: Metric,
    density: float,
    rng: np.random.Generator,
    *,
    uniform_starts: bool = False,
) -> Sample:
    """Keep about `density` walks for each unit of weight × resistance, of which a graph has n in all."""
    n, chunks = product.base.n, _draw_chunks(product, metric, density, rng, uniform_starts)
    closed, closed_variance, open_variance = np.zeros(n), np.zeros(n), np.zeros(n)
    for chunk in chunks:
        # A closed walk has both its ends at one vertex.
        np.add.at(closed, chunk.closed_vertices, 2 * chunk.closed_weights)
        np.add.at(closed_variance, chunk.closed_vertices, 4 * chunk.closed_weights**2)
        chunk.opened[0].add_degrees(open_variance, squared=True)
    groups, walks = [chunk.opened for chunk in chunks], sum(chunk.walks for chunk in chunks)
    del chunks
    edges = merge(n, groups)
    degrees = _degrees(edges.degrees(), open_variance, closed, closed_variance, product.moving_weight())
    return Sample(edges, degrees, walks)


@dataclass(frozen=True)
class _Chunk:
    opened: tuple[Edges, Array]
    closed_vertices: Array
    closed_weights: Array
    walks: int


def _draw_chunks(
    product: Product, metric: Metric, density: float, rng: np.random.Generator, uniform_starts: bool
) -> list[_Chunk]:
    n = product.base.n
    rows, slots, starts = build_tables(product.layers, None if uniform_starts else metric)
    shared = n * product.pattern, rows, slots, *metric.after(product.mean_steps).arguments, float(density)
    tasks = []
    for index, start in enumerate(starts):
        places = np.flatnonzero(product.pattern == index)
        choices = np.searchsorted(places, product.lengths)
        odds = np.cumsum(product.coefficients * choices)
        rate, offset = density * odds[-1], rng.random()
        count = int(np.ceil(rate * start.running[-1] - offset)) if len(start.running) else 0
        chunks = spans(count, min(2**18, max(BATCH, CHUNK_STEPS // len(product.pattern))))
        own = *vars(start).values(), places, choices, odds / odds[-1], product.lengths, product.steps % 2
        tasks += [
            (*span, offset, rate, seed, *own)
            for span, seed in zip(chunks, seeds(rng, len(chunks)), strict=True)
        ]

    with stage("drawing walks", len(tasks)) as advance:

        def run(task: tuple) -> _Chunk:
            walks = task[1] - task[0]
            heads, tails, weights = np.empty(walks, np.int32), np.empty(walks, np.int32), np.empty(walks)
            scratch = np.empty(2 * BATCH, _END), np.empty(2 * BATCH, np.int64), np.empty(BATCH, np.int64)
            opened, closed = _walk(*task, *shared, *scratch, heads, tails, weights)
            advance(1)
            edges = Edges(n, heads[:opened], tails[:opened], weights[:opened])
            return _Chunk(grouped(edges), heads[closed:].copy(), weights[closed:].copy(), walks)

        return parallel_map(run, tasks)


def _degrees(
    opened: Array, open_variance: Array, closed: Array, closed_variance: Array, total: Array
) -> Array:
    """Open and closed walks have a known total weight. Share what the sample missed by their variances."""
    variance = open_variance + closed_variance
    share = np.divide(open_variance, variance, out=np.zeros(len(total)), where=variance > 0)
    return np.minimum(np.maximum(opened + share * (total - opened - closed), opened / 2), total)


@helper
def _advance(
    ends: Array, active: Array, count: int, offsets: Array, rows: Array, slots: Array, state: np.uint64
) -> np.uint64:
    """Step all ends to their goals. One loop picks slots and the next reads them, by which time they are cached."""
    while count:
        for k in range(count):
            end = ends[at(active, k)]
            end.place += 1 if end.goal > end.place else -1
            row = rows[np.uint64(at(offsets, end.place) + end.vertex)]
            state, coin = uniform(state)
            pick = int(coin * row.size)
            end.slot, end.coin = row.first + pick, coin * row.size - pick
            end.survival *= row.survival
            prefetch(slots, end.slot)
        going = 0
        for k in range(count):
            end = ends[at(active, k)]
            slot = slots[np.uint64(end.slot)]
            side = np.uint64(end.coin >= slot.threshold)
            end.moved |= slot.to[side] ^ end.vertex
            end.vertex = slot.to[side]
            end.resistance += slot.resistance[side]
            prefetch(rows, end.vertex)
            active[np.uint64(going)] = at(active, k)
            going += end.place != end.goal
        count = going
    return state


@kernel
def _walk(
    first: int, last: int, offset: float, rate: float, state: np.uint64,
    heads: Array, tails: Array, resistances: Array, running: Array,
    places: Array, choices: Array, odds: Array, lengths: Array, parities: Array,
    offsets: Array, rows: Array, slots: Array,
    points: Array, sheets: int, inverse_totals: Array, far: float, density: float,
    ends: Array, active: Array, terms: Array, out_heads: Array, out_tails: Array, out_weights: Array,
) -> tuple[int, int]:  # fmt: skip
    """Open walks fill the output from the front, and closed ones from the back.

    Starts are evenly spaced along `running`, and walks are kept each time a running sum of their chances
    passes 1. Both are unbiased, and leave a bridge almost exactly its due of samples.
    """
    opened, closed = 0, last - first
    edge, span = 0, len(running)
    while span > 1:
        edge += span // 2 * (running[edge + span // 2 - 1] * rate <= first + offset)
        span -= span // 2
    state, credit = uniform(state)
    for begin in range(first, last, BATCH):
        size, count = min(BATCH, last - begin), 0
        for b in range(size):
            while at(running, edge) * rate <= begin + b + offset and edge + 1 < len(running):
                edge += 1
            state, coin = uniform(state)
            term, span = 0, len(odds)
            while span > 1:
                term += span // 2 * (at(odds, term + span // 2 - 1) <= coin)
                span -= span // 2
            state, coin = uniform(state)
            terms[b], place = term, at(places, int(coin * at(choices, term)))
            for side in range(2):
                end = ends[np.uint64(2 * b + side)]
                end.vertex = at(tails, edge) if side else at(heads, edge)
                end.place, end.goal, end.moved = (
                    place,
                    side * (at(lengths, term) - 1),
                    at(heads, edge) ^ at(tails, edge),
                )
                end.resistance, end.survival = side * at(resistances, edge), 1.0
                active[np.uint64(count)] = 2 * b + side
                count += end.place != end.goal
        state = _advance(ends, active, count, offsets, rows, slots, state)

        for b in range(size):
            ahead = min(b + 6, size - 1)
            fetch_point(points, sheets, ends[2 * ahead].vertex, 0)
            fetch_point(points, sheets, ends[2 * ahead + 1].vertex, at(parities, terms[ahead]))
            one, other = ends[2 * b], ends[2 * b + 1]
            u, v = one.vertex, other.vertex
            if u != v:
                across = resistance(points, sheets, inverse_totals, far, u, v, at(parities, terms[b]))
            else:
                across = inverse_totals[u] * ((one.moved | other.moved) != 0)
            weight = one.survival * other.survival / (one.resistance + other.resistance)
            chance = min(1.0, weight * across)
            credit += chance
            if credit >= 1:
                credit -= 1
                opened += u != v
                closed -= u == v
                k = opened - 1 if u != v else closed
                out_heads[k], out_tails[k], out_weights[k] = min(u, v), max(u, v), weight / (chance * density)
    return opened, closed
