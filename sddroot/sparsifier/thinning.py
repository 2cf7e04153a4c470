"""Thinning by effective resistances (Theorem 2.2), and the fit of the degrees that follows it.

The fit is the symmetric form of the scaling of Sinkhorn and Knopp (1967).
"""

from dataclasses import replace

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel, scalar_kernel
from sddroot.core.random import seeds, uniform
from sddroot.core.threads import checkpoint, parallel_map, spans
from sddroot.sparsifier.edges import Edges

# The degree fit repairs errors at single vertices, but not across a cut. So the part of a resistance that the
# degrees of its ends do not explain counts this many times more.
CUT_EMPHASIS = 3.0
# Estimates are noisy: only what exceeds this multiple of 1/d_u + 1/d_v counts as unexplained.
EXPLAINED = 1.5
# Each round about halves the misfit of the degrees, so six leave a few hundredths of it.
FIT_ROUNDS = 6


def importance(edges: Edges, resistances: Array, diagonal: Array) -> Array:
    """Turn resistance estimates, in place, into what each edge's chance should be proportional to."""
    with np.errstate(divide="ignore"):
        _importance(edges.heads, edges.tails, edges.weights, 1 / diagonal, resistances)
    return resistances


def rate_for(scores: Array, budget: float) -> float:
    """The c for which the chances min(1, c·score) sum to just under `budget`."""
    rate = budget / scores.sum()
    for _ in range(50):  # Newton's method on a concave function, from below
        sure, rest = _split_at(scores, 1 / rate)
        if sure + rate * rest > 0.998 * budget or rest == 0:
            break
        rate = (budget - sure) / rest
    return float(rate)


def thin(edges: Edges, scores: Array, rate: float, rng: np.random.Generator) -> Edges:
    """Keep each edge with chance min(1, rate·score), and divide its weight by that."""
    kept = np.zeros(len(edges), bool)
    _pivotal(scores, rate, seeds(rng, 1)[0], kept)
    weights = edges.weights[kept] / np.minimum(1.0, rate * scores[kept])
    return Edges(edges.n, edges.heads[kept], edges.tails[kept], weights)


def fit_degrees(edges: Edges, degrees: Array, cap: Array | None = None) -> Edges:
    """Rescale by w_uv ← w_uv·√(g_u g_v / (h_u h_v)) towards the `degrees` g. None then exceeds `cap`."""
    edges = replace(edges, weights=edges.weights.copy())
    halves = spans(len(edges), max(len(edges) // 2 + 1, 200_000))

    def rescale(factors: Array, least: bool) -> Array:
        def half(span: tuple[int, int]) -> Array:
            out, cut = np.zeros(edges.n), slice(*span)
            _rescale(edges.heads[cut], edges.tails[cut], edges.weights[cut], factors, least, out)
            return out

        checkpoint()
        return sum(parallel_map(half, halves), np.zeros(edges.n))

    reached = rescale(np.ones(edges.n), False)
    for _ in range(FIT_ROUNDS):
        reached = rescale(np.sqrt(_ratio(degrees, reached)), False)
    if cap is not None:
        rescale(np.minimum(1.0, _ratio(cap, reached)), True)
    return edges


def _ratio(wanted: Array, reached: Array) -> Array:
    return np.divide(wanted, reached, out=np.ones(len(wanted)), where=(reached > 0) & (wanted > 0))


@scalar_kernel
def _importance(heads: Array, tails: Array, weights: Array, inverse: Array, values: Array) -> None:
    for e in range(len(weights)):
        local = inverse[heads[e]] + inverse[tails[e]]
        value = max(values[e], 0.75 * local)
        values[e] = weights[e] * (value + CUT_EMPHASIS * max(0.0, value - EXPLAINED * local))


@kernel
def _split_at(scores: Array, level: float) -> tuple[int, float]:
    above, below = 0, 0.0
    for score in scores:
        above += score >= level
        below += score if score < level else 0.0
    return above, below


@scalar_kernel
def _pivotal(scores: Array, rate: float, state: np.uint64, kept: Array) -> None:
    """Pivotal sampling (Deville and Tillé, 1998): each edge duels the one undecided so far.

    Every edge keeps its chance, and any run of edges gets its expected count to within 2.
    """
    holder, held = -1, 0.0
    for e in range(len(scores)):
        chance = rate * scores[e]
        if chance >= 1:
            kept[e] = True
            continue
        state, coin = uniform(state)
        total = held + chance
        if total < 1:
            holder, held = e if coin * total < chance else holder, total
        else:
            holder_wins = coin * (2 - total) < 1 - chance
            kept[holder if holder_wins else e] = True
            holder, held = e if holder_wins else holder, total - 1
    if holder >= 0 and uniform(state)[1] < held:
        kept[holder] = True


@scalar_kernel
def _rescale(heads: Array, tails: Array, weights: Array, factors: Array, least: bool, degrees: Array) -> None:
    for e in range(len(weights)):
        u, v = np.uint32(heads[e]), np.uint32(tails[e])
        weights[e] *= min(factors[u], factors[v]) if least else factors[u] * factors[v]
        degrees[u] += weights[e]
        degrees[v] += weights[e]
