"""What the readers of all kinds of workbook return."""

import re
from dataclasses import dataclass, field
from typing import Any

from sddroot.core.errors import InputError

MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 16_384  # Excel's own
MAX_SHEET_CELLS = 10_000_000

# A formula that holds text, or that can pass on another cell's.
_OF_TEXT = re.compile(r'["!&]|IF|LOOKUP|INDEX|^=[$\w]+$', re.IGNORECASE)

#: A row and a column, counted from 1.
CellPlace = tuple[int, int]


@dataclass
class Sheet:
    """The cells that hold something. An error is the text that shows it, such as ``#DIV/0!``."""

    name: str
    hidden: bool
    #: Plain values, and the saved results of formulas. A formula without a result has no entry.
    values: dict[CellPlace, Any] = field(default_factory=dict)
    formulas: dict[CellPlace, str] = field(default_factory=dict)

    def is_wanted(self, choice: str | None, position: int) -> bool:
        """Whether the user may have chosen this sheet. The cells of the others are not read."""
        return choice is None or choice.casefold() in (self.name.casefold(), str(position))

    def check_span(self, rows: int, cells: int) -> None:
        """Refuse more rows or cells than a table may have."""
        if rows > MAX_SHEET_ROWS or cells > MAX_SHEET_CELLS:
            raise InputError(
                f"the sheet {self.name!r} spans more than {MAX_SHEET_ROWS:,} rows or {MAX_SHEET_CELLS:,} cells.",
                "Delete any stray cells far from the table, or save its data as CSV.",
            )


def may_give_empty_text(formula: str) -> bool:
    """Whether "" can be a formula's result. Libraries that cannot compute save it for any formula."""
    return _OF_TEXT.search(formula) is not None
