"""The sheets of an .xlsx workbook, by openpyxl."""

import io
from collections.abc import Iterator
from typing import Any

from sddroot.io.outside.sheets import CellPlace, Sheet, may_give_empty_text


def read_xlsx(data: bytes, choice: str | None) -> list[Sheet]:
    """Every sheet, with the cells of those that fit the `choice`."""
    from openpyxl import load_workbook

    written = load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    sheets = [Sheet(page.title, page.sheet_state != "visible") for page in written.worksheets]
    for position, sheet in enumerate(sheets, 1):
        for place, cell in _cells(written[sheet.name], sheet) if sheet.is_wanted(choice, position) else ():
            if cell.data_type == "f":
                sheet.formulas[place] = str(getattr(cell.value, "text", cell.value))
            elif cell.value is not None or cell.data_type == "e":
                sheet.values[place] = _value(cell)
    if any(sheet.formulas for sheet in sheets):  # openpyxl shows either the formulas or their results
        computed = load_workbook(io.BytesIO(data), read_only=True, keep_links=False, data_only=True)
        for sheet in sheets:
            _add_results(computed[sheet.name], sheet)
    return sheets


def _add_results(page: Any, sheet: Sheet) -> None:
    for place, cell in _cells(page, sheet) if sheet.formulas else ():
        if place not in sheet.formulas:
            continue
        if cell.value is not None or cell.data_type == "e":
            sheet.values[place] = _value(cell)
        elif cell.data_type == "str" and may_give_empty_text(sheet.formulas[place]):
            sheet.values[place] = ""


def _value(cell: Any) -> Any:
    return "#VALUE!" if cell.value is None else cell.value


def _cells(page: Any, sheet: Sheet) -> Iterator[tuple[CellPlace, Any]]:
    from openpyxl.cell.read_only import EMPTY_CELL

    page.reset_dimensions()  # the stated extent is often wrong
    seen = 0
    for number, row in enumerate(page.iter_rows(), 1):
        seen += len(row)
        sheet.check_span(number, seen)
        if row:
            yield from (((number, cell.column), cell) for cell in row if cell is not EMPTY_CELL)
