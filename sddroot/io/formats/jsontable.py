"""The usual JSON layouts of a matrix or of records, as a table."""

import json
import re
from typing import Any

from sddroot.core import limits
from sddroot.core.errors import InputError, Remedy
from sddroot.io.formats.cells import Stored, word
from sddroot.io.formats.messages import show, show_some
from sddroot.io.formats.source import Source
from sddroot.io.formats.table import CellRow, Table, is_mostly_absent
from sddroot.io.formats.text import tidy

_LABEL_KEYS = ("labels", "states", "names", "statenames", "ratings", "index", "rows", "rownames")
_COLUMN_KEYS = ("columns", "colnames")
_NOT_JSON = re.compile(r"^[ \t]*+(?://|```).*", re.MULTILINE)  # comment lines and code fences
_LAYOUTS = 'Use a list of rows, {"labels": [...], "matrix": [[...]]}, or {"from": {"to": value}}.'

JsonRows = list[list[Any]]


def json_table(source: Source, key: str | None, square: bool) -> Table:
    """Lay JSON out in rows. With `square`, an object of lists holds rows; otherwise it holds columns."""
    text = _NOT_JSON.sub("", source.text)
    items = sum(map(text.count, ",[{"))
    limits.require_memory(250 * items, f"JSON with {items:,} items", "Store large data as .npz.")
    try:
        document = json.loads(
            text, parse_float=Stored, parse_int=Stored, parse_constant=str, object_pairs_hook=_object
        )
        tables = _tables(document, key, square)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})."
        ) from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply.", _LAYOUTS) from None
    rows = []
    line = 0
    for cells in tables:
        rows += [CellRow(line + k, [_text(value) for value in row]) for k, row in enumerate(cells, 1)]
        line += len(cells) + 1
    return Table(source, [row for row in rows if row.filled])


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise InputError(f"the key {show(name)} appears twice in one object.", "Remove one.")
        members[name] = value
    return members


def _all(values: Any, kind: type) -> bool:
    return isinstance(values, list) and bool(values) and all(isinstance(value, kind) for value in values)


def _tables(document: Any, key: str | None, square: bool) -> list[JsonRows]:
    if isinstance(document, dict):
        return _object_tables(document, key, square)
    if _all(document, dict):
        names = _names(document)
        if _is_sparse(document, names):
            raise InputError(
                f"the records have {len(names):,} keys between them, and each only a few.", _LAYOUTS
            )
        return [[names, *([record.get(name) for name in names] for record in document)]]
    if _all(document, list):
        return document if all(_all(item, list) for item in document) else [document]
    if isinstance(document, list):
        return [[[value] for value in document]]
    raise InputError("the JSON holds no table.", _LAYOUTS)


def _object_tables(document: dict[str, Any], key: str | None, square: bool) -> list[JsonRows]:
    nested = [name for name, value in document.items() if _is_nested(value)]
    if key in document:
        nested = [key]
    elif key is not None and not nested:
        raise InputError(f"there is no key {show(key)}. The keys are {show_some(list(document), 20)}.")
    if len(nested) > 1:
        raise InputError(
            f"the keys {show_some(nested)} all hold tables.", Remedy("Choose, as in {}.", key=nested[0])
        )
    if nested:
        inner = document[nested[0]]
        tables = _tables(inner, None if key in document else key, square)
        return [_labelled(cells, document) for cells in tables] if _all(inner, list) else tables
    values = list(document.values())
    if _all(values, dict):
        return [_mapping_rows(document)]
    if not _all(values, list):
        return [[[name, value] for name, value in document.items()]]
    if len(set(map(len, values))) > 1:
        raise InputError(f"the lists under {show_some(list(document))} differ in length.", _LAYOUTS)
    if square and all(isinstance(value, Stored) for row in values for value in row):
        return [[[name, *row] for name, row in document.items()]]
    return [[list(document), *map(list, zip(*values, strict=True))]]


def _is_nested(value: Any) -> bool:
    if isinstance(value, dict):
        members = list(value.values())
        return _all(members, dict) or _all(members, list) or any(map(_is_nested, members))
    return _all(value, list) or _all(value, dict)


def _mapping_rows(mapping: dict[str, dict[str, Any]]) -> JsonRows:
    """A square table, or one entry a row where that would be large and nearly empty."""
    records = list(mapping.values())
    names = _names(records)
    if not _is_sparse(records, names):
        return [["", *names], *([name, *map(row.get, names)] for name, row in mapping.items())]
    rows = [["from", "to", "value"]]
    for name, row in mapping.items():
        rows += ([name, *entry] for entry in (row or {name: Stored("0")}).items())
    return rows


def _names(records: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for record in records for name in record))


def _is_sparse(records: list[dict[str, Any]], names: list[str]) -> bool:
    return is_mostly_absent(len(records) * len(names), sum(map(len, records)))


def _labelled(cells: JsonRows, document: dict[str, Any]) -> JsonRows:
    lists = {word(name): value for name, value in document.items() if _all(value, str)}
    rows = next((lists[name] for name in _LABEL_KEYS if name in lists), None)
    columns = next((lists[name] for name in _COLUMN_KEYS if name in lists), rows)
    if columns is None:
        return cells
    if any(len(row) != len(columns) for row in cells) or (rows and len(rows) < len(cells)):
        raise InputError(
            f"the {len(columns)} labels do not fit the rows of the matrix.", "Give one for each state."
        )
    if rows is None:
        return [columns, *cells]
    return [["", *columns], *([name, *row] for name, row in zip(rows, cells, strict=False))]


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        raise InputError("a list or an object stands where a number should.", _LAYOUTS)
    if isinstance(value, Stored):
        return value
    return "" if value is None else tidy(str(value).encode(errors="replace").decode()).strip()
