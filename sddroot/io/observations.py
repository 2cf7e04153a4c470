"""Tables that name vertices: observed values, and pairs."""

from collections.abc import Sequence

import numpy as np

from sddroot.core.atomic import PathLike
from sddroot.core.errors import InputError
from sddroot.io.formats.any_table import load_table
from sddroot.io.formats.cells import is_number
from sddroot.io.formats.messages import check_choice, flag, listing
from sddroot.io.formats.source import reading
from sddroot.io.result import Observations
from sddroot.io.tables.records import Records, check_width, find_records
from sddroot.io.vertices import Vertices

NOISE_KINDS = ("variance", "sd")
ID_HEADINGS = ("id", "ids", "label", "name", "vertex", "node", "region", "index", "state", "area", "district")

_VALUES = ("value", "values", "observation", "observed", "obs")
_VARIANCES = ("variance", "var", "noisevariance", "noisevar", "sigma2", "σ2", "σ²")
_DEVIATIONS = (
    "sd",
    "std",
    "stdev",
    "stddev",
    "standarddeviation",
    "sigma",
    "σ",
    "se",
    "stderr",
    "standarderror",
    "noisesd",
)


def read_observations(
    path: PathLike,
    n: int,
    labels: Sequence[str] | None = None,
    *,
    noise: str | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Observations:
    """Read a table of id, value and, optionally, the variance or standard deviation of the noise.

    Parameters
    ----------
    path : path
        Delimited text, JSON or .xlsx.
    n : int
        The number of vertices.
    labels : sequence of str, optional
        The ids of the vertices. Without them, ids are 0-based row numbers.
    noise : {"variance", "sd"}, optional
        What the third column holds, where its heading does not say.
    sheet, header, delimiter, decimal, encoding : optional
        As in `read_matrix`.

    Returns
    -------
    Observations
        In the order of the file; a vertex may be observed more than once.
    """
    check_choice("noise", noise, NOISE_KINDS)
    vertices = Vertices(n, labels)
    with reading(path, encoding, delimiter, decimal, sheet) as source:
        table = load_table(source)
        records = find_records(
            table, header, lambda cells: vertices.find(cells[0]) is not None or all(map(is_number, cells[1:]))
        )
        _check_rows(records, vertices, "an id and a value")
        records.drop_row_numbers(keep=2 + (records.named(_VARIANCES + _DEVIATIONS) is not None))
        id_column, value_column, noise_column, noise = _observation_columns(records, noise)
        values = np.array([table.number(row, value_column) for row in records.rows])
        variance = None
        if noise_column is not None:
            spread = np.array([table.number(row, noise_column) for row in records.rows])
            if (wrong := (spread < 0) | (spread > 1e150)).any():
                row = records.rows[wrong.argmax()]
                raise InputError(f"{table.place(row)}: the {noise} is negative or too large. Correct it.")
            variance = spread**2 if noise == "sd" else spread
        return Observations(
            vertices.column(table, records.rows, id_column), values, variance, tuple(source.notes)
        )


def read_pairs(
    path: PathLike,
    n: int,
    labels: Sequence[str] | None = None,
    *,
    sheet: str | int | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Read pairs of vertices from the first two columns of a table.

    Parameters
    ----------
    path, n, labels, sheet, header, delimiter, decimal, encoding
        As in `read_observations`.

    Returns
    -------
    first, second : numpy.ndarray
        The 0-based rows of the two ends, in the order of the file.
    """
    vertices = Vertices(n, labels)
    with reading(path, encoding, delimiter, decimal, sheet) as source:
        table = load_table(source)
        records = find_records(
            table,
            header,
            lambda cells: any(vertices.find(cell) is not None or is_number(cell) for cell in cells[:2]),
        )
        _check_rows(records, vertices, "two ids")
        records.drop_row_numbers(keep=2)
        first, second = (vertices.column(table, records.rows, column) for column in records.columns[:2])
        return first, second


def _check_rows(records: Records, vertices: Vertices, what: str) -> None:
    table = records.table
    if len(records.columns) < 2:
        raise InputError(
            f"{table.place(records.rows[0])} has one cell, and each row needs {what}. "
            f"If it was split wrongly, name the delimiter, as in {flag('delimiter', ';')}."
        )
    for row in records.titles:
        if vertices.find(row.filled[0]) is not None:
            raise InputError(
                f"{table.place(row)} starts with an id, but is not like the rows below. It needs {what}."
            )
    for row in records.rows:
        check_width(table, row, records.columns)


def _observation_columns(records: Records, noise: str | None) -> tuple[int, int, int | None, str | None]:
    found = [records.named(names) for names in (ID_HEADINGS, _VALUES, _VARIANCES + _DEVIATIONS)]
    free = [column for column in records.columns if column not in found]
    id_column, value_column = (free.pop(0) if column is None and free else column for column in found[:2])
    noise_column, place = found[2], records.table.place(records.heading or records.rows[0])
    free = [column for column in free if any(is_number(row.at(column)) for row in records.rows[:50])]
    if (
        id_column is None
        or value_column is None
        or (free and found[1] is None and len(free) + (found[2] is not None) > 1)
    ):
        raise InputError(f"{place}: cannot tell the columns apart. Head them id, value and variance or sd.")
    if noise_column is not None:
        noise = noise or ("variance" if records.name(noise_column) in _VARIANCES else "sd")
    elif len(free) == 1:
        if noise is None:
            raise InputError(
                f"{place}: column {free[0] + 1} may hold variances or standard deviations. Head it "
                f"variance or sd, or pass {flag('noise', 'variance')} or {flag('noise', 'sd')}."
            )
        noise_column = free.pop()
    elif noise is not None:
        raise InputError(f"{place}: there is no single column for the {noise}. Add one, headed {noise}.")
    if free:
        records.table.source.note(f"Skipped the columns {listing([column + 1 for column in free])}.")
    return id_column, value_column, noise_column, noise
