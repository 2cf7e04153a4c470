"""Which side of a table holds the starting states, by its headings. A long table has its two columns for sides."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Literal, TypeAlias

from sddroot.io.tables.layout import direction_of
from sddroot.io.tables.pairing import partners_by_name

#: None if the headings say nothing, and "unclear" if they speak of time without settling the order.
Direction: TypeAlias = Literal["rows", "columns", "unclear"] | None

_EARLIER = re.compile(
    r"prev(ious)?|prior|before|earlier|old|past|lag(ged)?|ago|first|begin(ning)?|opening|starting|original|pre"
    r"|baseline|t-\d+|vorher|avant|antes"
)
_PRESENT = re.compile(r"cur(r(ent)?)?|now|present|today|this|last")
_LATER = re.compile(
    r"next|new|after|later|future|following|subsequent|lead|closing|ending|post|t\+\d+|nachher|suivant|après|después"
)
_UNIT = re.compile(r"[mqty]|yrs?|(month|quarter|year)s?")
YEAR = re.compile(r"(1[6-9]|2[01])\d\d")


def by_headings(rows: str, columns: str) -> Direction:
    """The side that comes first in time, by the words or the years in which two headings differ."""
    ours, theirs = Counter(_words(rows)), Counter(_words(columns))
    sides = list(ours - theirs), list(theirs - ours)
    said = agreed([_by_words(*sides), _by_numbers(*sides) if rows and columns else None])
    # One word of time, such as the "new" of "new customers", turns a table only if the headings are otherwise alike.
    is_timed = all(any(_time(word) is not None or YEAR.fullmatch(word) for word in side) for side in sides)
    return "unclear" if said == "columns" and not (is_timed or ours & theirs) else said


def by_labels(rows: list[str], columns: list[str]) -> Direction:
    """By the two spellings of each state, such as "Forest 2015" and "Forest 1995"."""
    pairs = (
        (row, columns[j]) for row, j in zip(rows, partners_by_name(rows, columns), strict=True) if j >= 0
    )
    return agreed(by_headings(row, column) for row, column in pairs if row != column)


def by_captions(corner: str, beside: str, above: str) -> Direction:
    """By the texts of a square table: in its corner, `beside` its row labels and `above` its column labels."""
    if len(halves := re.split(r"[\\/|]", corner)) == 2 and (said := by_headings(*halves)):
        return said
    if len(timed := [word for word in dict.fromkeys(_words(corner)) if _time(word) is not None]) == 2:
        return by_headings(*timed)
    if beside or above:
        return by_headings(beside or corner, above or corner)
    # Alone, the corner may head the row labels below it or the column labels next to it.
    return "unclear" if 1 in map(_time, _words(corner)) else None


def agreed(directions: Iterable[Direction]) -> Direction:
    """What all say that say anything."""
    said = set(directions) - {None}
    return "unclear" if len(said) > 1 else next(iter(said), None)


def _words(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:100]).casefold()
    return re.findall(r"t[+-]\d+|[^\W\d_]+|\d+", re.sub(r"(?<![a-z])t\s*([+-])\s*", r"t\1", spaced))


def _time(word: str) -> int | None:
    """−1 for a word of the past, 0 for one of the present and 1 for one of the future."""
    if direction_of(word) == "from" or _EARLIER.fullmatch(word):
        return -1
    if direction_of(word) == "to" or _LATER.fullmatch(word):
        return 1
    return 0 if _PRESENT.fullmatch(word) else None


def _by_words(rows: list[str], columns: list[str]) -> Direction:
    """A heading without a word of time is of the present, as "state" is beside "next state"."""
    ours, theirs = ({time for time in map(_time, side) if time is not None} for side in (rows, columns))
    if max(ours or {0}) < min(theirs or {0}):
        return "rows"
    if min(ours or {0}) > max(theirs or {0}):
        return "columns"
    return "unclear" if theirs or ours - {0} else None


def _by_numbers(rows: list[str], columns: list[str]) -> Direction:
    """Two years give the order. Other numbers that fall may be years in two digits, or lags."""
    ours, theirs = ([word for word in side if word.isdecimal()] for side in (rows, columns))
    first, second = (list(filter(YEAR.fullmatch, side)) for side in (ours, theirs))
    if len(first) == len(second) == 1:
        return "rows" if first < second else "columns"
    if first or second or not all(word.isdecimal() or _UNIT.fullmatch(word) for word in rows + columns):
        return None
    early, late = (int(side[0]) if side else -1 for side in (ours, theirs))
    return "unclear" if early > late or (early >= 0 and late - early > 50) else None
