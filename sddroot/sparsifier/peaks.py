"""The next level of the triangular Newton step, drawn by random walks.

Number the vertices. The step leaves the walk as it is seen at its *peaks*, where it turns from rising numbers to
falling ones. So each edge of the next level is a sum over paths that fall and then rise. As in the paper's sampler, a
path is grown in both directions from a seed, and weighs the reciprocal of the rate at which all seeds find it.
"""

from typing import NamedTuple

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel, scalar_kernel
from sddroot.core.random import seeds, uniform
from sddroot.core.simd import at
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint, over_rows, parallel_map, spans
from sddroot.core.traversal import inverse_permutation
from sddroot.sparsifier.alias import SLOT, pair_slots, shortened, widened
from sddroot.sparsifier.cuts import embed_by_cuts
from sddroot.sparsifier.edges import Edges, grouped, merge
from sddroot.sparsifier.embedding import Metric
from sddroot.sparsifier.lumping import require_room
from sddroot.sparsifier.thinning import fit_degrees, importance, rate_for, thin

# For each edge that a group is to keep, so many walks start on its cut, and so many at its peaks. With fewer of
# either kind, the group that was unluckiest sets the condition number.
BY_CUT, BY_PEAKS = 2.5, 2.5
# So many more start on each edge between groups, however light.
BY_EDGE = 0.25
# Entries whose walks are drawn at a time, in some milliseconds.
_CHUNK_ENTRIES = 100_000
_BATCH_WALKERS = 1024
_BELOW_ONE = 1 - 2.0**-30
# Which way a walker has last gone.
_FALLING, _RISING, _ARRIVED = range(3)


class Ordered(NamedTuple):
    """A split in the order of the step. Each row has its earlier neighbours first, up to its entry of `middles`."""

    split: Split
    middles: Array
    #: Each vertex's weight to earlier ones, plus its slack.
    lows: Array
    diagonal: Array

    @classmethod
    def of(cls, split: Split, order: Array) -> "Ordered":
        indptr = np.zeros(split.n + 1, np.int32)
        np.cumsum(np.diff(split.indptr)[order], out=indptr[1:])
        slack = split.slack[order]
        out = Split(
            indptr, np.empty_like(split.indices), np.empty_like(split.weights), np.zeros(split.n), slack
        )
        middles, lows = np.empty(split.n, np.int32), slack.copy()
        graphs = ((part.indptr, part.indices, part.weights) for part in (split, out))
        over_rows(
            _reorder, split.n, split.nonzeros, order, inverse_permutation(order), *graphs, middles, lows
        )
        return cls(out, middles, lows, split.diagonal[order])

    @property
    def masses(self) -> Array:
        """The squares of the vector that the step takes to a constant."""
        return self.lows * (self.lows / self.diagonal)

    def passed_slack(self, label: Array, count: int) -> Array:
        """That of the next level. It is a sum of positive terms, so it keeps its digits."""
        split = self.split
        swept = split.slack.copy()
        _sweep_up((split.indptr, split.indices, split.weights), self.middles, self.diagonal, swept)
        return np.bincount(label + 1, self.lows * swept, count + 1)[1:]


