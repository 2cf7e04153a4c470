"""From listed neighbours to a symmetric adjacency matrix in a fixed order of vertices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sddroot.core.errors import InputError, Remedy, either
from sddroot.core.spelling import keyword
from sddroot.io.formats.cells import all_integers
from sddroot.io.formats.messages import show
from sddroot.io.formats.source import Source
from sddroot.io.formats.sparse import from_triplets, position, to_csr
from sddroot.io.result import Resorted

DUPLICATE_RULES = ("sum", "max")
# Weights computed in one direction and then the other differ by a few roundings.
_ROUNDING = 1e-12


def arc_matrix(
    source: Source,
    ids: list[str],
    tails: np.ndarray,
    heads: np.ndarray,
    weights: np.ndarray,
    duplicates: str | None,
    sort: bool,
) -> tuple[Any, list[str]]:
    """The matrix of the arcs as listed, and its labels: with `sort`, in numeric order if all are integers."""
    n = len(ids)
    listing: type[list[str]] = list
    if sort and all_integers(ids):
        order = sorted(range(n), key=list(map(int, ids)).__getitem__)
        rank = np.empty(n, np.int32)
        rank[order] = np.arange(n)
        listing = list if order == list(range(n)) else Resorted
        ids = [ids[k] for k in order]
        tails = rank[tails]
        heads = rank[heads]
    matrix = from_triplets((n, n), tails, heads, weights)
    repeats = len(weights) - matrix.nnz
    if repeats and duplicates != "sum":
        # The stored entries are sorted by row and column, and so are the groups of equal keys.
        keys = tails.astype(np.int64) * n + heads
        by_key = np.argsort(keys)
        starts = np.flatnonzero(np.diff(keys[by_key], prepend=-1))
        matrix.data = np.maximum.reduceat(weights[by_key], starts)
        lowest = np.minimum.reduceat(weights[by_key], starts)
        if duplicates is None and (differing := np.flatnonzero(lowest < matrix.data)).size:
            u, v = position(matrix, differing[0])
            raise InputError(
                f"the edge from {show(ids[u])} to {show(ids[v])} is listed with the weights {lowest[differing[0]]:g} "
                f"and {matrix.data[differing[0]]:g}.",
                *either("Combine them with {}.", duplicates=["sum", "max"]),
            )
    if repeats:
        once = "counted once; " + keyword("duplicates", "sum") + " adds them up."
        source.note(f"{repeats} repeated edges were " + ("added up." if duplicates == "sum" else once))
    return to_csr(matrix), listing(map(str, ids))


def _pair(labels: Sequence[str] | None, u: int, v: int) -> tuple[str, str]:
    return (show(labels[u]), show(labels[v])) if labels else (f"vertex {u}", f"vertex {v} (counted from 0)")


def check_weights(source: Source, matrix: Any, labels: Sequence[str] | None) -> None:
    """Refuse a negative weight, and note the self-loops."""
    if (negative := np.flatnonzero(matrix.data < 0)).size:
        u, v = _pair(labels, *position(matrix, negative[0]))
        raise InputError(
            f"the edge from {u} to {v} has the negative weight {matrix.data[negative[0]]:g}.",
            "A graph is an adjacency matrix; if this is a Laplacian or a precision, read it as a matrix.",
        )
    loops = np.count_nonzero(matrix.diagonal())
    if loops:
        source.note(f"Kept {loops} self-loops.")


def undirected(
    source: Source, matrix: Any, labels: Sequence[str] | None, symmetrize: bool, once: bool
) -> Any:
    """The symmetric matrix. With `once`, a list may give each edge in one direction only."""
    loops = np.count_nonzero(matrix.diagonal())
    reverse = matrix.T.tocsr()
    larger = matrix.maximum(reverse)
    if once and larger.nnz == 2 * matrix.nnz - loops:
        source.note("Each edge is listed once, and was taken to run both ways.")
        return larger
    unmatched = ((matrix - reverse) > _ROUNDING * larger).tocsr()
    if unmatched.nnz and not symmetrize:
        u, v = position(unmatched, 0)
        back = f"weighs {matrix[v, u]:.15g}" if matrix[v, u] else "is missing"
        raise InputError(
            "the graph is not symmetric: the edge from {} to {} ".format(*_pair(labels, u, v))
            + f"weighs {matrix[u, v]:.15g}, and its reverse {back} ({unmatched.nnz} such pairs).",
            Remedy("Pass {} to give both directions the larger weight.", symmetrize=True),
        )
    if unmatched.nnz:
        source.note(f"Symmetrized {unmatched.nnz} pairs: both directions have the larger weight.")
    elif (larger != matrix).nnz:
        source.note("Evened out an asymmetry at the level of rounding.")
    return larger
