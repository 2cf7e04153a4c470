"""Edge lists. The first lines settle the layout, and NumPy's parser takes the rest where it can."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from sddroot.core import limits
from sddroot.core.errors import InputError, Remedy, either
from sddroot.io.formats.cells import (
    COMMENT_MARKS,
    all_integers,
    is_integer,
    is_number,
    is_sheet_error,
    to_number,
)
from sddroot.io.formats.delimited import WHOLE, split_table
from sddroot.io.formats.messages import show, show_some
from sddroot.io.formats.source import Source
from sddroot.io.formats.table import CellRow, Table
from sddroot.io.tables.ids import Arcs, Numbering, has_plain_numbers
from sddroot.io.tables.layout import Layout, edge_records, find_layout, is_edge_heading
from sddroot.io.tables.records import Records, check_widths

#: The dictionary that NetworkX writes after the two ends of an edge.
ATTRIBUTES = re.compile(r"""^(?>(.*?[ \t,;|])"?(?=\{['}]))(\{(?:'.*)?\})"?[ \t,;]*$""", re.MULTILINE)
_NEEDS_CARE = (*COMMENT_MARKS, "'", '="')
_BYTES_AN_EDGE = 100  # at the peak, while the matrix is made symmetric


def read_edges(
    first: Table, rest: Iterator[tuple[int, str]], header: bool | None, weight: str | int | None
) -> tuple[list[str], Arcs]:
    """The ids in order of appearance and the arcs, from the first rows and the remaining pieces of text."""
    source = first.source
    records = edge_records(first, header)
    layout = find_layout(records, weight)
    numbering = Numbering()
    parts = [_careful_edges(first, records.rows, layout, numbering)]
    numbered = all_integers(list(numbering.index))
    comments = len(first.rows) - len(first.content)
    if "," in first.marks:
        source.decimal = source.decimal or ","
    for line, piece in rest:
        try:
            parts.append(_quick_edges(first, piece, layout, numbering, numbered))
        except ValueError:
            table = split_table(source, piece, first.delimiter or " ", line)
            table.marks |= first.marks
            parts.append(_careful_edges(table, table.content, layout, numbering))
            comments += len(table.rows) - len(table.content)
    if comments:
        source.note(f"Skipped {comments} comment lines.")
    tails, heads = numbering.finish()
    weights = np.concatenate(parts)
    if header is None:
        _check_the_start(records, layout, numbering.index, (tails, heads, weights))
    _check_comments(first, layout, numbering.index)
    written = list(numbering.index)
    ids = _whole_ids(records, written)
    if ids is not written:  # 1 and 1.0 have become one vertex
        merged = {vertex: k for k, vertex in enumerate(dict.fromkeys(ids))}
        new = np.array([merged[vertex] for vertex in ids], np.int32)
        ids = list(merged)
        tails = new[tails]
        heads = new[heads]
    return ids, (tails, heads, weights)


def edge_text(source: Source) -> str:
    """The text, if it fits in memory."""
    lines = source.text.count("\n")
    limits.require_memory(
        _BYTES_AN_EDGE * lines, f"a list of {lines:,} lines", "Use a machine with more memory."
    )
    return source.text


def take_attributes(source: Source, weight: str | int | None) -> str | int | None:
    """Turn NetworkX's ``{'weight': 2, 'kind': 'road'}`` into a third column, and return what is left of `weight`."""
    if source.kind != "text" or "{" not in source.text or not ATTRIBUTES.search(source.text):
        return weight
    name = weight if isinstance(weight, str) and weight.lower() != "none" and weight != "3" else "weight"
    value = re.compile(rf"[{{ ]'{re.escape(name)}': (?:np\.\w+\()?([^,{{}}()\s]+)")
    if name != "weight" and not value.search(source.text):
        raise InputError(f"no edge has the attribute {show(name)}.", "Name one that the file has.")
    source.text = ATTRIBUTES.sub(
        lambda data: data[1] + (found[1] if (found := value.search(data[2])) else "1"), source.text
    )
    source.note(f"Read as a NetworkX edge list, with the attribute {show(name)} as the weight, or else 1.")
    return None if name == weight else weight


def _careful_edges(table: Table, rows: list[CellRow], layout: Layout, numbering: Numbering) -> np.ndarray:
    """Add the ends of the edges to `numbering`, and return their weights."""
    ends = []
    weights = np.ones(len(rows))
    check_widths(table, rows, layout.columns)
    for k, row in enumerate(rows):
        tail, head = row.at(layout.tail), row.at(layout.head)
        if not tail or not head:
            raise InputError(
                f"{table.place(row)} has {show(row.filled[0])}, but not both ends of an edge.",
                "Complete the line, or put # before it.",
            )
        ends += [tail, head]
        if layout.weight is not None:
            weights[k] = table.number(row, layout.weight)
            if weights[k] < 0:
                raise InputError(
                    f"{table.place(row)}: the weight {weights[k]:g} is negative.", "Remove that edge."
                )
    numbering.add_names(ends)
    return weights


def _quick_edges(
    first: Table, piece: str, layout: Layout, numbering: Numbering, numbered: bool
) -> np.ndarray:
    """The same for plain lines, parsed in C. After a ValueError, `numbering` is as it was."""
    delimiter = first.delimiter or " "
    quoted = '"' in piece
    if piece.isspace() or any(mark in piece for mark in _NEEDS_CARE) or (quoted and _has_odd_quotes(piece)):
        raise ValueError("not plain")
    if layout.columns != list(range(len(layout.columns))):
        raise ValueError("there are empty columns")
    if layout.weight is not None and first.source.decimal == ",":
        if "." in piece or delimiter == "," or not numbered:
            raise ValueError("a point or comma may be more than a decimal mark")
        piece = piece.replace(",", ".")
    numbered = numbered and has_plain_numbers(piece, delimiter)
    kinds = dict.fromkeys((layout.tail, layout.head), WHOLE if numbered else "O") | {layout.weight: "f8"}
    block = np.loadtxt(
        piece.split("\n"),
        [(str(column), kinds.get(column, "O")) for column in layout.columns],
        comments=None,
        delimiter=None if delimiter == " " else delimiter,
        quotechar='"',
        ndmin=1,
    )
    weights = np.ones(len(block)) if layout.weight is None else block[str(layout.weight)].copy()
    ends = np.column_stack([block[str(layout.tail)], block[str(layout.head)]]).ravel()
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("a weight is at fault")
    if numbered:
        if not ((ends < 2**53) & (ends == ends.round())).all():
            raise ValueError("an id is no plain number")
        numbering.add_numbers(ends)
        return weights
    names = list(map(str.strip, ends.tolist()))
    if not all(names) or (quoted and '"' in "".join(names)):
        raise ValueError("an id is blank or badly quoted")
    numbering.add_names(names)
    return weights


def _has_odd_quotes(piece: str) -> bool:
    return any(line.count('"') % 2 for line in piece.split("\n"))


def _whole_ids(records: Records, ids: list[str]) -> list[str]:
    """Write 1.0 and 1.000e+00, as programs with one number type save ids, as 1. Refuse what cannot be ids."""
    source = records.table.source
    if all_integers(ids):
        return ids
    if wrong := next(filter(is_sheet_error, ids), None):
        raise InputError(f"the spreadsheet error {wrong} stands where an id should.", "Correct those cells.")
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
            f"the ids are numbers, but not whole ones, such as {show(odd)}.",
            Remedy("Head the ids source and target, or pass {} for a dense matrix.", format="matrix"),
        )
    return ids


