"""Rows that lack a number: by a blank, by a word such as NA, or by a code such as −9999."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sddroot.core.errors import InputError, Remedy
from sddroot.core.spelling import named
from sddroot.io.formats.cells import DASHES, to_number
from sddroot.io.formats.table import CellRow
from sddroot.io.tables.records import Records

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "?", *DASHES}
# Runs of nines, the null of well logs, the ends of 16-bit integers, large powers of ten, and the fill values of
# float32 rasters, Surfer and NetCDF.
_CODE = re.compile(
    r"-99(?:\.9+)?|-?9{3,}(?:\.9+)?|-999\.25|-3276[78]|32767|-?(?:1e\+[23]\d|(?:3\.4028|1\.7014)\d*e\+38|9\.9692\d*e\+36)"
)
# Codes between these, such as −99 and 999, are too often real measurements to be skipped unasked.
_PLAUSIBLE = (-999, 1e20)


def is_missing(cell: str) -> bool:
    """Whether a cell is blank, or says in a word that it has no number."""
    return cell.casefold() in _MISSING


def complete_rows(
    records: Records, columns: Sequence[int], no_data: Sequence[str] | None
) -> tuple[Records, np.ndarray]:
    """The records that have a number in each of the columns, and those numbers with one row a record.

    `no_data` lists the codes for a missing number. Without it, the usual ones are looked for.
    """
    codes = None if no_data is None else _parsed(no_data)
    present = [not any(is_missing(row.at(column)) for column in columns) for row in records.rows]
    records = _keeping(records, present, "a missing value")
    _check_alignment(records)
    numbers = np.column_stack([records.numbers(column) for column in columns])
    coded = np.column_stack(
        [_is_code(records, column, values, codes) for column, values in zip(columns, numbers.T, strict=True)]
    )
    kept = np.logical_not(coded.any(axis=1))
    found = " or ".join(f"{code:.12g}" for code in np.unique(numbers[coded]))
    remedy = Remedy("If that is data, pass {}.", no_data="none") if codes is None else ""
    return _keeping(records, kept.tolist(), f"the no-data code {found}", remedy), numbers[kept]


def _parsed(no_data: Sequence[str]) -> list[float]:
    codes = [to_number(text, ".") for text in no_data if text.lower() != "none"]
    if None in codes:
        raise InputError(named("no_data") + f" must be numbers or 'none', not {','.join(no_data)!r}.")
    return [code for code in codes if code is not None]


def _keeping(records: Records, kept: list[bool], cause: str, remedy: Remedy | str = "") -> Records:
    if all(kept):
        return records
    place = records.table.place(records.rows[kept.index(False)])
    if not any(kept):
        raise InputError(
            f"every row from {place} on has {cause}.", "Fill them in, or choose other columns.", remedy
        )
    records.table.source.note(
        f"Skipped {kept.count(False):,} of {len(kept):,} rows for {cause}, the first in {place}.", remedy
    )
    return replace(records, rows=[row for row, keep in zip(records.rows, kept, strict=True) if keep])


def _check_alignment(records: Records) -> None:
    """Between spaces a blank leaves no trace, and moves the later numbers into the wrong columns."""
    if records.table.delimiter != " ":
        return
    last = max(filter(records.holds_numbers, records.columns), default=0)
    short: CellRow | None = next((row for row in records.rows if len(row.cells) <= last), None)
    if short is not None:
        raise InputError(
            f"{records.table.place(short)} has too few cells, and spaces do not show which is missing.",
            "Write NA in its place.",
        )


def _is_code(records: Records, column: int, values: np.ndarray, codes: list[float] | None) -> np.ndarray:
    """Which numbers of a column stand for none. One that looks like a code and is kept gets a note."""
    suspects = [value for value in np.unique(values).tolist() if _CODE.fullmatch(f"{value:.12g}")]
    others = values[~np.isin(values, suspects)]
    skipped = list(codes or ())
    for suspect in suspects:
        row = records.rows[int(np.argmax(values == suspect))]
        where = f"{records.table.place(row)}, column {column + 1}"
        as_code = ",".join(f"{code:.12g}" for code in [*skipped, suspect])
        verdict = _verdict(suspect, others) if codes is None else suspect in codes
        if verdict is None:
            raise InputError(
                f"{where}: {suspect:.12g} may be data, or a code for no data.",
                Remedy("Pass {} to skip such rows.", no_data=as_code),
                Remedy("Pass {} to keep them.", no_data="none"),
            )
        if verdict:
            skipped.append(suspect)
        else:
            records.table.source.note(
                f"Took {suspect:.12g} in {where} for data. If it is not, pass {as_code}."
            )
    return np.isin(values, skipped)


def _verdict(suspect: float, others: np.ndarray) -> bool | None:
    """Whether a number that looks like a code is one, by the others in its column. None if they leave it open."""
    if not len(others):
        return None
    low, high = float(others.min()), float(others.max())
    gap = max(low - suspect, suspect - high)
    apart = gap > high - low or suspect < 0 <= low
    if _PLAUSIBLE[0] < suspect < _PLAUSIBLE[1]:
        return None if apart else False
    if apart:
        return True
    return None if gap > 0 else False
