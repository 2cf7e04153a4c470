"""Matrices as NumPy, R, pandas and MATLAB print them, turned into tab-separated lines."""

import re

from sddroot.core.errors import InputError
from sddroot.io.formats.cells import is_comment, is_number

_ARRAY = re.compile(r"\s*(?:[\w.]*(?:array|matrix)\()?\[\s*((?:\[[^][]*\][\s,]*)+)\](?:,[^()]*)?\)?\s*")
_MATLAB_BLOCK = re.compile(r"^[^\S\n]*+Columns? \d+(?: (?:through|to|and) \d+)?:?[^\S\n]*+$", re.MULTILINE)
_MATLAB_FACTOR = re.compile(r"^[^\S\n]*+(1\.0+e[-+]\d+) \*[^\S\n]*+$", re.MULTILINE)
_R_INDEX = re.compile(r"\[,\d+\]|\[\d+,\]")
# A printout is short, and these patterns need not go through a large file.
_LONGEST = 2_000_000

Cells = list[list[str]]


def as_table(text: str) -> str | None:
    """The cells of a printout, or None if the text is none."""
    if len(text) > _LONGEST:
        return None
    text = "\n".join(line for line in text.split("\n") if not is_comment(line))
    rows = _numpy(text) or _matlab(text) or _aligned(text)
    if rows and any("..." in row for row in rows):
        raise InputError(
            "the printout leaves entries out, where it shows '...'.", "Save the matrix to a file instead."
        )
    return "\n".join(map("\t".join, rows)) if rows else None


def _numpy(text: str) -> Cells | None:
    if not (found := _ARRAY.fullmatch(text.replace("...,\n", "[...]\n").replace("\n ...\n", "[...]"))):
        return None
    return [row.replace(",", " ").split() for row in re.findall(r"\[([^]]*)\]", found[1])]


def _matlab(text: str) -> Cells | None:
    """Blocks of columns one below the other, and a common factor above them."""
    factor = _MATLAB_FACTOR.search(text)
    blocks = _MATLAB_BLOCK.split(text[factor.end() :] if factor else text)
    if len(blocks) == 1 and not factor:
        return None
    parts = [
        [line.split() for line in block.split("\n") if line.strip()] for block in blocks[len(blocks) > 1 :]
    ]
    if len(set(map(len, parts))) > 1:
        raise InputError(
            "the blocks of columns have different numbers of rows.", "Print the whole matrix again."
        )
    exponent = "e" + factor[1].partition("e")[2] if factor else ""
    return [[cell + exponent for line in lines for cell in line] for lines in zip(*parts, strict=True)]


def _aligned(text: str) -> Cells | None:
    """Columns whose numbers end where their heading does, so that names may hold spaces. Wide ones come in blocks."""
    if re.search(r"[\t;|\"]|,(?!\d+\])(?<!\d,)", text):
        return None
    lines = [line.rstrip().removesuffix("\\").rstrip() for line in text.split("\n") if line.strip()]
    rows: Cells = []
    names: set[str] = set()
    start = 0
    while start < len(lines):
        if not (block := _block(lines, start)):
            return None
        start += len(block)
        rows = rows or [row[:1] for row in block]
        if [row[0] for row in rows] != [row[0] for row in block] or names.intersection(block[0][1:]):
            return None  # another table, and not more columns
        names.update(block[0][1:])
        for row, more in zip(rows, block, strict=True):
            row += more[1:]
    if rows and all(map(_R_INDEX.fullmatch, rows[0][1:])):
        rows = rows[1:]
    return [row[1:] for row in rows] if rows and _R_INDEX.fullmatch(rows[-1][0]) else rows


def _block(lines: list[str], first: int) -> Cells | None:
    """The heading in line `first` and the rows below it, if those have labels, and the heading none for them."""
    heading = lines[first]
    rows = list[list[str]]()
    ends = list[int]()
    stops = {word.end() for word in re.finditer(r"\S+", heading)}
    for line in map(lines.__getitem__, range(first + 1, len(lines))):
        words = list(re.finditer(r"\S+", line))
        count = 0
        while count < len(words) and words[-1 - count].end() in stops and _is_entry(words[-1 - count][0]):
            count += 1
        found = [word.end() for word in words[len(words) - count :]]
        if (
            not 0 < count < len(words)
            or found != (ends := ends or found)
            or heading[: words[-1 - count].end()].strip()
        ):
            break
        rows.append([line[: words[-1 - count].end()].strip(), *(word[0] for word in words[-count:])])
    if not rows or ends[-1] != len(heading):
        return None
    return [["", *(heading[start:end].strip() for start, end in zip([0, *ends], ends, strict=False))], *rows]


def _is_entry(word: str) -> bool:
    return is_number(word) or word in ("...", "NA", "NaN")
