"""Tables with one move a line or a column, and tables that hold a matrix for each value of a further column."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import pairwise

from sddroot.core.errors import InputError, Remedy
from sddroot.io.formats.cells import is_integer, is_number, word
from sddroot.io.formats.messages import show, show_some
from sddroot.io.formats.table import Table
from sddroot.io.tables.direction import by_headings
from sddroot.io.tables.layout import direction_of
from sddroot.io.tables.listed import Listing, Move
from sddroot.io.tables.pairing import partners_by_name
from sddroot.io.tables.records import Records, check_widths, find_records

LONG_NOTE = "Read one move a line."
_COUNT = re.compile(r"(transition)?(counts?|n)")
_CHANCE = re.compile(r"(transition)?(prob(ability)?|p|rate|percent|share)")
_AMOUNT = re.compile(rf"{_COUNT.pattern}|{_CHANCE.pattern}|(transition)?(freq(uency)?|value|weight|area)")
# Between two numbers and with spaces, "to" makes the name of one state, such as "30 to 59".
_ARROW = re.compile(
    r"\s*(?:-+>|=>|→)\s*|[_.-](?i:to)[_.-]|(?<=\D) (?i:to) | (?i:to) (?=\D)|(?<=[a-z])To(?=[A-Z])"
)


def listed_moves(table: Table, header: bool | None, value: str | None) -> Listing | None:
    """The moves, if the table has columns of origins and targets, or a column for each move."""
    try:
        records = find_records(replace(table, source=replace(table.source, notes=[])), header, _is_move)
    except InputError:
        return None
    everything = records.columns.copy()
    records.drop_row_numbers(keep=3)
    ends = _ends(records, header)
    headed = {} if ends else _headed_moves(records)
    if not (ends or headed):
        return None
    table.source.notes += [*records.table.source.notes, LONG_NOTE if ends else "Read one move a column."]
    records.table = table
    listing = _by_lines(records, ends, value) if ends else _by_columns(records, headed)
    check_widths(table, records.rows, everything)
    return listing


def _by_lines(records: Records, ends: tuple[int, int], value: str | None) -> Listing:
    amount = _amount(records, ends, value)
    states = {row.at(end) for row in records.rows for end in ends}
    if records.heading and states.issuperset(map(records.heading.at, ends)):
        records.table.number(records.heading, amount)  # a faulty first move must not pass for the heading
    keys = _keys(records, ends, (amount,))
    groups = _groups(records, keys, ends)
    moves = [
        Move(group, _spelled(row.at(ends[0])), _spelled(row.at(ends[1])), row, amount)
        for group, row in zip(groups, records.rows, strict=True)
    ]
    name = records.name(amount)
    counted = True if _COUNT.fullmatch(name) else False if _CHANCE.fullmatch(name) else None
    return Listing(
        moves, (records.spelled(ends[0]), records.spelled(ends[1])), _title(records, keys), counted
    )


def _by_columns(records: Records, headed: dict[int, list[str]]) -> Listing:
    headings = {records.spelled(column) for column in headed}
    for heading in sorted(headings):
        if (stem := re.sub(r"[\W_]+[^\W_]+\W*$", "", heading)) != heading and stem in headings:
            raise InputError(
                f"the column {show(heading)} may be a move, or a remark on {show(stem)} such as its standard error.",
                "Delete the column, or give its state a name of one word.",
            )
    records.table.check_filled(records.rows, len(headed))
    keys = _keys(records, (), tuple(headed))
    moves = [
        Move(group, origin, target, row, column)
        for group, row in zip(_groups(records, keys, ()), records.rows, strict=True)
        for column, (origin, target) in headed.items()
    ]
    return Listing(moves, ("from", "to"), _title(records, keys), None)


def _headed_moves(records: Records) -> dict[int, list[str]]:
    """The origin and target of each column with a heading such as "well_to_ill", unless those are the row labels."""
    split = {column: _ARROW.split(records.spelled(column)) for column in records.columns}
    headed = {
        c: ends for c, ends in split.items() if len(ends) == 2 and all(ends) and records.holds_numbers(c)
    }
    names = {records.name(column) for column in headed}
    return (
        {} if names and any(word(cell) in names for row in records.rows for cell in row.cells[:3]) else headed
    )


def _title(records: Records, keys: list[int]) -> str:
    return ", ".join(records.spelled(column) or "group" for column in keys)


def _groups(records: Records, keys: list[int], ends: tuple[int, ...]) -> list[str]:
    """The name of the matrix that each row belongs to."""
    for row in records.rows:
        if not all(row.at(column) for column in (*ends, *keys)):
            raise InputError(f"{records.table.place(row)} lacks a state or a group.", "Complete the line.")
    return [", ".join(_spelled(row.at(column)) for column in keys) for row in records.rows]


def _spelled(name: str) -> str:
    """Without a full stop at the end, or the .0 that a data frame gives a whole number."""
    return re.sub(r"(?<=\d)[.,]0+$|(?<=.)\.$", "", unicodedata.normalize("NFKC", name))


def _is_move(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) > 1 or any(map(is_number, cells[2:]))


def _ends(records: Records, header: bool | None) -> tuple[int, int] | None:
    """By their headings; or else two columns in a row that draw, with repeats, on the same few names."""
    columns, rows = records.columns, records.rows
    named = [next((c for c in columns if direction_of(records.name(c)) == end), -1) for end in ("from", "to")]
    if [records.name(column) for column in columns[:2]] in (["i", "j"], ["row", "col"], ["row", "column"]):
        named = columns[:2]
    if -1 not in named:
        worded = not any(map(is_number, {row.at(column) for row in rows for column in named}))
        is_long = len(columns) > 2 and (worded or len(rows) != len(columns) or not header)
        return (named[0], named[1]) if is_long else None
    names = {column: list({row.at(column): 0 for row in rows}) for column in columns}

    def are_paired(pair: tuple[int, int]) -> bool:
        shared = sum(j >= 0 for j in partners_by_name(names[pair[0]], names[pair[1]]))
        return shared > 1 or (shared == 1 and _are_timed(records, pair))

    words = [column for column in columns if not any(map(is_number, names[column]))]
    pairs = [*pairwise(words), *(pair for pair in pairwise(columns) if _are_numbered(records, pair, names))]
    pairs = [(tail, head) for tail, head in sorted(pairs) if len(names[tail]) < len(rows)]
    alike = (pair for pair in pairs if len({*names[pair[0]]} & {*names[pair[1]]}) > 1)
    # In a square table with a column of groups, the states are the headings.
    headings = set(map(records.name, columns))
    loose = (pair for pair in pairs if headings.isdisjoint(map(word, names[pair[1]])) and are_paired(pair))
    return next(alike, None) or next(loose, None)


def _are_timed(records: Records, pair: tuple[int, int]) -> bool:
    """Whether the headings put two columns in an order of time."""
    return by_headings(records.spelled(pair[0]), records.spelled(pair[1])) in ("rows", "columns")


def _are_numbered(records: Records, pair: tuple[int, int], names: dict[int, list[str]]) -> bool:
    """Whether two columns hold the numbers of states."""
    columns, rows = records.columns, records.rows
    tails, heads = set(names[pair[0]]), set(names[pair[1]])
    if not all(map(is_integer, tails | heads)):
        return False
    if len(rows) > 4 and len(columns) == 3 and pair[0] == columns[0]:
        return True
    return len(rows) > len(columns) > 2 and (tails <= heads or heads <= tails) and _are_timed(records, pair)


def _amount(records: Records, ends: tuple[int, int], value: str | None) -> int:
    others = [c for c in records.columns if c not in ends and records.holds_numbers(c)]
    named = [
        c for c in others if (records.name(c) == word(value) if value else _AMOUNT.fullmatch(records.name(c)))
    ]
    after = [column for column in others if column > max(ends)]
    if len(found := named if named or value else after if len(others) > 1 else others) == 1:
        return found[0]
    names = [records.heading.at(column) if records.heading else column + 1 for column in others]
    named_one = names and records.heading
    advice = Remedy("Choose, as in {}.", value=names[0]) if named_one else "Head it probability or count."
    raise InputError(
        f"no single column among {show_some(names) or 'the others'} holds the probabilities or counts.",
        advice,
    )


def _keys(records: Records, ends: tuple[int, ...], amounts: tuple[int, ...]) -> list[int]:
    """The columns that tell repeats of a move apart. Among several moves, one that is seldom the same is a remark."""
    rows = records.rows
    keys: list[int] = []
    kinds = _numbered(tuple(map(row.at, ends)) for row in rows)
    most = len(rows) if max(kinds) == 0 else len(rows) / 2
    others = sorted(set(records.columns) - {*ends, *amounts})
    for column in others:
        cells = [row.at(column) for row in rows]
        if len(set(cells)) <= most and max(finer := _numbered(zip(kinds, cells, strict=True))) > max(kinds):
            keys.append(column)
            kinds = finer
    if skipped := sorted(set(others) - set(keys)):
        records.table.source.note(f"Skipped the columns {show_some([column + 1 for column in skipped])}.")
    return keys


def _numbered(items: Iterable[Hashable]) -> list[int]:
    """Equal numbers for equal items, from 0 up."""
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(item, len(numbers)) for item in items]


def split_groups(table: Table, which: int | None) -> dict[str, Table] | None:
    """A table for each value of a first column, if the labels in the second start again with each value."""
    content = table.content
    widths = [len(row.filled) for row in content]
    least = max(4, max(widths) - 1)
    start = next((k for k, width in enumerate(widths) if width >= least), len(content))
    if which is not None or len(content) - start < 5:
        return None
    heading = content[start]
    rows = content[start + 1 :]
    name = ""
    if len(heading.cells) < len(rows[0].cells):  # R leaves out the cell above the row names
        heading = heading._replace(cells=["", *heading.cells])
    names = {word(cell) for cell in heading.cells} - {""}
    for label in range(1, 4):
        labels = [row.at(label) for row in rows]
        if len(set(labels)) < len(labels) and {word(cell) for cell in labels} <= names - {
            word(heading.at(label))
        }:
            break
    else:
        return None
    keys = [column for column in range(label) if heading.at(column) or label == 1]
    groups = defaultdict(list)
    for row in rows:
        name = (
            ", ".join(filter(None, (_spelled(row.at(key)) for key in keys))) or name
        )  # a merged cell is filled in its first row only
        groups[name].append(row._replace(cells=row.cells[label:]))
    if len(groups) < 2 or any(
        len({row.cells[0] for row in part}) < max(len(part), 2) for part in groups.values()
    ):
        return None
    title = ", ".join(map(heading.at, keys))
    heading = heading._replace(cells=heading.cells[label:])
    tables = {
        name: replace(table, rows=[heading, *part], grouping=title or "group")
        for name, part in groups.items()
    }
    for part in tables.values():
        part.marks = table.marks
    return tables
