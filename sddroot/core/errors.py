"""The errors and the warning that sddroot raises."""

import sys
import warnings
from importlib import import_module
from types import ModuleType


class SddrootError(Exception):
    """Base of every error that sddroot raises on purpose."""


class InputError(SddrootError, ValueError):
    """An argument or a file cannot be used. The message gives the cause, the place and the remedy."""


class AccuracyError(SddrootError):
    """The accuracy asked for is out of reach. The message says what was reached and what to change."""


class MissingExtraError(SddrootError, ImportError):
    """An optional dependency is not installed."""


class AccuracyWarning(UserWarning):
    """The result is valid, but far from what it approximates."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the package, however deep the call has gone."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "sddroot":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module}, which comes with the extra '{extra}' ({error}). "
            f'In a clone of sddroot, run: pip install ".[{extra}]"'
        ) from error
