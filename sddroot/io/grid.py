"""Finding a block of numbers and its labels among titles, blanks and other tables."""

from dataclasses import dataclass, field

import numpy as np

from sddroot.core import limits
from sddroot.core.errors import InputError
from sddroot.io.cells import DASHES, is_integer, is_number
from sddroot.io.messages import flag, show
from sddroot.io.table import Row, Table

# Columns without a row of their own: default, not rated and a total.
_MOST_EXTRA_COLUMNS = 3
_MOST_LABEL_COLUMNS = 3


@dataclass
class Grid:
    """A block of numbers. `places` says where each row is in the file."""

    values: np.ndarray
    row_labels: list[str] | None
    column_labels: list[str] | None
    places: list[str]
    percent_signs: bool = False


@dataclass
class _Block:
    above: list[Row]  # titles and headings since the block before
    rows: list[Row] = field(default_factory=list)
    firsts: set[str] = field(default_factory=set)
    width: int = 0

    def add(self, row: Row) -> None:
        filled = row.filled
        self.rows.append(row)
        self.firsts.add(filled[0])
        self.width = max(self.width, len(filled))


def find_grid(
    table: Table, which: int | None = None, header: bool | None = None, ragged: bool = False
) -> Grid:
    """The only block of numbers, or number `which`. With `ragged`, rows may leave off final blanks."""
    block = _choose(table, _blocks(table), which)
    rows, heading = block.rows, None
    if header is not False and len(rows) > 1 and _heads_the_rest(table, block, header):
        heading, rows = rows[0], rows[1:]
    width = max(len(row.cells) for row in rows)
    limits.require_memory(24 * width * len(rows), "this table", "Store it as a sparse matrix.")
    used = [column for column in range(width) if any(row.at(column) for row in rows)]
    label = _label_column(rows, used)
    if heading is None and header is not False:
        heading = _heading_above(block.above, rows, used, label)
    at_right = label is None and heading is not None and _has_labels_at_right(heading, rows, used[-1])
    if heading is not None and not at_right:
        label, heading = _align(heading, rows, used, label)
    elif (
        label is None
        and heading is None
        and len(used) == len(rows) + 1 > 2
        and _is_count([row.at(used[0]) for row in rows])
    ):
        label = used[0]
        table.source.note("Took the first column, which counts the rows, as labels.")
    columns = _number_columns(table, rows, used, label, heading)
    if at_right:
        label, columns = used[-1], [column for column in columns if column != used[-1]]
    if unused := [column + 1 for column in used if column not in columns and column != label]:
        table.source.note(f"Skipped the text in column {', '.join(map(str, unused[:9]))}.")
    if not ragged or table.delimiter == " " or table.source.kind == "json":
        _check_lengths(table, rows, columns)
    skipped = [row for row in block.above if heading is None or row.line != heading.line]
    if skipped:
        table.source.note(f"Skipped {len(skipped)} title or comment rows, from {table.place(skipped[0])} on.")
    return Grid(
        _values(table, rows, columns),
        None if label is None else _distinct([row.at(label) for row in rows], "row", table, rows),
        None if heading is None else _distinct([heading.at(c) for c in columns], "column", table, [heading]),
        [table.place(row) for row in rows],
        any(row.at(column).endswith("%") for row in rows for column in columns),
    )


def _is_value(cell: str) -> bool:
    return cell in DASHES or is_number(cell) or cell.lower().lstrip("+-") in ("nan", "inf")


def _is_count(cells: list[str]) -> bool:
    return cells in ([str(k + base) for k in range(len(cells))] for base in (0, 1))


def _is_numeric(row: Row) -> bool:
    """Whether numbers outnumber the words that follow the first of them."""
    kinds = [_is_value(cell) for cell in row.filled[:50]]
    return not row.comment and True in kinds and 2 * sum(kinds) > len(kinds) - kinds.index(True)


def _blocks(table: Table) -> list[_Block]:
    blocks: list[_Block] = []
    between: list[Row] = []
    for row in table.rows:
        block = blocks[-1] if blocks else None
        if not (_is_numeric(row) or (block and _is_awaited(row, block))):
            between.append(row)
            continue
        if block is None or _starts_anew(row, block, between):
            block = _Block(between)
            blocks.append(block)
        elif between:
            table.source.note(f"Skipped the text on {table.place(between[0])}.")
        block.add(row)
        between = []
    if blocks and between:
        table.source.note(f"Skipped the text below the numbers, from {table.place(between[0])} on.")
    return blocks


