"""Sparse matrices from index arrays that cannot be trusted: SciPy's kernels do not check bounds."""

from typing import Any

import numpy as np
from scipy import sparse

from sddroot.core import limits
from sddroot.core.errors import InputError

# The index and value arrays of the coordinate form, the compressed form and one working copy.
_BYTES_A_ROW, _BYTES_AN_ENTRY = 24, 48
# A file pays nothing to state a size, and every later step pays for each row. No real matrix is this empty.
_FREE_ROWS, _ROWS_AN_ENTRY = 2_000_000, 100


def check_size(shape: tuple[int, ...], entries: int) -> None:
    """Refuse a stated size that is negative, beyond the limits or the free memory, or far beyond the entries."""
    what = f"a {' × '.join(f'{side:,}' for side in shape)} matrix with {entries:,} entries"
    if len(shape) != 2 or min(*shape, entries) < 0:
        raise InputError(f"the file claims {what}, which cannot be. It is damaged.")
    if max(shape) > limits.MAX_ROWS or entries > limits.MAX_ENTRIES:
        raise InputError(
            f"the file claims {what}; the limits are {limits.MAX_ROWS:,} rows and {limits.MAX_ENTRIES:,} entries.",
            "Check its header.",
        )
    if min(shape) > _FREE_ROWS + _ROWS_AN_ENTRY * entries:
        raise InputError(
            f"the file claims {what}, so nearly all its rows would be empty.",
            "Check its header and its largest index.",
        )
    limits.require_memory(
        _BYTES_A_ROW * max(shape) + _BYTES_AN_ENTRY * entries, what, "Check the file's header."
    )


def real(values: np.ndarray) -> np.ndarray:
    """The values as a new float64 array, if they are real numbers."""
    if values.dtype.kind == "c" and not values.imag.any():
        values = values.real
    if values.dtype.kind not in "biuf":
        what = "complex" if values.dtype.kind == "c" else "not numbers"
        raise InputError(f"the values are {what}; only real numbers are read.")
    limits.require_memory(
        8 * values.size, f"an array of {values.size:,} numbers", "Store it as a sparse matrix."
    )
    with np.errstate(all="ignore"):  # what is not finite is reported later, with its place
        return values.astype(np.float64)


def from_triplets(shape: tuple[int, ...], rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> Any:
    """A csr_array from 0-based triplets; repeated entries add up."""
    check_size(shape, values.size)
    for index, side in zip((rows, columns), shape, strict=True):
        if index.dtype.kind not in "iu" or index.ndim != 1 or index.shape != values.shape:
            raise InputError("the index and value arrays of the sparse matrix do not agree. It is damaged.")
        if index.size and (index.min() < 0 or index.max() >= side):
            raise InputError(
                f"an index of the sparse matrix lies outside its {side:,} rows or columns. It is damaged."
            )
    return sparse.csr_array((real(values), (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)


def expand_pointers(pointers: np.ndarray, count: int, entries: int) -> np.ndarray:
    """The row of each entry, from the `count` + 1 row pointers of a compressed matrix."""
    if pointers.dtype.kind in "iu" and count >= 0 and pointers.shape == (count + 1,):
        pointers = pointers.astype(np.int64)
        if pointers[0] == 0 and pointers[-1] <= entries and (pointers[:-1] <= pointers[1:]).all():
            return np.repeat(np.arange(count, dtype=np.int32), np.diff(pointers))
    raise InputError("the index pointers of the sparse matrix are out of order or range. It is damaged.")


def to_csr(matrix: Any) -> Any:
    """A finite float64 csr_array without stored zeros, from a checked sparse matrix or a 2-D array."""
    if not sparse.issparse(matrix):
        matrix = real(matrix)
        check_size(matrix.shape, int(np.count_nonzero(matrix)))
    matrix = sparse.csr_array(matrix)
    bad = np.flatnonzero(~np.isfinite(matrix.data))
    if bad.size:
        row, column = position(matrix, bad[0])
        raise InputError(
            f"row {row + 1}, column {column + 1} (counted from 1) is {matrix.data[bad[0]]}.",
            "Replace it with a finite number.",
        )
    matrix.eliminate_zeros()
    return matrix


def position(matrix: Any, entry: int | np.integer) -> tuple[int, int]:
    """The row and column of a stored entry of a csr_array."""
    return int(np.searchsorted(matrix.indptr, entry, side="right")) - 1, int(matrix.indices[entry])
