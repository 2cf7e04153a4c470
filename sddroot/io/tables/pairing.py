"""Which column goes with which row: that of the same name, however it is spelled."""

import re
from collections import Counter

from sddroot.core.errors import InputError
from sddroot.io.formats.cells import word
from sddroot.io.formats.messages import flag, show, show_some
from sddroot.io.formats.source import Source
from sddroot.io.tables.grid import Grid

#: The names of a state from which there is no return.
FINAL = re.compile(r"s?d|def|default(ed|s)?|dead|death|died|deceased|exit")


def match_columns(source: Source, grid: Grid) -> list[str] | None:
    """Put the columns in the order of the rows, any without a row last, and return the labels of them all."""
    rows, columns = grid.row_labels, grid.column_labels
    if rows is None or columns is None:
        return rows or columns
    order = partners(rows, columns)
    if -1 in order:
        i, unlike = order.index(-1), set(order) == {-1}
        raise InputError(
            f"{grid.places[i]}: the row {show(rows[i])} has no column among {show_some(columns)}. Spell the labels of "
            "rows and columns alike, and give a state that nothing moves to a column of zeros."
            + f" To pair them by position, pass {flag('header', False)}."
            * unlike
        )
    if odd := [
        (row, columns[j])
        for row, j in zip(rows, order, strict=True)
        if row.casefold() != columns[j].casefold()
    ]:
        source.note(
            f"Paired the row {show(odd[0][0])} with the column {show(odd[0][1])}"
            + (", and so on." if odd[1:] else ".")
        )
    order += sorted(set(range(len(columns))) - set(order))
    if order != sorted(order):
        source.note("The columns were put in the order of the rows.")
        grid.values, grid.blank = grid.values[:, order], grid.blank[:, order]
    return rows + [columns[j] for j in order[len(rows) :]]


def partners(rows: list[str], columns: list[str]) -> list[int]:
    """For each row its column, or −1. Ever looser spellings are tried on the names that are left."""
    order = [-1] * len(rows)
    for spell in (list, _folded, _bare, _plain, _final, _stems):
        left = [i for i, j in enumerate(order) if j < 0]
        if not left:
            break
        row_keys, column_keys, taken = spell(rows), spell(columns), set(order)
        ours = _single({i: row_keys[i] for i in left})
        theirs = _single({j: key for j, key in enumerate(column_keys) if j not in taken})
        for key in ours.keys() & theirs.keys():
            order[ours[key]] = theirs[key]
    if (
        set(order) == {-1}
        and len(rows) <= len(columns)
        and (_count(rows) or _count(columns) or _abbreviate(rows, columns))
    ):
        return list(range(len(rows)))
    return order


def _single(keys: dict[int, str]) -> dict[str, int]:
    """The places of the keys that occur once."""
    times = Counter(keys.values())
    return {key: place for place, key in keys.items() if key and times[key] == 1}


def _folded(names: list[str]) -> list[str]:
    return [name.casefold() for name in names]


def _bare(names: list[str]) -> list[str]:
    """Without the words that all of them start or end with, as in "from A" or "Forest 1990"."""
    parts = [re.findall(r"[^\W\d_]+|\d+|[^\w\s.]", name.casefold()) for name in names]
    while len(parts) > 1 and min(map(len, parts)) > 1:
        if len({part[0] for part in parts}) == 1:
            parts = [part[1:] for part in parts]
        elif len({part[-1] for part in parts}) == 1:
            parts = [part[:-1] for part in parts]
        else:
            break
    return [" ".join(part) for part in parts]


def _plain(names: list[str]) -> list[str]:
    """Without punctuation and the X that R puts before a digit. A rating's + and − stay."""
    return [re.sub(r"^x(?=\d)", "", word(name)) + name[-1] * (name[-1] in "+-") for name in names]


def _final(names: list[str]) -> list[str]:
    return ["final" * bool(FINAL.fullmatch(word(name))) for name in names]


def _stems(names: list[str]) -> list[str]:
    """CCC for CCC/C."""
    return [re.split(r"\s*[/(]", name.casefold())[0] for name in names]


def _count(names: list[str]) -> bool:
    """Whether they are no names, but 1, 2, 3 or V1, V2, V3."""
    return _bare(names) in ([str(k + base) for k in range(len(names))] for base in (0, 1))


def _abbreviate(rows: list[str], columns: list[str]) -> bool:
    return all(
        word(a).startswith(word(b)) or word(b).startswith(word(a))
        for a, b in zip(rows, columns, strict=False)
    )
