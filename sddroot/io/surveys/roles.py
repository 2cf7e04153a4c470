"""Which columns hold the coordinates, the values and the noise. Where the headings leave that open, ask."""

import re
from collections.abc import Collection, Sequence

from sddroot.core.errors import InputError, Remedy, either
from sddroot.core.spelling import keyword
from sddroot.io.formats.cells import word
from sddroot.io.formats.messages import show, show_some
from sddroot.io.noise import NOISE_HEADINGS
from sddroot.io.observations import VALUE_HEADINGS
from sddroot.io.surveys.headings import AxisHeading, axis_heading, is_id_heading
from sddroot.io.surveys.layout import rows_above
from sddroot.io.tables.records import Records

# These also head a variable, selenium and a conductivity.
_DOUBTFUL_NOISE = ("var", "se", "sigma", "σ")
_SELENIUM = "Se"
_DEGREES = [AxisHeading(0, "degrees"), AxisHeading(1, "degrees")]


def heading_of(records: Records, column: int) -> str:
    """The heading of a column as the file spells it, or else its number."""
    return records.spelled(column) or f"column {column + 1}"


def find_column(records: Records, name: str, option: str) -> int:
    """The column that the user names by its heading, or by its number from 1."""
    found = [column for column in records.columns if records.spelled(column) == name]
    found = found or [
        column for column in records.columns if word(name) and records.name(column) == word(name)
    ]
    found = found or [column for column in records.columns if name == str(column + 1)]
    if len(found) == 1:
        return found[0]
    known = _listed(records, records.columns)
    raise InputError(
        f"{_place(records)}: {'several columns are' if found else 'no column is'} headed {show(name)}.",
        Remedy(f"For {{}}, give the heading or the number of one of {known}.", keyword=option),
    )


def free_columns(records: Records, taken: Collection[int | None]) -> list[int]:
    """The columns of numbers that are neither taken nor ids."""
    return [
        column
        for column in records.columns
        if column not in taken
        and not is_id_heading(records.spelled(column))
        and records.holds_numbers(column, None)
    ]


def named_axes(records: Records, names: Sequence[str], dimension: int | None) -> list[int]:
    """The columns of the coordinates that the user names, with longitude before latitude."""
    if not 1 <= len(names) == (dimension or len(names)) <= 3:
        raise InputError(
            keyword("axes") + f" names {len(names)} columns.", f"Name {dimension or '1 to 3'}, one an axis."
        )
    axes = [find_column(records, name, "axes") for name in names]
    meanings = [axis_heading(records.spelled(column)) for column in axes]
    if not set(_DEGREES) <= set(meanings):
        return axes
    first = [axes[meanings.index(meaning)] for meaning in _DEGREES]
    return first + [column for column in axes if column not in first]


def are_degrees(records: Records, axes: list[int]) -> bool:
    """Whether the first two axes are headed longitude and latitude."""
    return [axis_heading(records.spelled(column)) for column in axes[:2]] == _DEGREES


def find_axes(
    records: Records, free: list[int], dimension: int | None, *, needs_value: bool, header: bool | None
) -> list[int]:
    """The columns of the coordinates among the `free` ones: by heading, or by position if there are no headings."""
    if records.heading is None:
        axes = free[: dimension or len(free) - needs_value]
        if header is not False:
            _check_no_headings_above(records, axes)
        # Further columns could be ids before the coordinates as well as values after them.
        is_clear = len(free) == len(axes) + needs_value
    else:
        axes = _axes_by_heading(records, free)[:dimension]
        others = [c for c in free if c not in axes and records.name(c) not in NOISE_HEADINGS]
        if needs_value and not dimension and not others and axes and records.name(axes[-1]) in ("y", "z"):
            axes.pop()  # x, y, z, where z is the value
        # One axis beside an unknown heading may be half of a pair.
        is_clear = bool(dimension) or len(axes) > 1 or len(others) <= needs_value
    if is_clear and 1 <= len(axes) == (dimension or len(axes)) <= 3:
        return axes
    example = ",".join("XYZ"[: dimension or 2])
    is_comment = records.heading and records.heading.comment
    raise InputError(
        f"{_place(records)}: cannot find {dimension or 'up to 3'} coordinates{' and a value' * needs_value} among "
        f"{_listed(records, records.columns)}.",
        Remedy("Name the columns of the coordinates by heading or number, x first, as in {}.", axes=example),
        Remedy("If that line holds no headings, pass {}.", header=False) if is_comment else "",
    )


