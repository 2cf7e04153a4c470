"""What a command reports, in words or as JSON."""

import dataclasses
import json
import math
import time
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from sddroot.cli.terms import shell_terms

if TYPE_CHECKING:
    from sddroot.chains.factor import Factor
    from sddroot.io import Places, Points


class Summary:
    """Named facts, notes, and perhaps the result itself."""

    def __init__(self) -> None:
        self.facts: dict[str, Any] = {}
        self.notes: list[str] = []
        #: A table that explains the facts, and the result where no file takes it. Both are for people.
        self.detail, self.result = "", ""
        #: The same for programs.
        self.data: dict[str, Any] = {}
        self._started = time.perf_counter()

    def add(self, **facts: Any) -> None:
        """Record facts; None stands for one that does not apply."""
        for name, value in facts.items():
            if value is not None:
                self.facts[name] = shell_terms().text(value) if isinstance(value, str) else value

    def note(self, notes: Iterable[str]) -> None:
        self.notes += [note for note in map(shell_terms().text, notes) if note not in self.notes]

    def add_factor(self, factor: "Factor", *, table: bool = False) -> None:
        """How a factor was made, and with `table` each of its levels."""
        self.add(
            method=factor.method,
            why=factor.reason or "it was asked for",
            levels=len(factor.levels),
            factor_nonzeros=factor.nonzeros,
            chain_condition=factor.condition,
            refinement_steps=factor.degree,
            error=factor.error,
        )
        self.data["by_level"] = [dataclasses.asdict(level) for level in factor.levels]
        if table and factor.levels:
            self.detail = factor.table()

    def add_columns(self, table: "Points | Places", prefix: str = "") -> None:
        """Which columns of a table were used. The `prefix` tells a second table from the first."""
        names = table.columns
        facts = {
            "coordinate_columns": names.coordinates,
            "value_column": names.value,
            "noise_column": names.noise,
            "covariate_columns": names.covariates or None,
        }
        self.add(**{prefix + name: fact for name, fact in facts.items()})

    def text(self) -> str:
        facts = self.facts | {"time": f"{time.perf_counter() - self._started:.2f} s"}
        width = max(map(len, facts))
        lines = [f"{name.replace('_', ' '):<{width}}  {_shown(name, value)}" for name, value in facts.items()]
        lines += [f"note: {note}" for note in self.notes]
        return "\n\n".join(filter(None, [self.result, "\n".join(lines), self.detail]))

    def json(self) -> str:
        whole = self.facts | {"seconds": time.perf_counter() - self._started, "notes": self.notes} | self.data
        return json.dumps(_strict(whole), allow_nan=False)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells as a table: the first column to the left, and the others to the right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows)


def _shown(name: str, value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) and name != "seed":
        return f"{value:,}"
    if isinstance(value, list | tuple):
        return ", ".join(_shown(name, item) for item in value[:12]) + ", ..." * (len(value) > 12)
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _strict(value: Any) -> Any:
    """Plain Python values, with the strings "inf" and "nan" for what JSON has no number for."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
