"""Numbering the ids of a long edge list."""

import itertools
from collections import defaultdict

import numpy as np

from sddroot.io.formats.cells import all_integers

Arcs = tuple[np.ndarray, np.ndarray, np.ndarray]  # tails, heads and weights


class Numbering:
    """Collects the ends of edges, given as text or, which is several times faster, as plain whole numbers."""

    def __init__(self) -> None:
        self.index: dict[str, int] = defaultdict(itertools.count().__next__)
        self._parts: list[tuple[np.ndarray, bool]] = []

    def add_names(self, ends: list[str]) -> None:
        """Add tail, head, tail, head and so on."""
        self._parts.append((np.fromiter(map(self.index.__getitem__, ends), np.int32, len(ends)), False))

    def add_numbers(self, ends: np.ndarray) -> None:
        """Add ends that are not negative, and that were written as `str` would write them."""
        self._parts.append((ends.astype(np.int64), True))

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """The tails and heads as values of `index`: in order of appearance, unless all ids are integers."""
        plain = [part for part, is_plain in self._parts if is_plain]
        if plain and not all_integers(list(self.index)):
            return self._finish_in_order()
        if plain:
            self._number(plain)
        ends = np.concatenate([part for part, _ in self._parts], dtype=np.int32)
        self._parts.clear()
        return ends[::2], ends[1::2]

    def _number(self, plain: list[np.ndarray]) -> None:
        """Replace the numbers, in place, by their values in `index`."""
        top = max(int(part.max()) for part in plain)
        if top < 4 * sum(map(len, plain)):  # a table of all numbers up to the largest saves a sort
            table = np.zeros(top + 1, np.int32)
            for part in plain:
                table[part] = 1
            numbers = np.flatnonzero(table)
            table[numbers] = self._codes(numbers)
            for part in plain:
                part[:] = table[part]
        else:
            numbers, which = np.unique(np.concatenate(plain), return_inverse=True)
            codes = np.split(self._codes(numbers)[which], np.cumsum([len(part) for part in plain]))
            for part, new in zip(plain, codes, strict=False):
                part[:] = new

    def _codes(self, numbers: np.ndarray) -> np.ndarray:
        return np.fromiter(map(self.index.__getitem__, map(str, numbers.tolist())), np.int32, len(numbers))

    def _finish_in_order(self) -> tuple[np.ndarray, np.ndarray]:
        names, parts = list(self.index), self._parts
        self.index, self._parts = defaultdict(itertools.count().__next__), []
        for part, is_plain in parts:
            self.add_names(list(map(str if is_plain else names.__getitem__, part.tolist())))
        return self.finish()


def has_plain_numbers(piece: str, delimiter: str) -> bool:
    """Whether no cell starts with a sign or a needless zero, so that equal numbers mean equal ids."""
    if not piece.isascii() or not delimiter.isascii():
        return False
    codes = np.frombuffer(f"\n{piece}\n".encode(), np.uint8)
    before, here, after = codes[:-2], codes[1:-1], codes[2:]
    starts = (before <= ord('"')) | (
        before == ord(delimiter)
    )  # white space and the quote come first in ASCII
    padded = (here == ord("0")) & (after >= ord("0")) & (after <= ord("9"))
    return not (starts & (padded | (here == ord("+")) | (here == ord("-")))).any()


def in_order_of_appearance(ids: list[str], arcs: Arcs) -> tuple[list[str], Arcs]:
    tails, heads, weights = arcs
    first = np.empty(len(ids), np.int64)
    first[np.column_stack([tails, heads]).ravel()[::-1]] = np.arange(2 * len(tails))[::-1]
    order = np.argsort(first)
    rank = np.argsort(order).astype(np.int32)
    return [ids[k] for k in order.tolist()], (rank[tails], rank[heads], weights)
