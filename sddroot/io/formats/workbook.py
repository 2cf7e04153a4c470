"""One sheet of a workbook as a table: .xlsx through openpyxl, which shows formulas, and the others through calamine."""

import datetime
import io
from collections.abc import Callable, Iterator
from typing import Any

from sddroot.core import limits
from sddroot.core.errors import InputError
from sddroot.io.formats.cells import Stored, is_number
from sddroot.io.formats.formulas import Formulas
from sddroot.io.formats.messages import flag, show, show_some
from sddroot.io.formats.source import Source, check_expansion, damaged
from sddroot.io.formats.table import CellRow, Table
from sddroot.io.formats.text import tidy

MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 16_384  # Excel's own
MAX_SHEET_CELLS = 10_000_000
# Every cell states its own address, so honest sheets shrink by 5 to 30 times.
_BOMB_BYTES, _BOMB_RATIO = 10**7, 100

SheetCells = dict[tuple[int, int], Any]


def workbook_table(source: Source) -> Table:
    """The sheet that `source.sheet` names, or the only one that holds a table."""
    size = (
        len(source.data)
        if source.kind == "xls"
        else sum(member.file_size for member in source.archive.infolist())
    )
    check_expansion(size, len(source.data), _BOMB_BYTES, _BOMB_RATIO)
    limits.require_memory(10 * size, "this workbook", "Save the sheet as CSV.")
    with damaged("workbook" + ", unless it has a password," * (source.kind == "xls")):
        values = _by_openpyxl(source) if source.kind == "xlsx" else _by_calamine(source)
    return Table(source, list(_rows(values)))


def _by_openpyxl(source: Source) -> SheetCells:
    from openpyxl import load_workbook

    written = load_workbook(io.BytesIO(source.data), read_only=True, keep_links=False)
    names = [sheet.title for sheet in written.worksheets]
    name, (values, formulas) = _choose_sheet(source, names, lambda name: _cells(written[name]))
    if not formulas:
        return values
    computed = load_workbook(io.BytesIO(source.data), read_only=True, keep_links=False, data_only=True)
    return _with_results(source, _cells(computed[name])[0], formulas)


def _by_calamine(source: Source) -> SheetCells:
    from python_calamine import CalamineWorkbook

    def cells(name: str) -> tuple[SheetCells, SheetCells]:
        sheet = book.get_sheet_by_name(name)
        if sheet.height * sheet.width > MAX_SHEET_CELLS:
            raise InputError(
                f"the sheet {show(name)} spans more than {MAX_SHEET_CELLS:,} cells. Save its data as CSV."
            )
        top, left = sheet.start or (0, 0)
        rows = enumerate(sheet.to_python(), top + 1)
        return {(i, j): value for i, row in rows for j, value in enumerate(row, left + 1) if value != ""}, {}

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        return _choose_sheet(source, book.sheet_names, cells)[1][0]
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # how Rust fails, and no Exception
            raise ValueError(error) from None
        raise


def _choose_sheet(
    source: Source, names: list[str], cells: Callable[[str], tuple[SheetCells, SheetCells]]
) -> tuple[str, tuple[SheetCells, SheetCells]]:
    if source.sheet is not None:
        choices = {str(number): name for number, name in enumerate(names, 1)}
        if isinstance(source.sheet, str):  # a name wins over a position
            choices |= {name.casefold(): name for name in names}
        name = choices.get(str(source.sheet).casefold())
        if name is None:
            raise InputError(
                f"there is no sheet {show(source.sheet)}. The sheets are {show_some(names, 20)}."
            )
        return name, cells(name)
    sheets = {name: cells(name) for name in names}
    used = [name for name, (values, formulas) in sheets.items() if values or formulas]
    if not used:
        raise InputError("the workbook is empty.")
    tables = [name for name in used if _holds_a_table(*sheets[name])] or used
    if len(tables) > 1:
        raise InputError(
            f"the sheets {show_some(tables, 20)} all hold data. Choose, as in {flag('sheet', tables[0])}."
        )
    if len(used) > 1:
        source.note(f"Read the sheet {show(tables[0])}; the others hold no table.")
    return tables[0], sheets[tables[0]]


def _holds_a_table(values: SheetCells, formulas: SheetCells) -> bool:
    numbers = len(formulas) + sum(is_number(_text(value)) for value in values.values())
    return numbers > 1 or len(values) - len({row for row, _ in values}) > 1


def _cells(sheet: Any) -> tuple[SheetCells, SheetCells]:
    """The plain values and the formulas, each by 1-based (row, column)."""
    sheet.reset_dimensions()  # the stated extent is often wrong
    values: SheetCells = {}
    formulas: SheetCells = {}
    seen = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        seen += len(row)
        if number > MAX_SHEET_ROWS or seen > MAX_SHEET_CELLS:
            raise InputError(
                f"the sheet {show(sheet.title)} spans more than {MAX_SHEET_ROWS:,} rows or "
                f"{MAX_SHEET_CELLS:,} cells. Save its data as CSV."
            )
        for column, cell in enumerate(row, 1):
            if cell.value is not None:
                (formulas if cell.data_type == "f" else values)[number, column] = cell.value
            elif cell.data_type == "str":  # a formula whose saved result is ""
                values[number, column] = ""
    return values, formulas


def _with_results(source: Source, saved: SheetCells, formulas: SheetCells) -> SheetCells:
    from openpyxl.utils import get_column_letter

    # Libraries that cannot compute save no result, or 0 for every formula.
    trusted = any(saved.get(place) for place in formulas)
    missing = {place: str(text) for place, text in formulas.items() if not (trusted and place in saved)}
    evaluator = Formulas(saved, missing)
    for row, column in missing:
        try:
            saved[row, column] = evaluator.value((row, column))
        except (ValueError, RecursionError):
            raise InputError(
                f"cell {get_column_letter(column)}{row} holds the formula {show(missing[row, column])} "
                "with no saved result (or 0 in its place), and it cannot be computed here. "
                "Open and save the workbook in a spreadsheet program, or paste the values over the formulas."
            ) from None
    how = (
        "were computed here, as the workbook lacks their results"
        if missing
        else "were read by their saved results"
    )
    source.note(f"{len(missing or formulas)} formula cells {how}.")
    return saved


def _rows(values: SheetCells) -> Iterator[CellRow]:
    width = max((column for _, column in values), default=0)
    lines = {row for row, _ in values}
    if len(lines) * width > MAX_SHEET_CELLS:
        raise InputError(f"the sheet spans more than {MAX_SHEET_CELLS:,} cells. Save its data as CSV.")
    for line in sorted(lines):
        row = CellRow(line, [_text(values.get((line, column), "")) for column in range(1, width + 1)])
        if filled := row.filled:
            yield row._replace(comment=len(filled) == 1 and filled[0].startswith("# "))


def _text(value: Any) -> str:
    if type(value) in (int, float):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return tidy(str(value)).strip()