def _is_awaited(row: Row, block: _Block) -> bool:
    """Whether a row without numbers bears the label of a column, and so belongs to the block."""
    name = row.filled[0]
    column = row.cells.index(name)
    headings = [above.filled for above in block.above[-5:] if len(above.filled) > 1]
    return (
        name not in block.firsts
        and any(
            name in filled[1:] or (name == filled[0] and len(filled) < block.width) for filled in headings
        )
        and block.rows[-1].at(column) in block.firsts
    )


def _starts_anew(row: Row, block: _Block, between: list[Row]) -> bool:
    if any(not above.comment and len(above.filled) >= max(2, block.width - 1) for above in between):
        return True
    if row.line == block.rows[-1].line + 1:
        return False
    if len(block.rows) == 1:  # a title with a year in it, or the first row of a table
        return block.width < len(row.filled) - 1 and len(block.rows[0].cells) < len(row.cells) - 1
    if row.cells == block.rows[0].cells and not _is_value(row.cells[0]):
        return True
    if _is_value(row.filled[0]):
        return len(block.rows) >= max(len(row.cells), block.width)
    return row.filled[0] in block.firsts


def _choose(table: Table, blocks: list[_Block], which: int | None) -> _Block:
    tables = [block for block in blocks if len(block.rows) > 1] or blocks
    if not tables:
        last = table.content[-1]
        raise InputError(
            f"found no rows of numbers; {table.place(last)} starts {show(last.filled[0])}. "
            f"If the cells were split wrongly, name the delimiter, as in {flag('delimiter', ';')}."
        )
    if len(tables) < len(blocks):
        lone = next(block for block in blocks if len(block.rows) == 1)
        table.source.note(f"Skipped {table.place(lone.rows[0])}, which stands apart from the table.")
    starts = ", ".join(table.place(block.rows[0]) for block in tables[:8])
    if which is None and len(tables) > 1:
        raise InputError(
            f"the file holds {len(tables)} tables, with numbers from {starts}. "
            f"Choose with {flag('table', 1)} or {flag('table', 2)}."
        )
    if which is not None and which not in range(1, len(tables) + 1):
        raise InputError(
            f"there is no table {which!r}: the file holds {len(tables)}, counted from 1 ({starts})."
        )
    if len(tables) > 1:
        table.source.note(f"Read table {which} of {len(tables)}.")
    return tables[int(which or 1) - 1]


def _heads_the_rest(table: Table, block: _Block, header: bool | None) -> bool:
    """Whether the first row of numbers is really a heading of labels such as 1, 2, 3."""
    first, rest = block.rows[0], block.rows[1:]
    if any(len(row.filled) >= max(2, block.width - 1) and not row.comment for row in block.above[-1:]):
        return header is not True and _repeats_the_labels(first, rest) and not first.cells[0]
    if header:
        return True
    names, cells = first.filled, first.cells
    if len(set(names)) < len(names):
        return False
    if len(rest) == len(names) and _is_count(names):
        return True
    start = min(row.cells.index(row.filled[0]) for row in rest)
    corner, shorter = first.at(start), len(cells) < min(len(row.cells) for row in rest)
    if not corner and not any(_is_value(row.filled[0]) for row in rest):
        return True
    if (_is_value(corner) and not shorter) or not _repeats_the_labels(first, rest):
        return False
    if not corner and not any(row.at(start + k) for k, row in enumerate(rest, 1)):
        raise InputError(
            f"{table.place(first)} may hold labels, or the first row of a matrix with a blank diagonal. "
            f"Say which with {flag('header')} or {flag('header', False)}."
        )
    return True


def _repeats_the_labels(first: Row, rest: list[Row]) -> bool:
    labels = {row.filled[0] for row in rest}
    return len(labels) == len(rest) >= len(first.filled) - 1 - _MOST_EXTRA_COLUMNS and labels <= set(
        first.cells
    )


def _label_column(rows: list[Row], used: list[int]) -> int | None:
    """The last of the leading columns of words."""
    label = None
    for column in used[: min(_MOST_LABEL_COLUMNS, len(used) - 1)]:
        words = sum(bool(row.at(column)) and not _is_value(row.at(column)) for row in rows)
        if 2 * words > len(rows):
            label = column
    return label


