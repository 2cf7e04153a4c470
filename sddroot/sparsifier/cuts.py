"""Resistance estimates from cuts alone, at the cost of a few passes over the edges.

In each round every cluster merges with the one at the far end of its heaviest edge (Borůvka, 1926). A current between
two clusters must cross the cut round each, so it meets a resistance of at least about 1/cut + 1/cut'. The estimate is
the sum of that over the rounds. Unlike the degrees, which are the first round, it sees a weak bridge.
"""

import numpy as np

from sddroot.core import blocks
from sddroot.core.blocks import Array
from sddroot.core.compiled import helper, scalar_kernel
from sddroot.core.random import seeds, uniform
from sddroot.core.threads import checkpoint
from sddroot.sparsifier.edges import Edges
from sddroot.sparsifier.embedding import LINES, Metric


def embed_by_cuts(edges: Edges, slack: Array, label: Array, rng: np.random.Generator) -> Metric:
    """The metric of the groups that `label` gives, which have this `slack`.

    Each cluster moves its members by a random vector of length 1/√cut.
    """
    edges = Edges(edges.n, edges.heads.copy(), edges.tails.copy(), edges.weights.copy())
    rounds, size = [], len(edges)
    while size:
        checkpoint()
        cuts, merged = slack.copy(), np.empty(len(slack), np.int32)
        size = _merge_round(edges.heads[:size], edges.tails[:size], edges.weights[:size], label, cuts, merged)
        rounds.append((cuts, merged))
        label, slack = merged, np.bincount(merged + 1, slack)[1:]
    points = np.empty((0, LINES * blocks.full_width()))
    for (cuts, merged), seed in zip(reversed(rounds), seeds(rng, len(rounds)), strict=True):
        above, points = points, blocks.empty(len(cuts), points.shape[1])
        _displace(above, merged, cuts, seed, points)
    return Metric(points, 1, 1 / rounds[0][0])


@helper
def _leader(leaders: Array, c: int) -> int:
    while leaders[c] != c:
        leaders[c] = leaders[leaders[c]]
        c = leaders[c]
    return c


@scalar_kernel
def _merge_round(heads: Array, tails: Array, weights: Array, label: Array, cuts: Array, merged: Array) -> int:
    """Rename the edges' ends by `label`, and keep those that cross. A cluster that has none is `merged` into −1."""
    heaviest, partner, size = np.zeros(len(cuts)), np.full(len(cuts), -1, np.int32), 0
    for e in range(len(weights)):
        u, v, weight = (
            np.uint32(label[np.uint32(heads[e])]),
            np.uint32(label[np.uint32(tails[e])]),
            weights[e],
        )
        heads[size], tails[size], weights[size] = u, v, weight
        size += u != v
    for e in range(size):
        u, v, weight = np.uint32(heads[e]), np.uint32(tails[e]), weights[e]
        cuts[u] += weight
        cuts[v] += weight
        partner[u], heaviest[u] = (
            np.int32(v) if weight >= heaviest[u] else partner[u],
            max(weight, heaviest[u]),
        )
        partner[v], heaviest[v] = (
            np.int32(u) if weight >= heaviest[v] else partner[v],
            max(weight, heaviest[v]),
        )
    leaders, count = np.arange(len(cuts)), 0
    for c in range(len(cuts)):
        if partner[c] >= 0:
            one, other = _leader(leaders, c), _leader(leaders, partner[c])
            leaders[max(one, other)] = min(one, other)
    for c in range(len(cuts)):
        leader = _leader(leaders, c)
        merged[c] = -1 if partner[c] < 0 else count if leader == c else merged[leader]
        count += partner[c] >= 0 and leader == c
    return size


@scalar_kernel
def _displace(above: Array, merged: Array, cuts: Array, state: np.uint64, points: Array) -> None:
    for c in range(len(cuts)):
        if merged[c] < 0:
            points[c] = 0
            continue
        state, coin = uniform(state)
        signs, step = np.int64(coin * 2.0**52), (points.shape[1] * cuts[c]) ** -0.5
        for k in range(points.shape[1]):
            points[c, k] = above[merged[c], k] + step * (2 * ((signs >> k) & 1) - 1)
