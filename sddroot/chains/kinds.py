"""The types of the fields in a saved factor, and the checks that the parts of all methods share.

The kernels check no bounds and take no care of NaN, so nothing reaches them that has not passed here.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.maps import BlockMap
from sddroot.core.series import Series
from sddroot.core.split import Split
from sddroot.core.whitening import Level, Whitening


def _array(*dtypes: str) -> Callable[[Any], bool]:
    return lambda value: (
        isinstance(value, np.ndarray) and value.dtype in dtypes and bool(np.isfinite(value).all())
    )


def _instance(kind: type) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, kind)


_TYPES: dict[str, Callable[[Any], bool]] = {
    "i4": _array("i4"),
    "i8": _array("i8"),
    "index": _array("i4", "i8"),
    "f8": _array("f8"),
    "floats": _array("f4", "f8"),
    "real": lambda value: type(value) in (int, float) and math.isfinite(value),
    "whole": lambda value: type(value) is int,
    "bool": _instance(bool),
    "text": _instance(str),
    "csr": _instance(sp.csr_array),
    "map": _instance(BlockMap),
    "chain": _instance(Whitening),
    "split": _instance(Split),
    "matrix": lambda value: isinstance(value, Split | BlockMap),
    "series": _instance(Series),
    "level": _instance(Level),
}


def has_type(value: Any, name: str) -> bool:
    if name.endswith("?"):
        return value is None or has_type(value, name[:-1])
    if name.endswith("*"):
        return isinstance(value, tuple) and all(has_type(item, name[:-1]) for item in value)
    return _TYPES[name](value)


def is_permutation(order: Array, n: int) -> bool:
    return np.array_equal(np.sort(order), np.arange(n))


def rows_fit(indptr: Array, indices: Array, values: Array, rows: int, columns: int) -> bool:
    # Differences could overflow, so neighbours are compared.
    pointers = len(indptr) == rows + 1 and indptr[0] == 0 and (indptr[1:] >= indptr[:-1]).all()
    inside = not len(indices) or 0 <= indices.min() <= indices.max() < columns
    return bool(pointers and inside and indptr[-1] == len(indices) == len(values))


def sized(n: int, *parts: Any) -> bool:
    def fits(part: Any) -> bool:
        if isinstance(part, BlockMap):
            return part.shape == (n, n)
        return (part.n if isinstance(part, Split) else len(part)) == n

    return all(fits(part) for part in parts if part is not None)
