"""Edge lists. The first lines settle the layout, and NumPy's parser takes the rest where it can."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sddroot.core import limits
from sddroot.core.errors import InputError
from sddroot.io.cells import COMMENT_MARKS, SHEET_ERRORS, is_integer, is_number, to_number, word
from sddroot.io.delimited import split_table
from sddroot.io.messages import flag, listing, show
from sddroot.io.records import Records, check_width, find_records
from sddroot.io.source import Source
from sddroot.io.table import Row, Table

_TAILS = re.compile(r"(source|from|src|origin|tail|start)(node|vertex)?(id)?")
_HEADS = re.compile(r"(target|to|dst|dest|destination|head|end|neighbou?r)(node|vertex)?(id)?")
_WEIGHTS = ("weight", "weights", "w", "wt", "value", "strength", "conductance")
_NETWORKX_DATA = re.compile(r" \{(?:'weight': (?:np\.\w+\()?([^,{}()\s]+)\)?)?\}$", re.MULTILINE)
_NEEDS_CARE = (*COMMENT_MARKS, "'", '="')
_BYTES_AN_EDGE = 100  # at the peak, while the matrix is made symmetric

Arcs = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass
class _Layout:
    columns: list[int]
    tail: int
    head: int
    weight: int | None


def read_edges(
    first: Table, rest: Iterator[tuple[int, str]], header: bool | None, weight: str | int | None
) -> tuple[list[str], Arcs]:
    """The ids in order of appearance and the arcs, from the first rows and the remaining pieces of text."""
    source = first.source
    records = _records(first, header)
    layout = _layout(records, weight)
    index: dict[str, int] = defaultdict(itertools.count().__next__)
    parts = [_careful_arcs(first, records.rows, layout, index)]
    comments = len(first.rows) - len(first.content)
    if "," in first.marks:
        source.decimal = source.decimal or ","
    for line, piece in rest:
        try:
            parts.append(_quick_arcs(first, piece, layout, index))
        except ValueError:
            table = split_table(source, piece, first.delimiter or " ", line)
            table.marks |= first.marks
            parts.append(_careful_arcs(table, table.content, layout, index))
            comments += len(table.rows) - len(table.content)
    if comments:
        source.note(f"Skipped {comments} comment lines.")
    tails, heads, weights = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    if header is None:
        _check_the_start(records, layout, index, (tails, heads, weights))
    ids = _whole_ids(records, list(index))
    if len(merged := {vertex: k for k, vertex in enumerate(dict.fromkeys(ids))}) < len(ids):
        new = np.array([merged[vertex] for vertex in ids], np.int32)
        ids, tails, heads = list(merged), new[tails], new[heads]
    return ids, (tails, heads, weights)


def prepare_edge_text(source: Source) -> str:
    """The text, if it fits in memory, with NetworkX's ``{'weight': 2}`` turned into a third column."""
    text = source.text
    lines = text.count("\n")
    limits.require_memory(
        _BYTES_AN_EDGE * lines, f"a list of {lines:,} lines", "Use a machine with more memory."
    )
    return _NETWORKX_DATA.sub(lambda data: f" {data[1] or 1}", text) if "{" in text else text


def is_edge_heading(cells: list[str]) -> bool:
    """Whether the cells name the two ends of an edge, as "source" and "target" do."""
    words = [word(cell) for cell in cells[:50]]
    return any(map(_TAILS.fullmatch, words)) and any(map(_HEADS.fullmatch, words))


def _records(table: Table, header: bool | None) -> Records:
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


def _layout(records: Records, weight: str | int | None) -> _Layout:
    everything, place = list(records.columns), records.table.place(records.rows[0])
    records.drop_row_numbers(keep=2)
    if len(records.columns) < 2:
        raise InputError(
            f"{place} has one cell, and an edge needs two. "
            f"Name the delimiter, as in {flag('delimiter', ';')}, "
            f"or another format, as in {flag('format', 'adjacency')}."
        )
    ends = [
        next((c for c in records.columns if end.fullmatch(records.name(c))), -1) for end in (_TAILS, _HEADS)
    ]
    tail, head = records.columns[:2] if -1 in ends else ends
    others = [column for column in records.columns if column not in (tail, head)]
    return _Layout(everything, tail, head, _weight_column(records, others, weight))


def _weight_column(records: Records, others: list[int], weight: str | int | None) -> int | None:
    names = {column: (records.heading and records.heading.at(column)) or str(column + 1) for column in others}
    if str(weight).lower() == "none" and weight is not None:
        return None
    if weight is not None:
        chosen = [c for c in others if word(str(weight)) in (records.name(c), str(c + 1))]
        if not chosen:
            held = listing(list(names.values())) or "no other columns"
            raise InputError(f"there is no column {show(weight)}; beside the two ends the file has {held}.")
        return chosen[0]
    named = [column for column in others if records.name(column) in _WEIGHTS]
    numeric = [column for column in others if any(is_number(row.at(column)) for row in records.rows[:50])]
    if not named and len(numeric) > 1:
        raise InputError(
            f"any of the columns {listing([names[c] for c in numeric])} could hold the weights. "
            f"Choose, as in {flag('weight', names[numeric[0]])} or {flag('weight', 'none')}; "
            f"for a dense matrix pass {flag('format', 'matrix')}."
        )
    if not named and not numeric and others and records.heading is None:
        raise InputError(
            f"{records.table.place(records.rows[0])}: {show(records.rows[0].at(others[0]))} is not a weight. "
            f"Put quotes round names with spaces, or pass {flag('weight', 'none')} to read two columns only."
        )
    column = next(iter(named or numeric), None)
    if column is not None and not named:
        records.table.source.note(f"Took column {show(names[column])} as the weights.")
    if unused := [name for other, name in names.items() if other != column]:
        records.table.source.note(f"Skipped the columns {listing(unused)}.")
    return column


