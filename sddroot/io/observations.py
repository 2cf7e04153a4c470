"""Tables of observed values, at vertices or at points, and of pairs of vertices."""

from collections.abc import Sequence

import numpy as np

from sddroot.core.atomic import PathLike
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError
from sddroot.io.formats.any_table import load_table
from sddroot.io.formats.cells import is_number, word
from sddroot.io.formats.messages import check_choice, flag, show, show_some
from sddroot.io.formats.source import reading
from sddroot.io.matrices import read_matrix
from sddroot.io.result import Observations, Points
from sddroot.io.tables.records import Records, check_widths, find_records
from sddroot.io.vertices import Vertices

NOISE_KINDS = ("variance", "sd")
ID_HEADINGS = ("id", "ids", "label", "name", "vertex", "node", "region", "index", "state", "area", "district")

_AXES = (
    ("x", "lon", "long", "lng", "longitude", "easting", "east"),
    ("y", "lat", "latitude", "northing", "north"),
    ("z",),
)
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


@documented(read_matrix)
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
    r"""Read a table of id, value and, optionally, the variance or standard deviation of the noise.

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

    Returns
    -------
    Observations
        In the order of the file; a vertex may be observed more than once.

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous. The message names the place, and the option that settles it.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("seen.csv").write_text("id,value\nBonn,1.5\n")
    >>> seen = sr.io.read_observations("seen.csv", 2, ["Aachen", "Bonn"])
    >>> seen.indices.tolist(), seen.values.tolist()
    ([1], [1.5])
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
        values = records.numbers(value_column)
        variance = _variances(records, noise_column, noise)
        return Observations(
            vertices.column(table, records.rows, id_column), values, variance, tuple(source.notes)
        )


@documented(read_matrix)
def read_points(
    path: PathLike,
    dimension: int | None = None,
    *,
    value: str | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Points:
    r"""Read a table of coordinates, a value and, optionally, the variance or standard deviation of the noise.

    Columns are found by the headings x, y and z (or longitude, latitude, easting, northing), value, and variance or sd.
    Without such headings, the coordinates come first and the value last.

    Parameters
    ----------
    path : path
        Delimited text, JSON or a workbook.
    dimension : int, optional
        The number of coordinates.
    value : str, optional
        The heading of the values, where the table has several columns that could hold them.

    Returns
    -------
    Points
        The ``.coordinates`` and ``.values``, in the order of the file.

    Raises
    ------
    InputError
        If a cell holds no number, or the columns cannot be told apart.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("wells.csv").write_text("well,depth,y,x\nA,12.5,0.3,0.1\nB,14.0,0.9,0.4\n")
    >>> sr.io.read_points("wells.csv").coordinates
    array([[0.1, 0.3],
           [0.4, 0.9]])
    """
    with reading(path, encoding, delimiter, decimal, sheet) as source:
        table = load_table(source)
        records = find_records(table, header, lambda cells: sum(map(is_number, cells)) >= 2)
        check_widths(table, records.rows, records.columns)
        records.drop_row_numbers(keep=1 + (dimension or 1))
        noise_column = records.named(_VARIANCES + _DEVIATIONS)
        *axes, value_column = _point_columns(records, dimension, value, noise_column)
        numbers = np.array([records.numbers(column) for column in (*axes, value_column)]).T
        if (
            len(numbers) > 3
            and numbers[-1].all()
            and np.allclose(numbers[-1], numbers[:-1].sum(axis=0), 1e-6, 0)
        ):
            source.note(f"Skipped {table.place(records.rows.pop())}, which holds totals.")
        noise = "variance" if noise_column is not None and records.name(noise_column) in _VARIANCES else "sd"
        return Points(
            numbers[: len(records.rows), :-1],
            numbers[: len(records.rows), -1],
            _variances(records, noise_column, noise),
            tuple(source.notes),
        )


def _point_columns(
    records: Records, dimension: int | None, value: str | None, noise: int | None
) -> list[int]:
    """Those of the coordinates, and last that of the values."""
    place, names = (
        records.table.place(records.heading or records.rows[0]),
        _VALUES if value is None else [word(value)],
    )
    if (chosen := records.named(names)) is None and value is not None:
        raise InputError(f"{place}: no column is headed {show(value)}. Name one that is there.")
    taken = (chosen, noise, records.named(ID_HEADINGS))
    free = [column for column in records.columns if column not in taken and records.holds_numbers(column)]
    axes = [column for names in _AXES if (column := records.named(names)) in free][:dimension]
    if chosen is None and dimension is None and 0 < len(axes) == len(free):
        axes.pop()  # x, y, z, where z is the value
    if not axes:
        axes = free[: dimension or len(free) - (chosen is None)]
    others = sorted(set(free) - set(axes))
    if not 1 <= len(axes) == (dimension or len(axes)) <= 3 or (chosen is None and not others):
        raise InputError(
            f"{place}: cannot find {dimension or 'up to 3'} coordinates and a value. Head the columns x, y and value."
        )
    if chosen is None and len(others) > 1:
        example = (
            flag("value", records.heading.at(others[-1]))
            if records.heading
            else "the headings x, y and value"
        )
        raise InputError(f"{place}: several columns could hold the values. Say which, as with {example}.")
    found = [*axes, others[0] if chosen is None else chosen]
    if skipped := [column + 1 for column in records.columns if column not in (*found, noise)]:
        records.table.source.note(f"Skipped the columns {show_some(skipped)}.")
    return found


def _variances(records: Records, column: int | None, noise: str | None) -> np.ndarray | None:
    if column is None:
        return None
    spread = records.numbers(column)
    if (wrong := (spread < 0) | (spread > 1e150)).any():
        place = records.table.place(records.rows[wrong.argmax()])
        raise InputError(f"{place}: the {noise} is negative or too large. Correct it.")
    return spread**2 if noise == "sd" else spread


@documented(read_observations)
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
    r"""Read pairs of vertices from the first two columns of a table.

    Parameters
    ----------
    path : path
        Delimited text, JSON or a workbook.

    Returns
    -------
    first, second : numpy.ndarray
        The 0-based rows of the two ends, in the order of the file.

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous. The message names the place, and the option that settles it.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("pairs.csv").write_text("u,v\n0,2\n1,2\n")
    >>> [ends.tolist() for ends in sr.io.read_pairs("pairs.csv", 3)]
    [[0, 1], [2, 2]]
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
    check_widths(table, records.rows, records.columns)


def _observation_columns(records: Records, noise: str | None) -> tuple[int, int, int | None, str | None]:
    found = [records.named(names) for names in (ID_HEADINGS, _VALUES, _VARIANCES + _DEVIATIONS)]
    free = [column for column in records.columns if column not in found]
    id_column, value_column = (free.pop(0) if column is None and free else column for column in found[:2])
    noise_column, place = found[2], records.table.place(records.heading or records.rows[0])
    free = [column for column in free if records.holds_numbers(column)]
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
        records.table.source.note(f"Skipped the columns {show_some([column + 1 for column in free])}.")
    return id_column, value_column, noise_column, noise
