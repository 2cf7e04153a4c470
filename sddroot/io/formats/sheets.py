"""Rows of labels and numbers out to delimited text or a workbook, with every digit kept."""

import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO

from sddroot.core.errors import InputError
from sddroot.io.formats.cells import COMMENT_MARKS, protect
from sddroot.io.formats.messages import show
from sddroot.io.outside.sheets import MAX_SHEET_CELLS, MAX_SHEET_COLUMNS, MAX_SHEET_ROWS

_NEEDS_QUOTES = re.compile(r'[,;|"\s]')
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FLUSH_CHARACTERS = 1 << 20


def write_rows(file: BinaryIO, suffix: str, rows: Iterable[Sequence[Any]], shape: tuple[int, int]) -> None:
    """Write rows of str, int, float and None. `shape` counts the heading and the labels too."""
    if suffix == ".xlsx":
        _write_workbook(file, rows, shape)
        return
    delimiter = delimiter_for(suffix)
    write_lines(file, (delimiter.join([text_cell(value) for value in row]) for row in rows))


def delimiter_for(suffix: str) -> str:
    """A comma for .csv, and a tab for every other text."""
    return "," if suffix == ".csv" else "\t"


def write_lines(file: BinaryIO, lines: Iterable[str]) -> None:
    """Write lines as UTF-8, a megabyte at a time."""
    waiting = []
    size = 0
    for line in lines:
        waiting.append(line)
        size += len(line) + 1
        if size > _FLUSH_CHARACTERS:
            file.write("\n".join([*waiting, ""]).encode(errors="replace"))
            waiting = []
            size = 0
    file.write("\n".join([*waiting, ""]).encode(errors="replace"))


def text_cell(value: Any) -> str:
    """A cell of delimited text that reads back as `value`, and that no spreadsheet runs."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = protect(value)
    if _NEEDS_QUOTES.search(text) or text.startswith(COMMENT_MARKS):
        return '"' + text.replace('"', '""') + '"'
    return text


def check_sheet_size(shape: tuple[int, int]) -> None:
    """Refuse more rows and columns than a workbook takes."""
    if shape[0] > MAX_SHEET_ROWS or shape[1] > MAX_SHEET_COLUMNS or math.prod(shape) > MAX_SHEET_CELLS:
        raise InputError(
            f"{shape[0]:,} rows of {shape[1]:,} cells are too many for a workbook.", "Write .csv or .npz."
        )


def _write_workbook(file: BinaryIO, rows: Iterable[Sequence[Any]], shape: tuple[int, int]) -> None:
    from openpyxl import Workbook

    check_sheet_size(shape)
    book = Workbook(write_only=True)
    sheet = book.create_sheet("Sheet1")
    try:
        for row in rows:
            sheet.append([_workbook_cell(sheet, value) for value in row])
    finally:
        sheet.close()
    packed = io.BytesIO()  # a zip file that fails half way would complain again when it is collected
    book.save(packed)
    file.write(packed.getbuffer())


def _workbook_cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if value is None or value == "":
        return None
    if _NOT_IN_XML.search(str(value)):
        raise InputError(
            f"a workbook cannot hold the control character in {show(value)}.", "Write .csv instead."
        )
    # openpyxl would round a float to 16 digits and take "=..." for a formula, so the type is set by hand.
    cell = WriteOnlyCell(sheet, str(value))
    cell.data_type = "n" if type(value) in (int, float) and math.isfinite(value) else "s"
    if cell.data_type == "s" and protect(str(value)) != str(value):
        cell.quotePrefix = True
    return cell
