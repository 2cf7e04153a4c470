"""The sheets of an .xls workbook, by xlrd."""

import struct
from collections.abc import Iterator
from typing import Any

from sddroot.io.outside.sheets import CellPlace, Sheet, may_give_empty_text

# The codes of records in the binary format, from Excel 5 on.
_BEGIN, _END, _SHEET_ENTRY, _FORMULA = 0x0809, 0x000A, 0x0085, 0x0006
# xlrd's text for a formula that was filled in from another cell. Only spreadsheet programs write those.
_FILLED_IN = "=SHARED"


def read_xls(data: bytes, choice: str | None) -> list[Sheet]:
    """Every sheet, with the cells of those that fit the `choice`."""
    import xlrd

    # Some web applications write sound sheets into a container whose tables overlap.
    container = xlrd.compdoc.CompDoc(data, ignore_workbook_corruption=True)
    stream = container.get_named_stream("Workbook") or container.get_named_stream("Book")
    if not stream:
        raise ValueError("no workbook inside")
    book = xlrd.open_workbook(file_contents=stream, ragged_rows=True)
    # An entry gives the place of a sheet's records, and the kind 0 for one that holds cells.
    entries = [struct.unpack_from("<IxB", body) for code, body in _records(stream, 0) if code == _SHEET_ENTRY]
    starts = [start for start, kind in entries if kind == 0]
    sheets = [Sheet(page.name, bool(page.visibility)) for page in book.sheets()]
    for index, (sheet, start) in enumerate(zip(sheets, starts, strict=True)):
        if sheet.is_wanted(choice, index + 1):
            sheet.formulas = dict(_formulas(book, stream, start))
            _add_values(book, book.sheet_by_index(index), sheet)
    return sheets


def _add_values(book: Any, page: Any, sheet: Sheet) -> None:
    import xlrd

    for row in range(page.nrows):
        for column, (kind, value) in enumerate(zip(page.row_types(row), page.row_values(row), strict=True)):
            place = row + 1, column + 1
            if kind == xlrd.XL_CELL_ERROR:
                value = xlrd.error_text_from_code.get(value, "#VALUE!")
            elif kind == xlrd.XL_CELL_BOOLEAN:
                value = bool(value)
            elif kind == xlrd.XL_CELL_DATE:
                value = xlrd.xldate_as_datetime(value, book.datemode)
            formula = sheet.formulas.get(place, "")
            if value != "" or may_give_empty_text(formula) or formula.startswith(_FILLED_IN):
                sheet.values[place] = value


def _formulas(book: Any, stream: bytes, start: int) -> Iterator[tuple[CellPlace, str]]:
    """xlrd gives only results, and so cannot tell a 0 that was typed from one that stands in for a result."""
    from xlrd.formula import FMLA_TYPE_CELL, decompile_formula

    for code, body in _records(stream, start):
        if code == _FORMULA:
            row, column, length = struct.unpack_from("<HH16xH", body)
            try:
                text = decompile_formula(book, body[22:], length, FMLA_TYPE_CELL, row, column)
            except Exception:
                # The text matters only where the result is missing, and then the cell is refused.
                text = None
            yield (row + 1, column + 1), f"={text or '?'}"


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The codes and contents of the records in the part that begins `at`. A chart may be nested in it."""
    depth = 0
    while True:
        code, length = struct.unpack_from("<HH", stream, at)
        yield code, stream[at + 4 : at + 4 + length]
        at += 4 + length
        depth += (code == _BEGIN) - (code == _END)
        if depth <= 0:
            return