def find_value(records: Records, free: list[int]) -> int:
    """The column of the values, among the `free` ones that are no coordinates."""
    headed = [column for column in free if records.name(column) in VALUE_HEADINGS]
    found = headed or [column for column in free if not _is_surely_noise(records, column)]
    if len(found) == 1:
        return found[0]
    if not found:
        raise InputError(
            f"{_place(records)}: cannot find a value beside the coordinates, among "
            f"{_listed(records, records.columns)}.",
            Remedy("Add a column of values, or name it with {}.", keyword="value"),
        )
    plain = [
        c for c in found if records.name(c) not in NOISE_HEADINGS and not axis_heading(records.spelled(c))
    ]
    example = (plain or found)[-1]
    raise InputError(
        f"{_place(records)}: several columns could hold the values: {_listed(records, found)}.",
        Remedy("Say which, as with {}.", value=_typed(records, example)),
    )


def find_noise(records: Records, free: list[int], value: int) -> int | None:
    """The column that is unmistakably headed as the noise of the values, if there is one."""
    found = [c for c in free if records.name(c) in NOISE_HEADINGS and records.spelled(c) != _SELENIUM]
    if not found:
        return None
    # A table that calls its values just that has no second quantity.
    if len(found) == 1 and (_is_surely_noise(records, found[0]) or records.name(value) in VALUE_HEADINGS):
        return found[0]
    raise InputError(
        f"{_place(records)}: {_listed(records, found)} may or may not hold the noise of the values.",
        Remedy("If so, pass {}.", noise_column=_typed(records, found[0])),
        Remedy("If not, pass {}.", noise_column="none"),
    )


def noise_kind(records: Records, column: int | None, given: str | None) -> str | None:
    """Whether the column of noise holds variances or standard deviations."""
    if column is None:
        if given is not None:
            raise InputError(
                f"{_place(records)}: no column is known to hold the {given}.",
                Remedy("Name it with {}.", keyword="noise_column"),
            )
        return None
    if kind := given or NOISE_HEADINGS.get(records.name(column)):
        return kind
    raise InputError(
        f"{_place(records)}: {show(heading_of(records, column))} may hold variances or standard deviations.",
        *either("Pass {}.", noise=["variance", "sd"]),
    )


def _axes_by_heading(records: Records, free: list[int]) -> list[int]:
    meanings = {c: meaning for c in free if (meaning := axis_heading(records.spelled(c)))}
    systems = [{meaning.system for meaning in meanings.values() if meaning.axis == axis} for axis in (0, 1)]
    # Beside Easting and Northing, a lone Y is no coordinate.
    if paired := systems[0] & systems[1]:
        meanings = {
            c: meaning for c, meaning in meanings.items() if meaning.system in paired or meaning.axis == 2
        }
    axes = sorted(meanings, key=lambda column: meanings[column].axis)
    if len({meaning.axis for meaning in meanings.values()}) == len(axes):
        return axes
    example = {
        meanings[c].axis: _typed(records, c) for c in axes if meanings[c].system == meanings[axes[0]].system
    }
    raise InputError(
        f"{_place(records)}: there are several sets of coordinates, in {_listed(records, sorted(axes))}.",
        Remedy("Choose one, as with {}.", axes=",".join(example.values())),
    )


def _check_no_headings_above(records: Records, axes: list[int]) -> None:
    """A line that speaks of two axes may give their order, though it does not fit the columns."""
    for row in rows_above(records):
        meanings = filter(None, map(axis_heading, re.findall(r"\w+", " ".join(row.cells))))
        if len({meaning.axis for meaning in meanings}) > 1:
            raise InputError(
                f"{records.table.place(row)} names coordinates, but has not one heading for each column.",
                "Correct it, or give the numbers of their columns, x first.",
                Remedy("In the present order, that is {}.", axes=",".join(str(c + 1) for c in axes)),
            )


def _is_surely_noise(records: Records, column: int) -> bool:
    return records.name(column) in NOISE_HEADINGS and records.name(column) not in _DOUBTFUL_NOISE


def _typed(records: Records, column: int) -> str:
    return records.spelled(column) or str(column + 1)


def _listed(records: Records, columns: list[int]) -> str:
    return show_some([heading_of(records, column) for column in columns], 20)


def _place(records: Records) -> str:
    return records.table.place(records.heading or records.rows[0])
