"""Tables of values at points, and of places at which to predict."""

from collections.abc import Sequence

import numpy as np

from sddroot.core.atomic import PathLike
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError
from sddroot.io.formats.messages import check_choice, show, show_some
from sddroot.io.formats.source import reading
from sddroot.io.matrices import read_matrix
from sddroot.io.noise import NOISE_KINDS, noise_variances
from sddroot.io.result import ColumnNames, Places, Points
from sddroot.io.surveys import roles
from sddroot.io.surveys.gaps import complete_rows
from sddroot.io.surveys.layout import names_an_axis, survey_records, with_geometry
from sddroot.io.tables.records import Records


@documented(read_matrix)
def read_points(
    path: PathLike,
    dimension: int | None = None,
    *,
    value: str | None = None,
    axes: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    noise_column: str | None = None,
    noise: str | None = None,
    no_data: str | float | Sequence[float] | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Points:
    r"""Read a table of coordinates, a value and, optionally, covariates and the size of the noise.

    Columns are found by their headings, such as x and y, easting and northing, or longitude and latitude. Only in a
    table without headings do the coordinates come first and the value last. An option names a column by its heading,
    or by its number from 1. Rows that lack a number in one of the columns used are skipped, and a note counts them.

    Parameters
    ----------
    path : path
        Delimited text, a GeoEAS file, JSON or a workbook.
    dimension : int, optional
        The number of coordinates.
    value : str, optional
        The column of the values, where the table has several that could hold them.
    axes : str or sequence of str, optional
        The columns of the coordinates, x first, as in "u,v" or ["u", "v"].
    covariates : str or sequence of str, optional
        Further columns of numbers to read, named in the same way.
    noise_column : str, optional
        The column of each value's variance or standard deviation, or "none". By default one that is headed so.
    noise : {"variance", "sd"}, optional
        What that column holds, where its heading does not say.
    no_data : float, sequence of float or "none", optional
        All the numbers that stand for a missing one. By default a usual code, such as −9999, is skipped if it lies
        far from the rest of its column.

    Returns
    -------
    Points
        The ``.coordinates`` and ``.values`` in the order of the file, and the names of the ``.columns`` used.

    Raises
    ------
    InputError
        If the file cannot be read, the headings leave the role of a column open, a cell holds neither a number nor a
        mark for a missing one, a number may be a no-data code, or no row is complete.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("wells.csv").write_text("well,depth,y,x\nA,12.5,0.3,0.1\nB,14.0,0.9,0.4\n")
    >>> sr.io.read_points("wells.csv").coordinates
    array([[0.1, 0.3],
           [0.4, 0.9]])
    """
    check_choice("noise", noise, NOISE_KINDS)
    with reading(path, encoding, delimiter, decimal, sheet) as source:
        records = survey_records(source, header)
        if axes is None and not names_an_axis(records.heading):
            records = with_geometry(records)
        further = [roles.find_column(records, name, "covariates") for name in _split(covariates) or ()]
        measured = None if value is None else roles.find_column(records, str(value), "value")
        spread = None
        if noise_column not in (None, "none"):
            spread = roles.find_column(records, str(noise_column), "noise_column")

        # A coordinate may serve as a covariate too, for a trend along it.
        free = roles.free_columns(records, {measured, spread})
        located = _axes(records, free, further, _split(axes), dimension, measured is None, header)
        free = sorted(set(free) - {*located, *further})
        if measured is None:
            measured = roles.find_value(records, free)
        if noise_column is None:
            spread = roles.find_noise(records, [column for column in free if column != measured], measured)
        kind = roles.noise_kind(records, spread, noise)

        single = [measured] if spread is None else [measured, spread]
        _check_distinct(records, [*located, *single])
        _check_distinct(records, [*further, *single])
        records, numbers = _numbers(records, [*located, *further, *single], no_data)
        coordinates, regressors, values = np.split(
            numbers, [len(located), len(located) + len(further)], axis=1
        )
        count = len(numbers) - _drop_totals(records, np.c_[coordinates, values[:, 0]])
        geographic = _is_geographic(records, located, coordinates[:count])
        return Points(
            coordinates[:count],
            values[:count, 0],
            noise_variances(records, spread, kind),
            tuple(source.notes),
            regressors[:count] if further else None,
            geographic,
            ColumnNames(_names(records, located), _names(records, further), *_names(records, single)),
        )


@documented(read_points)
def read_places(
    path: PathLike,
    like: Points | None = None,
    *,
    axes: str | Sequence[str] | None = None,
    no_data: str | float | Sequence[float] | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Places:
    r"""Read a table of coordinates that needs no values, by the rules of `read_points`.

    Parameters
    ----------
    path : path
        Delimited text, a GeoEAS file, JSON or a workbook.
    like : Points, optional
        The survey from which to predict. The places then have as many coordinates, and the covariates of the same
        headings. If the table has the headings of the survey's coordinates, those columns are used.

    Returns
    -------
    Places
        The ``.coordinates`` and ``.covariates``, in the order of the file.

    Raises
    ------
    InputError
        If the file cannot be read, the coordinates or a covariate cannot be found, a cell is unclear as for
        `read_points`, or the headings say degrees in only one of the table and the survey.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("towns.csv").write_text("town,lat,lon\nBonn,50.7,7.1\n")
    >>> places = sr.io.read_places("towns.csv")
    >>> places.coordinates.tolist(), places.geographic
    ([[7.1, 50.7]], True)
    """
    known = like.columns if like else ColumnNames()
    dimension = like.coordinates.shape[1] if like else None
    with reading(path, encoding, delimiter, decimal, sheet) as source:
        records = survey_records(source, header)
        if axes is None and not names_an_axis(records.heading):
            records = with_geometry(records)
        if axes is None and records.heading and set(known.coordinates) <= set(records.heading.cells):
            axes = known.coordinates or None
        further = [
            roles.find_column(records, name, "each covariate of the survey") for name in known.covariates
        ]
        located = _axes(
            records, roles.free_columns(records, ()), further, _split(axes), dimension, False, header
        )
        _check_distinct(records, located)
        records, numbers = _numbers(records, [*located, *further], no_data)
        coordinates, regressors = np.split(numbers, [len(located)], axis=1)
        geographic = _is_geographic(records, located, coordinates)
        columns = ColumnNames(_names(records, located), _names(records, further))
        if like and geographic != like.geographic:
            raise InputError(
                f"the coordinates are in {show_some(columns.coordinates)}, and those of the survey in "
                f"{show_some(known.coordinates)}. Only one pair is longitude and latitude.",
                "Head both tables alike.",
            )
        return Places(coordinates, regressors if further else None, geographic, columns, tuple(source.notes))


def _split(given: str | float | Sequence[object] | None) -> list[str] | None:
    """The items of an option that is one item, several, or a text with commas between them."""
    if given is None:
        return None
    items = given.split(",") if isinstance(given, str) else np.ravel(np.array(given, dtype=object))
    return [str(item).strip() for item in items]


def _axes(
    records: Records,
    free: list[int],
    covariates: list[int],
    names: list[str] | None,
    dimension: int | None,
    needs_value: bool,
    header: bool | None,
) -> list[int]:
    if names is not None:
        return roles.named_axes(records, names, dimension)
    if records.heading is None:
        free = sorted(set(free) - set(covariates))
    return roles.find_axes(records, free, dimension, needs_value=needs_value, header=header)


def _names(records: Records, columns: list[int]) -> tuple[str, ...]:
    return tuple(roles.heading_of(records, column) for column in columns)


def _check_distinct(records: Records, columns: list[int]) -> None:
    if len(set(columns)) < len(columns):
        twice = roles.heading_of(records, max(columns, key=columns.count))
        raise InputError(f"{show(twice)} is named twice.", "Give each column one role.")


def _numbers(
    records: Records, columns: list[int], no_data: str | float | Sequence[float] | None
) -> tuple[Records, np.ndarray]:
    if skipped := sorted(set(records.columns) - set(columns)):
        records.table.source.note(f"Skipped the columns {show_some(_names(records, skipped))}.")
    return complete_rows(records, columns, _split(no_data))


def _drop_totals(records: Records, numbers: np.ndarray) -> bool:
    """Drop the last record if it is the sum of the others, and say whether it was."""
    last = numbers[-1]
    if len(numbers) <= 3 or not last.all() or not np.allclose(last, numbers[:-1].sum(axis=0), 1e-6, 0):
        return False
    records.table.source.note(f"Skipped {records.table.place(records.rows.pop())}, which holds totals.")
    return True


def _is_geographic(records: Records, axes: list[int], coordinates: np.ndarray) -> bool:
    """Whether the coordinates are headed longitude and latitude, and can be degrees."""
    if not roles.are_degrees(records, axes):
        return False
    beyond = (np.abs(coordinates[:, :2]) > (360, 90)).any(axis=1)
    if beyond.all() and np.abs(coordinates[:, :2]).max() > 360:
        records.table.source.note(
            "The longitudes and latitudes are too large for degrees, and were taken as lengths."
        )
        return False
    if beyond.any():
        longitude, latitude = coordinates[beyond.argmax(), :2]
        raise InputError(
            f"{records.table.place(records.rows[beyond.argmax()])}: no place has longitude {longitude:g} and latitude "
            f"{latitude:g}.",
            "Correct the row or the headings. If these are not degrees, head them x and y.",
        )
    return True
