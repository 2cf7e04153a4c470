"""Text that names keywords and functions. It reads as Python, and another front end can spell those its own way."""

import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple


class Term(NamedTuple):
    """A keyword with the values among which to choose, or without `values` a bare name."""

    name: str
    values: tuple[Any, ...] | None = None

    def __str__(self) -> str:
        return self.name if self.values is None else f"{self.name}=" + " or ".join(map(literal, self.values))


class Phrase(str):
    """A string that remembers its terms. ``+`` keeps them, and an f-string or a pickle leaves the plain text."""

    parts: tuple[str | Term, ...]

    def __new__(cls, *pieces: object) -> "Phrase":
        parts = [part for piece in pieces for part in (piece.parts if isinstance(piece, cls) else [piece])]
        phrase = super().__new__(cls, "".join(map(str, parts)))
        phrase.parts = tuple(part if isinstance(part, Term) else str(part) for part in parts)
        return phrase

    def __add__(self, other: str) -> "Phrase":
        return Phrase(self, other)

    def __radd__(self, other: str) -> "Phrase":
        return Phrase(other, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def spelled(self, spell: Callable[[Term], str | None]) -> str:
        """The text in other terms. One for which `spell` gives None stays as in Python."""
        return "".join(spell(part) or str(part) if isinstance(part, Term) else part for part in self.parts)


def joined(separator: str, pieces: Iterable[str]) -> str:
    """`str.join` that keeps the terms. Without any it gives a plain string, which every library can store."""
    phrase = Phrase(*[part for piece in pieces for part in (separator, piece)][1:])
    return phrase if any(isinstance(part, Term) for part in phrase.parts) else str(phrase)


def literal(value: object) -> str:
    if isinstance(value, float):
        return f"{value:g}" if float(f"{value:g}") == value else str(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else str(value)


def keyword(name: str, *values: object) -> Phrase:
    """Such as ``method="schur" or "exact"``, which in the shell is ``--method schur or exact``."""
    return Phrase(Term(name, values))


def named(name: str) -> Phrase:
    """A keyword by its bare name, which in the shell is its flag."""
    return Phrase(Term(name))


def call(name: str) -> Phrase:
    """A function, which in the shell is the command that does its job."""
    return Phrase(Term(name))
