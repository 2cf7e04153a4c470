"""The kinds of part that a saved factor can hold, and the checks that those of all methods share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.operators import BlockMap
from sddroot.core.split import Split


@dataclass(frozen=True)
class Kind:
    """A class, and the names of its fields in a file."""

    type: type
    fields: str
    #: Whether a loaded part fits together. The kernels check no bounds, so this must.
    fits: Callable[[Any], Any] = lambda part: True
    #: The first version of the format that has it.
    version: int = 1


def is_permutation(order: Array, n: int) -> bool:
    return np.array_equal(np.sort(order), np.arange(n))


def rows_fit(indptr: Array, indices: Array, values: Array, rows: int, columns: int) -> bool:
    pointers = len(indptr) == rows + 1 and indptr[0] == 0 and (np.diff(indptr) >= 0).all()
    inside = not len(indices) or 0 <= indices.min() <= indices.max() < columns
    return bool(pointers and inside and indptr[-1] == len(indices) == len(values))


def sized(n: int, *parts: Any) -> bool:
    def fits(part: Any) -> bool:
        return (
            part.shape == (n, n)
            if isinstance(part, BlockMap)
            else (part.n if isinstance(part, Split) else len(part)) == n
        )

    return all(fits(part) for part in parts if part is not None)