def _check_comments(table: Table, layout: Layout, index: dict[str, int]) -> None:
    """Refuse to drop what may be an edge from an id such as a hashtag."""
    for row in table.rows:
        head = row.at(layout.head)
        if (
            row.comment
            and len(row.filled) == len(layout.columns)
            and row.filled[0][1:2].isalpha()
            and head in index
        ):
            raise InputError(
                f"{table.place(row)} may be a comment, or an edge from {show(row.filled[0])}.",
                "Put a space after the mark of a comment, or quotes round the id.",
            )


def _check_the_start(records: Records, layout: Layout, index: dict[str, int], arcs: Arcs) -> None:
    """Now that all ids are known, refuse to guess where a heading and an edge look alike."""
    table = records.table
    first = records.rows[0]
    ways = either("Say which with {}, or put # before it.", header=[True, False])
    skipped = [*records.titles, *([records.heading] if records.heading else [])]
    for row in skipped:
        ends = [row.at(layout.tail), row.at(layout.head)]
        if is_edge_heading(row.cells) and all(end in index for end in ends):
            if layout.weight is None:  # with weights, a repeated heading has failed as a number already
                raise InputError(
                    f"the heading on {table.place(row)} comes again among the edges.",
                    Remedy("Remove it there, or pass {} if these are the names of vertices.", header=True),
                )
            continue
        known = all(ends) and any(end in index and not is_integer(end) for end in ends)
        if (known and not is_edge_heading(row.cells)) or all(end in index for end in ends):
            raise InputError(f"{table.place(row)} may be a heading, or an edge with a faulty cell.", *ways)
    ends = [first.at(layout.tail), first.at(layout.head)]
    edges = len(arcs[0]) - 1
    if (
        not skipped
        and edges > 1
        and ends in ([str(n), str(edges)] for n in (len(index), len(index) - 1, len(index) - 2))
    ):
        raise InputError(f"{table.place(first)} may count the vertices and edges, or be an edge.", *ways)
    if records.heading or len(arcs[0]) == 1 or all(map(is_number, ends)):
        return
    recurring = [
        end for end in ends if (arcs[0][1:] == index[end]).any() or (arcs[1][1:] == index[end]).any()
    ]
    odd_one_out = all(map(is_integer, itertools.islice(index, 2, None))) and all(map(is_integer, recurring))
    if (not recurring and layout.weight is None) or (odd_one_out and any(map(is_integer, ends))):
        raise InputError(
            f"{table.place(first)} may be a heading, or an edge between {show_some(ends)}.", *ways
        )
