"""Tables whose rows name vertices: observed values, and pairs."""

from collections.abc import Sequence

import numpy as np

from sddroot.core.atomic import PathLike
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError, Remedy, either
from sddroot.io.formats.any_table import load_table
from sddroot.io.formats.cells import is_number
from sddroot.io.formats.messages import check_choice, show_some
from sddroot.io.formats.source import reading
from sddroot.io.matrices import read_matrix
from sddroot.io.noise import NOISE_HEADINGS, NOISE_KINDS, noise_variances
from sddroot.io.result import Observations
from sddroot.io.tables.records import Records, check_widths, find_records
from sddroot.io.vertices import Vertices

ID_HEADINGS = ("id", "ids", "label", "name", "vertex", "node", "region", "index", "state", "area", "district")
VALUE_HEADINGS = ("value", "values", "observation", "observed", "obs")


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
        records.drop_row_numbers(keep=2 + (records.named(NOISE_HEADINGS) is not None))
        id_column, value_column, noise_column, noise = _observation_columns(records, noise)
        values = records.numbers(value_column)
        variance = noise_variances(records, noise_column, noise)
        return Observations(
            vertices.column(table, records.rows, id_column), values, variance, tuple(source.notes)
        )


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
            f"{table.place(records.rows[0])} has one cell, and each row needs {what}.",
            Remedy("If it was split wrongly, name the delimiter, as in {}.", delimiter=";"),
        )
    for row in records.titles:
        if vertices.find(row.filled[0]) is not None:
            raise InputError(
                f"{table.place(row)} starts with an id, but is not like the rows below. It needs {what}."
            )
    check_widths(table, records.rows, records.columns)


def _observation_columns(records: Records, noise: str | None) -> tuple[int, int, int | None, str | None]:
    found = [records.named(names) for names in (ID_HEADINGS, VALUE_HEADINGS, NOISE_HEADINGS)]
    free = [column for column in records.columns if column not in found]
    id_column, value_column = (free.pop(0) if column is None and free else column for column in found[:2])
    noise_column = found[2]
    place = records.table.place(records.heading or records.rows[0])
    free = [column for column in free if records.holds_numbers(column)]
    if (
        id_column is None
        or value_column is None
        or (free and found[1] is None and len(free) + (found[2] is not None) > 1)
    ):
        raise InputError(
            f"{place}: cannot tell the columns apart.", "Head them id, value and variance or sd."
        )
    if noise_column is not None:
        noise = noise or NOISE_HEADINGS[records.name(noise_column)]
    elif len(free) == 1:
        if noise is None:
            raise InputError(
                f"{place}: column {free[0] + 1} may hold variances or standard deviations.",
                *either("Head it variance or sd, or pass {}.", noise=["variance", "sd"]),
            )
        noise_column = free.pop()
    elif noise is not None:
        raise InputError(f"{place}: there is no single column for the {noise}.", f"Add one, headed {noise}.")
    if free:
        records.table.source.note(f"Skipped the columns {show_some([column + 1 for column in free])}.")
    return id_column, value_column, noise_column, noise
