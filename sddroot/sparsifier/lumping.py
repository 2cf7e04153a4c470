"""The lumped polynomial Pᵀ(D − Σ α_r D (D⁻¹A)^r)P, sparsified. P is the indicator matrix of groups of vertices.

It is SDDM again, by Lemma 5.1. The unlumped polynomial is never formed: walks, or exact products where those are
cheaper, land straight on the groups.
"""

import numpy as np

from sddroot.core import blocks
from sddroot.core.blocks import Array
from sddroot.core.compiled import helper, scalar_kernel
from sddroot.core.errors import Remedy
from sddroot.core.limits import require_memory
from sddroot.core.simd import at
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint, over_rows, parallel_map, spans
from sddroot.sparsifier.cuts import embed_by_cuts
from sddroot.sparsifier.edges import Edges
from sddroot.sparsifier.embedding import Metric
from sddroot.sparsifier.groups import Groups
from sddroot.sparsifier.levels import OVERSAMPLING
from sddroot.sparsifier.products import Product
from sddroot.sparsifier.sampling import exact_sample, thinned
from sddroot.sparsifier.thinning import fit_degrees
from sddroot.sparsifier.walks import draw_walks

# A walk that is kept costs about as much as this many multiply-adds of the exact product, with its tables and merging.
WORK_A_WALK = 100
# A level this far below its budget is kept whole: thinning it would save less than it costs.
UNTHINNED = 1 / 3
# The work of the exact product is estimated from this many of its rows.
_TRIAL_ROWS = 200
# Multiply-adds in one call of the kernel, about 30 ms.
_CHUNK_WORK = 20_000_000

# An estimate of the peak bytes for each edge while a level is made: its chunks, their merged copy and the thinned one.
_BYTES_AN_EDGE = 120

Rows = tuple[Array, Array, Array]


def lumped_level(
    split: Split,
    groups: Groups,
    alpha: Array,
    density: float,
    metric: Metric | None,
    rng: np.random.Generator,
) -> tuple[Split, str]:
    """The next level of a split without loops, with at most `density` edges for each group, and its `Level.origin`.

    Resistances come from a `metric` of the split if there is one, and otherwise from its cuts.
    """
    product = Product.polynomial(split, alpha)
    budget = density * len(groups)
    slack = groups.sums(product.slack())
    edges = _multiply_out(
        split, groups, _columns_lumped(split, groups), alpha, WORK_A_WALK * OVERSAMPLING * budget
    )
    if edges is not None and len(edges) <= UNTHINNED * budget:
        return edges.split(slack), "exact"
    lumped = embed_by_cuts(Edges.of(split), groups.sums(split.slack), groups.label, rng)
    if metric:
        lumped = lumped._replace(points=centres(metric.points, split.diagonal, groups))
    if edges is None:
        require_room(budget)
        sample = draw_walks(product, lumped._replace(groups=groups.label), OVERSAMPLING * density, rng)
    else:
        sample = exact_sample(edges)
    lumped = lumped._replace(inverse_totals=1 / (sample.degrees + slack)).after(product.mean_steps)
    resistances = lumped.between(sample.edges.heads, sample.edges.tails)
    kept = thinned(sample, slack, resistances, budget, rng, density)
    origin = "walks" if edges is None else "thinned" if len(kept) < len(edges) else "exact"
    return fit_degrees(kept, sample.degrees).split(slack), origin


def require_room(edges: float) -> None:
    remedy = Remedy("Lower density, or use {}.", method="schur")
    require_memory(_BYTES_AN_EDGE * edges, f"a level of {edges:.2g} edges", remedy)


def centres(points: Array, mass: Array, groups: Groups) -> Array:
    """The centre of mass of each group."""
    members = groups.members[: groups.starts[-1]]
    out = blocks.empty(len(groups), points.shape[1])
    np.add.reduceat(points[members] * mass[members, None], groups.starts[:-1], out=out)
    out /= groups.sums(mass)[:, None]
    return out


def _columns_lumped(split: Split, groups: Groups) -> tuple[Array, Array, Array]:
    """A·P. Row u starts where that of A does, and ends at the first of the three arrays."""
    ends, indices, weights = (
        np.empty(split.n, np.int32),
        np.empty_like(split.indices),
        np.empty_like(split.weights),
    )
    graph = split.indptr, split.indices, split.weights
    over_rows(
        _lump_columns, split.n, len(indices), graph, groups.label, len(groups), (ends, indices, weights)
    )
    return ends, indices, weights


