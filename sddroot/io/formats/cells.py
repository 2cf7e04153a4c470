"""What one cell means: a number in any common spelling, or a label."""

import re
from collections.abc import Iterable

COMMENT_MARKS = ("#", "%", "//", "```")
DASHES = frozenset(["-", "--", "–", "—", "−", "."])

_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_INTEGER = re.compile(r"[-+]?\d{1,100}", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_FRACTION = re.compile(r"([-+]?\d+) ?/ ?([1-9]\d*)", re.ASCII)
_SPELLINGS = {
    mark: re.compile(
        rf"([-+]?(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d*))(?:[{mark}](\d+))?(?:[eEdD]([-+]?\d+))?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f\u2009’", "--   '")
_TYPOGRAPHY |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full-width digits and signs
_FORMULA = re.compile(r"'*[=+\-@]")
# Such as #DIV/0!, #NAME? and #N/A, in the languages of spreadsheets, and LibreOffice's numbered errors.
_SHEET_ERROR = re.compile(r"#[¡¿]?[A-ZÀ-Я][A-ZÀ-Я/0.]+[!?]|#(?:N/[AD]|NV|Н/Д|GETTING_DATA)\b|Err:\d{3}")
_LONGEST_NUMBER = 400  # 1e308 written out in full


class Stored(str):
    """The text of a number that a workbook or JSON stored as a number, so that its point is certain."""


def to_number(cell: str, mark: str) -> float | None:
    """The value of `cell` when `mark` is the decimal mark, or None if it is not a number."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    if _PLAIN.fullmatch(cell) and (mark == "." or "." not in cell or isinstance(cell, Stored)):
        return float(cell)
    text = cell.translate(_TYPOGRAPHY).strip("'")
    shift = -2 if text.endswith("%") else 0
    text = text.removesuffix("%").rstrip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1]
    if fraction := _FRACTION.fullmatch(text):
        return float(fraction[1]) / float(fraction[2]) * 10.0**shift
    parts = _SPELLINGS[mark].fullmatch(text)
    if parts is None or not (parts[1].strip("+-") or parts[2]):
        return None
    whole = re.sub(r"[., ']", "", parts[1])
    return float(f"{whole}.{parts[2] or 0}e{int(parts[3] or 0) + shift}")


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(cell) and (to_number(cell, ".") is not None or to_number(cell, ",") is not None)


def is_integer(cell: str) -> bool:
    """Whether the cell is digits alone, with an optional sign."""
    return _INTEGER.fullmatch(cell) is not None


def all_integers(cells: list[str]) -> bool:
    """`is_integer` for every cell, but quick for millions."""
    joined = "".join(cells)
    if joined.isascii() and joined.isdigit() and all(cells) and max(map(len, cells)) <= 100:
        return True
    return all(map(is_integer, cells))


def reads_both_ways(cell: str) -> bool:
    """Whether the cell is like 1,234, where the mark may be decimal or may group thousands."""
    return (
        not isinstance(cell, Stored) and _EITHER.fullmatch(cell.translate(_TYPOGRAPHY).strip("'")) is not None
    )


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, Stored) or ("," not in cell and ("." in marks or "." not in cell)):
            continue
        possible = [mark for mark in ".," if to_number(cell, mark) is not None]
        if len(possible) == 1:
            marks.update(possible)
    return marks


def is_sheet_error(cell: str) -> bool:
    """Whether the cell is what a spreadsheet shows where it cannot compute a number."""
    return _SHEET_ERROR.fullmatch(cell) is not None


def is_comment(line: str) -> bool:
    """Whether a line starts with a comment mark or a code fence, rather than with a spreadsheet's error."""
    line = line.lstrip()
    return line.startswith(COMMENT_MARKS) and not _SHEET_ERROR.match(line)


def word(cell: str) -> str:
    """A heading reduced to its lower-case letters and digits."""
    return "".join(filter(str.isalnum, cell[:100].casefold()))


def protect(label: str) -> str:
    """Put an apostrophe before a label that a spreadsheet would run as a formula."""
    return "'" + label if _FORMULA.match(label) and not _PLAIN.fullmatch(label) else label


def unprotect(cell: str) -> str:
    """Undo `protect`, and the ``="007"`` by which spreadsheets keep leading zeros."""
    if cell.startswith("'") and _FORMULA.match(cell):
        return cell[1:]
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2 else cell
