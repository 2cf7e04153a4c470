"""Where an edge list starts, and which of its columns hold the ends and the weights."""

import re
from dataclasses import dataclass

from sddroot.core.errors import InputError, Remedy, either
from sddroot.io.formats.cells import is_number, word
from sddroot.io.formats.messages import show, show_some
from sddroot.io.formats.table import Table
from sddroot.io.tables.records import Records, find_records

_THING = "(node|vertex|state|rating|class)?"
_TAILS = re.compile(
    rf"{_THING}(source|from|src|origin|tail|start|initial|von|desde|depuis|origine?n?){_THING}(id)?"
)
_HEADS = re.compile(
    rf"{_THING}(target|to|dst|dest|destination|head|end|final|neighbou?r|nach|hacia|hasta|vers|destino){_THING}(id)?"
)
_NUMBERED_ENDS = re.compile(r"(node|vertex|id|region|name)[1a] \1[2b]")
_WEIGHTS = ("weight", "weights", "w", "wt", "value", "strength", "conductance")


@dataclass
class Layout:
    """The columns in use, and the roles of three of them."""

    columns: list[int]
    tail: int
    head: int
    weight: int | None


def direction_of(name: str) -> str | None:
    """Whether a heading, reduced by `word`, means "from" or "to"."""
    return "from" if _TAILS.fullmatch(name) else "to" if _HEADS.fullmatch(name) else None


def is_edge_heading(cells: list[str]) -> bool:
    """Whether the cells name the two ends of an edge, as "source" and "target" do."""
    words = [word(cell) for cell in cells[:50]]
    if _NUMBERED_ENDS.fullmatch(" ".join(words[:2])):
        return True
    return any(map(_TAILS.fullmatch, words)) and any(map(_HEADS.fullmatch, words))


def edge_records(table: Table, header: bool | None) -> Records:
    """The rows of edges below any titles and heading."""
    content = table.content
    for k, row in enumerate(content[:30]):
        if header is not False and is_edge_heading(row.cells) and k + 1 < len(content):
            below = content[k + 1]
            if len(below.filled) - 1 <= len(row.filled) <= len(below.cells) and not is_edge_heading(
                below.cells
            ):
                return find_records(table, True, bool, start=k + 1)
    last = content[-1].filled
    numbered = all(is_number(cell) for row in content[len(content) // 2 :] for cell in row.filled[:2])
    weighted = len(last) > 2 and is_number(last[-1]) and len(content) > 1

    def is_edge(cells: list[str]) -> bool:
        if numbered:
            return any(map(is_number, cells[:2]))
        return is_number(cells[-1]) or not weighted

    return find_records(table, header, is_edge)


def find_layout(records: Records, weight: str | int | None) -> Layout:
    """Assign the columns by their headings, else by position."""
    everything = list(records.columns)
    place = records.table.place(records.rows[0])
    records.drop_row_numbers(keep=2)
    if len(records.columns) < 2:
        raise InputError(
            f"{place} has one cell, and an edge needs two.",
            Remedy("Name the delimiter, as in {}.", delimiter=";"),
            Remedy("If it is in another format, name that, as in {}.", format="adjacency"),
        )
    ends = [
        next((c for c in records.columns if end.fullmatch(records.name(c))), -1) for end in (_TAILS, _HEADS)
    ]
    tail, head = records.columns[:2] if -1 in ends else ends
    others = [column for column in records.columns if column not in (tail, head)]
    return Layout(everything, tail, head, _weight_column(records, others, weight))


def _weight_column(records: Records, others: list[int], weight: str | int | None) -> int | None:
    names = {column: (records.heading and records.heading.at(column)) or str(column + 1) for column in others}
    if str(weight).lower() == "none" and weight is not None:
        return None
    if weight is not None:
        chosen = [c for c in others if word(str(weight)) in (records.name(c), str(c + 1))]
        if not chosen:
            held = show_some(list(names.values())) or "no other columns"
            raise InputError(f"there is no column {show(weight)}; beside the two ends the file has {held}.")
        return chosen[0]
    named = [column for column in others if records.name(column) in _WEIGHTS]
    numeric = [column for column in others if records.holds_numbers(column)]
    if not named and len(numeric) > 1:
        raise InputError(
            f"any of the columns {show_some([names[c] for c in numeric])} could hold the weights.",
            *either("Choose, as in {}.", weight=[names[numeric[0]], "none"]),
            Remedy("For a dense matrix pass {}.", format="matrix"),
        )
    if not named and not numeric and others and records.heading is None:
        raise InputError(
            f"{records.table.place(records.rows[0])}: {show(records.rows[0].at(others[0]))} is not a weight.",
            Remedy("Put quotes round names with spaces, or pass {} to read two columns only.", weight="none"),
        )
    column = next(iter(named or numeric), None)
    if column is not None and not named:
        records.table.source.note(f"Took column {show(names[column])} as the weights.")
    if unused := [name for other, name in names.items() if other != column]:
        records.table.source.note(f"Skipped the columns {show_some(unused)}.")
    return column