def draw_level(
    level: Ordered, label: Array, count: int, density: float, excess: Array, rng: np.random.Generator
) -> Edges:
    """The edges between the `count` groups that `label` gives, where −1 is none.

    For each entry, `excess` is the resistance that the degrees of its ends do not explain. It may be empty.
    """
    split = level.split
    graph = split.indptr, split.indices, split.weights
    cuts = split.slack.copy()
    over_rows(_add_cuts, split.n, split.nonzeros, graph, label, cuts)
    sums = (np.bincount(label + 1, values, count + 1)[label + 1] for values in (cuts, level.masses))
    by_cut, by_peaks = (
        density * rate / np.maximum(total, 1e-290)
        for rate, total in zip((BY_CUT, BY_PEAKS), sums, strict=True)
    )
    slots, expected = np.empty(len(split.indices), SLOT), level.masses * by_peaks
    over_rows(
        _tabulate,
        split.n,
        4 * split.nonzeros,
        graph,
        label,
        by_cut,
        BY_CUT * density * excess,
        slots,
        expected,
    )
    require_room(expected.sum() / 3)
    by_peak, survival = (
        by_peaks * level.lows / level.diagonal,
        np.maximum(1 - split.slack / level.diagonal, 1e-290),
    )

    def chunk(job: tuple[tuple[int, int], Array]) -> tuple[Edges, Array]:
        checkpoint()
        span, states = job
        room = int(expected[slice(*span)].sum()) + 2 * (span[1] - span[0])
        walkers = np.empty(2 * room, np.int32), np.empty(2 * room, np.int8), np.empty(2 * room)
        size = int(_seed(*span, graph, slots, by_peak, states[0], walkers))
        _walk(size, split.indptr, survival, slots, states[1], walkers)
        out = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
        size = _join(size, walkers, label, by_peaks, out)
        return grouped(Edges(count, *(array[:size] for array in out)))

    chunks = spans(split.n, int(split.n * _CHUNK_ENTRIES / split.nonzeros) + 1)
    return merge(
        count, parallel_map(chunk, list(zip(chunks, seeds(rng, 2 * len(chunks)).reshape(-1, 2), strict=True)))
    )


def thinned_level(
    edges: Edges, slack: Array, density: float, metric: Metric | None, rng: np.random.Generator
) -> Edges:
    """At most `density` edges for each vertex, kept by weight × resistance, with the degrees fitted.

    Without a `metric`, resistances come from the cuts. Degrees alone would now and then let a cluster be cut off.
    """
    if len(edges) <= density * edges.n:
        return edges
    degrees = edges.degrees()
    metric = metric or embed_by_cuts(edges, slack, np.arange(edges.n, dtype=np.int32), rng)
    scores = importance(edges, metric.between(edges.heads, edges.tails), degrees + slack)
    return fit_degrees(thin(edges, scores, rate_for(scores, density * edges.n), rng), degrees)


Graph = tuple[Array, Array, Array]


@scalar_kernel
def _reorder(
    start: int,
    stop: int,
    order: Array,
    position: Array,
    given: Graph,
    out: Graph,
    middles: Array,
    lows: Array,
) -> None:
    indptr, indices, weights = given
    for i in range(start, stop):
        front, back = np.int64(at(out[0], i)), np.int64(at(out[0], i + 1)) - 1
        low = 0.0
        for k in range(at(indptr, at(order, i)), at(indptr, at(order, i) + 1)):
            j = at(position, at(indices, k))
            place = np.uint64(front if j < i else back)
            out[1][place], out[2][place] = j, at(weights, k)
            low += at(weights, k) if j < i else 0.0
            front += j < i
            back -= j > i
        middles[i] = front
        lows[i] += low


@scalar_kernel
def _sweep_up(graph: Graph, middles: Array, diagonal: Array, x: Array) -> None:
    indptr, indices, weights = graph
    for i in range(len(x)):
        total = x[i]
        for k in range(at(indptr, i), at(middles, i)):
            total += at(weights, k) * at(x, at(indices, k))
        x[i] = total / diagonal[i]


@scalar_kernel
def _add_cuts(start: int, stop: int, graph: Graph, label: Array, cuts: Array) -> None:
    indptr, indices, weights = graph
    for i in range(start, stop):
        total = 0.0
        for k in range(at(indptr, i), at(indptr, i + 1)):
            total += at(weights, k) * (at(label, at(indices, k)) != at(label, i))
        cuts[i] += total


@kernel
def _tabulate(
    start: int,
    stop: int,
    graph: Graph,
    label: Array,
    by_cut: Array,
    excess: Array,
    slots: Array,
    expected: Array,
) -> None:
    """Each row's alias table, which holds each edge's rate of seeds for a unit of its weight, and each row's seeds."""
    indptr, indices, weights = graph
    widest = np.diff(indptr[start : stop + 1]).max()
    small, large, shares = np.empty(widest, np.int64), np.empty(widest, np.int64), np.empty(widest)
    for i in range(start, stop):
        first, last = np.int64(at(indptr, i)), np.int64(at(indptr, i + 1))
        total = seeded = 0.0
        for k in range(first, last):
            j, weight = at(indices, k), at(weights, k)
            rate = (
                at(by_cut, i)
                + at(by_cut, j)
                + BY_EDGE / (weight + 1e-290)
                + (at(excess, k) if len(excess) else 0)
            )
            bits = shortened(rate * (at(label, j) != at(label, i)))
            slot = slots[np.uint64(k)]
            slot.threshold, slot.to[0], slot.resistance[0] = 2.0, j, bits
            total += weight
            seeded += widened(bits) * weight * (j > i)
        for k in range(first, last):
            shares[np.uint64(k - first)] = at(weights, k) * ((last - first) / total)
        pair_slots(slots[first:last], small, large, shares)
        expected[i] += seeded


