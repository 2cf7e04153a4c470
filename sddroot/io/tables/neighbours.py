"""The neighbour files of spatial statistics: INLA and spam adjacency, GAL and GWT."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from sddroot.core.errors import InputError, Remedy
from sddroot.io.formats.cells import is_integer
from sddroot.io.formats.delimited import text_table
from sddroot.io.formats.messages import show
from sddroot.io.formats.source import Source
from sddroot.io.formats.sparse import check_size
from sddroot.io.formats.table import CellRow, Table
from sddroot.io.tables.ids import Arcs


def read_neighbour_lists(source: Source) -> tuple[list[str], Arcs]:
    """INLA, spam and GAL: the count of regions, then each one's id, number of neighbours and neighbours."""
    n, table = _count_and_body(source)
    words = _words(table.rows)
    index: dict[str, int] = {}
    listed: list[tuple[int, str, int]] = []
    for line, region in words:
        if region in index:
            raise InputError(
                f"line {line}: the region {show(region)} comes twice.", "Check the neighbour counts above."
            )
        if len(index) == n:
            raise InputError(
                f"line {line}: more than the {n} regions that the header states.", "Check the counts."
            )
        index[region] = len(index)
        line, count = next(words, (line, ""))
        if not is_integer(count) or not 0 <= int(count) <= n:
            raise InputError(
                f"line {line}: {show(count)} should be the number of neighbours of {show(region)}."
            )
        for _ in range(int(count)):
            line, neighbour = next(words, (line, ""))
            if not neighbour:
                raise InputError(
                    f"line {line}: the file ends before the {count} neighbours of {show(region)} do."
                )
            listed.append((index[region], neighbour, line))
    if len(index) < n:
        raise InputError(
            f"the header states {n:,} regions, and {len(index):,} follow. The file may be cut short."
        )
    for _, neighbour, line in listed:
        if neighbour not in index:
            raise InputError(
                f"line {line}: the neighbour {show(neighbour)} has no entry of its own.", "Add or correct it."
            )
    tails = np.array([region for region, _, _ in listed], np.int32)
    heads = np.array([index[neighbour] for _, neighbour, _ in listed], np.int32)
    return list(index), (tails, heads, np.ones(len(listed)))


def read_gwt(source: Source, weighted: bool) -> tuple[list[str], Arcs]:
    """GWT: the count of regions, then lines of origin, destination and weight."""
    n, table = _count_and_body(source)
    index = {region: k for k, region in enumerate(dict.fromkeys(row.cells[0] for row in table.rows))}
    ends = []
    weights = np.ones(len(table.rows))
    for k, row in enumerate(table.rows):
        if len(row.filled) != 3 or not all(row.cells[:3]):
            raise InputError(f"line {row.line} should hold origin, destination and weight.", "Correct it.")
        ends += [index.setdefault(region, len(index)) for region in row.cells[:2]]
        if weighted:
            weights[k] = table.number(row, 2)
    if len(index) > n:
        raise InputError(
            f"the header states {n:,} regions, and the lines name {len(index):,}.", "Correct the header."
        )
    if (weights != 1).any():
        source.note(
            "Took the third column as weights.", Remedy("If it holds distances, pass {}.", weight="none")
        )
    pairs = np.array(ends, np.int32)
    return [*index, *_islands(source, index, n)], (pairs[::2], pairs[1::2], weights)


def _islands(source: Source, index: dict[str, int], n: int) -> list[str]:
    """GWT has no line for a region without neighbours, so its id is known only if ids count the regions."""
    missing = n - len(index)
    if not missing:
        return []
    numbers = [int(region) for region in index if is_integer(region) and str(int(region)) == region]
    base = 0 if 0 in numbers else 1
    if (
        missing > max(len(index), 1000)
        or len(numbers) < len(index)
        or not all(0 <= k - base < n for k in numbers)
    ):
        raise InputError(
            f"the header states {n:,} regions, but only {len(index):,} have neighbours, and GWT does not name the "
            "others.",
            "Add a line 'id id 0' for each island.",
        )
    source.note(
        f"{missing} regions have no line, and were added as islands with the unused ids from {base} on."
    )
    return [str(k) for k in range(base, n + base) if str(k) not in index]


def _count_and_body(source: Source) -> tuple[int, Table]:
    """The header is ``n``, or GeoDa's ``0 n layer id``, whose first field may be 1."""
    table = text_table(source, source.delimiter or " ")
    rows = [
        row._replace(cells=list(takewhile(lambda cell: cell[:1] != "#", row.cells))) for row in table.content
    ]
    rows = [row for row in rows if row.filled]
    start = next((k for k, row in enumerate(rows) if is_integer(row.filled[0])), None)
    if start is None:
        raise InputError(
            "no line gives the number of regions.",
            Remedy("If this is an edge list, pass {}.", format="edges"),
        )
    cells = rows[start].filled
    if len(rows) == start + 1 and len(cells) > 2:  # INLA reads numbers, whatever the lines
        rows = [*rows, CellRow(rows[start].line, cells[1:])]
        cells = cells[:1]
    geoda = len(cells) > 1 and (cells[0] == "0" or not all(map(is_integer, cells)))
    count = cells[1] if geoda else cells[0] if len(cells) == 1 else ""
    if not is_integer(count) or int(count) < 1:
        raise InputError(
            f"line {rows[start].line} should give the number of regions, not {show(' '.join(cells[:9]))}. METIS files "
            "are not read.",
            Remedy("For an edge list pass {}.", format="edges"),
        )
    check_size((int(count), int(count)), sum(len(row.cells) for row in rows))
    if start:
        source.note(f"Skipped {start} title rows, from line {rows[0].line} on.")
    return int(count), Table(source, rows[start + 1 :], table.delimiter)


def _words(rows: list[CellRow]) -> Iterator[tuple[int, str]]:
    return ((row.line, cell) for row in rows for cell in row.cells if cell)