def _heading_above(above: list[Row], rows: list[Row], used: list[int], label: int | None) -> Row | None:
    """The row above that best repeats the row labels, else the nearest that names every column."""
    names = {row.at(used[0] if label is None else label) for row in rows}
    above = [row for row in above if not row.comment or len(set(row.filled)) == len(row.filled) >= len(rows)]
    best = max(reversed(above), key=lambda row: len(names.intersection(row.filled)), default=None)
    if best is not None and 2 * len(names.intersection(best.filled)) > len(names):
        return best
    columns = [column for column in used if label is None or column > label]
    for row in reversed(above):
        filled = len(row.filled)
        enough = filled > 1 or (len(columns) == 1 and row.at(columns[0]))
        if enough and not row.comment and filled >= len(columns) - (label is None):
            return row
    return None


def _has_labels_at_right(heading: Row, rows: list[Row], last: int) -> bool:
    names = {row.at(last) for row in rows}
    return not all(map(_is_value, names)) and names <= set(heading.filled)


def _align(heading: Row, rows: list[Row], used: list[int], label: int | None) -> tuple[int | None, Row]:
    """Settle whether a first column of numbers holds labels, and put each heading over its column."""
    first = used[0] if label is None else label
    names = [row.at(first) for row in rows]
    # R, and text lined up with spaces, leave out the cell above the row labels.
    shifted = bool(heading.at(first)) and len(heading.cells) == max(len(row.cells) for row in rows) - 1
    shifted = shifted and not (heading.at(used[-1]) and heading.at(first) not in names)
    if label is None and len(used) > 1 and all(names):
        repeated = len(set(names)) == len(names) and set(names) <= set(heading.cells[first + 1 - shifted :])
        numbered = (
            len(used) == len(rows) + 1 and all(map(is_integer, names)) and len(set(names)) == len(names)
        )
        worded = not all(map(_is_value, names)) and len(used) > len(rows)
        if repeated or numbered or worded or shifted or not heading.at(first):
            label = first
    if shifted and label is not None:
        heading = heading._replace(cells=["", *heading.cells])
    return label, heading


def _number_columns(
    table: Table, rows: list[Row], used: list[int], label: int | None, heading: Row | None
) -> list[int]:
    start = 0 if label is None else label + 1
    named = {column for column, cell in enumerate(heading.cells if heading else []) if cell}
    columns = sorted(column for column in named.union(used) if column >= start)
    labels = {row.at(start - 1) for row in rows} - {""}
    while len(columns) > max(len(rows) - 1, 1) and not (heading and heading.at(columns[-1]) in labels):
        cells = [row.at(columns[-1]) for row in rows]
        if any(map(_is_value, cells)) or not any(cells):
            break
        columns.pop()
    spanned = list(range(columns[0] if label is None else start, max(len(row.cells) for row in rows)))
    if heading is None and len(columns) < len(rows):  # a column of blanks may be a column of zeros
        whole = [*range(start, spanned[0]), *spanned]
        return next((option for option in (whole, spanned) if len(option) == len(rows)), columns)
    return columns


def _check_lengths(table: Table, rows: list[Row], columns: list[int]) -> None:
    for row in rows:
        if len(row.cells) <= columns[-1]:
            raise InputError(
                f"{table.place(row)} has {len(row.cells)} cells, where {columns[-1] + 1} are expected. "
                "Fill the row, or put # before it if it is a title."
            )


def _values(table: Table, rows: list[Row], columns: list[int]) -> np.ndarray:
    values, blanks = np.zeros((len(rows), len(columns))), 0
    for i, row in enumerate(rows):
        present = [j for j, column in enumerate(columns) if (cell := row.at(column)) and cell not in DASHES]
        values[i, present] = [table.number(row, columns[j]) for j in present]
        blanks += len(columns) - len(present)
    if blanks:
        table.source.note(f"{blanks} blank or dashed cells were read as zero.")
    return values


def _distinct(labels: list[str], what: str, table: Table, rows: list[Row]) -> list[str]:
    seen = set()
    for k, label in enumerate(labels):
        if not label or label in seen:
            problem = f"the {what} label {show(label)} appears twice" if label else f"a {what} has no label"
            place = table.place(rows[min(k, len(rows) - 1)])
            raise InputError(
                f"{place}: {problem}. Give every {what} its own, and leave an empty row between tables."
            )
        seen.add(label)
    return [str(label) for label in labels]