@kernel
def _seed(
    start: int, stop: int, graph: Graph, slots: Array, by_peak: Array, state: np.uint64, walkers: Graph
) -> np.int64:
    """Two walkers for each seed: one at each end of its edge. A row's seeds are spread evenly, from a random start.

    A seed on an edge to an earlier vertex starts from the row's own vertex as a peak. It returns the number of walkers.
    """
    indptr, indices, weights = graph
    vertices, courses, totals = walkers
    size = np.uint64(0)
    for i in range(start, stop):
        state, due = uniform(state)
        for k in range(at(indptr, i), at(indptr, i + 1)):
            j, rate = at(indices, k), widened(slots[np.uint64(k)].resistance[0])
            due += (rate if j > i else at(by_peak, i)) * at(weights, k)
            while due >= 1:
                due -= 1
                other = size + np.uint64(1)
                vertices[size], courses[size], totals[size] = i, _FALLING if j > i else _ARRIVED, rate
                vertices[other], courses[other], totals[other] = j, _RISING if j > i else _FALLING, 0.0
                size += np.uint64(2)
    return np.int64(size)


@kernel
def _walk(count: int, indptr: Array, survival: Array, slots: Array, state: np.uint64, walkers: Graph) -> None:
    """Take each walker on to its next peak, or to −1 if slack ends its walk first, and sum the rates on its way.

    Many take a step in turn, without a branch. So the processor overlaps their waits for memory.
    """
    vertices, courses, totals = walkers
    active = np.empty(_BATCH_WALKERS, np.uint32)
    for batch in range(0, count, _BATCH_WALKERS):
        size = 0
        for walker in range(batch, min(batch + _BATCH_WALKERS, count)):
            active[np.uint64(size)] = walker
            size += at(courses, walker) != _ARRIVED
        while size:
            waiting, size = size, 0
            for place in range(waiting):
                w = at(active, place)
                vertex = np.int64(vertices[w])
                first, length = at(indptr, vertex), at(indptr, vertex + 1) - at(indptr, vertex)
                state, coin = uniform(state)
                spot = min(coin / at(survival, vertex), _BELOW_ONE) * length
                slot = slots[np.uint64(first + np.int64(spot))]
                which = np.uint64(spot - np.int64(spot) >= slot.threshold)
                was_rising, rises = courses[w] == _RISING, slot.to[which] > vertex
                moves = np.int64((coin < at(survival, vertex)) & (rises >= was_rising))
                vertices[w] = (slot.to[which] & -moves) | (((vertex + 1) * was_rising - 1) & (moves - 1))
                courses[w] = rises
                totals[w] += widened(np.uint16(slot.resistance[which] & -moves))
                active[np.uint64(size)] = w
                size += int(moves)


@scalar_kernel
def _join(count: int, walkers: Graph, label: Array, by_peaks: Array, out: Graph) -> int:
    """An edge for each two walkers that have ended in two groups. It returns the number of edges."""
    vertices, _, totals = walkers
    size = 0
    for w in range(0, count, 2):
        p, q = max(at(vertices, w), 0), max(at(vertices, w + 1), 0)
        g, h = min(at(label, p), at(label, q)), max(at(label, p), at(label, q))
        place = np.uint64(size)
        out[0][place], out[1][place] = g, h
        out[2][place] = 1 / (at(totals, w) + at(totals, w + 1) + at(by_peaks, p) + at(by_peaks, q))
        size += (min(at(vertices, w), at(vertices, w + 1)) >= 0) & (g >= 0) & (g != h)
    return size
