"""The errors and the warning that sddroot raises."""

import math
import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from itertools import groupby
from types import ModuleType
from typing import Any, Self

from sddroot.core.spelling import Phrase, Term, call, joined, keyword

#: What lessens the rounding of any matrix.
ADD_TO_DIAGONAL = "add to the diagonal"


@dataclass(init=False)
class Remedy:
    """One way out of an error, which a program can follow.

    Attributes
    ----------
    wording : str
        A sentence, in which ``{}`` stands for the options, or else for the keyword or the call.
    options : dict
        The keyword arguments to add to the call that failed, or to `call` if there is one. It may be empty.
    keyword : str or None
        A keyword whose value only the user can know.
    call : str or None
        The function to use, by its name within sddroot.

    Examples
    --------
    >>> import sddroot as sr
    >>> try:
    ...     sr.inverse_sqrt([[4.0]], density=5)
    ... except sr.InputError as error:
    ...     print([remedy.options for remedy in error.remedies])
    [{'method': 'newton'}, {'method': 'maclaurin'}]
    """

    wording: str
    options: dict[str, Any]
    keyword: str | None
    call: str | None

    def __init__(
        self, wording: str, *, keyword: str | None = None, call: str | None = None, **options: Any
    ) -> None:
        self.wording, self.options, self.keyword, self.call = wording, options, keyword, call

    def __str__(self) -> str:
        return str(sentence(self))


def either(wording: str, **choices: Iterable[Any]) -> list[Remedy]:
    """A remedy for each value of each keyword. They share one sentence."""
    return [Remedy(wording, **{name: value}) for name, values in choices.items() for value in values]


def sentence(first: Remedy, *others: Remedy) -> str:
    """Remedies of one wording, with "or" between what they propose."""
    before, slot, after = first.wording.partition("{}")
    if not (slot and (first.options or first.keyword or first.call)):
        return first.wording
    if len(first.options) == 1 and all(other.options.keys() == first.options.keys() for other in others):
        [name] = first.options
        return before + keyword(name, *(remedy.options[name] for remedy in (first, *others))) + after
    return before + joined(" or ", map(_proposal, (first, *others))) + after


def _proposal(remedy: Remedy) -> str:
    options = joined(" and ", (keyword(*option) for option in remedy.options.items()))
    return options or (call(remedy.call) if remedy.call else keyword(str(remedy.keyword)))


def advised(cause: str, *remedies: Remedy | str) -> str:
    """A whole message: the cause, and then the remedies."""
    groups = groupby(_as_remedies(remedies), lambda remedy: remedy.wording)
    return joined(" ", [cause, *(sentence(*group) for _, group in groups)])


def _as_remedies(given: Iterable[Remedy | str]) -> tuple[Remedy, ...]:
    return tuple(remedy if isinstance(remedy, Remedy) else Remedy(str(remedy)) for remedy in given if remedy)


class SddrootError(Exception):
    """Base of every error that sddroot raises on purpose.

    Attributes
    ----------
    remedies : tuple of Remedy
        The ways out. A string that is passed for one becomes its wording, unless it is empty.
    """

    # A pickle keeps these parts, where it would keep only the text of a Phrase.
    _cause: tuple[str | Term, ...] = ()
    remedies: tuple[Remedy, ...] = ()

    def __init__(self, cause: str = "", *remedies: Remedy | str, **details: Any) -> None:
        super().__init__(*self.restated(cause, *remedies).args, **details)

    def __str__(self) -> str:
        return str(advised(self.cause, *self.remedies)) or super().__str__()

    @property
    def cause(self) -> Phrase:
        """What is wrong, and where."""
        return Phrase(*self._cause)

    def restated(self, cause: str, *remedies: Remedy | str) -> Self:
        """This very error, with another cause and other remedies.

        :meta private:
        """
        self._cause, self.remedies = Phrase(cause).parts, _as_remedies(remedies)
        self.args = (str(advised(cause, *remedies)),)
        return self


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


def rounding_error(
    what: str, floor: float, tol: float, remedy: str = ADD_TO_DIAGONAL, *more: Remedy
) -> AccuracyError:
    """The refusal of a tolerance below the `floor`. Rounding varies from run to run, so the advice leaves room."""
    if not floor < 0.1:
        cause = f"rounding in float64 leaves no digit of {what.removesuffix(',')}."
        return AccuracyError(cause, f"No tol will do: {remedy}.", *more)
    cause = f"rounding in float64 limits {what} to an error of about {floor:.1e}, which leaves no room"
    larger = raise_to("tol", max(8 * floor, 2 * tol), remedy)
    return AccuracyError(f"{cause} within " + keyword("tol", tol) + ".", larger, *more)


def raise_to(name: str, least: float, otherwise: str = "") -> Remedy:
    """The advice of a larger tolerance."""
    value = rounded_up(least)
    options: dict[str, Any] = {name: float(value)}
    return Remedy(f"Raise {name} to {value}{otherwise and ', or ' + otherwise}.", **options)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module}, which comes with the extra '{extra}' ({error}).",
            f'In a clone of sddroot, run: pip install ".[{extra}]"',
        ) from error
