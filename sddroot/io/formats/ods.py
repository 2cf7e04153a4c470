"""The sheets of an OpenDocument workbook, straight from its XML.

Libraries for this format fill in every repeated blank, or give an error cell as an empty one.
"""

import re
import zipfile
from itertools import product
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from sddroot.core.errors import InputError
from sddroot.io.formats.cells import is_sheet_error
from sddroot.io.outside.sheets import Sheet, may_give_empty_text

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("office", "table", "text", "style")
)
_LIBRE_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_CELL_TAGS = (_TABLE + "table-cell", _TABLE + "covered-table-cell")
_REFERENCE = re.compile(r"\[\.([$\w]+)(?:(:)\.([$\w]+))?\]")
# Runs of equal cells are stored once. Even so, a matrix of zeros with a diagonal has under ten cells for each byte.
_FREE_CELLS, _CELLS_A_BYTE = 100_000, 10


def read_ods(archive: zipfile.ZipFile, choice: str | None) -> list[Sheet]:
    """Every sheet, with the cells of those that fit the `choice`."""
    room = _FREE_CELLS + _CELLS_A_BYTE * archive.getinfo("content.xml").file_size
    sheets: list[Sheet] = []
    hidden_styles = set()
    row = 1
    for event, element in ElementTree.iterparse(archive.open("content.xml"), ("start", "end")):
        if event == "start":
            if element.tag == _TABLE + "table":
                hidden = element.get(_TABLE + "style-name") in hidden_styles
                sheets.append(Sheet(element.get(_TABLE + "name", ""), hidden))
                row = 1
        elif element.tag == _STYLE + "style":
            if any(part.get(_TABLE + "display") == "false" for part in element):
                hidden_styles.add(element.get(_STYLE + "name"))
        elif element.tag == _TABLE + "table-row":
            rows = range(row, row + _repeats(element, "rows"))
            if sheets[-1].is_wanted(choice, len(sheets)):
                room = _add_rows(sheets[-1], element, rows, room)
            row = rows.stop
            element.clear()
    return sheets


def _repeats(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}-repeated", 1)), 1)


def _add_rows(sheet: Sheet, element: Element, rows: range, room: int) -> int:
    """Add equal rows to a sheet, and return how many more cells the workbook may hold."""
    columns = range(1, 1)
    for cell in element:
        if cell.tag not in _CELL_TAGS:
            continue
        columns = range(columns.stop, columns.stop + _repeats(cell, "columns"))
        value = _value(cell)
        formula = _formula(cell)
        if value == "" and not formula:
            continue
        room -= len(rows) * len(columns)
        sheet.check_span(rows[-1], len(sheet.values) + len(rows) * len(columns))
        if room < 0:
            raise InputError(
                f"from row {rows[0]} on, the sheet {sheet.name!r} repeats its cells far more often than a table does.",
                "Delete the repeats, or save its data as CSV.",
            )
        if formula:
            sheet.formulas |= dict.fromkeys(product(rows, columns), formula)
        if value != "" or may_give_empty_text(formula):
            sheet.values |= dict.fromkeys(product(rows, columns), value)
    return room


def _formula(cell: Element) -> str:
    """In Excel's spelling, as far as references within the sheet go."""
    _, sign, text = cell.get(_TABLE + "formula", "").partition("=")
    return sign + _REFERENCE.sub(r"\1\2\3", text).replace(";", ",")


def _value(cell: Element) -> Any:
    shown = "\n".join(_shown(paragraph) for paragraph in cell.findall(_TEXT + "p"))
    if is_sheet_error(shown):  # some programs store a 0 beneath it
        return shown
    if cell.get(_LIBRE_TYPE) == "error":
        return "#VALUE!"
    kind = cell.get(_OFFICE + "value-type")
    if kind in ("float", "percentage", "currency") and (number := cell.get(_OFFICE + "value")):
        return float(number)
    if kind == "boolean":
        return cell.get(_OFFICE + "boolean-value") == "true"
    if kind == "date":
        return cell.get(_OFFICE + "date-value", shown).replace("T", " ").removesuffix(" 00:00:00")
    return cell.get(_OFFICE + "string-value") or shown


def _shown(element: Element) -> str:
    if element.tag in (_TEXT + "s", _TEXT + "tab", _TEXT + "line-break"):
        return " "
    return (element.text or "") + "".join(_shown(part) + (part.tail or "") for part in element)
