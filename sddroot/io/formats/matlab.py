"""MATLAB files of levels 4 and 5 (up to -v7).

SciPy's loadmat can crash the interpreter on a damaged file and decompresses without limit, so the
few classes that hold matrices and labels are read here.
"""

import math
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from sddroot.core.errors import InputError
from sddroot.io.formats.source import Source, damaged, inflate
from sddroot.io.formats.sparse import check_size, expand_pointers, from_triplets

# Codes of data elements and of array classes in the level 5 format.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8, _UTF16, _UTF32 = 14, 15, 16, 17, 18
_CELL, _STRUCT, _CHAR, _SPARSE, _DENSE = 1, 2, 4, 5, range(6, 16)
_COMPLEX_BIT, _LOGICAL_BIT = 0x800, 0x200
_LEVEL4_NUMBERS = ("f8", "f4", "i4", "i2", "u2", "u1")
_CONVERT = "In MATLAB or Octave, load it and run save('matrix.mat', 'A', '-v7')."

Element = tuple[int, memoryview]


def read_mat(source: Source) -> dict[str, Any]:
    """The numeric, sparse and text variables by name; the fields of a struct are named ``struct.field``."""
    data = source.data
    if data.startswith(b"MATLAB 7.3") or data[124:128] == b"\x00\x02IM":
        raise InputError("this is a MATLAB v7.3 (HDF5) file, which is not read.", _CONVERT)
    with damaged("MATLAB file"):
        if 0 in data[:4]:
            return dict(_level4(data))
        if data[126:128] not in (b"IM", b"MI"):
            raise InputError("this is not a binary MATLAB file, or it is damaged.", _CONVERT)
        order = "<" if data[126:128] == b"IM" else ">"
        variables: dict[str, Any] = {}
        inflated = 0
        for code, body in _elements(memoryview(data)[128:], order):
            if code == _COMPRESSED:
                content = inflate(body, inflated)
                inflated += len(content)
                code, body = next(_elements(memoryview(content), order))
            if code != _MATRIX:
                raise ValueError(f"an element of type {code} stands where a variable should")
            variables.update(_variable(body, order))
        return variables


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    at = 0
    while at < len(data):
        code, size = struct.unpack_from(order + "II", data, at)
        if code >> 16:  # up to four bytes, packed into the tag
            code, size, start, at = code & 0xFFFF, code >> 16, at + 4, at + 8
        else:
            start, at = at + 8, at + 8 + size + (0 if code == _COMPRESSED else -size % 8)
        if code == 0 or start + size > min(at, len(data)):
            raise ValueError(f"an element claims {size:,} bytes that are not there")
        yield code, data[start : start + size]


def _numbers(element: Element, order: str) -> np.ndarray:
    return np.frombuffer(element[1], order + _NUMBERS[element[0]])


def _variable(body: memoryview, order: str, name: str | None = None) -> Iterator[tuple[str, Any]]:
    if not body:
        return
    parts = _elements(body, order)
    flags = int(_numbers(next(parts), order)[0])
    kind = flags & 0xFF
    if kind not in (_CELL, _STRUCT, _CHAR, _SPARSE, *_DENSE):
        return
    shape = tuple(int(side) for side in _numbers(next(parts), order)[:32])
    own_name = bytes(next(parts)[1]).decode("latin-1")
    name = own_name if name is None else name
    if min(shape) < 0:
        raise ValueError("a negative dimension")
    if kind == _SPARSE:
        yield name, _sparse(parts, order, flags, shape)
    elif kind in _DENSE and name:
        values = _values(parts, order, flags)
        if values.size != math.prod(shape):
            raise ValueError(f"{name} claims the shape {shape} but holds {values.size:,} numbers")
        yield name, values.reshape(shape, order="F")
    elif kind == _CHAR:
        text = _text(next(parts), order) if math.prod(shape) else ""
        rows = max(min(shape[0], len(text)), 1)
        yield name, [text[row::rows].rstrip() for row in range(rows)]
    elif kind == _CELL:
        yield from _cell(parts, order, name)
    elif kind == _STRUCT and math.prod(shape) == 1:
        length, names = int(_numbers(next(parts), order)[0]), bytes(next(parts)[1])
        for start in range(0, len(names), length or 1):
            field = names[start : start + length].split(b"\0")[0].decode("latin-1")
            yield from _variable(next(parts)[1], order, f"{name}.{field}")


def _cell(parts: Iterator[Element], order: str, name: str) -> Iterator[tuple[str, Any]]:
    """A cell array of strings is one list of labels; any other gives its items as ``name{k}``."""
    items: list[tuple[str, Any]] = []
    for k, (_, body) in enumerate(parts, 1):
        if not body:
            return
        items += _variable(body, order, f"{name}{{{k}}}")
    if all(isinstance(value, list) and len(value) == 1 for _, value in items):
        yield name, [value[0] for _, value in items]
    else:
        yield from items


def _values(parts: Iterator[Element], order: str, flags: int) -> np.ndarray:
    values = _numbers(next(parts), order)
    if flags & _COMPLEX_BIT:
        values = values.astype(np.complex128)
        values.imag = _numbers(next(parts), order)
    return values


def _sparse(parts: Iterator[Element], order: str, flags: int, shape: tuple[int, ...]) -> Any:
    rows, pointers = _numbers(next(parts), order), _numbers(next(parts), order)
    check_size(shape, rows.size)
    columns = expand_pointers(pointers, shape[1], rows.size)
    # MATLAB tags the bytes of a logical matrix as doubles; every stored one is true.
    values = np.ones(columns.size) if flags & _LOGICAL_BIT else _values(parts, order, flags)[: columns.size]
    if values.dtype.kind == "c" and values.imag.any():
        return np.broadcast_to(1j, shape)  # refused as complex only if it is the one asked for
    return from_triplets(shape, rows[: columns.size], columns, values)


def _text(element: Element, order: str) -> str:
    end = "le" if order == "<" else "be"
    codecs = {_UTF8: "utf-8", _UTF16: f"utf-16-{end}", 4: f"utf-16-{end}", _UTF32: f"utf-32-{end}"}
    return bytes(element[1]).decode(codecs.get(element[0], "latin-1"), errors="replace")


def _level4(data: bytes) -> Iterator[tuple[str, Any]]:
    at = 0
    while at < len(data):
        order = "<" if 0 <= struct.unpack_from("<i", data, at)[0] < 1000 else ">"
        code, rows, columns, imaginary, length = struct.unpack_from(order + "5I", data, at)
        dtype = np.dtype(order + _LEVEL4_NUMBERS[code // 10 % 10])
        start = at + 20 + length
        end = start + rows * columns * dtype.itemsize * (2 if imaginary else 1)
        if code >= 1100 or not length or end > len(data):
            raise ValueError(f"a variable claims {rows:,} × {columns:,} numbers that are not there")
        name = data[at + 20 : start].rstrip(b"\0").decode("latin-1")
        values = np.frombuffer(data, dtype, rows * columns, start).reshape((rows, columns), order="F")
        if imaginary or (code % 10 == 2 and columns != 3):
            raise InputError(f"{name!r} is complex; only real numbers are read.")
        if code % 10 == 2:  # rows of (i, j, value), and the shape in the last
            with np.errstate(invalid="raise"):
                i, j = values[:, :2].astype(np.int64).T
            yield name, from_triplets((int(i[-1]), int(j[-1])), i[:-1] - 1, j[:-1] - 1, values[:-1, 2])
        elif code % 10 == 0:
            yield name, values
        at = end
