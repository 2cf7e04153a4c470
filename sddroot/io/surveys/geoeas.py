"""GeoEAS files, which GSLIB uses too: a title, the number of columns, a line for each, and rows of numbers."""

import re
from collections import Counter

from sddroot.io.formats.cells import is_number
from sddroot.io.formats.delimited import split_table
from sddroot.io.formats.source import Source
from sddroot.io.formats.table import CellRow, Table

# The sides of a grid may follow the number of columns.
_OPENING = re.compile(r".*\n[ \t]*([1-9]\d{0,5})(?:[ \t]+\d+){0,3}[ \t]*\n")


def geoeas_table(source: Source) -> Table | None:
    """The table with its headings as the first row, or None if the file has another layout."""
    if source.kind != "text" or not (opening := _OPENING.match(source.text)):
        return None
    count = int(opening[1])
    *lines, body = source.text[opening.end() :].split("\n", count)
    if len(lines) < count or not all(line.strip() and not is_number(line.split()[0]) for line in lines):
        return None
    table = split_table(source, body, source.delimiter or " ", first_line=count + 3)
    if not table.content or len(table.content[0].cells) != count:
        return None
    return Table(source, [CellRow(3, _names(lines)), *table.rows], table.delimiter)


def _names(lines: list[str]) -> list[str]:
    """A unit or a description may follow a name. It is kept only where it tells two columns apart."""
    words = [line.split() for line in lines]
    counts = Counter(first for first, *_ in words)
    return [line[0] if counts[line[0]] == 1 else " ".join(line) for line in words]
