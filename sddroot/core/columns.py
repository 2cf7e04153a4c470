"""Many columns sent through a map, a block at a time, on all threads."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block
from sddroot.core.maps import BlockMap
from sddroot.core.progress import stage
from sddroot.core.threads import parallel_map, spans, thread_count

T = TypeVar("T")

# The work space for a block with this many rows takes over half a gigabyte.
LARGE_BLOCK = 900_000


def map_columns(function: Callable[[Block], Block], columns: Array, rows: int) -> Array:
    """Send the columns of an array through `function`, a block at a time, on all threads."""
    out = np.empty((rows, columns.shape[1]))

    def one_block(span: tuple[int, int]) -> None:
        start, stop = span
        blocks.copy_columns(
            function(blocks.pack(columns[:, start:stop]))[:, : stop - start], out[:, start:stop]
        )

    runs = spans(columns.shape[1], blocks.full_width())
    # Two threads share one large block nearly as well as they take one each, and in half the memory.
    for together in [[run] for run in runs] if rows >= LARGE_BLOCK and thread_count() <= 2 else [runs]:
        parallel_map(one_block, together)
    return out


def map_sparse_columns(
    function: Callable[[Block], Block], columns: sp.sparray, take: Callable[[slice, Array], T], name: str = ""
) -> list[T]:
    """``take(which, images)`` for each block of many sparse columns, on all threads. A `name` reports progress."""
    columns = sp.csc_array(columns)
    spare: list[Array] = []

    def one_block(span: tuple[int, int]) -> T:
        which = slice(*span)
        count = span[1] - span[0]
        with blocks.recycling(spare):
            found = take(which, function(blocks.pack(columns[:, which].toarray("C")))[:, :count])
        advance(count)
        return found

    with stage(name, columns.shape[1]) as advance:
        return parallel_map(one_block, spans(columns.shape[1], blocks.full_width()))


def squared_images(factor: BlockMap, rows: sp.csr_array) -> Array:
    """The diagonal of A·C·Cᵀ·Aᵀ, by a product with Cᵀ for each row of A."""
    parts = map_sparse_columns(
        factor.apply_transposed, rows.T, lambda _, x: np.square(x).sum(axis=0), "variances"
    )
    return np.concatenate([np.empty(0), *parts])


def squared_rows(factor: BlockMap) -> Array:
    """The diagonal of C·Cᵀ, by a product with C for each of its columns."""
    total = np.zeros(factor.shape[0])
    units = sp.eye_array(factor.shape[1], format="csc")
    with stage("variances", factor.shape[1]) as advance:
        for start, stop in spans(factor.shape[1], 8 * blocks.full_width() * thread_count()):
            for part in map_sparse_columns(factor.apply, units[:, start:stop], lambda _, x: row_dots(x, x)):
                total += part
            advance(stop - start)
    return total


def row_dots(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)
