"""Which column goes with which row: that of the same name, however it is spelled."""

import re
from collections import Counter

from sddroot.core.errors import InputError, Remedy
from sddroot.io.formats.cells import is_integer, word
from sddroot.io.formats.messages import show
from sddroot.io.formats.source import Source

#: The names of a state from which there is no return.
FINAL = re.compile(r"s?d|def|default(ed|s)?|dead|death|died|deceased|exit")
#: The names of a line of totals.
TOTAL = re.compile(r"\w*totals?|(row|column|grand)?sums?|all|overall|check|summe|gesamt|σ")
#: The names of a state that stands for not being observed.
NOT_RATED = re.compile(r"nr|wr|wd|notrated|nonrated|unrated|withdrawn|withdrawals?|ratingwithdrawn")


def name_targets(source: Source, moves: set[tuple[str, str]], complete: set[str]) -> dict[str, str]:
    """For each target of a list of moves, the name of its state: that of the origin that it pairs with, or its own.

    The moves from an origin that is `complete` include those who stay.
    """
    origins, targets = (sorted({move[side] for move in moves}) for side in (0, 1))
    order = partners_by_name(origins, targets)
    pairs = {origin: targets[j] for origin, j in zip(origins, order, strict=True) if j >= 0}
    # Without letters, punctuation is no matter of spelling: −1 is not 1, and <5 is not >5.
    pairs = {
        origin: target
        for origin, target in pairs.items()
        if origin == target or _has_letters(origin + target)
    }
    alike = {pair for pair in pairs.items() if pair[0] == pair[1]}
    if alike and not alike & moves:  # the table leaves out the stays, so each move joins two states
        pairs = dict(pair for pair in pairs.items() if pair not in moves or pair[0] in complete)
    names = {target: target for target in targets} | {target: origin for origin, target in pairs.items()}
    if doubtful := _doubtful_names(moves, pairs, complete):
        raise InputError(
            f"{show(doubtful[0])} and {show(doubtful[1])} may be one state or two.",
            "Spell each state alike wherever it stands.",
            Remedy("If every name is a state of its own, pass {}.", exact_names=True),
        )
    note_spellings(source, list(pairs.items()))
    return names


def _doubtful_names(
    moves: set[tuple[str, str]], pairs: dict[str, str], complete: set[str]
) -> tuple[str, str] | None:
    """Two names that may be one state. Taken for two, they would add a state that is never left or never entered."""
    origins, targets = ({move[side] for move in moves} for side in (0, 1))
    unentered, unleft = origins - set(pairs), targets - set(pairs.values())
    names = sorted(origins | targets)
    spellings: dict[str, str] = {}
    for name, key in zip(names, _plain(names), strict=True):
        other = spellings.setdefault(key, name)
        lone = any(either in unentered or either in unleft for either in (name, other))
        if other != name and lone and _has_letters(key):
            return other, name
    ends = sorted(targets)
    exits = {name for name, bare in zip(ends, _bare(ends), strict=True) if is_exit(name) or is_exit(bare)}
    strays = unleft - exits
    # The stay of an origin that is spelled in two ways shows as a move to a target that is no origin.
    lists_stays = 2 * sum(pair in moves for pair in pairs.items()) > len(pairs) or (
        not pairs and len(origins) > 1
    )
    suspects = unentered if lists_stays else unentered & complete
    stayless = [origin for origin in origins if (origin, pairs.get(origin)) not in moves]
    if len(stayless) == 1 < len(origins) and sum(move[0] == stayless[0] for move in moves) > 1:
        suspects = suspects | (complete & {*stayless})
    stays = (move for move in moves if move[0] in suspects and move[1] in strays)
    return min((move for move in stays if not all(map(is_integer, move))), default=None)


def _has_letters(name: str) -> bool:
    return any(map(str.isalpha, name))


def is_exit(name: str) -> bool:
    """Whether the name is that of a state that needs no row."""
    return bool(FINAL.fullmatch(word(name)) or NOT_RATED.fullmatch(word(name)))


def note_spellings(source: Source, pairs: list[tuple[str, str]]) -> None:
    """Say if a row was paired with a column of another spelling."""
    if odd := [(row, column) for row, column in pairs if row.casefold() != column.casefold()]:
        source.note(
            f"Paired the row {show(odd[0][0])} with the column {show(odd[0][1])}"
            + (", and so on." if odd[1:] else ".")
        )


def partners(rows: list[str], columns: list[str]) -> list[int]:
    """For each row of a square table its column, or −1: by name, or by position where the names allow nothing else."""
    order = partners_by_name(rows, columns)
    if (
        set(order) == {-1}
        and len(rows) <= len(columns)
        and (_count(rows) or _count(columns) or _abbreviate(rows, columns))
    ):
        return list(range(len(rows)))
    return order


def partners_by_name(rows: list[str], columns: list[str]) -> list[int]:
    """For each row its column, or −1. Ever looser spellings are tried on the names that are left."""
    order = [-1] * len(rows)
    for spell in (list, _folded, _bare, _plain, _final, _stems):
        left = [i for i, j in enumerate(order) if j < 0]
        if not left:
            break
        row_keys = spell(rows)
        column_keys = spell(columns)
        taken = set(order)
        ours = _single({i: row_keys[i] for i in left})
        theirs = _single({j: key for j, key in enumerate(column_keys) if j not in taken})
        for key in ours.keys() & theirs.keys():
            order[ours[key]] = theirs[key]
    return order


def _single(keys: dict[int, str]) -> dict[str, int]:
    """The places of the keys that occur once."""
    times = Counter(keys.values())
    return {key: place for place, key in keys.items() if key and times[key] == 1}


def _folded(names: list[str]) -> list[str]:
    return [name.casefold() for name in names]


def _bare(names: list[str]) -> list[str]:
    """Without the words that all but a total start or end with, as in "from A" or "Forest 1990"."""
    states = [name for name in names if not TOTAL.fullmatch(word(name))]
    parts = [re.findall(r"[^\W\d_]+|\d+|[^\w\s.]", name.casefold()) for name in states]
    while len(parts) > 1 and min(map(len, parts)) > 1:
        if len({part[0] for part in parts}) == 1:
            parts = [part[1:] for part in parts]
        elif len({part[-1] for part in parts}) == 1:
            parts = [part[:-1] for part in parts]
        else:
            break
    bare = dict(zip(states, map(" ".join, parts), strict=True))
    return [bare.get(name, name.casefold()) for name in names]


def _plain(names: list[str]) -> list[str]:
    """Without punctuation and the X that R puts before a digit. A rating's + and − stay."""
    return [re.sub(r"^x(?=\d)", "", word(name)) + name[-1:] * name.endswith(("+", "-")) for name in names]


def _final(names: list[str]) -> list[str]:
    return ["final" * bool(FINAL.fullmatch(word(name))) for name in names]


def _stems(names: list[str]) -> list[str]:
    """CCC for CCC/C, unless another name has that stem too."""
    stems = [re.split(r"\s*[/(]", name.casefold())[0] for name in names]
    times = Counter(stems)
    return [stem * (times[stem] == 1) for stem in stems]


def _count(names: list[str]) -> bool:
    """Whether they are no names, but 1, 2, 3 or V1, V2, V3."""
    return _bare(names) in ([str(k + base) for k in range(len(names))] for base in (0, 1))


def _abbreviate(rows: list[str], columns: list[str]) -> bool:
    return all(
        word(a).startswith(word(b)) or word(b).startswith(word(a))
        for a, b in zip(rows, columns, strict=False)
    )
