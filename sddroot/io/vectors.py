"""One or more numbers for each vertex: right-hand sides, a potential, coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sddroot.core import limits
from sddroot.core.atomic import PathLike
from sddroot.core.docstrings import documented
from sddroot.core.errors import AccuracyWarning, InputError, Remedy, advised, either, warn
from sddroot.io.formats.any_table import TABLE_KINDS, load_table
from sddroot.io.formats.cells import is_integer, is_number
from sddroot.io.formats.messages import show, show_some
from sddroot.io.formats.source import Source, reading
from sddroot.io.formats.sparse import real
from sddroot.io.formats.table import Table
from sddroot.io.formats.variables import choose_variable, load_variables, stored_labels
from sddroot.io.matrices import read_matrix
from sddroot.io.observations import ID_HEADINGS
from sddroot.io.tables.records import Records, check_widths, find_records
from sddroot.io.vertices import Vertices


@documented(read_matrix)
def read_vectors(
    path: PathLike,
    n: int,
    labels: Sequence[str] | None = None,
    *,
    key: str | None = None,
    ids: bool | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> np.ndarray:
    r"""Read one or several vectors of length n, one a column.

    Parameters
    ----------
    path : path
        .npy, .npz, .mtx, .mat, delimited text, JSON or .xlsx.
    n : int
        The number of vertices.
    labels : sequence of str, optional
        The ids of the vertices. A table with an id column is put in their order.
    ids : bool, optional
        Whether the first column of a table holds ids. By default its heading and content decide.

    Returns
    -------
    numpy.ndarray
        Finite float64, of shape (n,) for one vector and (n, k) for several.

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous. The message names the place, and the option that settles it.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("loads.csv").write_text("id,load\nBonn,1.5\nAachen,2.5\n")
    >>> sr.io.read_vectors("loads.csv", 2, ["Aachen", "Bonn"])
    array([2.5, 1.5])
    """
    vertices = Vertices(n, labels)
    with reading(path, encoding, delimiter, decimal, sheet) as source:
        if source.kind in TABLE_KINDS:
            values = _from_table(load_table(source, key), vertices, ids, header)
        else:
            values = _from_arrays(source, vertices, key)
        return np.ascontiguousarray(values[:, 0] if values.shape[1] == 1 else values)


def _from_arrays(source: Source, vertices: Vertices, key: str | None) -> np.ndarray:
    n = vertices.n
    variables = load_variables(source)

    def fits(array: Any) -> bool:
        return bool(
            array.shape in ((n,), (1, n)) or (array.ndim == 2 and array.shape[0] == n and array.shape[1])
        )

    def is_narrow(array: Any) -> bool:  # a file often holds the matrix beside its right-hand side
        return fits(array) and array.shape != (n, n)

    narrow = key is None and any(is_narrow(array) for array in variables.values() if hasattr(array, "shape"))
    array = choose_variable(
        source, variables, key, is_narrow if narrow else fits, f"vector or matrix with {n} rows"
    )
    if sparse.issparse(array):
        limits.require_memory(
            16 * n * array.shape[1], f"{array.shape[1]:,} dense vectors", "Give fewer columns."
        )
        array = array.toarray()
    values = real(array).reshape(n, -1)
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise InputError(
            f"row {finite.argmin() + 1} (counted from 1) is not finite.", "Replace NaN and infinity."
        )
    own = stored_labels(variables, n)
    if own and vertices.labels:
        return _in_order(values, np.array([vertices.require(label) for label in own]), vertices)
    return _by_position(values, vertices)


def _by_position(values: np.ndarray, vertices: Vertices) -> np.ndarray:
    if vertices.resorted and vertices.labels:
        first = show_some(vertices.labels, 3)
        cause = f"this vector has no ids, so it was laid on the vertices in sorted order ({first}),"
        remedy = Remedy("Add a column of ids, or read the graph with {}.", order="file")
        warn(advised(f"{cause} which is not the order of the graph's file.", remedy), AccuracyWarning)
    return values


def _from_table(table: Table, vertices: Vertices, ids: bool | None, header: bool | None) -> np.ndarray:
    n = vertices.n
    records = find_records(table, header, lambda cells: is_number(cells[-1]))
    rows = records.rows
    check_widths(table, rows, records.columns)
    if len(rows) == 1 < n == len(records.columns):
        values = np.array([[table.number(rows[0], column)] for column in records.columns])
        if records.heading is None or vertices.labels is None:
            return _by_position(values, vertices)
        found = [
            vertices.require(records.heading.at(column), "in the heading, ") for column in records.columns
        ]
        return _in_order(values, np.array(found), vertices)
    _check_commas(records)
    if len(records.columns) > 2 and records.name(records.columns[1]) in ID_HEADINGS:
        records.drop_row_numbers(keep=2)
    id_column = _id_column(records, vertices, ids)
    found_rows = None if id_column is None else _rows_of_ids(records, vertices, id_column)
    if found_rows is None and len(rows) != n:
        hint = Remedy("If its first row holds headings, pass {}.", header=True) if len(rows) == n + 1 else ""
        raise InputError(
            f"the table from {table.place(rows[0])} on has {len(rows)} rows, and the matrix has {n}.", hint
        )
    columns = [column for column in records.columns if column != id_column]
    # A column of names beside the ids is harmless; one without a heading is more likely a bad split.
    columns = [c for c in columns if not records.name(c) or records.holds_numbers(c, first=None)]
    if not columns:
        raise InputError(f"{table.place(rows[0])} has no column of numbers.", "Add one beside the ids.")
    values = np.array([[table.number(row, column) for column in columns] for row in rows])
    return _by_position(values, vertices) if found_rows is None else _in_order(values, found_rows, vertices)


def _check_commas(records: Records) -> None:
    """Refuse lines such as 1,5 with nothing to say whether they hold one number or two."""
    table, heading = records.table, records.heading
    if table.delimiter != "," or table.source.delimiter or table.source.decimal or heading:
        return
    pairs = [row for row in records.rows if len(row.cells) == 2]
    joined = [",".join(row.cells) for row in pairs]
    if joined and len(records.columns) <= 2 and all(is_number(text) and "." not in text for text in joined):
        raise InputError(
            f"{table.place(pairs[0])}: {show(joined[0])} may be one number or two.",
            *either("Say which with {}.", decimal=[","], delimiter=[","]),
        )


def _id_column(records: Records, vertices: Vertices, ids: bool | None) -> int | None:
    first = records.columns[0]
    named = records.named(ID_HEADINGS)
    if ids is False or (ids is None and len(records.columns) == 1):
        return None
    if named is not None or ids:
        return first if named is None else named
    cells = [row.at(first) for row in records.rows]
    if 2 * sum(map(is_number, cells)) < len(cells) or (records.heading and not records.heading.at(first)):
        return first
    if records.name(first) == "x" or len(set(cells)) < 0.9 * len(cells):
        return None
    known = sum(vertices.find(cell) is not None for cell in cells)
    if (
        vertices.labels
        and 2 * known > len(cells)
        and not any("." in cell and cell not in vertices.labels for cell in cells[:9])
    ):
        return first
    if all(map(is_integer, cells)) and _base(cells) is not None:
        raise InputError(
            f"from {records.table.place(records.rows[0])} on, the first column counts the rows, and may hold ids or "
            "values.",
            *either("Head it id, or pass {}.", ids=[True, False]),
        )
    return None


def _base(cells: list[str]) -> int | None:
    """0 or 1 if the cells count the rows from there, in any order."""
    return next((b for b in (0, 1) if set(cells) == {str(k + b) for k in range(len(cells))}), None)


def _rows_of_ids(records: Records, vertices: Vertices, column: int) -> np.ndarray:
    cells = [row.at(column) for row in records.rows]
    if vertices.labels is None and len(cells) == vertices.n and _base(cells) == 1:
        return np.array(cells, dtype=np.intp) - 1
    return vertices.column(records.table, records.rows, column)


def _in_order(values: np.ndarray, rows: np.ndarray, vertices: Vertices) -> np.ndarray:
    times = np.bincount(rows, minlength=vertices.n)
    if (times != 1).any():
        row = int(times.argmax() if times.max() > 1 else times.argmin())
        name = show(vertices.labels[row] if vertices.labels else row)
        raise InputError(f"the vertex {name} has {times[row]} rows.", "Give every vertex exactly one.")
    return values[np.argsort(rows)]
