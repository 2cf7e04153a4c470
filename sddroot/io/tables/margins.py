"""The rows and columns of a table of transitions that are no states. They are known by their arithmetic."""

from itertools import combinations
from typing import Any

import numpy as np

from sddroot.core.digits import half_unit
from sddroot.core.errors import InputError
from sddroot.io.formats.cells import word
from sddroot.io.formats.messages import show, show_some
from sddroot.io.formats.source import Source
from sddroot.io.tables.grid import Grid
from sddroot.io.tables.pairing import TOTAL, partners

# The rows of a printed table can miss 1 by this much.
_NEAR = 0.025


def drop_margins(source: Source, grid: Grid) -> tuple[bool, bool]:
    """Drop totals, their like, and a column that keeps the rows from summing to 1. Tell if rows and columns went."""
    values = grid.values.clip(-1e150, 1e150)
    rounding = half_unit(values)
    paired_rows, paired_columns = _paired(grid)
    rows = _margin(values, rounding, paired_rows)
    body = np.delete(values, rows, axis=0)
    columns = (
        []
        if _is_stochastic(body)
        else _margin(body.T, rounding, paired_columns) or _spare(body, paired_columns)
    )
    # A line with a partner across the diagonal is a state, unless its partner adds up as well.
    if not (rows and columns):
        rows, columns = [i for i in rows if not paired_rows[i]], [j for j in columns if not paired_columns[j]]
    rows += _named(grid.row_labels, paired_rows, rows, grid)
    columns += _named(grid.column_labels, paired_columns, columns, grid)
    for what, dropped, labels in (("row", rows, grid.row_labels), ("column", columns, grid.column_labels)):
        if dropped:
            names = show_some([labels[k] if labels else k + 1 for k in dropped])
            source.note(
                f"Skipped the {what} {names}, which holds totals."
                if not dropped[1:]
                else f"Skipped the {what}s {names}, which hold totals."
            )
    grid.drop(rows, columns)
    return bool(rows), bool(columns)


def refuse_margins(matrix: Any, labels: list[str]) -> None:
    """Refuse totals in a sparse table, where they would pass for a state that every other one moves to."""
    sums = matrix.sum(axis=1)
    if _sum_to_one(sums[sums != 0]):
        return
    widest = int(matrix.sum(axis=0).argmax())
    adds_up = np.allclose(2 * matrix[:, [widest]].sum(axis=1)[sums != 0], sums[sums != 0], rtol=1e-3, atol=0)
    if label := labels[widest] if adds_up and sums[widest] else next(filter(_means_total, labels), None):
        raise InputError(f"{show(label)} seems to stand for totals, not for a state.", "Delete its lines.")


def _paired(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """For each row and each column, whether there is one of the other kind for the same state."""
    rows, columns = map(np.arange, grid.values.shape)
    if grid.row_labels and grid.column_labels:
        order = np.array(partners(grid.row_labels, grid.column_labels))
        return order >= 0, np.isin(columns, order)
    return rows < len(columns), columns < len(rows)


def _margin(lines: np.ndarray, rounding: float, paired: np.ndarray) -> list[int]:
    """A line that is the sum of all before it or after it, and the lines without a partner beyond it."""
    sums = lines.cumsum(axis=0)

    def adds_up(total: np.ndarray, parts: np.ndarray, count: int) -> bool:
        allowed = np.minimum(rounding * (count + 1), 0.01 * np.abs(total)) + 1e-9 * np.abs(total)
        return bool(count > 1 and total.any() and (np.abs(total - parts) <= allowed).all())

    for k in range(len(lines) - 1, 1, -1):
        if adds_up(lines[k, : k + 1], sums[k - 1, : k + 1], k):
            return [k, *(later for later in range(k + 1, len(lines)) if not paired[later])]
        if paired[k] and k < len(lines) - 3:
            break
    return [0] if adds_up(lines[0], sums[-1] - lines[0], len(lines) - 1) else []


def _is_stochastic(values: np.ndarray) -> bool:
    return _sum_to_one(values.sum(axis=1)[values.any(axis=1)])


def _sum_to_one(sums: np.ndarray) -> bool:
    return any((np.abs(sums / total - 1) <= _NEAR).all() for total in (1, 100))


def _spare(values: np.ndarray, paired: np.ndarray) -> list[int]:
    """Columns without a row, such as the size of each sample, without which the rows sum to 1 or 100."""
    unpaired = np.flatnonzero(~paired).tolist()[:8] if values.shape[1] > len(values) else []
    for dropped in (
        [*chosen] for count in (1, 2) for chosen in combinations([*{0, *unpaired}], count) if unpaired
    ):
        kept = np.delete(values, dropped, axis=1)
        if kept.shape[1] >= len(values) and kept.any() and _is_stochastic(kept):
            return dropped
    return []


def _named(labels: list[str] | None, paired: np.ndarray, found: list[int], grid: Grid) -> list[int]:
    """A line with the name of a total that does not add up is a mean, if it has no partner, or else a mistake."""
    if labels is None:
        return []
    named = sorted({k for k, label in enumerate(labels) if TOTAL.fullmatch(word(label))} - set(found))
    if not _is_stochastic(grid.values):
        _refuse_false_totals([labels[k] for k in named if paired[k]])
    return [k for k in named if not paired[k]]


def _refuse_false_totals(labels: list[str]) -> None:
    if label := next(filter(_means_total, labels), None):
        raise InputError(
            f"the numbers under {show(label)} are not the sums of the others.", "Correct or delete them."
        )


def _means_total(label: str) -> bool:
    return bool(TOTAL.fullmatch(word(label))) and word(label) not in ("all", "check")
