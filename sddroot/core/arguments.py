"""Checks of numbers, names and vectors at the public door."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.errors import InputError, Remedy
from sddroot.core.spelling import named


def real_number(value: Any, name: str, *, least: float = -math.inf, hint: Remedy | str = "") -> float:
    """`value` as a finite float. The `hint` ends the message."""
    number: Any = value
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not (abs(number) < math.inf and number >= least)
    ):
        bound = f", {least:g} or more" if least > -math.inf else ""
        raise InputError(named(name) + f" must be a finite number{bound}, not {value!r}.", hint)
    return float(value)


def positive_number(value: Any, name: str) -> float:
    """`value` as a finite float above zero."""
    if real_number(value, name) <= 0:
        raise InputError(named(name) + f" must be positive, not {value!r}.", "Pass a number above 0.")
    return float(value)


def whole_number(
    value: Any, name: str, *, least: int, most: float = math.inf, hint: Remedy | str = ""
) -> int:
    """`value` as an integer within limits. The `hint` ends the message."""
    number: Any = value
    real = isinstance(value, Real) and not isinstance(value, bool) and abs(number) < math.inf
    if not (real and least <= number <= most and number % 1 == 0):
        limits = f"of at least {least}" if most == math.inf else f"from {least} to the limit of {most:,}"
        raise InputError(named(name) + f" must be a whole number {limits}, not {value!r}.", hint)
    return int(number)


def true_or_false(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}={value!r} is not allowed.", "Pass True or False.")
    return bool(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """`value`, if it is one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}.", f"Choose from {', '.join(map(repr, choices))}.")
    return value


def real_array(values: Any, name: str) -> np.ndarray:
    """`values` as a finite float64 array, which may share the caller's memory."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries.", "Fill them in, or leave them out.")
    try:
        array = np.asarray(values.toarray() if sp.issparse(values) else values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of real numbers: {error}.", "Pass one.") from error
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist())
        raise InputError(
            f"{name}{list(place)} is {np.atleast_1d(array)[place]}.", "Replace it with a finite number."
        )
    return array