def _careful_arcs(table: Table, rows: list[Row], layout: _Layout, index: dict[str, int]) -> Arcs:
    ends, weights = [], np.ones(len(rows))
    for k, row in enumerate(rows):
        check_width(table, row, layout.columns)
        tail, head = row.at(layout.tail), row.at(layout.head)
        if not tail or not head:
            raise InputError(
                f"{table.place(row)} has {show(row.filled[0])}, but not both ends of an edge. "
                "Complete the line, or put # before it."
            )
        if is_edge_heading([tail, head]) and len(index) > 2 and tail not in index and head not in index:
            raise InputError(f"{table.place(row)} looks like a second heading. Keep one table in the file.")
        ends += [index[tail], index[head]]
        if layout.weight is not None:
            weights[k] = table.number(row, layout.weight)
            if weights[k] < 0:
                raise InputError(
                    f"{table.place(row)}: the weight {weights[k]:g} is negative. Remove that edge."
                )
    pairs = np.array(ends, np.int32)
    return pairs[::2], pairs[1::2], weights


def _quick_arcs(first: Table, piece: str, layout: _Layout, index: dict[str, int]) -> Arcs:
    """Parse plain lines in C. A ValueError leaves `index` as it was, for the careful reader to go on."""
    delimiter = None if first.delimiter == " " else first.delimiter
    quoted = '"' in piece
    if piece.isspace() or any(mark in piece for mark in _NEEDS_CARE) or (quoted and _has_odd_quotes(piece)):
        raise ValueError("not plain")
    if layout.weight is not None and "." in piece and first.source.decimal == ",":
        raise ValueError("points may group thousands")
    if layout.columns != list(range(len(layout.columns))):
        raise ValueError("there are empty columns")
    dtype = [(str(c), "f8" if c == layout.weight else "O") for c in layout.columns]
    block = np.loadtxt(piece.split("\n"), dtype, comments=None, delimiter=delimiter, quotechar='"', ndmin=1)
    weights = np.ones(len(block)) if layout.weight is None else block[str(layout.weight)].copy()
    ends = np.column_stack([block[str(layout.tail)], block[str(layout.head)]]).ravel().tolist()
    if delimiter or quoted:
        ends = list(map(str.strip, ends))
    if (
        not all(ends)
        or not (np.isfinite(weights) & (weights >= 0)).all()
        or (quoted and '"' in "".join(ends))
    ):
        raise ValueError("some line is at fault")
    pairs = np.fromiter(map(index.__getitem__, ends), np.int32, len(ends))
    return pairs[::2], pairs[1::2], weights


def _has_odd_quotes(piece: str) -> bool:
    return any(line.count('"') % 2 for line in piece.split("\n"))


def _whole_ids(records: Records, ids: list[str]) -> list[str]:
    """Write 1.0 and 1.000e+00, as programs with one number type save ids, as 1. Refuse what cannot be ids."""
    source = records.table.source
    if wrong := sorted(set(SHEET_ERRORS).intersection(ids)):
        raise InputError(f"the spreadsheet error {wrong[0]} stands where an id should. Correct those cells.")
    if all(map(is_integer, ids)):
        return ids
    if not all(map(is_number, ids)):
        folded = {vertex.casefold(): vertex for vertex in ids}
        if alike := next((vertex for vertex in ids if folded[vertex.casefold()] != vertex), None):
            source.note(
                f"{show(alike)} and {show(folded[alike.casefold()])} were kept as different vertices."
            )
        return ids
    values = [to_number(vertex, "," if "," in vertex else ".") or 0.0 for vertex in ids]
    if all(value.is_integer() and abs(value) < 2**53 for value in values):
        if any("." in vertex or "," in vertex for vertex in ids):  # 1E5 alone may be a code
            source.note("Ids written as 1.0 were read as whole numbers.")
            return [
                vertex if is_integer(vertex) else str(int(x)) for vertex, x in zip(ids, values, strict=True)
            ]
    elif not (records.heading and is_edge_heading(records.heading.cells)):
        odd = next(vertex for vertex in ids if not is_integer(vertex))
        raise InputError(
            f"the ids are numbers, but not whole ones, such as {show(odd)}. Head the two columns of ids "
            f"source and target, or pass {flag('format', 'matrix')} for a dense matrix."
        )
    return ids


def _check_the_start(records: Records, layout: _Layout, index: dict[str, int], arcs: Arcs) -> None:
    """Now that all ids are known, refuse to guess where a heading and an edge look alike."""
    table, first = records.table, records.rows[0]
    either = f"Say which with {flag('header')} or {flag('header', False)}, or put # before it."
    skipped = [*records.titles, *([records.heading] if records.heading else [])]
    for row in skipped:
        ends = [row.at(layout.tail), row.at(layout.head)]
        known = all(ends) and any(end in index and not is_integer(end) for end in ends)
        if (known and not is_edge_heading(row.cells)) or all(end in index for end in ends):
            raise InputError(f"{table.place(row)} may be a heading, or an edge with a faulty cell. {either}")
    ends = [first.at(layout.tail), first.at(layout.head)]
    if records.heading or len(arcs[0]) == 1 or all(map(is_number, ends)):
        return
    recurring = [
        end for end in ends if (arcs[0][1:] == index[end]).any() or (arcs[1][1:] == index[end]).any()
    ]
    odd_one_out = all(map(is_integer, itertools.islice(index, 2, None))) and all(map(is_integer, recurring))
    if (not recurring and layout.weight is None) or (odd_one_out and any(map(is_integer, ends))):
        raise InputError(
            f"{table.place(first)} may be a heading, or an edge between {listing(ends)}. {either}"
        )
