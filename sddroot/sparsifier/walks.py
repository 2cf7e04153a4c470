"""The paper's path sampling (Lemmas 3.3 and 3.4), thinned as the walks are drawn. `reference` has it as written.

A walk grows in both directions from a start edge, so that a path p turns up in proportion to w(p)·Z(p), where
Z sums the resistances of its edges. It is kept in proportion to the resistance between its ends over Z.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import helper, kernel
from sddroot.core.progress import stage
from sddroot.core.random import seeds, uniform
from sddroot.core.simd import at, prefetch
from sddroot.core.threads import parallel_map, spans
from sddroot.sparsifier.alias import Starts, build_tables, widened
from sddroot.sparsifier.edges import Edges, grouped, merge
from sddroot.sparsifier.embedding import Metric, fetch_point, group_of, pair_resistance, too_wide
from sddroot.sparsifier.products import Product

# Walks advance together in batches, so that their cache misses overlap.
BATCH = 256
# Steps in one chunk of work, about 30 ms. Chunks do not depend on the thread count.
CHUNK_STEPS = 4_000_000
# Estimates of resistances that sum to this many times their due are rounding, and would call for endless walks.
FOSTER_MARGIN = 30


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
    """Keep about `density` walks for each unit of weight × resistance, of which a graph has n in all.

    If the metric is one of groups, the walks join groups. Only those that cross between groups are drawn.
    """
    n, chunks = len(metric.inverse_totals), _draw_chunks(product, metric, density, rng, uniform_starts)
    groups, walks = [chunk.opened for chunk in chunks], sum(chunk.walks for chunk in chunks)
    if len(metric.groups):
        del chunks
        edges = merge(n, groups)
        return Sample(edges, edges.degrees(), walks)
    closed, closed_variance, open_variance = np.zeros(n), np.zeros(n), np.zeros(n)
    for chunk in chunks:
        # A closed walk has both its ends at one vertex.
        np.add.at(closed, chunk.closed_vertices, 2 * chunk.closed_weights)
        np.add.at(closed_variance, chunk.closed_vertices, 4 * chunk.closed_weights**2)
        chunk.opened[0].add_degrees(open_variance, squared=True)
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


class _Quota(NamedTuple):
    """A chunk's walks. Walk k starts where `rate` times the running sum of the starts passes k + `offset`."""

    first: int
    last: int
    offset: float
    rate: float
    density: float
    seed: np.uint64


class _Terms(NamedTuple):
    """The terms of a product, as seen from the layer in which a walk starts."""

    #: The steps of the pattern that are taken in that layer, and how many of them each term has.
    places: Array
    choices: Array
    #: The running share of the walks that each term gets.
    odds: Array
    lengths: Array
    parities: Array


class _Tables(NamedTuple):
    """The alias tables of all layers, and the first row of the layer of each step."""

    offsets: Array
    rows: Array
    slots: Array


class _Ends(NamedTuple):
    """The two ends of each walk in a batch."""

    vertex: Array
    #: Not zero once the walk has left its first vertex.
    moved: Array
    #: The resistance along the way, and the chance of not being lost to the slack.
    gathered: Array
    survival: Array
    #: The slot of the step under way, and the coin for its alias.
    picked: Array
    coins: Array


