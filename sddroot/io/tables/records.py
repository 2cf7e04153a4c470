"""Tables with one record a row: where the records start, and what the columns are called."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from sddroot.core.errors import InputError, Remedy
from sddroot.io.formats.cells import is_number, is_sheet_error, word
from sddroot.io.formats.messages import show
from sddroot.io.formats.table import CellRow, Table

# A layout shows within the first rows, and looking at more would slow a long file.
_SAMPLE_ROWS = 1000
_MOST_TITLE_ROWS = 30


@dataclass
class Records:
    """The rows below the titles and the heading, and the columns that they use."""

    table: Table
    columns: list[int]
    heading: CellRow | None
    titles: list[CellRow]
    rows: list[CellRow]

    def spelled(self, column: int) -> str:
        """The heading of a column as the file has it, or "" without headings."""
        return self.heading.at(column) if self.heading else ""

    def name(self, column: int) -> str:
        """The heading of a column, reduced to lower-case letters and digits."""
        return word(self.spelled(column))

    def named(self, names: Collection[str]) -> int | None:
        """The first column that has one of these headings."""
        return next((column for column in self.columns if self.name(column) in names), None)

    def holds_numbers(self, column: int, first: int | None = 50) -> bool:
        """Whether one of the `first` cells of a column is a number, or a spreadsheet's error in the place of one."""
        return any(is_number(row.at(column)) or is_sheet_error(row.at(column)) for row in self.rows[:first])

    def numbers(self, column: int) -> np.ndarray:
        return np.array([self.table.number(row, column) for row in self.rows])

    def drop_row_numbers(self, keep: int) -> None:
        """Leave out the unnamed first column that pandas and R add, if `keep` columns remain."""
        if self.heading and len(self.columns) > keep and not self.heading.at(self.columns[0]):
            del self.columns[0]
            self.table.source.note("Skipped the first column, which has no heading.")


def find_records(
    table: Table, header: bool | None, is_record: Callable[[list[str]], bool], start: int | None = None
) -> Records:
    """Split off titles and a heading. Unless `start` or `header` is given, `is_record` finds the start."""
    content = table.content
    # Titles come first, so the later rows of a sample show which columns the records use.
    sample = content[:_SAMPLE_ROWS]
    shapes = Counter(
        tuple(c for c, cell in enumerate(row.cells) if cell) for row in sample[len(sample) // 3 :][::-1]
    )
    columns = list(shapes.most_common(1)[0][0])
    start = start or _first_record(content, columns, header, is_record)
    titles = content[:start]
    rows = content[start:]
    heading = None
    full = [row for row in titles if _could_head(row, columns)]
    if full and header is not False:
        heading = full[-1]
        titles = [row for row in titles if row is not heading]
        if (
            len(heading.cells) == columns[-1] and heading.cells[0]
        ):  # R leaves out the cell above the row names
            heading = heading._replace(cells=["", *heading.cells])
        columns = sorted({*columns, *(c for c, cell in enumerate(heading.cells) if cell)})
    if not rows:
        raise InputError(
            f"no data follow {table.place(content[-1])}.", Remedy("If that is data, pass {}.", header=False)
        )
    table.check_filled(rows, len(columns))
    if titles:
        table.source.note(f"Skipped {len(titles)} title rows, from {table.place(titles[0])} on.")
    return Records(table, columns, heading, titles, rows)


def check_widths(table: Table, rows: list[CellRow], columns: Collection[int]) -> None:
    """Refuse a row with a cell that no column accounts for."""
    known = set(columns)
    for row in rows:
        extra = next((cell for column, cell in enumerate(row.cells) if cell and column not in known), None)
        if extra and not extra.startswith("#"):  # else a remark at the end of the line
            raise InputError(
                f"{table.place(row)} has an extra cell, {show(extra)}.",
                Remedy("Give every row the same columns, or name the delimiter, as in {}.", delimiter=";"),
            )


def _could_head(row: CellRow, columns: list[int]) -> bool:
    filled = len(row.filled)
    short = filled == len(columns) - 1 and (filled > 1 or (not row.cells[0] and bool(row.at(columns[-1]))))
    return short or all(row.at(c) for c in columns)


def _first_record(
    content: list[CellRow], columns: list[int], header: bool | None, is_record: Callable[[list[str]], bool]
) -> int:
    leading = content[:_MOST_TITLE_ROWS]
    full = next(
        (
            k
            for k, row in enumerate(leading)
            if len(columns) - 1 <= len(row.filled) <= len(columns)
            and (row.at(columns[-1]) or len(row.filled) > 1)
        ),
        0,
    )
    if header is not None:
        return full + header
    for k, row in enumerate(leading):
        # An error stands where a number should, and must not make its record pass for a heading.
        row = row._replace(cells=["0" if is_sheet_error(cell) else cell for cell in row.cells])
        cells = [row.at(c) for c in columns]
        filled = row.filled
        if k + 1 < len(content) and _is_numbering(filled, len(columns)) and not row.at(columns[0]):
            continue
        # A row of numbers alone is never a title, even if it is too short or too long.
        if all(map(is_number, filled)) and len(filled) > 1:
            return k
        if len(filled) == len(columns) - 1 and len(row.cells) > columns[-1] and any(map(is_number, filled)):
            return k  # a record with a blank cell, which must not pass for a heading
        if (
            all(cells)
            and (len(filled) == len(columns) or filled[len(columns)][0] == "#")
            and is_record(cells)
        ):
            return k
    return min(full + 1, len(content))


def _is_numbering(cells: list[str], width: int) -> bool:
    """Whether these are the 0, 1, 2 that pandas writes over unnamed columns."""
    return cells == [str(k) for k in range(width - 1)]
