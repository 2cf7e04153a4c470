"""The levels of a triangular chain: group the vertices, order them, and draw the next level."""

from dataclasses import replace

import numpy as np

from sddroot.chains.newton.chain import TriangularChain
from sddroot.chains.walks.chain import positive_rounded, require_progress
from sddroot.chains.walks.lumped import LAST_GAP, best_line
from sddroot.core.blocks import Array
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.solvers.diagonal import EXPANDER, slack_bound
from sddroot.solvers.elimination import cut_into_parts
from sddroot.sparsifier.embedding import Metric, embed
from sddroot.sparsifier.groups import Groups, pair_up
from sddroot.sparsifier.lumping import centres
from sddroot.sparsifier.peaks import Ordered, draw_level, thinned_level
from sddroot.sparsifier.thinning import EXPLAINED

# Passes of the pairing on the first level, and below it. The sweeps reach far, so groups of eight will do.
FIRST_PASSES, LATER_PASSES = 3, 2
# Every other level is refined, from this one down. Refining a larger one takes more work than it saves.
FIRST_REFINED = 3
# The levels below the second are small, and get this many times its edges and its walks.
RICHER = 1.6
# Up to this ratio of a diagonal to its slack, the one-pass form keeps enough digits to refine a level with.
ONE_PASS_CONDITION = 1e12
_NONE = np.empty(0)


def build_levels(
    split: Split, density: float, rng: np.random.Generator, *, eliminating: bool = False
) -> TriangularChain:
    """Step and lump until the sweeps alone stand for what is left.

    With `eliminating`, resistances come from the elimination factor and not from degrees. That is slower, and safer.
    """
    if (local := split.local_order()) is not None:
        split = split.permuted(local)
    level, unit = positive_rounded(split)
    chains: list[TriangularChain] = []
    with stage("newton levels") as advance:
        while (level.slack < LAST_GAP * level.diagonal).any():
            require_progress(len(chains))
            metric = embed(level, rng, cover=False) if eliminating else None
            label = pair_up(level, metric, LATER_PASSES if chains else FIRST_PASSES).label
            chain, ordered = _stepped(level, label, split if not chains else unit)
            if metric:
                metric = metric._replace(
                    points=metric.points[chain.order], inverse_totals=1 / ordered.diagonal
                )
            level = _next_level(ordered, chain.labels, density * (RICHER if chains else 1), metric, rng)
            chains.append(chain)
            advance(1)
    chain = _last_level(level.scaled(unit), "walks") if chains else _last_level(split, "exact")
    for k in range(len(chains), 0, -1):
        is_refined = k >= FIRST_REFINED and (k - FIRST_REFINED) % 2 == 0 and chain.coarse
        if is_refined and (chain.matrix.diagonal > ONE_PASS_CONDITION * chain.matrix.slack).any():
            chain = replace(chain, one_pass=False)
        inner = best_line(chain, rng) if is_refined else None
        chain = replace(chains[k - 1], coarse=chain, inner=inner, one_pass=chain.one_pass)
    return chain if local is None else replace(chain, order=local[chain.order])


def flat_chain(split: Split) -> TriangularChain:
    """The chain of depth 0, which takes no walks. Each component is one group, unless slack holds its constant."""
    if slack_bound(split) <= EXPANDER:
        return _last_level(split, "exact")
    level, unit = positive_rounded(split)
    chain, ordered = _stepped(level, level.traversal.component, split)
    slack = unit * ordered.passed_slack(chain.labels, int(chain.parents.max()) + 1)
    rest = Split(np.zeros(len(slack) + 1, np.int32), np.empty(0, np.int32), _NONE, 0 * slack, slack)
    return replace(chain, coarse=_last_level(rest, "exact"))


def _stepped(level: Split, label: Array, true: Split | float) -> tuple[TriangularChain, Ordered]:
    """A level without those below it. It stands for the `true` matrix, or is that many times too small."""
    order, starts, parts = _arranged(level, label)
    ordered = Ordered.of(level, order)
    # A group in which no walk can peak, or a vertex without edges, needs no next level.
    is_kept = (np.add.reduceat(ordered.masses, starts[:-1]) > 1e-280) & (label[order[starts[:-1]]] >= 0)
    parents = np.where(is_kept, np.cumsum(is_kept) - 1, -1).astype(np.int32)
    matrix, origin = (
        (true.permuted(order), "exact") if isinstance(true, Split) else (ordered.split.scaled(true), "walks")
    )
    return TriangularChain(matrix, order, starts, parents, parts, None, origin), ordered


def _last_level(matrix: Split, origin: str) -> TriangularChain:
    none = np.full(matrix.n, -1, np.int32)
    order, starts, parts = _arranged(matrix, none)
    return TriangularChain(matrix.permuted(order), order, starts, none, parts, None, origin)


def _arranged(split: Split, label: Array) -> tuple[Array, Array, tuple[int, ...]]:
    """An order in which each group is a run, the starts of those, and the first groups of the parts and the rest.

    A vertex with the label −1 is a group by itself. Groups on the border between two parts come last. Otherwise
    the order stays as it is: sorting the members or the groups by their weight gains nothing.
    """
    label = np.where(label < 0, label.max() + np.cumsum(label < 0), label).astype(np.int32)
    count = int(label.max()) + 1
    bounds, border = cut_into_parts(split)
    firsts = np.empty(count, np.int64)
    firsts[label[::-1]] = np.arange(split.n - 1, -1, -1)
    part = np.where(np.bincount(label, border) > 0, len(bounds), np.searchsorted(bounds, firsts, "right")) - 1
    ranks = np.empty(count, np.int32)
    ranks[np.argsort(part * split.n + firsts)] = np.arange(count)
    groups = Groups.of(ranks[label])
    parts = np.cumsum(np.bincount(part, minlength=len(bounds)))[:-1].tolist() if len(bounds) > 2 else []
    return groups.members, groups.starts, (0, *parts)


def _next_level(
    level: Ordered, label: Array, density: float, metric: Metric | None, rng: np.random.Generator
) -> Split:
    split = level.split
    count = int(label.max()) + 1
    slack = level.passed_slack(label, count)
    edges = draw_level(level, label, count, density, _excess(metric, split), rng)
    if metric:
        points = centres(metric.points, level.masses, Groups.of(label))
        metric = metric._replace(
            points=points, inverse_totals=1 / np.maximum(edges.degrees() + slack, 1e-290)
        )
    # Should sampling cut a piece off from all slack, the measurement will find the chain poor.
    return thinned_level(edges, slack, density, metric, rng).split(slack).grounded()


def _excess(metric: Metric | None, split: Split) -> Array:
    """For each entry, the resistance that the degrees do not explain.

    No edge has more than the reciprocal of its weight, but rounding can give it more where weights span many decades.
    """
    if metric is None:
        return _NONE
    heads, tails = np.repeat(np.arange(split.n, dtype=np.int32), np.diff(split.indptr)), split.indices
    local = metric.inverse_totals[heads] + metric.inverse_totals[tails]
    return np.clip(metric.between(heads, tails) - EXPLAINED * local, 0, 1 / (split.weights + 1e-290))
