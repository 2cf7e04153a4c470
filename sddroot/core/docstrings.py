"""A parameter or a reference that several calls share is written once, and `help` shows it with each of them."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

from sddroot.core.references import CITATIONS

Public = TypeVar("Public", bound=Callable[..., Any])

_SECTION = re.compile(r"(?<=Parameters\n----------\n).*?(?=\n\n|\Z)", re.DOTALL)
_CITED = re.compile(r"^[A-Z][^.()\n]* \(\d{4}\)\.", re.MULTILINE)
_COMMON = """Parameters
----------
rng : int or numpy.random.Generator, optional
    The source of randomness. The same seed gives the same result on any number of threads, and None a fresh one.
threads : int, optional
    How many threads to use. By default all the cores that the process may use.
progress : bool or callable, optional
    True shows a bar. A function is called with ``(stage, done, total)``, from any thread."""


def documented(*sources: Any) -> Callable[[Public], Public]:
    """Complete a docstring's Parameters from those of the `sources`, in the order of the signature.

    A line that begins as a citation does, with its authors and year, gets the rest of it.
    """

    def complete(public: Public) -> Public:
        text = inspect.cleandoc(public.__doc__ or "")
        entries = _entries(_COMMON)
        for source in sources:
            entries |= _entries(inspect.cleandoc(source.__doc__ or ""))
        entries |= _entries(text)
        listed = dict.fromkeys(
            entries[name] for name in inspect.signature(public).parameters if name in entries
        )
        text = _SECTION.sub(lambda _: "\n".join(listed), text)
        public.__doc__ = _CITED.sub(lambda found: CITATIONS[found[0]], text)
        return public

    return complete


def _entries(text: str) -> dict[str, str]:
    """Each name's entry, which may describe several names."""
    entries = [entry for section in _SECTION.findall(text) for entry in re.split(r"\n(?=\S)", section)]
    return {name: entry for entry in entries for name in re.findall(r"\w+", re.split(" : |\n", entry)[0])}
