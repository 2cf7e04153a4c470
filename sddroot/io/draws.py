"""Streaming rows of numbers to disk, in constant memory."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO

import numpy as np

from sddroot.core import limits
from sddroot.core.atomic import PathLike
from sddroot.core.errors import InputError
from sddroot.io.formats.sheets import delimiter_for, text_cell, write_lines
from sddroot.io.outputs import checked_labels, output, output_format

_NPY_HEADER_BYTES = 128


def write_draws(
    path: PathLike, batches: Iterable[np.ndarray], size: int, n: int, labels: Sequence[object] | None = None
) -> None:
    """Write draws as they are made, one a row. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        Ends in .npy, .csv or .tsv. Text has a heading of labels, or of 0-based row numbers.
    batches : iterable of numpy.ndarray
        Arrays of shape (k, n), whose k add up to `size`. Only one is held at a time.
    size, n : int
        The number of draws and the length of each. Free disk space is checked before the first is asked for.
    labels : sequence of str, optional
        The name of each variable.

    Raises
    ------
    InputError
        If the extension is unknown, the file cannot be written, or the disk has too little room.

    Examples
    --------
    >>> import numpy as np
    >>> import sddroot as sr
    >>> field = sr.GaussianField([[2, -1], [-1, 2]])
    >>> sr.io.write_draws("draws.npy", field.batches(100, rng=0), 100, field.n)
    >>> np.load("draws.npy").shape
    (100, 2)
    """
    suffix, names = output_format(path, "draws"), checked_labels(labels, n)
    # A random double takes at least 17 digits and a delimiter as text, or 8 bytes once gzipped.
    each = 8 if suffix == ".npy" or os.fspath(path).lower().endswith(".gz") else 18
    check_room(
        path, each * int(size) * int(n) + _NPY_HEADER_BYTES, "Ask for fewer draws, or write to another disk."
    )
    blocks = _counted(batches, size, n)
    with output(path) as file:
        if suffix == ".npy":
            write_npy(file, blocks, (size, n))
            return
        gap = delimiter_for(suffix)
        write_lines(file, [gap.join(map(text_cell, names or range(n)))])
        for block in blocks:
            write_lines(file, (gap.join(map(repr, draw.tolist())) for draw in block))


def write_npy(file: BinaryIO, blocks: Iterable[np.ndarray], shape: tuple[int, int]) -> None:
    """Write blocks of rows as one float64 array."""
    header = {"descr": "<f8", "fortran_order": False, "shape": (int(shape[0]), int(shape[1]))}
    np.lib.format.write_array_header_1_0(file, header)
    for block in blocks:
        file.write(np.ascontiguousarray(block, dtype="<f8").data)


def check_room(path: PathLike, needed: int, remedy: str) -> None:
    """Refuse an output that is larger than the free space on its disk."""
    with contextlib.suppress(OSError):  # a missing folder is reported by the write itself
        free = shutil.disk_usage(os.path.dirname(os.path.realpath(path))).free
        if needed > free:
            raise InputError(
                f"cannot write {os.fspath(path)}: it needs {limits.format_bytes(needed)}, and the disk has "
                f"{limits.format_bytes(free)} free.",
                remedy,
            )


def _counted(batches: Iterable[np.ndarray], size: int, n: int) -> Iterator[np.ndarray]:
    count = 0
    for batch in batches:
        block = np.asarray(batch, dtype=np.float64)
        if block.ndim != 2 or block.shape[1] != n:
            raise InputError(f"a batch has the shape {block.shape}, where (k, {n}) is expected.")
        count += len(block)
        if count > size:
            raise InputError(f"the batches hold more than the {size} draws announced.")
        yield block
    if count < size:
        raise InputError(f"the batches hold {count} draws, not the {size} announced.")