def _draw_chunks(
    product: Product, metric: Metric, density: float, rng: np.random.Generator, uniform_starts: bool
) -> list[_Chunk]:
    n = product.base.n
    rows, slots, starts = build_tables(product.layers, None if uniform_starts else metric)
    tables, metric = _Tables(n * product.pattern, rows, slots), metric.after(product.mean_steps)
    tasks = []
    # Weight × resistance sums to the number of vertices (Foster's theorem), and uniform starts count each edge once.
    for layer, start in zip(product.layers, starts, strict=True):
        if len(start.running) and not start.running[-1] <= FOSTER_MARGIN * (
            n + uniform_starts * layer.split.edges
        ):
            raise too_wide("the resistances of the edges could not be estimated")
    for index, start in enumerate(starts):
        places = np.flatnonzero(product.pattern == index)
        choices = np.searchsorted(places, product.lengths)
        odds = np.cumsum(product.coefficients * choices)
        rate, offset = density * odds[-1], rng.random()
        count = int(np.ceil(rate * start.running[-1] - offset)) if len(start.running) else 0
        chunks = spans(count, min(2**18, max(BATCH, CHUNK_STEPS // len(product.pattern))))
        terms = _Terms(places, choices, odds / odds[-1], product.lengths, product.steps % 2)
        tasks += [
            (_Quota(*span, offset, float(rate), float(density), seed), start, terms)
            for span, seed in zip(chunks, seeds(rng, len(chunks)), strict=True)
        ]

    with stage("drawing walks", len(tasks)) as advance:

        def run(task: tuple[_Quota, Starts, _Terms]) -> _Chunk:
            walks = task[0].last - task[0].first
            heads, tails, weights = np.empty(walks, np.int32), np.empty(walks, np.int32), np.empty(walks)
            opened, closed = _walk(*task, tables, metric, (heads, tails, weights))
            advance(1)
            edges = Edges(len(metric.inverse_totals), heads[:opened], tails[:opened], weights[:opened])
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
def _count_below(ascending: Array, value: float) -> int:
    """How many entries, short of the last, are at most `value`: a binary search without branches."""
    count, span = 0, len(ascending)
    while span > 1:
        count += (span >> 1) * (at(ascending, count + (span >> 1) - 1) <= value)
        span -= span >> 1
    return count


@helper
def _step_all(count: int, offset: int, tables: _Tables, ends: _Ends, state: np.uint64) -> np.uint64:
    """Move the first `count` ends. One loop picks slots and the next reads them, by which time they are cached."""
    _, rows, slots = tables
    vertex, moved, gathered, survival, picked, coins = ends
    for k in range(count):
        row = rows[np.uint64(offset + vertex[k])]
        state, coin = uniform(state)
        pick = np.int64(coin * row.size)
        picked[k], coins[k] = row.first + pick, coin * row.size - pick
        survival[k] *= row.survival
        prefetch(slots, row.first + pick)
    for k in range(count):
        slot = slots[np.uint64(picked[k])]
        side = np.uint64(coins[k] >= slot.threshold)
        to = slot.to[side]
        moved[k] |= to ^ vertex[k]
        vertex[k] = to
        gathered[k] += widened(slot.resistance[side])
        prefetch(rows, offset + to)
    return state


@kernel
def _walk(
    quota: _Quota,
    starts: Starts,
    terms: _Terms,
    tables: _Tables,
    metric: Metric,
    out: tuple[Array, Array, Array],
) -> tuple[int, int]:
    """Open walks fill the output from the front, and closed ones from the back.

    Starts are evenly spaced along `running`, and walks are kept each time a running sum of their chances
    passes 1. Both are unbiased, and leave a bridge almost exactly its due of samples.

    The two ends of each walk in a batch are sorted by the steps that they have to go, most first. A pattern reads
    the same in both directions, so the ends with j steps to go form a prefix, and all step in layer j − 1.
    """
    first, last, offset, rate, density, state = quota
    heads, tails, resistances, running = starts
    places, choices, odds, lengths, parities = terms
    points, sheets, inverse_totals, far, _, groups = metric
    out_heads, out_tails, out_weights = out
    vertex, moved, picked = (
        np.empty(2 * BATCH, np.int32),
        np.empty(2 * BATCH, np.int32),
        np.empty(2 * BATCH, np.int64),
    )
    gathered, survival, coins = np.empty(2 * BATCH), np.empty(2 * BATCH), np.empty(2 * BATCH)
    ends = _Ends(vertex, moved, gathered, survival, picked, coins)
    start, parity, seat = (
        np.empty(BATCH, np.uint32),
        np.empty(BATCH, np.int64),
        np.empty(2 * BATCH, np.uint32),
    )
    further, across = np.empty(len(tables.offsets), np.uint32), np.empty(BATCH)
    opened, closed = 0, last - first
    edge = _count_below(running, (first + offset) / rate)
    state, credit = uniform(state)
    for begin in range(first, last, BATCH):
        size = min(BATCH, last - begin)
        further[:] = 0
        for b in range(size):
            while at(running, edge) * rate <= begin + b + offset and edge + 1 < len(running):
                edge += 1
            state, coin = uniform(state)
            term = _count_below(odds, coin)
            state, coin = uniform(state)
            place = at(places, np.int64(coin * at(choices, term)))
            start[b], parity[b] = edge, at(parities, term)
            seat[2 * b], seat[2 * b + 1] = place, at(lengths, term) - 1 - place
            further[seat[2 * b]] += 1
            further[seat[2 * b + 1]] += 1
        total = 0
        for steps in range(len(further) - 1, -1, -1):
            further[steps], total = total, total + further[steps]
        for b in range(size):
            for side in range(2):
                steps = seat[2 * b + side]
                k = seat[2 * b + side] = further[steps]
                further[steps] += 1
                vertex[k], moved[k] = (
                    tails[start[b]] if side else heads[start[b]],
                    heads[start[b]] ^ tails[start[b]],
                )
                gathered[k], survival[k] = resistances[start[b]] if side else 0.0, 1.0
        for steps in range(len(further) - 1, 0, -1):
            state = _step_all(further[steps], tables.offsets[steps - 1], tables, ends, state)

        for k in range(2 * size):
            vertex[k] = group_of(groups, vertex[k])
        for b in range(size):
            ahead = np.uint64(min(b + 10, size - 1))
            fetch_point(points, sheets, vertex[seat[ahead + ahead]], 0)
            fetch_point(points, sheets, vertex[at(seat, 2 * np.int64(ahead) + 1)], parity[ahead])
            across[b] = pair_resistance(
                points, sheets, inverse_totals, far, vertex[seat[2 * b]], vertex[seat[2 * b + 1]], parity[b]
            )
        for b in range(size):
            one, other = seat[2 * b], seat[2 * b + 1]
            u, v = vertex[one], vertex[other]
            # A walk of self-loops alone is accounted for exactly. Other closed walks tell of the degree.
            worth = across[b] if u != v else at(inverse_totals, u) * ((moved[one] | moved[other]) != 0)
            weight = survival[one] * survival[other] / (gathered[one] + gathered[other])
            chance = min(1.0, weight * worth)
            kept = np.int64(credit + chance >= 1)
            credit += chance - kept
            # Write each walk, and step over it only if it is kept: a branch here could not be predicted.
            k = np.uint64(opened if u != v else closed - 1)
            out_heads[k], out_tails[k], out_weights[k] = min(u, v), max(u, v), weight / (chance * density)
            opened += kept * (u != v)
            closed -= kept * (u == v)
    return opened, closed