def _multiply_out(
    split: Split, groups: Groups, to_groups: Rows, alpha: Array, max_work: float
) -> Edges | None:
    """The exact edges, or None if they take more than `max_work` multiply-adds."""
    count = len(groups)
    given = (split.indptr, split.indices, split.weights), to_groups, split.inverse_totals, alpha
    idle: list[tuple[Array, Array]] = []

    def rows(chosen: Array, allowed: float) -> tuple[list[Rows], float]:
        try:
            sums, lists = idle.pop()
        except IndexError:
            sums, lists = np.zeros((3, split.n)), np.empty((3, split.n + 1), np.int32)
        pieces = []
        work = 0.0
        while len(chosen) and work <= allowed:
            checkpoint()
            room = count + 2**18
            out = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
            quota = min(_CHUNK_WORK, allowed - work)
            done, size, spent = _rows(
                chosen, groups.members, groups.starts, *given, sums, lists, float(quota), out
            )
            pieces.append((out[0][:size], out[1][:size], out[2][:size]))
            chosen = chosen[done:]
            work = work + spent
        idle.append((sums, lists))
        return pieces, work

    every = np.arange(count, dtype=np.int32)
    trial = np.ascontiguousarray(every[:: 1 + count // _TRIAL_ROWS])
    allowed = max_work * len(trial) / count
    pieces, work = rows(trial, allowed)
    if work > allowed:
        return None
    if len(trial) < count:
        require_room(sum(len(piece[0]) for piece in pieces) * count / len(trial))
        parts = spans(count, max(count // 16 + 1, int(1e6 * len(trial) / work)))
        # A few heavy rows can hide from the trial.
        found = parallel_map(lambda span: rows(every[slice(*span)], max_work), parts)
        if max(work for _, work in found) > max_work:
            return None
        pieces = [piece for part, _ in found for piece in part]
    return Edges(count, *(np.concatenate(arrays) for arrays in zip(*pieces, strict=True)))


@scalar_kernel
def _lump_columns(start: int, stop: int, graph: Rows, label: Array, count: int, out: Rows) -> None:
    indptr, indices, weights = graph
    ends, new_indices, new_weights = out
    place = np.full(count, -1, np.int32)
    for u in range(start, stop):
        end = first = at(indptr, u)
        for k in range(first, at(indptr, u + 1)):
            g = np.uint32(at(label, at(indices, k)))
            if place[g] < first:
                place[g] = end
                new_indices[end] = g
                new_weights[end] = 0
                end += 1
            new_weights[np.uint32(place[g])] += at(weights, k)
        ends[u] = end


@helper
def _scatter(
    first: int,
    last: int,
    indices: Array,
    weights: Array,
    factor: float,
    sums: Array,
    listed: Array,
    size: int,
) -> int:
    """Add a row to a sparse vector: dense `sums`, whose nonzeros are `listed`. The floor keeps them nonzero."""
    for k in range(first, last):
        v = np.uint32(at(indices, k))
        listed[np.uint64(size)] = v
        size += sums[v] == 0
        sums[v] += factor * at(weights, k) + 1e-300
    return size


@scalar_kernel
def _rows(
    chosen: Array, members: Array, starts: Array, graph: Rows, to_groups: Rows, inverse: Array, alpha: Array,
    sums: Array, lists: Array, quota: float, out: Rows,
) -> tuple[int, int, float]:  # fmt: skip
    """Row g is PᵀA·t, with t = Σ α_r (D⁻¹A)^(r−1)·1_g by Horner's rule. It returns the rows, edges and work done."""
    indptr, indices, weights = graph
    ends, group_indices, group_weights = to_groups
    heads, tails, values = out
    size, work = 0, 0.0
    for done, g in enumerate(chosen):
        if work > quota or size + len(starts) > len(heads):
            return done, size, work
        # `now` holds D·t.
        now = sums[0]
        now_list = lists[0]
        then = sums[1]
        then_list = lists[1]
        length = 0
        for r in range(len(alpha) - 1, -1, -1):
            now, now_list, then, then_list, before, length = then, then_list, now, now_list, length, 0
            for u in then_list[:before]:
                first, last = at(indptr, u), at(indptr, u + 1)
                length = _scatter(first, last, indices, weights, then[u] * inverse[u], now, now_list, length)
                then[u] = 0
                work = work + (last - first)
            if alpha[r] > 0:
                for u in members[starts[g] : starts[g + 1]]:
                    now_list[length] = u
                    length += now[u] == 0
                    now[u] += alpha[r] / inverse[u]
        row = sums[2]
        row_list = lists[2]
        count = 0
        for u in now_list[:length]:
            first, last = at(indptr, u), at(ends, u)
            count = _scatter(
                first, last, group_indices, group_weights, now[u] * inverse[u], row, row_list, count
            )
            now[u] = 0
            work = work + (last - first)
        for h in row_list[:count]:
            heads[size] = g
            tails[size] = h
            values[size] = row[h]
            row[h] = 0
            size += h > g
    return len(chosen), size, work
