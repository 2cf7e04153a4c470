"""Runs of rows that hold numbers, told apart from titles and from one another."""

from dataclasses import dataclass, field
from functools import cached_property

from sddroot.core.errors import InputError, Remedy, either, listed
from sddroot.io.formats.cells import DASHES, is_number, is_sheet_error
from sddroot.io.formats.messages import show
from sddroot.io.formats.table import CellRow, Table


@dataclass
class NumericRun:
    """The rows of one table."""

    above: list[CellRow]  # titles and headings since the block before
    rows: list[CellRow] = field(default_factory=list)
    firsts: set[str] = field(default_factory=set)
    width: int = 0
    #: The last column that holds anything.
    reach: int = 0

    @cached_property
    def headings(self) -> list[tuple[str, set[str], int]]:
        """For each row just above that may name the columns: its first name, its other names and their number."""
        rows = [row.filled for row in self.above[-5:]]
        return [(names[0], set(names[1:]), len(names)) for names in rows if len(names) > 1]

    def add(self, row: CellRow) -> None:
        """Append a row."""
        filled = row.filled
        self.rows.append(row)
        self.firsts.add(filled[0])
        self.width = max(self.width, len(filled))
        self.reach = max(self.reach, len(row.cells) - 1 - row.cells[::-1].index(filled[-1]))


def choose_run(table: Table, which: int | None) -> NumericRun:
    """The only block, or the one numbered `which`."""
    blocks = _blocks(table)
    tables = [block for block in blocks if len(block.rows) > 1] or blocks
    if not tables:
        last = table.content[-1]
        raise InputError(
            f"found no rows of numbers; {table.place(last)} starts {show(last.filled[0])}.",
            Remedy("If the cells were split wrongly, name the delimiter, as in {}.", delimiter=";"),
        )
    if len(tables) < len(blocks):
        lone = next(block for block in blocks if len(block.rows) == 1)
        table.source.note(f"Skipped {table.place(lone.rows[0])}, which stands apart from the table.")
    starts = ", ".join(table.place(block.rows[0]) for block in tables[:8])
    if which is None and len(tables) > 1:
        raise InputError(
            f"the file holds {len(tables)} tables, with numbers from {starts}.",
            *either("Choose with {}.", table=[1, 2]),
        )
    if which is not None and which not in range(1, len(tables) + 1):
        raise InputError(
            f"there is no table {which!r}: the file holds {len(tables)}, counted from 1 ({starts})."
        )
    if len(tables) > 1:
        table.source.note(f"Read table {which} of {len(tables)}.")
    return tables[int(which or 1) - 1]


def is_value(cell: str) -> bool:
    """Whether a cell is meant as a number, be it a sound one or not."""
    return cell in DASHES or is_number(cell) or cell.lower().lstrip("+-") in ("nan", "inf")


def is_unknown(cell: str) -> bool:
    """Whether a cell is what a program writes for 0 divided by 0."""
    return cell.lower() in ("na", "nan", "n/a", "<na>", "#n/a", "#div/0!")


def _is_numeric(row: CellRow) -> bool:
    """Whether numbers outnumber the words that follow the first of them."""
    cells = row.filled[:50]
    if len(cells) > 2 and all(map(is_unknown, cells[1:])):
        return not row.comment
    kinds = [is_value(cell) for cell in cells]
    # Errors stand where numbers should. Were their row passed over as text, its state would turn absorbing.
    if len(cells) > 1 and all(
        kind or is_sheet_error(cell) for kind, cell in zip(kinds[1:], cells[1:], strict=True)
    ):
        return not row.comment
    return not row.comment and True in kinds and 2 * sum(kinds) > len(kinds) - kinds.index(True)


def _blocks(table: Table) -> list[NumericRun]:
    blocks: list[NumericRun] = []
    between: list[CellRow] = []
    within: list[CellRow] = []
    for row in table.rows:
        block = blocks[-1] if blocks else None
        if not (_is_numeric(row) or (block and _is_awaited(row, block))):
            between.append(row)
            continue
        if block is None or _starts_anew(row, block, between):
            block = NumericRun(between)
            blocks.append(block)
        elif between:
            within.append(between[0])
        block.add(row)
        between = []
    if within:
        table.source.note(f"Skipped the text on {listed(within, show=table.place)}.")
    if blocks and between:
        table.source.note(f"Skipped the text below the numbers, from {table.place(between[0])} on.")
    return blocks


def _is_awaited(row: CellRow, block: NumericRun) -> bool:
    """Whether a row without numbers bears the label of a column, and so belongs to the block."""
    name = row.filled[0]
    column = row.cells.index(name)
    return (
        name not in block.firsts
        and any(
            name in rest or (name == first and count < block.width) for first, rest, count in block.headings
        )
        and block.rows[-1].at(column) in block.firsts
    )


def _starts_anew(row: CellRow, block: NumericRun, between: list[CellRow]) -> bool:
    if any(not above.comment and len(above.filled) >= max(2, block.width - 1) for above in between):
        return True
    if row.line == block.rows[-1].line + 1:
        return False
    if len(block.rows) == 1:  # a title with a year in it, or the first row of a table
        return block.width < len(row.filled) - 1 and len(block.rows[0].cells) < len(row.cells) - 1
    if not any(
        row.cells[: block.reach + 3]
    ):  # a stray cell, beyond any one empty column that spaces the table
        return True
    if row.cells == block.rows[0].cells and not is_value(row.cells[0]):
        return True
    if is_value(row.filled[0]):
        return len(block.rows) >= max(len(row.cells), block.width)
    return row.filled[0] in block.firsts
