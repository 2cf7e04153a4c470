"""The edge lists of KONECT and DIMACS, which are known by their own marks and number their vertices from 1."""

import re

import numpy as np

from sddroot.core.errors import InputError
from sddroot.io.formats.cells import is_comment, is_integer, to_number
from sddroot.io.formats.messages import show
from sddroot.io.formats.source import Source
from sddroot.io.formats.sparse import check_size
from sddroot.io.tables.ids import Arcs

_GAP = r"[ \t,;]+"
_KONECT = re.compile(
    rf"^%[ \t]*(a?sym|bip){_GAP}\w+[ \t,;]*$(?:\s*%[ \t]*\d+{_GAP}(\d+){_GAP}(\d+))?", re.MULTILINE
)
_DIMACS = re.compile(rf"^[ \t]*p{_GAP}[a-z]+{_GAP}(\d+){_GAP}(\d+)[ \t,;]*$", re.MULTILINE)
# The marks stand at the top, after any comments.
_TOP = 100_000


def is_marked(source: Source) -> bool:
    return source.kind == "text" and any(mark.search(source.text, 0, _TOP) for mark in (_KONECT, _DIMACS))


def read_marked(source: Source, weighted: bool) -> tuple[list[str], Arcs]:
    if found := _DIMACS.search(source.text, 0, _TOP):
        source.note("Read as a DIMACS file.")
        tails, heads, weights = _arcs(source, found.end(), weighted, tagged=True)
        if len(weights) * 2 < int(found[2]) or (
            len(weights) < int(found[2]) and 2 * len(weights) != int(found[2])
        ):
            raise InputError(
                f"the header states {int(found[2]):,} edges, and {len(weights):,} follow. The file may be cut short."
            )
        return _numbered("", int(found[1]), np.r_[tails, heads]), (tails, heads, weights)
    found = _KONECT.search(source.text, 0, _TOP)
    assert found is not None
    tails, heads, weights = _arcs(source, found.end(), weighted, tagged=False)
    source.note("Read as a KONECT file.")
    if found[1] != "bip":
        return _numbered("", found[2] and int(found[2]), np.r_[tails, heads]), (tails, heads, weights)
    left, right = (
        _numbered("L", found[2] and int(found[2]), tails),
        _numbered("R", found[3] and int(found[3]), heads),
    )
    source.note(
        "The graph is bipartite. The vertices of its two sides were named L1, L2, ... and R1, R2, ..."
    )
    return left + right, (tails, heads + len(left), weights)


def _numbered(prefix: str, stated: int | str | None, ends: np.ndarray) -> list[str]:
    highest = int(ends.max(initial=0)) + 1
    if stated and highest > int(stated):
        raise InputError(
            f"the header states {stated:,} vertices, and an edge names vertex {highest:,}.",
            "Correct one of them.",
        )
    check_size((count := int(stated or highest), count), len(ends))
    return [f"{prefix}{k}" for k in range(1, count + 1)]


def _arcs(source: Source, start: int, weighted: bool, tagged: bool) -> Arcs:
    """Two numbers and perhaps a weight on each line; in DIMACS after an e or an a. A time that follows is left out."""
    ends, weights = [], []
    for number, line in enumerate(source.text[start:].split("\n"), source.text.count("\n", 0, start) + 1):
        cells = re.findall(r'[^\s;"]+' if re.search(r"\S[\s;]+[^\s;]", line) else r'[^\s,;"]+', line)
        if not cells or is_comment(line) or (tagged and cells[0] in ("c", "n", "v", "d", "x")):
            continue
        tag, cells = (cells[0], cells[1:]) if tagged else ("e", cells)
        weight = to_number(cells[2].replace(",", "."), ".") if weighted and len(cells) > 2 else 1.0
        pair = [int(cell) - 1 for cell in cells[:2] if is_integer(cell) and 0 < int(cell) < 2**31]
        if tag not in ("e", "a") or len(pair) < 2 or weight is None:
            raise InputError(
                f"line {number}: {show(line)} is not an edge between vertices that count from 1.",
                "Correct it.",
            )
        ends += pair
        weights.append(weight)
    pairs = np.array(ends, np.int32)
    return pairs[::2], pairs[1::2], np.array(weights, float)
