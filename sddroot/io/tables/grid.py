"""A block of rows as an array of numbers, with the labels of its rows and columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sddroot.core import limits
from sddroot.core.errors import InputError, Remedy, either
from sddroot.io.formats.cells import DASHES, is_integer, is_sheet_error, word
from sddroot.io.formats.messages import show, show_some
from sddroot.io.formats.source import Source
from sddroot.io.formats.table import CellRow, Table
from sddroot.io.tables.direction import YEAR
from sddroot.io.tables.layout import direction_of
from sddroot.io.tables.pairing import note_spellings, partners, partners_by_name
from sddroot.io.tables.runs import NumericRun, choose_run, is_unknown, is_value

# Columns without a row of their own: default, not rated and a total.
_MOST_EXTRA_COLUMNS = 3
_MOST_LABEL_COLUMNS = 3
# A longer text is a title.
_MOST_CAPTION_WORDS = 4
_TRIPLET_HEADINGS = {("from", "to"), ("source", "target"), ("i", "j"), ("row", "col"), ("row", "column")}


@dataclass
class Grid:
    """A block of numbers. `places` says where each row is in the file."""

    values: np.ndarray
    row_labels: list[str] | None
    column_labels: list[str] | None
    places: list[str]
    #: The cells that hold no number, and so have the value 0.
    blank: np.ndarray
    percent_signs: bool = False
    #: The text above the row labels.
    corner: str = ""
    #: For one of several matrices in a table, the heading of the column that tells them apart.
    grouping: str = ""
    #: The texts that head all the row labels and all the column labels, such as "from" and "to".
    captions: tuple[str, str] = ("", "")

    def drop(self, rows: list[int], columns: list[int]) -> None:
        def without(items: Any, dropped: set[int]) -> Any:
            return items and [item for k, item in enumerate(items) if k not in dropped]

        self.values, self.blank = (
            np.delete(np.delete(part, rows, 0), columns, 1) for part in (self.values, self.blank)
        )
        self.row_labels = without(self.row_labels, set(rows))
        self.places = without(self.places, set(rows))
        self.column_labels = without(self.column_labels, set(columns))


def find_grid(
    table: Table, which: int | None = None, header: bool | None = None, ragged: bool = False
) -> Grid:
    """The only block of numbers, or number `which`.

    With `ragged` it holds transitions: rows may leave off final blanks, a row may be all NA, and C is 1 less the rest.
    """
    block = choose_run(table, which)
    if header is None:
        _refuse_triplets(table, block)
    rows = block.rows
    heading = None
    if header is not False and len(rows) > 1 and _heads_the_rest(table, block, header):
        heading, rows = rows[0], rows[1:]
        if header is None and all(map(is_value, heading.cells)):
            table.source.note(f"Took the numbers on {table.place(heading)} as the labels of the columns.")
    if bracketed := list(filter(_is_bracketed, rows)):
        table.source.note(
            f"Skipped {len(bracketed)} rows of numbers in brackets, from {table.place(bracketed[0])} on."
        )
        rows = [row for row in rows if not _is_bracketed(row)] or rows
    width = max(len(row.cells) for row in rows)
    table.check_filled(rows, width)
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
    if label is not None and heading is not None and _are_codes(heading, rows, label):
        label += 1
    upper = heading and _upper_heading(table, heading)
    if heading is not None and upper is not None and label is not None:
        heading = _with_upper_labels(heading, upper, [column for column in used if column > label])
    table.check_filled(rows, len(heading.cells) if heading else width)
    columns = _number_columns(table, rows, used, label, heading)
    if (
        label is None
        and columns[0] not in used
        and (len(columns) > len(rows) or (heading and direction_of(word(heading.at(columns[0])))))
    ):
        del columns[0]  # the heading of row labels that are not there
    elif (
        label is None and len(columns) > len(rows) and heading and direction_of(word(heading.at(columns[-1])))
    ):
        del columns[-1]
    if at_right:
        label = used[-1]
        columns = [column for column in columns if column != used[-1]]
    numeric = set(columns)
    if unused := [column + 1 for column in used if column not in numeric and column != label]:
        table.source.note(f"Skipped the text in column {', '.join(map(str, unused[:9]))}.")
    if not ragged or table.delimiter == " " or table.source.kind == "json":
        _check_lengths(table, rows, columns)
    skipped = [row for row in block.above if heading is None or row.line != heading.line]
    if heading and label is not None and len(columns) > len(rows):
        # A faulty row must not pass for a title, and leave its state absorbing.
        names = {heading.at(column) for column in columns}
        _values(
            table,
            [row for row in skipped if row.line > heading.line and row.at(label) in names],
            columns,
            ragged,
        )
    if skipped:
        table.source.note(f"Skipped {len(skipped)} title or comment rows, from {table.place(skipped[0])} on.")
    values, blank = _values(table, rows, columns, ragged)
    return Grid(
        values,
        None if label is None else _distinct([row.at(label) for row in rows], "row", table, rows),
        None if heading is None else _distinct([heading.at(c) for c in columns], "column", table, [heading]),
        [table.place(row) for row in rows],
        blank,
        any(row.at(column).endswith("%") for row in rows for column in columns),
        " ".join(cell for c, cell in enumerate(heading.cells) if c not in numeric) if heading else "",
        table.grouping,
        _captions(table, rows, heading, upper, label) if heading and label is not None else ("", ""),
    )


def match_columns(source: Source, grid: Grid) -> list[str] | None:
    """Put the columns in the order of the rows, any without a row last, and return the labels of them all."""
    rows, columns = grid.row_labels, grid.column_labels
    if rows is None or columns is None:
        return rows or columns
    order = partners(rows, columns)
    if -1 in order:
        i = order.index(-1)
        unlike = set(order) == {-1}
        raise InputError(
            f"{grid.places[i]}: the row {show(rows[i])} has no column among {show_some(columns)}.",
            "Spell the labels of rows and columns alike, and give a state that nothing moves to a column of zeros.",
            Remedy("To pair them by position, pass {}.", header=False) if unlike else "",
        )
    note_spellings(source, [(row, columns[j]) for row, j in zip(rows, order, strict=True)])
    order += sorted(set(range(len(columns))) - set(order))
    if order != sorted(order):
        source.note("The columns were put in the order of the rows.")
        grid.values, grid.blank = grid.values[:, order], grid.blank[:, order]
    return rows + [columns[j] for j in order[len(rows) :]]


def _upper_heading(table: Table, heading: CellRow) -> CellRow | None:
    """The row before the heading, unless it holds other numbers than years, as the end of another table does."""
    row = next((other for other in reversed(table.content) if other.line < heading.line), None)
    return (
        None
        if row is None or any(is_value(cell) and not YEAR.fullmatch(cell) for cell in row.filled)
        else row
    )


def _with_upper_labels(heading: CellRow, upper: CellRow, columns: list[int]) -> CellRow:
    """A cell that is merged over two rows of headings, as "Total" often is, has its text in the upper one."""
    blank = {column for column in columns if not heading.at(column)}
    width = max(len(heading.cells), max(blank, default=0) + 1)
    return heading._replace(cells=[(upper if c in blank else heading).at(c) for c in range(width)])


def _captions(
    table: Table, rows: list[CellRow], heading: CellRow, upper: CellRow | None, label: int
) -> tuple[str, str]:
    """The short texts beside or just above the row labels, and above the column labels."""
    between = [row for row in table.content if heading.line < row.line < rows[0].line]
    beside = {cell for row in rows for cell in row.cells[:label] if cell}
    beside |= {row.filled[0] for row in between if len(row.filled) == 1}
    above = []
    if upper is not None and table.delimiter == " ":  # white space does not show which column a text is in
        above = upper.cells * (len(upper.cells) == 1 and bool(heading.at(label)))
    elif upper is not None:
        above = [cell for c, cell in enumerate(upper.cells) if c > label and cell and cell != heading.at(c)]
        beside |= {cell for cell in upper.cells[: label + 1] if cell and above}

    texts = min(beside) if len(beside) == 1 else "", " ".join(dict.fromkeys(above))
    side, top = (text if len(text.split()) <= _MOST_CAPTION_WORDS else "" for text in texts)
    return side, top


def _refuse_triplets(table: Table, block: NumericRun) -> None:
    for row in block.above[-1:]:
        if len(row.cells) == block.width == 3 and (word(row.at(0)), word(row.at(1))) in _TRIPLET_HEADINGS:
            raise InputError(
                f"{table.place(row)} heads a list of entries, and a square table is needed.",
                Remedy("Save it as Matrix Market, or pass {} if these label the columns.", header=True),
            )


def _is_bracketed(row: CellRow) -> bool:
    return not row.cells[0] and all(cell[0] == "(" for cell in row.filled)


def _is_count(cells: list[str]) -> bool:
    return cells in ([str(k + base) for k in range(len(cells))] for base in (0, 1))


def _heads_the_rest(table: Table, block: NumericRun, header: bool | None) -> bool:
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
    corner = first.at(start)
    shorter = len(cells) < min(len(row.cells) for row in rest)
    if not corner and not any(is_value(row.filled[0]) for row in rest):
        return True
    if (is_value(corner) and not shorter) or not _repeats_the_labels(first, rest):
        return False
    if not corner and not any(row.at(start + k) for k, row in enumerate(rest, 1)):
        raise InputError(
            f"{table.place(first)} may hold labels, or the first row of a matrix with a blank diagonal.",
            *either("Say which with {}.", header=[True, False]),
        )
    return True


def _repeats_the_labels(first: CellRow, rest: list[CellRow]) -> bool:
    kinds = list(map(is_value, first.filled))
    coded = (
        bool(first.cells[0]) and not any(kinds[:2]) and all(kinds[2:]) and len(kinds) > 3
    )  # a name, then a code
    labels = {row.filled[min(coded, len(row.filled) - 1)] for row in rest}
    return len(labels) == len(rest) >= len(first.filled) - 1 - _MOST_EXTRA_COLUMNS and labels <= set(
        first.cells
    )


def _label_column(rows: list[CellRow], used: list[int]) -> int | None:
    """The last of the leading columns of words."""
    label = None
    for column in used[: min(_MOST_LABEL_COLUMNS, len(used) - 1)]:
        cells = filter(None, (row.at(column) for row in rows))
        words = sum(not (is_value(cell) or is_sheet_error(cell)) for cell in cells)
        if 2 * words > len(rows):
            label = column
    return label


def _heading_above(
    above: list[CellRow], rows: list[CellRow], used: list[int], label: int | None
) -> CellRow | None:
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


def _are_codes(heading: CellRow, rows: list[CellRow], label: int) -> bool:
    """Whether the column after the names of the rows holds the codes by which the columns are headed."""
    codes = {row.at(label + 1) for row in rows}
    later = set(heading.cells[label + 2 :])
    return (
        len(codes) == len(rows) > 1
        and codes <= later
        and heading.at(label + 1) not in {row.at(label) for row in rows}
    )


def _has_labels_at_right(heading: CellRow, rows: list[CellRow], last: int) -> bool:
    names = sorted({row.at(last) for row in rows})
    return not all(map(is_value, names)) and -1 not in partners_by_name(names, sorted(set(heading.filled)))


def _align(
    heading: CellRow, rows: list[CellRow], used: list[int], label: int | None
) -> tuple[int | None, CellRow]:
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
        worded = not all(map(is_value, names)) and len(used) > len(rows)
        if repeated or numbered or worded or shifted or not heading.at(first):
            label = first
    if shifted and label is not None:
        heading = heading._replace(cells=["", *heading.cells])
    return label, heading


def _number_columns(
    table: Table, rows: list[CellRow], used: list[int], label: int | None, heading: CellRow | None
) -> list[int]:
    start = 0 if label is None else label + 1
    named = {column for column, cell in enumerate(heading.cells if heading else []) if cell}
    columns = sorted(column for column in named.union(used) if column >= start)
    labels = {row.at(start - 1) for row in rows} - {""}
    while len(columns) > max(len(rows) - 1, 1) and not (heading and heading.at(columns[-1]) in labels):
        cells = [row.at(columns[-1]) for row in rows]
        if any(map(is_value, cells)) or any(map(is_sheet_error, cells)) or not any(cells):
            break
        columns.pop()
    spanned = list(range(columns[0] if label is None else start, max(len(row.cells) for row in rows)))
    if heading is None and len(columns) < len(rows):  # a column of blanks may be a column of zeros
        whole = [*range(start, spanned[0]), *spanned]
        return next((option for option in (whole, spanned) if len(option) == len(rows)), columns)
    return columns


def _check_lengths(table: Table, rows: list[CellRow], columns: list[int]) -> None:
    for row in rows:
        if len(row.cells) <= columns[-1]:
            raise InputError(
                f"{table.place(row)} has {len(row.cells)} cells, where {columns[-1] + 1} are expected.",
                "Fill the row, or put # before it if it is a title.",
            )


def _values(
    table: Table, rows: list[CellRow], columns: list[int], transitions: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, and where there are none."""
    values = np.zeros((len(rows), len(columns)))
    blank = np.ones((len(rows), len(columns)), bool)
    rests = []
    for i, row in enumerate(rows):
        cells = {
            j: cell for j, column in enumerate(columns) if (cell := row.at(column)) and cell not in DASHES
        }
        if transitions and len(cells) > 1 and all(map(is_unknown, cells.values())):
            blank[i] = False
            continue
        if transitions and len(marked := [j for j, cell in cells.items() if cell in ("C", "c")]) == 1:
            rests.append((i, marked[0]))
            del cells[marked[0]]
        values[i, list(cells)] = [table.number(row, columns[j]) for j in cells]
        blank[i, list(cells)] = False
    whole = 100 if np.abs(values).clip(max=1e9).sum(axis=1).max(initial=0) > 1.5 else 1
    for i, j in rests:
        values[i, j] = round(whole - values[i].clip(-1e9, 1e9).sum(), 14)
        blank[i, j] = False
        table.source.note(f"Read C as {whole} less the rest of its row.")
    if blank.any():
        table.source.note(f"{blank.sum()} blank or dashed cells were read as zero.")
    return values, blank


def _distinct(labels: list[str], what: str, table: Table, rows: list[CellRow]) -> list[str]:
    seen = set()
    for k, label in enumerate(labels):
        if not label or label in seen:
            problem = f"the {what} label {show(label)} appears twice" if label else f"a {what} has no label"
            place = table.place(rows[min(k, len(rows) - 1)])
            raise InputError(
                f"{place}: {problem}.", f"Give every {what} its own, and leave an empty row between tables."
            )
        seen.add(label)
    return [str(label) for label in labels]
