"""The one way that tables come in, whatever holds them."""

from sddroot.core.errors import InputError
from sddroot.io.formats.delimited import split_table, text_table
from sddroot.io.formats.jsontable import json_table
from sddroot.io.formats.printouts import as_table
from sddroot.io.formats.source import Source
from sddroot.io.formats.table import Table
from sddroot.io.formats.workbook import WORKBOOK_KINDS, workbook_table

TABLE_KINDS = ("text", "json", *WORKBOOK_KINDS)


def load_table(source: Source, key: str | None = None, square: bool = False) -> Table:
    """Rows of cells from delimited text, a workbook or JSON. A `square` one may be a printout; `key` is for JSON."""
    if source.kind in WORKBOOK_KINDS:
        table = workbook_table(source)
    elif source.kind == "json":
        table = json_table(source, key, square)
    elif source.kind == "text":
        printed = as_table(source.text) if square and not source.delimiter else None
        table = text_table(source) if printed is None else split_table(source, printed, "\t")
    else:
        raise InputError(f"a .{source.kind} file is not a table.", "Save this as CSV, TSV, JSON or .xlsx.")
    if not table.content:
        raise InputError("the file holds no data, only blanks or comments.")
    return table
