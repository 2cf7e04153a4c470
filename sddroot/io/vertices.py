"""From the ids that a user writes to rows of a matrix."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from sddroot.core.errors import InputError
from sddroot.io.formats.messages import show, show_some
from sddroot.io.formats.table import CellRow, Table
from sddroot.io.formats.text import tidy
from sddroot.io.result import Resorted

# Spreadsheets drop leading zeros, and data frames add ".0".
_WHOLE = re.compile(r"([-+]?\d{1,100})(?:[.,]0+)?", re.ASCII)


class Vertices:
    """Looks up ids: the labels if there are any, else 0-based row numbers."""

    def __init__(self, n: int, labels: Sequence[object] | None) -> None:
        if labels is not None and len(labels) != n:
            raise InputError(f"there are {len(labels)} labels for {n} rows.", "Give one for each row.")
        self.n, self.resorted = n, isinstance(labels, Resorted)
        self.labels = None if labels is None else [tidy(str(label)) for label in labels]
        self._by_text = {label: row for row, label in enumerate(self.labels or [])}
        self._by_number: dict[int | None, int | None] | None = None

    def find(self, vertex: str) -> int | None:
        """The row of an id, or None."""
        if vertex in self._by_text:
            return self._by_text[vertex]
        number = _whole(vertex)
        if number is None:
            return None
        if self.labels is None:
            return number if 0 <= number < self.n else None
        if self._by_number is None:
            self._by_number = {}
            for row, key in enumerate(map(_whole, self.labels)):
                self._by_number[key] = (
                    None if key in self._by_number else row
                )  # "07" beside "7" settles nothing
        return self._by_number.get(number)

    def require(self, vertex: str, place: str = "") -> int:
        """The row of an id; an unknown one is an InputError."""
        row = self.find(vertex)
        if row is None:
            known = f"the row numbers 0 to {self.n - 1}" if self.labels is None else show_some(self.labels)
            raise InputError(f"{place}there is no vertex {show(vertex)}. The ids are {known}.")
        return row

    def column(self, table: Table, rows: list[CellRow], column: int) -> np.ndarray:
        """The rows of the ids in a column of a table."""
        return np.array(
            [self.require(row.at(column), f"{table.place(row)}: ") for row in rows], dtype=np.intp
        )


def find_vertices(ids: Iterable[object], n: int, labels: Sequence[object] | None = None) -> np.ndarray:
    """Turn a user's ids into 0-based rows.

    Parameters
    ----------
    ids : iterable of str or int
        Labels if `labels` is given, and otherwise 0-based row numbers.
    n : int
        The number of vertices.
    labels : sequence of str, optional
        The id of each row, as a reader returned them. ``7`` matches ``"007"`` unless both are labels.

    Returns
    -------
    numpy.ndarray
        The row of each id.

    Raises
    ------
    InputError
        If an id is unknown.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.io.find_vertices(["Bonn", "Aachen"], 2, ["Aachen", "Bonn"]).tolist()
    [1, 0]
    """
    vertices = Vertices(n, labels)
    ids = [ids] if isinstance(ids, str) else ids
    return np.array([vertices.require(tidy(str(vertex)).strip()) for vertex in ids], dtype=np.intp)


def _whole(text: str) -> int | None:
    match = _WHOLE.fullmatch(text)
    return int(match[1]) if match else None
