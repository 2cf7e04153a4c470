"""From the moves that a table lists one by one, to matrices."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sddroot.core.errors import InputError, Remedy, listed
from sddroot.io.formats.cells import all_integers
from sddroot.io.formats.messages import show
from sddroot.io.formats.table import CellRow, Table, is_mostly_absent
from sddroot.io.tables.direction import Direction, agreed, by_headings, by_labels
from sddroot.io.tables.grid import Grid
from sddroot.io.tables.pairing import name_targets


class Move(NamedTuple):
    """One move of the matrix `group`. Its number is in that `column` of the `row`."""

    group: str
    origin: str
    target: str
    row: CellRow
    column: int


@dataclass
class Listing:
    """The moves of a table, and what its headings say of them."""

    moves: list[Move]
    #: The headings of the origins and of the targets.
    headings: tuple[str, str]
    #: The heading of the columns that tell the matrices apart.
    grouping: str
    #: Whether the numbers are headed as counts or as probabilities; None if as neither.
    counted: bool | None


@dataclass
class Moves:
    """The numbers of one matrix as a coo_array, which stores the zeros that the table lists. Rows are the origins."""

    entries: Any
    labels: list[str]
    #: Where the first move from each state is.
    places: list[str]
    percent_signs: bool
    grouping: str
    direction: Direction
    counted: bool

    def grid(self) -> Grid:
        """The same as a square table."""
        blank = np.ones(self.entries.shape, bool)
        blank[self.entries.coords] = False
        labels = self.labels
        return Grid(
            self.entries.toarray(), labels.copy(), labels.copy(), self.places, blank, self.percent_signs
        )


def matrices(
    table: Table, listing: Listing, orientation: str | None, counts: bool | None, exact_names: bool
) -> dict[str, Moves]:
    """The matrix of each group, all over the same states. Without groups, the name is ""."""
    moves = listing.moves
    direction = agreed([by_headings(*listing.headings), by_labels(*_names(moves))])
    if (orientation or direction) == "columns":
        table.source.note("Each move was read from its second state to its first.")
        moves = [move._replace(origin=move.target, target=move.origin) for move in moves]
    numbers = [table.number(move.row, move.column) for move in moves]
    if not exact_names:
        names = name_targets(
            table.source, {(move.origin, move.target) for move in moves}, _complete(moves, numbers)
        )
        moves = [move._replace(target=names[move.target]) for move in moves]
    origins, targets = _names(moves)
    labels = list(dict.fromkeys(origins + targets))
    labels = sorted(labels, key=int) if all_integers(labels) else labels
    groups: dict[str, list[tuple[Move, float]]] = {}
    for move, number in zip(moves, numbers, strict=True):
        groups.setdefault(move.group, []).append((move, number))
    if is_mostly_absent(len(groups) * len(labels), len(moves)):
        raise InputError(
            f"the columns {show(listing.grouping)} divide {len(moves):,} moves among {len(groups):,} matrices of "
            f"{len(labels):,} states.",
            "Delete those columns, or give each matrix a file.",
        )
    return {name: _matrix(table, listing, part, labels, direction, counts) for name, part in groups.items()}


def _names(moves: list[Move]) -> tuple[list[str], list[str]]:
    """The origins and the targets, in order of appearance."""
    return list({move.origin: 0 for move in moves}), list({move.target: 0 for move in moves})


def _complete(moves: list[Move], numbers: list[float]) -> set[str]:
    """The origins whose moves sum to 1, or to 100 or more, so that those who stay must be among them."""
    sums: dict[tuple[str, str], float] = {}
    for move, number in zip(moves, numbers, strict=True):
        sums[move.group, move.origin] = sums.get((move.group, move.origin), 0.0) + number
    return {origin for (_, origin), total in sums.items() if abs(total - 1) < 0.01 or total > 99}


def _matrix(
    table: Table, listing: Listing, part: list[tuple[Move, float]], labels: list[str], direction: Direction,
    counts: bool | None,
) -> Moves:  # fmt: skip
    index = {label: k for k, label in enumerate(labels)}
    values: dict[tuple[int, int], float] = {}
    places: dict[str, str] = {}
    repeats = []
    for move, number in part:
        pair = index[move.origin], index[move.target]
        if pair in values:
            repeats.append(move)
        values[pair] = values.get(pair, 0.0) + number
        places.setdefault(move.origin, table.place(move.row))
    percent = any(move.row.at(move.column).endswith("%") for move, _ in part)
    amounts = not percent and listing.counted is not False and counts is not False
    whole = all(number.is_integer() for _, number in part)
    if repeats and not (counts or (amounts and whole)):
        move = repeats[0]
        large = amounts and max(number for _, number in part) > 1
        raise InputError(
            f"{table.place(move.row)}: the move from {show(move.origin)} to {show(move.target)} comes twice.",
            "Give each move once, or add a column that tells the tables apart.",
            Remedy("If these are amounts that add up, such as areas, pass {}.", counts=True) if large else "",
        )
    if repeats:
        lines = listed(repeats, show=lambda move: table.place(move.row))
        table.source.note(f"The counts of repeated moves were summed, on {lines}.")
    entries = sparse.coo_array((list(values.values()), np.array(list(values)).T), shape=(len(labels),) * 2)
    counted = amounts and whole and bool(listing.counted or repeats)
    starts = [places.get(label, "no line") for label in labels]
    return Moves(entries, labels, starts, percent, listing.grouping, direction, counted)
