"""Tables of transitions with one move a line, and tables that hold a matrix for each value of a further column."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from sddroot.core.errors import InputError
from sddroot.io.formats.cells import all_integers, is_integer, is_number, word
from sddroot.io.formats.messages import flag, show, show_some
from sddroot.io.formats.table import CellRow, Table, is_mostly_absent
from sddroot.io.tables.grid import Grid
from sddroot.io.tables.layout import direction_of
from sddroot.io.tables.records import Records, check_widths, find_records

LONG_NOTE = "Read one move a line."
_AMOUNT = re.compile(
    r"(transition)?(prob(ability)?|p|rate|counts?|n|freq(uency)?|value|weight|percent|share|area)"
)


@dataclass
class Moves:
    """The numbers of one matrix as a coo_array, which stores the zeros that the table lists."""

    entries: Any
    labels: list[str]
    #: Where the first move from each state is.
    places: list[str]
    percent_signs: bool
    grouping: str

    def grid(self) -> Grid:
        """The same as a square table."""
        blank = np.ones(self.entries.shape, bool)
        blank[self.entries.coords] = False
        rows, columns = self.labels.copy(), self.labels.copy()
        return Grid(
            self.entries.toarray(),
            rows,
            columns,
            self.places,
            blank,
            self.percent_signs,
            "from to",
            self.grouping,
        )


def long_tables(table: Table, header: bool | None, value: str | None) -> dict[str, Moves] | None:
    """The moves of each group, if the table has columns of origins and destinations. Without groups, the name is ""."""
    try:
        records = find_records(replace(table, source=replace(table.source, notes=[])), header, _is_move)
    except InputError:
        return None
    everything = records.columns.copy()
    records.drop_row_numbers(keep=3)
    if not (ends := _ends(records, header)):
        return None
    table.source.notes += [*records.table.source.notes, LONG_NOTE]
    records.table = table
    amount, groups = _amount(records, ends, value), defaultdict(list)
    keys = _keys(records, ends, amount)
    check_widths(table, records.rows, everything)
    for row in records.rows:
        if not all(row.at(column) for column in (*ends, *keys)):
            raise InputError(f"{table.place(row)} lacks a state or a group. Complete the line.")
        groups[", ".join(_spelled(row.at(column)) for column in keys)].append(row)
    labels = _states(records, ends)
    labels = sorted(labels, key=int) if all_integers(labels) else labels
    if is_mostly_absent(len(groups) * len(labels), len(records.rows)):
        raise InputError(
            f"the columns {show_some([key + 1 for key in keys])} divide {len(records.rows):,} moves among "
            f"{len(groups):,} matrices of {len(labels):,} states. Delete those columns, or give each matrix a file."
        )
    title = ", ".join(records.heading.at(column) if records.heading else "group" for column in keys)
    return {name: _moves(table, rows, labels, ends, amount, title) for name, rows in groups.items()}


def _spelled(name: str) -> str:
    """Without a full stop at the end, or the .0 that a data frame gives a whole number."""
    return re.sub(r"(?<=\d)[.,]0+$|(?<=.)\.$", "", unicodedata.normalize("NFKC", name))


def _states(records: Records, ends: tuple[int, int]) -> list[str]:
    """In order of appearance. Aa and AA are two states, but a spelling that occurs once is more likely a slip."""
    times = Counter(_spelled(row.at(end)) for end in ends for row in records.rows)
    usual = {name.casefold(): name for name, _ in reversed(times.most_common())}
    for name, count in times.items():
        if count == 1 and usual[name.casefold()] != name:
            raise InputError(
                f"{show(name)} and {show(usual[name.casefold()])} may be one state or two. "
                "Spell them alike, or rename one."
            )
    return list(times)


def _is_move(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) > 1 or any(map(is_number, cells[2:]))


def _ends(records: Records, header: bool | None) -> tuple[int, int] | None:
    """By their headings; or else two columns in a row that draw, with repeats, on the same few names."""
    columns, rows = records.columns, records.rows
    named = [next((c for c in columns if direction_of(records.name(c)) == end), -1) for end in ("from", "to")]
    if [records.name(column) for column in columns[:2]] in (["i", "j"], ["row", "col"], ["row", "column"]):
        named = columns[:2]
    for tail, head in pairwise(columns) if -1 in named else [(named[0], named[1])]:
        tails, heads = ({row.at(column) for row in rows} for column in (tail, head))
        worded = not any(map(is_number, tails | heads))
        numbered = (
            len(rows) > 4 and len(columns) == 3 and all(map(is_integer, tails | heads)) and tail == columns[0]
        )
        if -1 in named:
            if (worded or numbered) and len(tails & heads) > 1 and len(tails) < len(rows):
                return tail, head
        elif len(columns) > 2 and (worded or len(rows) != len(columns) or not header):
            return tail, head
    return None


def _amount(records: Records, ends: tuple[int, int], value: str | None) -> int:
    others = [c for c in records.columns if c not in ends and records.holds_numbers(c)]
    named = [
        c for c in others if (records.name(c) == word(value) if value else _AMOUNT.fullmatch(records.name(c)))
    ]
    after = [column for column in others if column > max(ends)]
    if len(found := named if named or value else after if len(others) > 1 else others) == 1:
        return found[0]
    names = [records.heading.at(column) if records.heading else column + 1 for column in others]
    advice = (
        f"Choose, as in {flag('value', names[0])}."
        if names and records.heading
        else "Head it probability or count."
    )
    raise InputError(
        f"no single column among {show_some(names) or 'the others'} holds the probabilities or counts. {advice}"
    )


def _keys(records: Records, ends: tuple[int, int], amount: int) -> list[int]:
    """The columns that tell repeats of a move apart. Among several moves, one that is seldom the same is a remark."""
    rows = records.rows
    keys: list[int] = []
    kinds = _numbered(tuple(map(row.at, ends)) for row in rows)
    most = len(rows) if max(kinds) == 0 else len(rows) / 2
    others = [column for column in records.columns if column not in (*ends, amount)]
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


def _moves(
    table: Table, rows: list[CellRow], labels: list[str], ends: tuple[int, int], amount: int, title: str
) -> Moves:
    index = {label: k for k, label in enumerate(labels)}
    values: dict[tuple[int, int], float] = {}
    places: dict[int, str] = {}
    for row in rows:
        i, j = (index[_spelled(row.at(end))] for end in ends)
        if (i, j) in values:
            raise InputError(
                f"{table.place(row)}: the move from {show(labels[i])} to {show(labels[j])} comes twice. Give each move "
                "once, or add a column that tells the tables apart."
            )
        values[i, j] = table.number(row, amount)
        places.setdefault(i, table.place(row))
    entries = sparse.coo_array((list(values.values()), np.array(list(values)).T), shape=(len(labels),) * 2)
    percent = any(row.at(amount).endswith("%") for row in rows)
    lines = [places.get(i, "no line") for i in range(len(labels))]
    return Moves(entries, labels, lines, percent, title)


def split_groups(table: Table, which: int | None) -> dict[str, Table] | None:
    """A table for each value of a first column, if the labels in the second start again with each value."""
    content = table.content
    widths = [len(row.filled) for row in content]
    least = max(4, max(widths) - 1)
    start = next((k for k, width in enumerate(widths) if width >= least), len(content))
    if which is not None or len(content) - start < 5:
        return None
    heading, rows, name = content[start], content[start + 1 :], ""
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
    keys, groups = [column for column in range(label) if heading.at(column) or label == 1], defaultdict(list)
    for row in rows:
        name = (
            ", ".join(filter(None, (_spelled(row.at(key)) for key in keys))) or name
        )  # a merged cell is filled in its first row only
        groups[name].append(row._replace(cells=row.cells[label:]))
    if len(groups) < 2 or any(
        len({row.cells[0] for row in part}) < max(len(part), 2) for part in groups.values()
    ):
        return None
    title, heading = ", ".join(map(heading.at, keys)), heading._replace(cells=heading.cells[label:])
    tables = {
        name: replace(table, rows=[heading, *part], grouping=title or "group")
        for name, part in groups.items()
    }
    for part in tables.values():
        part.marks = table.marks
    return tables
