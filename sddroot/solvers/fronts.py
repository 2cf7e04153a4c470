"""The arithmetic on a tree of fronts: Cholesky's method going up, and the diagonal of the inverse coming down.

The second is the selected inversion of Takahashi, Fagan and Chen (1973). A front is a column-major square, of which
only the lower triangle counts. BLAS runs serially on strips of fixed size: its own threads would change the rounding.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise

import numpy as np

from sddroot.core import blas
from sddroot.core.blas import LEFT, LOWER, PLAIN, RIGHT, TRANSPOSED, fortran
from sddroot.core.blocks import Array
from sddroot.core.compiled import helper, kernel
from sddroot.core.simd import at, onward
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint, parallel_map, spans
from sddroot.solvers.supernodes import Supernodes, Tree
from sddroot.solvers.sweeps import Sweeps

# A front with this many rows is cut into strips for the threads. One that is smaller takes some 5 ms at most.
SHARED_ROWS, STRIP = 500, 192
# Supernodes in one call of a kernel, between which Ctrl-C gets through.
RUN = 256
# The steps on a front, as bits.
LOAD, PIVOT, SOLVE, UPDATE, STORE = 1, 2, 4, 8, 16
ALL, END = 31, 2**31

#: ``work(members, front, steps, low, high, left, right)`` takes these steps on the rows or columns from `low` to
#: `high`, with the pivots from `left` to `right`.
Work = Callable[..., None]


def factorize(split: Split, pattern: Supernodes) -> Sweeps:
    """The exact factor. A pivot that is not positive leaves NaN in its `scale`."""
    size = pattern.indptr[-1]
    factor = Sweeps(
        pattern.indptr, np.empty(size, np.int32), np.empty(size), np.empty(split.n), pattern.order, (0,)
    )
    matrix = split.indptr, split.weights, split.diagonal, pattern.order
    work = partial(
        _eliminate, blas.routines(), pattern.tree, np.empty(pattern.stack_size), factor.arrays, matrix
    )

    def by_strips(work: Work, width: int, rows: int) -> None:
        _share(work, LOAD, 0, rows)
        for left, right in spans(width, STRIP):
            work(PIVOT, 0, 0, left, right)
            _share(work, SOLVE, right, rows, left, right)
            _share(work, UPDATE, right, rows, left, right)
        _share(work, STORE, 0, rows)

    with blas.serial_blas():
        parallel_map(partial(_run, pattern, work, by_strips), pattern.tasks)
        _run(pattern, work, by_strips, pattern.top)
    return factor


def inverse_diagonal(factor: Sweeps, pattern: Supernodes, entries: Array) -> Array:
    """The diagonal of Z Zᵀ, for a factor that `factorize` made.

    Unless it is empty, `entries` gets those of Z Zᵀ at the places of the factor's multipliers.
    """
    diagonal = np.empty(len(pattern.order))
    work = partial(
        _invert, blas.routines(), pattern.tree, np.empty(pattern.stack_size), factor.arrays, diagonal, entries
    )

    def by_strips(work: Work, width: int, rows: int) -> None:
        _share(work, LOAD, 0, rows)
        _share(work, SOLVE, width, rows)
        work(PIVOT, 0, 0, 0, END)
        _share(work, UPDATE, 0, width)
        work(STORE, 0, END, 0, END)

    with blas.serial_blas():
        _run(pattern, work, by_strips, pattern.top[::-1].copy())
        parallel_map(lambda task: _run(pattern, work, by_strips, task[::-1].copy()), pattern.tasks)
    return diagonal[factor.position]


def _run(
    pattern: Supernodes, work: Work, by_strips: Callable[[Work, int, int], None], members: Array
) -> None:
    """Go through the `members` in turn: many small fronts in a call, and a large one by strips."""
    widths, rows = pattern.sizes(members)
    # Inversion keeps the pivots' columns behind the front.
    front = np.empty((rows * (rows + widths)).max(initial=0))
    large = np.flatnonzero(rows >= SHARED_ROWS)
    cuts: Iterable[int] = np.unique(np.r_[np.arange(0, len(members), RUN), large, large + 1, len(members)])
    for start, stop in pairwise(cuts):
        checkpoint()
        if rows[start] >= SHARED_ROWS:
            by_strips(partial(work, members[start:stop], front), int(widths[start]), int(rows[start]))
        else:
            work(members[start:stop], front, ALL, 0, END, 0, END)


def _share(work: Work, steps: int, low: int, high: int, left: int = 0, right: int = END) -> None:
    checkpoint()
    parallel_map(
        lambda span: work(steps, low + span[0], low + span[1], left, right), spans(high - low, STRIP)
    )


@helper
def _packed(column: int, size: int) -> int:
    """Where row 0 of a column would be, in a lower triangle that is stored by columns."""
    return column * size - column * (column + 1) // 2


@kernel
def _eliminate(
    routines: Array, tree: Tree, stack: Array, factor: tuple[Array, ...], matrix: tuple[Array, ...],
    members: Array, front: Array, steps: int, low: int, high: int, left: int, right: int,
) -> None:  # fmt: skip
    first, start, rows, relative, child, sibling, place, targets = tree
    (indptr, indices, multipliers, scale), (edges, weights, diagonal, order) = factor, matrix
    u = np.uint64
    for s in members:
        head, tail = at(first, s), at(start, s)
        w, r = at(first, s + 1) - head, at(start, s + 1) - tail
        m = w + r
        end, last = min(high, m), min(right, w)
        if steps & LOAD:
            for j in range(low, end):
                for i in range(j, m):
                    front[u(j * m + i)] = 0.0
            for j in range(low, min(end, w)):
                v = at(order, head + j)
                front[j * m + j] = at(diagonal, v)
                for k in range(at(edges, v), at(edges, v + 1)):
                    if at(targets, k) >= 0:
                        front[j * m + at(targets, k)] = -at(weights, k)
            c = at(child, s)
            while c >= 0:
                base = at(start, c)
                size = at(start, c + 1) - base
                for j in range(size):
                    column = at(relative, base + j)
                    if low <= column < end:
                        source = at(place, c) + _packed(j, size)
                        for i in range(j, size):
                            front[u(column * m + at(relative, base + i))] += at(stack, source + i)
                c = at(sibling, c)
        begin = max(low, last)
        pivots = onward(front, left * m + left)
        depth = last - left
        strip = onward(front, left * m + begin)
        if steps & PIVOT:
            failed = fortran(at(routines, blas.POTRF), (LOWER, depth, pivots, m, 0))
            if failed:
                front[(left + failed - 1) * (m + 1)] = np.nan
        if steps & SOLVE and begin < end:
            fortran(
                at(routines, blas.TRSM),
                (RIGHT, LOWER, TRANSPOSED, PLAIN, end - begin, depth, 1.0, pivots, m, strip, m),
            )
        if steps & UPDATE and begin < end:
            square = onward(front, begin * m + begin)
            fortran(
                at(routines, blas.SYRK), (LOWER, PLAIN, end - begin, depth, -1.0, strip, m, 1.0, square, m)
            )
            if end < m:
                under, out = onward(strip, end - begin), onward(square, end - begin)
                fortran(
                    at(routines, blas.GEMM),
                    (PLAIN, TRANSPOSED, m - end, end - begin, depth, -1.0, under, m, strip, m, 1.0, out, m),
                )
        if steps & STORE:
            for j in range(low, min(end, w)):
                inverse = scale[head + j] = 1 / at(front, j * m + j)
                k, stop = at(indptr, head + j), at(indptr, head + j + 1)
                for i in range(j + 1, m):  # the zeros that made the supernode dense are left out
                    if k < stop:
                        value = at(front, j * m + i)
                        indices[u(k)] = head + i if i < w else at(rows, tail + i - w)
                        multipliers[u(k)] = -inverse * value
                        k += value != 0
                for spare in range(k, stop):
                    indices[spare] = len(scale) - 1
                    multipliers[spare] = 0.0
            for j in range(max(low, w), end):
                target = at(place, s) + _packed(j - w, r) - w
                for i in range(j, m):
                    stack[u(target + i)] = at(front, j * m + i)


@kernel
def _invert(
    routines: Array, tree: Tree, stack: Array, factor: tuple[Array, ...], diagonal: Array, entries: Array,
    members: Array, front: Array, steps: int, low: int, high: int, left: int, right: int,
) -> None:  # fmt: skip
    """With the pivots S, the later rows R and U = −L_RS·L_SS⁻¹: Σ_RS = Σ_RR·U, and Σ_SS = (L_SS·L_SSᵀ)⁻¹ + Uᵀ·Σ_RS."""
    first, start, rows, relative, child, sibling, place, _ = tree
    indptr, indices, multipliers, scale = factor
    u = np.uint64
    for s in members:
        w, r = first[s + 1] - first[s], start[s + 1] - start[s]
        m = w + r
        begin = max(low, w)
        end = min(high, m)
        panel = front[m * m :]
        if steps & LOAD:
            for j in range(low, min(end, w)):
                root = panel[j * m + j] = 1 / scale[first[s] + j]
                k, stop = indptr[first[s] + j], indptr[first[s] + j + 1]
                for i in range(j + 1, m):
                    kept = k < stop and indices[u(k)] == (
                        first[s] + i if i < w else rows[u(start[s] + i - w)]
                    )
                    panel[u(j * m + i)] = -root * multipliers[u(k)] if kept else 0.0
                    k += kept
            for j in range(max(low, w), end):
                source = place[s] + _packed(j - w, r) - w
                for i in range(j, m):
                    front[u(j * m + i)] = stack[u(source + i)]
        if steps & SOLVE and begin < end:
            fortran(
                routines[blas.TRSM],
                (RIGHT, LOWER, PLAIN, PLAIN, end - begin, w, -1.0, panel, m, panel[begin:], m),
            )
        if steps & PIVOT:
            fortran(routines[blas.POTRI], (LOWER, w, panel, m, 0))
        if steps & UPDATE:
            count = min(end, w) - low
            gains = panel[low * m + w :]
            out = front[low * m + w :]
            for j in range(low, low + count):
                for i in range(low, w):
                    front[u(j * m + i)] = panel[u(j * m + i)] if i >= j else 0.0
            if r:
                fortran(
                    routines[blas.SYMM],
                    (LEFT, LOWER, r, count, 1.0, front[w * m + w :], m, gains, m, 0.0, out, m),
                )
                square = front[low * m + low :]
                fortran(
                    routines[blas.GEMM],
                    (TRANSPOSED, PLAIN, w - low, count, r, 1.0, gains, m, out, m, 1.0, square, m),
                )
        if steps & STORE:
            for j in range(w):
                diagonal[first[s] + j] = front[j * m + j]
                k, stop = indptr[first[s] + j], indptr[first[s] + j + 1]
                for i in range(j + 1, m if len(entries) else 0):
                    if k < stop and indices[u(k)] == (first[s] + i if i < w else rows[u(start[s] + i - w)]):
                        entries[u(k)] = front[u(j * m + i)]
                        k += 1
            c = child[s]
            while c >= 0:
                size = start[c + 1] - start[c]
                for j in range(size):
                    target = place[c] + _packed(j, size)
                    column = relative[start[c] + j]
                    for i in range(j, size):
                        stack[u(target + i)] = front[u(column * m + relative[u(start[c] + i)])]
                c = sibling[c]
