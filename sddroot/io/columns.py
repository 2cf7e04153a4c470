"""Writing named columns."""

import itertools
import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np

from sddroot.core.atomic import PathLike
from sddroot.core.errors import InputError
from sddroot.io.formats.messages import show
from sddroot.io.formats.sheets import write_lines, write_rows
from sddroot.io.outputs import output, output_format

_BLOCK = 1 << 14


def write_table(path: PathLike, columns: Mapping[str, Any]) -> None:
    """Write named columns of equal length. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        .csv, .tsv and .xlsx get a heading; .json and .npz one entry for each column. .npy holds only the
        columns of numbers, with shape (rows,) for one and (rows, k) for several.
    columns : dict of str to sequence
        Numbers or strings. JSON has no infinity or NaN, and gets the strings "inf", "-inf" and "nan".

    Raises
    ------
    InputError
        If the extension is unknown, the file cannot be written, or the content does not suit the format.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> sr.io.write_table("map.csv", {"id": ["a", "b"], "mean": [0.5, 1.5]})
    >>> Path("map.csv").read_text().split()
    ['id,mean', 'a,0.5', 'b,1.5']
    """
    suffix = output_format(path, "table")
    arrays = {str(name): _column(name, values) for name, values in columns.items()}
    lengths = {len(array) for array in arrays.values()}
    if len(lengths) != 1:
        raise InputError(f"a table needs columns of one length, not of the lengths {sorted(lengths)}.")
    length = lengths.pop()
    numbers = [array for array in arrays.values() if array.dtype.kind != "U"]
    if suffix == ".npy" and not numbers:
        raise InputError("a .npy file holds numbers, and this table has none.", "Write .csv instead.")
    with output(path) as file:
        if suffix == ".npy":
            np.save(file, numbers[0] if len(numbers) == 1 else np.column_stack(numbers), allow_pickle=False)
        elif suffix == ".npz":
            _write_npz(file, arrays)
        elif suffix == ".json":
            write_lines(file, _json_lines(arrays))
        else:
            rows = itertools.chain([list(arrays)], _rows(list(arrays.values()), length))
            write_rows(file, suffix, rows, (length + 1, len(arrays)))


def _column(name: str, values: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind == "c":
        raise InputError(f"the column {show(name)} must be a flat sequence of real numbers or strings.")
    if array.dtype.kind == "O":
        array = np.asarray(array.tolist())
    return array if array.dtype.kind in "biuf" else array.astype(str)


def _rows(arrays: list[np.ndarray], length: int) -> Iterator[tuple[Any, ...]]:
    for start in range(0, length, _BLOCK):
        yield from zip(*(array[start : start + _BLOCK].tolist() for array in arrays), strict=True)


def _json_lines(arrays: dict[str, np.ndarray]) -> Iterator[str]:
    yield "{"
    for k, (name, array) in enumerate(arrays.items(), 1):
        values = [str(x) if isinstance(x, float) and not math.isfinite(x) else x for x in array.tolist()]
        yield f"  {json.dumps(name)}: {json.dumps(values)}{',' if k < len(arrays) else ''}"
    yield "}"


def _write_npz(file: BinaryIO, arrays: dict[str, np.ndarray]) -> None:
    # numpy.savez would take a column called "file" for its own argument.
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
