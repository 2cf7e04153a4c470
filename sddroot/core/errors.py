"""The errors and the warning that sddroot raises."""

import math
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

#: What lessens the rounding of any matrix.
ADD_TO_DIAGONAL = "add to the diagonal"


class SddrootError(Exception):
    """Base of every error that sddroot raises on purpose."""


class InputError(SddrootError, ValueError):
    """An argument or a file cannot be used. The message gives the cause, the place and the remedy."""


class AccuracyError(SddrootError):
    """The accuracy asked for is out of reach. The message says what was reached and what to change."""


class MissingExtraError(SddrootError, ImportError):
    """An optional dependency is not installed."""


class AccuracyWarning(UserWarning):
    """The result is valid, but far from what it approximates, or it rests on a doubtful reading of the input."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the package, however deep the call has gone."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "sddroot":
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def listed(items: Any, most: int = 10, show: Callable[[Any], str] = str) -> str:
    """The first few of a sequence, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + more


def rounded_up(value: float) -> str:
    """A tolerance to advise: one digit, and not below `value`."""
    return (
        f"{value:.0e}"
        if float(f"{value:.0e}") >= value
        else f"{value + 0.5 * 10.0 ** math.floor(math.log10(value)):.0e}"
    )


def rounding_error(what: str, floor: float, tol: float, remedy: str = ADD_TO_DIAGONAL) -> AccuracyError:
    """The refusal of a tolerance below the `floor`. Rounding varies from run to run, so the advice leaves room."""
    if not floor < 0.1:
        return AccuracyError(
            f"rounding in float64 leaves no digit of {what.removesuffix(',')}. No tol will do: {remedy}."
        )
    return AccuracyError(
        f"rounding in float64 limits {what} to an error of about {floor:.1e}, which leaves no room within "
        f"tol={tol:g}. Raise tol to {rounded_up(max(8 * floor, 2 * tol))}, or {remedy}."
    )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module}, which comes with the extra '{extra}' ({error}). "
            f'In a clone of sddroot, run: pip install ".[{extra}]"'
        ) from error
