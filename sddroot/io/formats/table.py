"""Rows of cells, the form that delimited text, workbooks and JSON all take."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sddroot.core.errors import InputError, either
from sddroot.io.formats.cells import decimal_marks, reads_both_ways, to_number
from sddroot.io.formats.messages import show
from sddroot.io.formats.source import Source

# Rows may leave off their final blanks. A triangular table holds half its cells, and a small one is quick anyway.
_FREE_CELLS, _MOST_CELLS_FOR_ONE = 1_000_000, 20


def is_mostly_absent(spanned: int, held: int) -> bool:
    """Whether a rectangle of so many cells is out of all proportion to those that a file holds."""
    return spanned >= max(_FREE_CELLS, _MOST_CELLS_FOR_ONE * held)


class CellRow(NamedTuple):
    """A row that is not empty, with its 1-based line in the file and its cells trimmed."""

    line: int
    cells: list[str]
    comment: bool = False

    def at(self, column: int) -> str:
        """The cell in a column; blank past the end of the row."""
        return self.cells[column] if 0 <= column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        """The cells that are not blank."""
        return [cell for cell in self.cells if cell]


@dataclass
class Table:
    """Rows, and how their numbers are spelled. `delimiter` is None unless they come from text."""

    source: Source
    rows: list[CellRow]
    delimiter: str | None = None
    #: For a part of a larger table, the heading of the column that tells the parts apart.
    grouping: str = ""

    @cached_property
    def content(self) -> list[CellRow]:
        """The rows that are not comments."""
        return [row for row in self.rows if not row.comment]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that the table is known to use."""
        if self.source.decimal:
            return {self.source.decimal}
        return decimal_marks(cell for row in self.content for cell in row.cells)

    def place(self, row: CellRow) -> str:
        """Where a row is, in the words of the program that shows the file."""
        return f"{'row' if self.delimiter is None else 'line'} {row.line}"

    def check_filled(self, rows: list[CellRow], width: int) -> None:
        """Refuse to lay out rows that are nearly all far shorter than the table is wide."""
        if is_mostly_absent(len(rows) * width, sum(len(row.cells) for row in rows)):
            shortest = min(rows, key=lambda row: len(row.cells))
            raise InputError(
                f"the table is {width:,} cells wide, but most of its rows are far shorter, such as "
                f"{self.place(shortest)} with {len(shortest.cells)}.",
                "Give every row the same columns.",
            )

    def number(self, row: CellRow, column: int) -> float:
        """The finite number in a cell."""
        cell = row.at(column)
        mark = "," if self.marks == {","} else "."
        if len(self.marks) != 1 and reads_both_ways(cell):
            self._check_lone_mark(row, cell)
        value = to_number(cell, mark)
        if value is None and not self.source.decimal:
            mark = ","
            value = to_number(cell, mark)
        if value is None or not math.isfinite(value):
            what = f"{show(cell)} is not a finite number" if cell else "a number is missing"
            raise InputError(f"{self.place(row)}, column {column + 1}: {what}.", "Correct that cell.")
        if mark == "," and "," in cell:
            self.source.note("Commas in numbers were read as decimal marks.")
        return value

    def _check_lone_mark(self, row: CellRow, cell: str) -> None:
        # Semicolons are the sign of a locale where 1.234 is a thousand and more.
        if "," in cell or self.marks or self.delimiter == ";":
            raise InputError(
                f"{self.place(row)}: in {show(cell)} the mark may be decimal or may group thousands.",
                *either("Name the decimal mark with {}.", decimal=[".", ","]),
            )
