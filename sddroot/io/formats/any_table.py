"""The one way that tables come in, whatever holds them."""

from sddroot.core.errors import InputError
from sddroot.io.formats.delimited import text_table
from sddroot.io.formats.jsontable import json_table
from sddroot.io.formats.source import Source
from sddroot.io.formats.table import Table
from sddroot.io.formats.workbook import workbook_table

TABLE_KINDS = ("text", "xlsx", "json")


def load_table(source: Source, key: str | None = None, square: bool = False) -> Table:
    """Rows of cells from delimited text, a workbook or JSON. `key` and `square` are those of `json_table`."""
    if source.kind == "xlsx":
        table = workbook_table(source)
    elif source.kind == "json":
        table = json_table(source, key, square)
    elif source.kind == "text":
        table = text_table(source)
    else:
        raise InputError(f"a .{source.kind} file is not a table. Save this as CSV, TSV, JSON or .xlsx.")
    if not table.content:
        raise InputError("the file holds no data, only blanks or comments.")
    return table
