"""One sheet of a workbook as a table."""

import datetime
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from sddroot.core import limits
from sddroot.core.errors import InputError, Remedy
from sddroot.io.formats.cells import Stored, is_number
from sddroot.io.formats.formulas import Formulas
from sddroot.io.formats.messages import show, show_some
from sddroot.io.formats.ods import read_ods
from sddroot.io.formats.source import Source, check_expansion, damaged
from sddroot.io.formats.table import CellRow, Table
from sddroot.io.formats.text import tidy
from sddroot.io.outside.guard import guarded
from sddroot.io.outside.sheets import CellPlace, Sheet
from sddroot.io.outside.xls import read_xls
from sddroot.io.outside.xlsx import read_xlsx

WORKBOOK_KINDS = ("xlsx", "xls", "ods")

# Every cell states its own address, so honest sheets shrink by 5 to 30 times.
_BOMB_BYTES, _BOMB_RATIO = 10**7, 100
# Tables on one sheet lie within a few screens of each other.
_WIDEST_GAPS = {"rows": 1000, "columns": 200}
_REMEDY = "If the workbook has a password, remove that. If it is damaged, save or fetch it again."


def workbook_table(source: Source) -> Table:
    """The sheet that `source.sheet` names, or the only one that holds a table."""
    size = len(source.data)
    if source.kind != "xls":
        size = sum(member.file_size for member in source.archive.infolist())
    check_expansion(size, len(source.data), _BOMB_BYTES, _BOMB_RATIO)
    limits.require_memory(10 * size, "this workbook", "Save the sheet as CSV.")
    sheets = _sheets(source, size)
    sheet = _only_table(source, sheets) if source.sheet is None else _chosen_sheet(source, sheets)
    if sheet.formulas:
        _complete_results(source, sheet)
    _refuse_far_numbers(sheet)
    return Table(source, list(_rows(sheet)))


def _sheets(source: Source, size: int) -> list[Sheet]:
    choice = None if source.sheet is None else str(source.sheet)
    if source.kind == "ods":
        with damaged("workbook"):
            return read_ods(source.archive, choice)
    read, library = (read_xlsx, "openpyxl") if source.kind == "xlsx" else (read_xls, "xlrd")
    return guarded(read, source.data, choice, library=library, size=size, remedy=_REMEDY)


def _chosen_sheet(source: Source, sheets: list[Sheet]) -> Sheet:
    choices = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    if isinstance(source.sheet, str):  # a name wins over a position
        choices |= {sheet.name.casefold(): sheet for sheet in sheets}
    if (found := choices.get(str(source.sheet).casefold())) is None:
        names = show_some([sheet.name for sheet in sheets], 20)
        raise InputError(f"there is no sheet {show(source.sheet)}. The sheets are {names}.")
    return found


def _only_table(source: Source, sheets: list[Sheet]) -> Sheet:
    used = [sheet for sheet in sheets if sheet.values or sheet.formulas]
    if not used:
        raise InputError("the workbook is empty.")
    tables = [sheet for sheet in used if _holds_a_table(sheet)] or used
    names = [sheet.name for sheet in tables]
    if len(tables) > 1:
        raise InputError(
            f"the sheets {show_some(names, 20)} all hold data.", Remedy("Choose, as in {}.", sheet=names[0])
        )
    if len(used) > 1 or tables[0].hidden:
        source.note(
            f"Read the {'hidden ' * tables[0].hidden}sheet {show(names[0])}; the others hold no table."
        )
    return tables[0]


def _holds_a_table(sheet: Sheet) -> bool:
    plain = sheet.values.keys() - sheet.formulas.keys()
    numbers = len(sheet.formulas) + sum(is_number(_text(sheet.values[place])) for place in plain)
    return numbers > 1 or len(plain) - len({row for row, _ in plain}) > 1


def _complete_results(source: Source, sheet: Sheet) -> None:
    # Libraries that cannot compute save no result, or 0 for every formula.
    trusted = any(sheet.values.get(place) for place in sheet.formulas)
    missing = {
        place: text for place, text in sheet.formulas.items() if not (trusted and place in sheet.values)
    }
    evaluator = Formulas(sheet.values, missing)
    for place, text in missing.items():
        try:
            sheet.values[place] = evaluator.value(place)
        except (ValueError, RecursionError):
            raise InputError(
                f"cell {_address(place)} holds the formula {show(text)} with no saved result (or 0 in its place), and "
                "it cannot be computed here.",
                "Open and save the workbook in a spreadsheet program, or paste the values over the formulas.",
            ) from None
    how = (
        "were computed here, as the workbook lacks their results"
        if missing
        else "were read by their saved results"
    )
    source.note(f"{len(missing or sheet.formulas)} formula cells {how}.")


def _refuse_far_numbers(sheet: Sheet) -> None:
    """Empty rows and columns are passed over, so a stray number would join the table as a further state."""
    for axis, (what, widest) in enumerate(_WIDEST_GAPS.items()):
        for before, after in pairwise(sorted({place[axis] for place in sheet.values})):
            if after - before > widest:
                beyond = (place for place in sheet.values if place[axis] >= after)
                if far := next((place for place in beyond if is_number(_text(sheet.values[place]))), None):
                    raise InputError(
                        f"cell {_address(far)} of the sheet {show(sheet.name)} lies more than {widest:,} empty {what} "
                        "away from the cells before it.",
                        "Delete it, or move it to another sheet.",
                    )
                break


def _address(place: CellPlace) -> str:
    row, column = place
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


def _rows(sheet: Sheet) -> Iterator[CellRow]:
    width = max((column for _, column in sheet.values), default=0)
    lines = {row for row, _ in sheet.values}
    sheet.check_span(len(lines), len(lines) * width)
    cells: dict[int, list[str]] = defaultdict(lambda: [""] * width)
    for (line, column), value in sheet.values.items():
        cells[line][column - 1] = _text(value)
    for line in sorted(lines):
        row = CellRow(line, cells[line])
        if filled := row.filled:
            yield row._replace(comment=len(filled) == 1 and filled[0].startswith("# "))


def _text(value: Any) -> str:
    if type(value) in (int, float):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return tidy(str(value)).strip()
