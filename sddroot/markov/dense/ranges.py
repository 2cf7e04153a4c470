"""How well the data determine a root: its range over the tables that could have given the same data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sddroot.markov.checks import Chain
from sddroot.markov.dense.principal import EPS, SchurForm
from sddroot.markov.dense.projection import project_rows
from sddroot.markov.dense.rules import Rules

# Tables drawn within the rounding, and by the bootstrap.
ROUNDED_TABLES, RESAMPLED_TABLES = 24, 100
# A range of an entry is wide above this. One from rounding must also be this many times wider than the rounding.
WIDE, MAGNIFIED = 0.05, 3.0


class Ranges(NamedTuple):
    """How far each entry of a root could lie from the one given, for all that the data show. It is an estimate.

    Attributes
    ----------
    low, high : ndarray or DataFrame
        The two ends for each entry.

    Examples
    --------
    >>> import sddroot as sr
    >>> low, high = sr.markov.root([[0.82, 0.18], [0.18, 0.82]], 2).ranges
    >>> bool(low[0, 1] <= 0.1 <= high[0, 1])
    True
    """

    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True, eq=False)
class Doubt:
    """What is needed to find the ranges of a root X."""

    rules: Rules
    q: float
    X: np.ndarray

    @property
    def source(self) -> str:
        chain = self.rules.chain
        return (
            "the counts" if chain.totals is not None else "the digits given" if chain.rounding else "float64"
        )

    def ranges(self) -> Ranges:
        """The root is moved as much as the projected principal root moves, which is quick to find."""
        chain, X, allowed = self.rules.chain, self.X, self.rules.allowed

        def projected(P: np.ndarray) -> np.ndarray:
            return project_rows(SchurForm(P).root(self.q), allowed)

        low, high = X.copy(), X.copy()
        if chain.totals is not None or chain.rounding:
            roots = np.array(
                [projected(table) for table in _tables(chain)], np.float32 if len(X) > 200 else float
            )
            ends = np.quantile(roots, (0, 1) if chain.totals is None else (0.025, 0.975), axis=0)
            low, high = X + (ends - projected(chain.matrix))
        others = [X, low, high, *(project_rows(other, allowed) for other in self._without_faint_modes())]
        return Ranges(np.clip(np.min(others, axis=0), 0, 1), np.clip(np.max(others, axis=0), 0, 1))

    def _without_faint_modes(self) -> list[np.ndarray]:
        """A mode whose q-th power is lost in the rounding may as well decay faster, or as slowly as that allows."""
        values, vectors = np.linalg.eig(self.X)
        limit = max(self.rules.chain.rounding, EPS) ** (1 / self.q)
        if not (faint := np.abs(values) < limit).any() or self.q <= 1:
            return []
        modes, duals = vectors[:, faint], np.linalg.pinv(vectors)[faint]
        return [self.X + (modes * (size - values[faint]) @ duals).real for size in (limit / 2, limit)]

    def is_wide(self, ranges: Ranges) -> bool:
        chain = self.rules.chain
        return bool((ranges.high - ranges.low).max() > max(WIDE, 2 * MAGNIFIED * chain.rounding))

    def widest(self, ranges: Ranges) -> str:
        (low, high), name = ranges, self.rules.chain.name
        i, j = np.unravel_index((high - low).argmax(), low.shape)
        return f"the chance of moving from {name(i)} to {name(j)} lies between {low[i, j]:.4g} and {high[i, j]:.4g}"


def _tables(chain: Chain) -> list[np.ndarray]:
    """Moves that never happen stay so."""
    P, rng = chain.matrix, np.random.default_rng(0)
    if chain.totals is not None:
        totals = np.maximum(np.round(chain.totals), 1).astype(np.int64)
        return [rng.multinomial(totals, P) / totals[:, None] for _ in range(RESAMPLED_TABLES)]
    shifts = np.minimum(chain.rounding, P / 2) * rng.choice([-1, 1], (ROUNDED_TABLES, *P.shape))
    return list((P + shifts) / (P + shifts).sum(axis=2, keepdims=True))
