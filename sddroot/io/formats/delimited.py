"""Text to rows of cells: finding the delimiter, and splitting at it."""

import re
from collections.abc import Iterator

import numpy as np

from sddroot.core import limits
from sddroot.core.errors import InputError
from sddroot.io.formats.cells import DASHES, is_comment, is_number, unprotect
from sddroot.io.formats.source import Source
from sddroot.io.formats.table import CellRow, Table

# Measured: a short str with its slot in a list, and a CellRow with its list and line number.
BYTES_A_CELL, BYTES_A_ROW = 80, 220

# The dtype for whole numbers in numpy.loadtxt: older releases would cut 1.5 down to an integer.
WHOLE = "i8" if np.lib.NumpyVersion(np.__version__) >= "2.4.0" else "f8"

_DECLARED = re.compile(r'"?sep=([^\n"])"?[,;\t ]*\n', re.IGNORECASE)
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]++|"")*+"')
_PADDING = re.compile(r"[,;] *\t+|\t+ *[,;]")
_BLANK = re.compile(r"\s*+")
_SAMPLE_LINES, _SAMPLE_WIDTH = 200, 2000
_MOST_LINES_IN_A_CELL = 20


def text_table(source: Source, delimiter: str | None = None) -> Table:
    """The whole of a text file as a table."""
    return split_table(source, source.text, delimiter or find_delimiter(source))


def split_table(source: Source, text: str, delimiter: str, first_line: int = 1) -> Table:
    """Some whole lines of a text file as a table. The delimiter " " stands for any run of white space."""
    lines = text.count("\n") + 1
    cells = lines + text.count(delimiter) + (text.count("\t") if delimiter == " " else 0)
    limits.require_memory(
        BYTES_A_CELL * cells + BYTES_A_ROW * lines + 2 * len(text),
        f"a table of {lines:,} lines and {cells:,} cells",
        "Store large data as Matrix Market, .npz or .npy.",
    )
    if first_line == 1 and (declared := _DECLARED.match(text)):
        text = text[declared.end() - 1 :]
    return Table(source, list(_rows(text, delimiter, first_line)), delimiter)


def find_delimiter(source: Source) -> str:
    """The delimiter that was given or declared, else the likeliest one that most lines hold."""
    if source.delimiter:
        return source.delimiter
    if declared := _DECLARED.match(source.text):
        return declared[1]
    lines = source.text[: 1 << 20].split("\n", 5000)[:5000]
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    quotes = any('"' in line for line in lines)
    unquoted = _QUOTED.sub("q", "\n".join(lines[:_SAMPLE_LINES]))
    lines = [line[:_SAMPLE_WIDTH] for line in unquoted.split("\n")]
    # Titles may outnumber the rows of a small table; lines that end in a number are surely rows.
    numeric = [line for line in lines if line.rstrip(" \t,;%")[-1:].isdigit()]
    for sample in (lines, numeric, lines[-1:]):
        for mark in "\t;,|":
            holding = [line for line in sample if mark in (_PADDING.sub(",", line) if mark == "\t" else line)]
            if 2 * len(holding) <= len(sample):
                continue
            if mark == "," and not quotes and _commas_are_decimal(source, holding):
                continue
            if mark == "\t" and source.suffix != ".tsv" and _tabs_mix_with_spaces(sample):
                return " "
            return mark
        if sample is lines and len(lines) > 20:
            break
    return " "


def _commas_are_decimal(source: Source, lines: list[str]) -> bool:
    if source.decimal:
        return source.decimal == ","
    lines = [line for line in lines if line.rstrip(" %")[-1:].isdigit()]
    words = [line.split() for line in lines]
    if not lines or not all(len(w) > 1 and all(is_number(x) for x in w if "," in x) for w in words):
        return False
    return source.suffix != ".csv" or all(re.search(r"\d\s+[-+]?\d", line) for line in lines)


def _tabs_mix_with_spaces(lines: list[str]) -> bool:
    """Whether tabs only line up columns of numbers, as in ``1 2<tab>0.5``."""
    cells = [cell.split() for line in lines for cell in line.split("\t") if " " in cell.strip()]
    return any(all(map(is_number, words)) and not is_number(" ".join(words)) for words in cells)


def _rows(text: str, delimiter: str, first_line: int) -> Iterator[CellRow]:
    lines = enumerate(text.split("\n"), first_line)
    for number, line in lines:
        comment = is_comment(line)
        if '"' in line and not comment:
            cells = _split_quoted(line, delimiter, number, lines)
            comment = cells[0].startswith("# ") and not any(cells[1:])
        elif delimiter == " ":
            cells = line.split()
        else:
            cells = [cell.strip() for cell in line.split(delimiter)]
        if delimiter == " " and "%" in cells[1:] and not comment:
            cells = _with_percent_signs(cells)
        if "'" in line or '"' in line:
            cells = [unprotect(cell) for cell in cells]
        if any(cells):
            yield CellRow(number, cells, comment)


def _with_percent_signs(cells: list[str]) -> list[str]:
    """Join each % that stands alone to the number before it, unless words follow as in a comment."""
    if not all(cell == "%" or cell in DASHES or is_number(cell) for cell in cells[cells.index("%") - 1 :]):
        return cells
    return [
        cell + "%" * (after == "%")
        for cell, after in zip(cells, [*cells[1:], ""], strict=True)
        if cell != "%"
    ]


def _split_quoted(line: str, delimiter: str, number: int, more: Iterator[tuple[int, str]]) -> list[str]:
    """Split a line with quotes. Unlike the csv module, allow spaces around them and refuse an open one."""
    stop = r"\s" if delimiter == " " else re.escape(delimiter)
    pad = r"\s*+" if delimiter == " " else rf"[^\S{stop}]*+"
    after = "" if delimiter == " " else pad
    field = re.compile(rf'{pad}(?:"((?:[^"]++|"")*+)("?){after})?([^{stop}]*+)({stop}|\Z)')
    cells = []
    position = 0
    joined = 0
    while match := field.match(line, position):
        quoted, closed, bare, separator = match.groups()
        if quoted is not None and not closed:
            following = next(more, None)
            if following is None or (joined := joined + 1) > _MOST_LINES_IN_A_CELL:
                raise InputError(f"line {number}: a quotation mark is never closed.", "Close or remove it.")
            line += "\n" + following[1]
            continue
        if quoted is not None and bare and joined:
            raise InputError(f"line {number}: a quotation mark is never closed.", "Close or remove it.")
        whole = quoted is not None and not bare
        text = quoted.replace('""', '"') if whole else line[match.start() : match.start(4)]
        cells.append(text.strip())
        position = match.end()
        if not separator or (delimiter == " " and _BLANK.fullmatch(line, position)):
            break
    return cells
