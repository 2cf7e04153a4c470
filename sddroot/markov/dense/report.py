"""How a small result is judged and shown."""

import textwrap
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from sddroot.core.errors import AccuracyWarning
from sddroot.markov.checks import Labels

# A Frobenius error up to this is rounding.
EXACT = 1e-10
# One percentage point in a transition probability: more than the rounding of any printed table.
LARGE_ERROR = 0.01
MAX_SHOWN_STATES = 12


def warn_if_large(max_error: float, what: str, notes: Iterable[str]) -> None:
    """Warn the caller of a public function whose result is far from P."""
    if max_error > LARGE_ERROR:
        message = " ".join([f"{what} differs from P by up to {max_error:.3g} in an entry.", *notes])
        warnings.warn(message, AccuracyWarning, stacklevel=3)


def summary(heading: Iterable[str], matrix: Any, labels: Labels | None, notes: Iterable[str]) -> str:
    """The heading, the matrix if it fits on a screen, and the notes."""
    values = np.asarray(matrix)
    lines = list(heading)
    if len(values) <= MAX_SHOWN_STATES:
        names = [str(label) for label in labels or range(len(values))]
        cells = [["", *names]]
        cells += [
            [name, *(f"{x:.6f}" if x else "0" for x in row)] for name, row in zip(names, values, strict=True)
        ]
        first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines += ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in cells]
    lines += [textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  ") for note in notes]
    return "\n".join(lines)
