"""Where the headings and the records of a table of points are."""

import re
from dataclasses import replace

from sddroot.core.errors import InputError
from sddroot.io.formats.any_table import load_table
from sddroot.io.formats.cells import Stored, is_number
from sddroot.io.formats.source import Source
from sddroot.io.formats.table import CellRow
from sddroot.io.surveys.gaps import is_missing
from sddroot.io.surveys.geoeas import geoeas_table
from sddroot.io.surveys.headings import axis_heading
from sddroot.io.tables.records import Records, check_widths, find_records

_POINT = re.compile(r"(?:SRID=\d+;)?POINT ?Z? ?\( *(\S+) +(\S+?)(?: +(\S+?))? *\)", re.IGNORECASE)
_COMMENT_OPENING = re.compile(r"[#%/,\s]*(?:\w+:)?")
# A word, with its unit if that follows in brackets.
_WORD = re.compile(r"\S+(?: [(\[][^\s)\]]*[)\]])?")


def survey_records(source: Source, header: bool | None) -> Records:
    """The records, under their headings if the file has any that say something."""
    if table := geoeas_table(source):
        heading, *rows = table.content
        records = Records(table, list(range(len(heading.cells))), heading, [], rows)
    else:
        records = find_records(load_table(source), header, _is_record)
        if header is not False and not names_an_axis(records.heading):
            records = _under_other_heading(records)
    check_widths(records.table, records.rows, records.columns)
    _check_heading_fits(records)
    records.drop_row_numbers(keep=1)
    return replace(records, heading=None) if _has_numbered_columns(records) else records


def names_an_axis(heading: CellRow | None) -> bool:
    """Whether this is a row of headings, and one of them is that of a coordinate."""
    return heading is not None and any(map(axis_heading, heading.cells))


def rows_above(records: Records) -> list[CellRow]:
    """The titles, headings and comments before the first record, the nearest first."""
    return [row for row in reversed(records.table.rows) if row.line < records.rows[0].line]


def with_geometry(records: Records) -> Records:
    """The records, with further columns for the coordinates in a column of cells such as POINT (3 4)."""
    cells = ((column, row.at(column)) for row in records.rows for column in records.columns)
    column, first = next(((c, match) for c, cell in cells if (match := _POINT.fullmatch(cell))), (0, None))
    if first is None:
        return records
    width = records.columns[-1] + 1
    names = [f"POINT {axis}" for axis, part in zip("xyz", first.groups(), strict=True) if part]

    def extended(row: CellRow, more: list[str]) -> CellRow:
        return row._replace(cells=[*map(row.at, range(width)), *more])

    def coordinates(cell: str) -> list[str]:
        match = _POINT.fullmatch(cell)
        return [Stored(part) for part in match.groups() if part] if match else [cell] * len(names)

    return replace(
        records,
        columns=[*(c for c in records.columns if c != column), *range(width, width + len(names))],
        heading=extended(records.heading or CellRow(records.rows[0].line, []), names),
        rows=[extended(row, coordinates(row.at(column))) for row in records.rows],
    )


def _is_record(cells: list[str]) -> bool:
    numbers = sum(map(is_number, cells))
    return numbers >= 2 or any(map(_POINT.fullmatch, cells)) or (numbers == 1 and any(map(is_missing, cells)))


def _under_other_heading(records: Records) -> Records:
    """Look for the headings in a comment, or further up: a row of units, or a record with gaps, may follow them."""
    width = records.columns[-1] + 1
    above = [
        _comment_cells(row, records.table.delimiter) if row.comment else row for row in rows_above(records)
    ]
    fitting = [
        row for row in above if len(row.cells) == width or (len(row.cells) > width and not row.comment)
    ]
    # One word, as in the title "East field survey", is too little to displace a row of headings.
    least = 1 if records.heading is None else 2
    heading = next((row for row in fitting if sum(map(bool, map(axis_heading, row.cells))) >= least), None)
    if heading is None and records.heading is None:
        heading = next((row for row in fitting if row.comment and not any(map(is_number, row.cells))), None)
    if heading is None:
        return records
    if heading.comment:
        records.table.source.note(f"Took the headings from the comment in {records.table.place(heading)}.")
    between = [row for row in reversed(above) if row.line > heading.line and not row.comment]
    rows = [row for row in between if any(map(is_number, row.cells))] + records.rows
    return replace(records, columns=list(range(len(heading.cells))), heading=heading, rows=rows)


def _comment_cells(row: CellRow, delimiter: str | None) -> CellRow:
    """A comment need not have the delimiter of the records."""
    text = _COMMENT_OPENING.sub("", (" " if delimiter == " " else ",").join(row.cells), count=1)
    if re.search("[,;]", text):
        return row._replace(cells=[cell.strip() for cell in re.split("[,;]", text)])
    return row._replace(cells=_WORD.findall(text))


def _check_heading_fits(records: Records) -> None:
    """Between spaces, a heading of two words would move the later ones over the wrong columns."""
    heading = records.heading
    if (
        heading
        and records.table.delimiter == " "
        and all(len(row.cells) < len(heading.cells) for row in records.rows)
    ):
        raise InputError(
            f"{records.table.place(heading)} has more words than the rows have cells.",
            "Give each column one heading, in quotes if it has a space.",
        )


def _has_numbered_columns(records: Records) -> bool:
    """Whether the headings are the 0, 1, 2 of pandas or the V1, V2, V3 of R, which stand for none."""
    names = [records.name(column) for column in records.columns]
    places = range(len(names))
    return names in ([str(k) for k in places], [f"v{k + 1}" for k in places])
