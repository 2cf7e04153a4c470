"""Matrix Market files in all their real forms.

SciPy's mmread stops at the first character it does not expect, so that 1,5 reads as 1, and it takes
the header on trust. Here every line must parse whole and the counts must agree.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sddroot.core.errors import InputError
from sddroot.io.formats.cells import is_integer
from sddroot.io.formats.delimited import WHOLE, split_table
from sddroot.io.formats.messages import show
from sddroot.io.formats.source import Source, damaged
from sddroot.io.formats.sparse import check_size, from_triplets
from sddroot.io.formats.text import pieces

LABEL_COMMENT = "% label "

_BANNER = re.compile(r"^[ \t]*+%%? ?MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_SIZE_LINE = re.compile(r"^[ \t]*+[^%#\s].*", re.MULTILINE)
_LABEL = re.compile(f'^{LABEL_COMMENT}(".*")$', re.MULTILINE)
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_EXAMPLE = "'%%MatrixMarket matrix coordinate real general'"


class _Header(NamedTuple):
    columns: list[tuple[str, str]]  # the dtype of one line
    mirror: int
    shape: tuple[int, int]
    entries: int
    end: int


def read_market(source: Source) -> dict[str, Any]:
    """The "matrix" of a Matrix Market file, and its "labels" if comments list them."""
    header = _header(source.text)
    blocks = list(_blocks(source, header))
    entries = np.concatenate(blocks) if blocks else np.empty(0, header.columns)
    del blocks
    if len(entries) != header.entries:
        raise InputError(
            f"the header promises {header.entries:,} entries, and {len(entries):,} follow. "
            "The file is cut short, or its size line is wrong."
        )
    coordinate = header.columns[0][0] == "row"
    matrix = (
        _from_coordinates(source, header, entries) if coordinate else _from_columns(header, entries["value"])
    )
    with damaged("list of labels"):
        labels = [json.loads(text) for text in _LABEL.findall(source.text, 0, header.end)]
    return {"matrix": matrix, "labels": labels}


def _header(text: str) -> _Header:
    banner = _BANNER.search(text, 0, 1 << 16)
    if banner is None:
        raise InputError(f"line 1: a Matrix Market file starts with a line such as {_EXAMPLE}.", "Add it.")
    words = banner[1][:200].lower().split()
    if "complex" in words:
        raise InputError("the matrix is complex; only real numbers are read.")
    match words:
        case ["matrix", "coordinate" | "array" as layout, field, symmetry] if (
            field in _FIELDS and symmetry in _MIRROR_SIGNS and (layout, field) != ("array", "pattern")
        ):
            mirror = _MIRROR_SIGNS[symmetry]
        case _:
            raise InputError(
                f"the first line names no known form: {show(banner[1])}. It should be like {_EXAMPLE}."
            )
    line = _SIZE_LINE.search(text, banner.end())
    if line is None:
        raise InputError("the file ends before the line that gives the size of the matrix.")
    sizes, wanted = (
        line[0][:400].split(),
        "rows columns entries" if layout == "coordinate" else "rows columns",
    )
    if len(sizes) != len(wanted.split()) or not all(map(is_integer, sizes)):
        number = text.count("\n", 0, line.start()) + 1
        raise InputError(f"line {number} should give the size as '{wanted}', not {show(line[0])}.")
    rows, columns, *stated = map(int, sizes)
    if mirror and rows != columns:
        raise InputError(f"a {symmetry} matrix must be square, not {rows} × {columns}.", "Correct that.")
    entries = stated[0] if stated else rows * (rows + mirror) // 2 if mirror else rows * columns
    check_size((rows, columns), entries * (2 if mirror else 1))
    dtype = [("row", WHOLE), ("column", WHOLE)] if stated else []
    return _Header(
        dtype + [("value", "f8")] * (field != "pattern"), mirror, (rows, columns), entries, line.end()
    )


def _blocks(source: Source, header: _Header) -> Iterator[np.ndarray]:
    count = 0
    for line, piece in pieces(source.text, header.end):
        if piece.isspace():
            continue
        try:
            if "," in piece or source.decimal == ",":
                raise ValueError("decimal commas")
            block = np.loadtxt(piece.split("\n"), header.columns, comments=None, ndmin=1)
            if not _is_valid(block, header):
                raise ValueError("some line is at fault")
        except ValueError:
            block = _careful_block(source, header, piece, line)
        count += len(block)
        if count > header.entries:
            raise InputError(
                f"the header promises {header.entries:,} entries, and more follow.", "Correct it."
            )
        yield block


def _is_valid(block: np.ndarray, header: _Header) -> bool:
    highest = {"row": header.shape[0], "column": header.shape[1]}
    for name, _ in header.columns:
        x = block[name]
        if not (
            np.isfinite(x) if name == "value" else (x >= 1) & (x <= highest[name]) & (x == x.round())
        ).all():
            return False
    return True


def _careful_block(source: Source, header: _Header, piece: str, line: int) -> np.ndarray:
    """Read line by line: slower, but it takes comments and other spellings, and names a line at fault."""
    table = split_table(source, piece, " ", line)
    names = [name for name, _ in header.columns]
    entries = []
    for row in table.content:
        if len(row.cells) != len(names):
            raise InputError(
                f"line {row.line} should hold '{' '.join(names)}', not {show(' '.join(row.cells[:9]))}."
            )
        entry = tuple(table.number(row, column) for column in range(len(names)))
        for name, value, side in zip(names, entry, header.shape, strict=False):
            if name != "value" and not (value.is_integer() and 1 <= value <= side):
                raise InputError(
                    f"line {row.line}: {name} {value:.15g} is not one of 1 to {side}. "
                    f"Matrix Market counts from 1."
                )
        entries.append(entry)
    return np.array(entries, dtype=header.columns)


def _from_coordinates(source: Source, header: _Header, entries: np.ndarray) -> Any:
    rows, columns = entries["row"].astype(np.int32) - 1, entries["column"].astype(np.int32) - 1
    pattern = len(header.columns) == 2
    matrix = from_triplets(header.shape, rows, columns, np.ones(len(rows)) if pattern else entries["value"])
    if matrix.nnz < len(rows):
        source.note(
            f"{len(rows) - matrix.nnz} repeated entries were {'counted once' if pattern else 'added up'}."
        )
        if pattern:
            matrix.data[:] = 1.0
    if not header.mirror:
        return matrix
    if header.mirror < 0 and matrix.diagonal().any():
        raise InputError("the header says skew-symmetric, but the diagonal is not zero.", "Correct that.")
    mirrored = matrix.T.tocsr()
    mirrored.data[mirrored.tocoo().row == mirrored.indices] = 0.0
    if (rows < columns).any() and (both := matrix.astype(bool).multiply(mirrored.astype(bool))).sum():
        i, j = (int(index[0]) + 1 for index in both.nonzero())
        raise InputError(
            f"the header says that one triangle is stored, but both ({i}, {j}) and ({j}, {i}) are listed.",
            "Change the last word of the first line to 'general'.",
        )
    return matrix + header.mirror * mirrored


def _from_columns(header: _Header, values: np.ndarray) -> np.ndarray:
    if not header.mirror:
        return values.reshape(header.shape, order="F")
    matrix = np.zeros(header.shape)
    columns, rows = np.triu_indices(header.shape[0], k=int(header.mirror < 0))
    matrix[columns, rows] = header.mirror * values
    matrix[rows, columns] = values
    return matrix
