"""Checks of numbers, names and vectors at the public door."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.errors import InputError


def real_number(value: Any, name: str) -> float:
    """`value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name}={value!r} is not a finite real number. Pass one.")
    return float(value)


def positive_number(value: Any, name: str) -> float:
    """`value` as a finite float above zero."""
    if real_number(value, name) <= 0:
        raise InputError(f"{name}={value!r} is not positive. Pass a number above 0.")
    return float(value)


def whole_number(value: Any, name: str, *, least: int, most: float = math.inf) -> int:
    """`value` as an integer within limits."""
    if real_number(value, name) != int(value) or value < least:
        raise InputError(f"{name}={value!r} is not allowed. Pass a whole number of at least {least}.")
    if value > most:
        raise InputError(f"{name}={value!r} is above the limit. Pass at most {most:,}.")
    return int(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """`value`, if it is one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is unknown. Choose from {', '.join(map(repr, choices))}.")
    return value


def real_array(values: Any, name: str) -> np.ndarray:
    """`values` as a finite float64 array, which may share the caller's memory."""
    try:
        array = np.asarray(values.toarray() if sp.issparse(values) else values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of real numbers: {error}. Pass one.") from error
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist())
        raise InputError(
            f"{name}{list(place)} is {np.atleast_1d(array)[place]}. Replace it with a finite number."
        )
    return array
