""".npy and .npz files, read without pickles and without trust in their headers."""

import io
import math
from typing import Any

import numpy as np

from sddroot.core.errors import InputError
from sddroot.io.formats.source import Source, damaged
from sddroot.io.formats.sparse import check_size, expand_pointers, from_triplets

_SPARSE_PARTS = (
    "format",
    "shape",
    "data",
    "indices",
    "indptr",
    "row",
    "col",
    "coords",
    "offsets",
    "_is_array",
)
_PICKLED = "holds Python objects in a pickle, which could run code and is never loaded"
_REMEDY = "Save numbers with numpy.save, or a sparse matrix with scipy.sparse.save_npz."


def read_npy(source: Source) -> dict[str, Any]:
    """The one array of an .npy file."""
    array = _array(source.data)
    if array is None:
        raise InputError(f"the file {_PICKLED}.", _REMEDY)
    return {"array": array}


def read_npz(source: Source) -> dict[str, Any]:
    """The arrays of an .npz file by name; the parts that save_npz writes come as one "matrix"."""
    arrays, pickled = {}, []
    for member in source.archive.infolist():
        if member.filename.endswith(".npy"):
            with damaged("archive"), source.archive.open(member) as file:
                array = _array(file.read(member.file_size))
            if array is None:
                pickled.append(member.filename[:-4])
            else:
                arrays[member.filename[:-4]] = array
    if pickled and not any(array.ndim for array in arrays.values()):
        raise InputError(f"the array {pickled[0]!r} {_PICKLED}.", _REMEDY)
    for name in pickled:
        source.note(f"The array {name!r} was left out: it {_PICKLED}.")
    if {"format", "shape", "data"} <= arrays.keys():
        with damaged("sparse matrix"):
            matrix = _sparse(arrays)
        return {name: array for name, array in arrays.items() if name not in _SPARSE_PARTS} | {
            "matrix": matrix
        }
    return arrays


def _array(data: bytes) -> np.ndarray | None:
    """A view of the array in `data`, or None if it is pickled."""
    npy, stream = np.lib.format, io.BytesIO(data)
    with damaged("NumPy file"):
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
        )
        shape, fortran, dtype = read_header(stream)
        if dtype.hasobject:
            return None
        held = len(data) - stream.tell()
        if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != held:
            raise InputError(
                f"the header claims an array of shape {shape}, but {held:,} bytes of data follow. "
                "The file is damaged or cut short."
            )
        return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")


def _sparse(parts: dict[str, np.ndarray]) -> Any:
    layout, values = parts["format"].astype(str).item(), parts["data"]
    shape = tuple(int(side) for side in parts["shape"].astype(np.int64, casting="same_kind"))
    check_size(shape, values.size)
    if layout == "coo":
        rows, columns = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
    elif layout in ("csr", "csc"):
        outer = expand_pointers(parts["indptr"], shape[layout == "csc"], values.size)
        rows, columns = (outer, parts["indices"]) if layout == "csr" else (parts["indices"], outer)
    elif layout == "bsr":
        blocks, height, width = values.shape
        block, i, j = np.indices(values.shape).reshape(3, -1)
        rows = expand_pointers(parts["indptr"], shape[0] // height, blocks)[block] * height + i
        columns, values = parts["indices"][block] * np.int64(width) + j, values.ravel()
    elif layout == "dia":
        diagonal, columns = np.indices(values.shape).reshape(2, -1)
        rows = columns - parts["offsets"][diagonal]
        inside = (rows >= 0) & (rows < shape[0]) & (columns < shape[1])
        rows, columns, values = rows[inside], columns[inside], values.ravel()[inside]
    else:
        raise ValueError(f"unknown sparse format {layout!r}")
    return from_triplets(shape, rows, columns, values)
