"""Alias tables (Walker, 1977; Vose, 1991): a weighted random step in constant time, with one cache miss."""

from typing import NamedTuple

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import helper, kernel
from sddroot.core.threads import over_rows
from sddroot.sparsifier.embedding import Metric, fetch_point, group_of, pair_resistance
from sddroot.sparsifier.products import Layer

#: A step lands in a slot uniformly; it takes the slot's own edge below `threshold`, and otherwise the alias.
#: Resistances only steer the sampling, so 16 bits do for them, and no slot straddles two cache lines.
SLOT = np.dtype([("threshold", "f4"), ("to", "i4", 2), ("resistance", "u2", 2)])
#: `survival` is the share of D that is not slack.
ROW = np.dtype([("first", "u4"), ("size", "u4"), ("survival", "f8")])


class Starts(NamedTuple):
    """The edges and loops of one layer, each once, with the running sum of weight × resistance."""

    heads: Array
    tails: Array
    resistances: Array
    running: Array


def build_tables(layers: tuple[Layer, ...], metric: Metric | None) -> tuple[Array, Array, list[Starts]]:
    """Rows and slots of all layers, one after the other. Without a metric, an edge's resistance is 1/weight."""
    n = layers[0].split.n
    rows = np.empty(len(layers) * n, ROW)
    rows["size"] = np.concatenate([np.diff(layer.split.indptr) + (layer.split.loops > 0) for layer in layers])
    rows["first"] = np.cumsum(rows["size"]) - rows["size"]
    slots, starts = np.empty(int(rows["size"].sum()), SLOT), []
    for index, layer in enumerate(layers):
        split, own = layer.split, rows[index * n : (index + 1) * n]
        own["survival"] = np.minimum((split.degrees + split.loops) * split.inverse_totals, 1)
        graph = split.indptr, split.indices, split.weights, split.loops
        estimates = metric.after(layer.steps) if metric else Metric(np.empty((0, 8)), 0, np.empty(0))
        over_rows(_fill_slots, n, 8 * len(split.indices), *graph, estimates, layer.steps % 2, own, slots)
        size = split.edges + np.count_nonzero(split.loops)
        starts.append(
            Starts(np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size), np.empty(size))
        )
        _list_starts(*graph, own, slots, starts[-1])
    return rows, slots, starts


@helper
def shortened(value: float) -> np.uint16:
    """The exponent of a positive float64 and five bits more, rounded."""
    return np.uint16((np.float64(min(value, 1e300)).view(np.int64) + (1 << 46)) >> 47)


@helper
def widened(bits: np.uint16) -> np.float64:
    return np.int64(np.int64(bits) << 47).view(np.float64)


@helper
def pair_slots(slots: Array, small: Array, large: Array, shares: Array) -> None:
    """Vose's method on one row, whose shares average 1."""
    smalls = larges = 0
    for k in range(len(slots)):
        small[smalls], large[larges] = k, k
        smalls += shares[k] < 1
        larges += shares[k] >= 1
    while smalls and larges:
        smalls -= 1
        slot, donor = slots[small[smalls]], large[larges - 1]
        slot.threshold = shares[small[smalls]]
        slot.to[1], slot.resistance[1] = slots[donor].to[0], slots[donor].resistance[0]
        shares[donor] -= 1 - shares[small[smalls]]
        if shares[donor] < 1:
            larges -= 1
            small[smalls] = donor
            smalls += 1


@kernel
def _fill_slots(
    start: int, stop: int, indptr: Array, indices: Array, weights: Array, loops: Array,
    metric: Metric, parity: int, rows: Array, slots: Array,
) -> None:  # fmt: skip
    points, sheets, inverse_totals, far, _, groups = metric
    widest = 0
    for u in range(start, stop):
        widest = max(widest, rows[u].size)
    small, large, shares = np.empty(widest, np.int64), np.empty(widest, np.int64), np.empty(widest)
    for u in range(start, stop):
        own, total = slots[rows[u].first : rows[u].first + rows[u].size], 0.0
        for k in range(len(own)):
            e = indptr[u] + k
            v, weight = (indices[e], weights[e]) if e < indptr[u + 1] else (u, loops[u])
            value = 1 / weight
            if sheets:
                # Both directions of an edge must agree, and the estimates on the two sheets differ.
                if e + 8 < len(indices):
                    fetch_point(
                        points, sheets, group_of(groups, indices[e + 8]), parity * (indices[e + 8] > u)
                    )
                one, other = group_of(groups, min(u, v)), group_of(groups, max(u, v))
                value = pair_resistance(points, sheets, inverse_totals, far, one, other, parity)
            own[k].threshold, own[k].to[0], own[k].resistance[0] = 2.0, v, shortened(value)
            shares[k] = weight
            total += weight
        for k in range(len(own)):
            # Rounded, so that a multiple of the graph gets the same table.
            shares[k] = np.float32(shares[k] / total * len(own))
        pair_slots(own, small, large, shares)


@kernel
def _list_starts(
    indptr: Array, indices: Array, weights: Array, loops: Array, rows: Array, slots: Array, starts: Starts
) -> None:
    heads, tails, resistances, running = starts
    size, total = 0, 0.0
    for u in range(len(rows)):
        for k in range(rows[u].size):
            slot = slots[rows[u].first + k]
            if slot.to[0] >= u:
                # An edge stands for both its directions, and a loop has but one.
                total += widened(slot.resistance[0]) * (
                    weights[indptr[u] + k] if slot.to[0] > u else loops[u] / 2
                )
                heads[size], tails[size], resistances[size], running[size] = (
                    u,
                    slot.to[0],
                    widened(slot.resistance[0]),
                    total,
                )
                size += 1
