"""How well the data determine a root or a generator: its range over the tables that could have given the same data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sddroot.markov.checks import Chain
from sddroot.markov.dense.functions import MatrixFunction
from sddroot.markov.dense.resampling import confidence_limits
from sddroot.markov.dense.rules import Rules
from sddroot.saved import reducing

# Tables drawn within the rounding.
ROUNDED_TABLES = 24
# A range of an entry is wide above this. One from rounding must also be this many times wider than the rounding.
WIDE, MAGNIFIED = 0.05, 3.0


@reducing
class Ranges(NamedTuple):
    """How far each entry of a root or a generator could lie from the one given, as estimated from the data.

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
class Uncertainty:
    """What is needed to find the ranges of X, which is near that `function` of the chain."""

    rules: Rules
    function: MatrixFunction
    X: np.ndarray

    @property
    def source(self) -> str:
        chain = self.rules.chain
        return (
            "the counts"
            if chain.is_sampled
            else "the digits given"
            if chain.row_rounding.any()
            else "float64"
        )

    def ranges(self) -> Ranges:
        """X is moved as much as the principal root or logarithm moves, which is quick to find."""
        chain = self.rules.chain
        function = self.function
        X = self.X
        rivals = function.rivals(X, chain.row_rounding.max())
        ends = [X, *(X + shift for shift in self._shifts())]
        ends += [function.project(rival, self.rules.allowed) for rival in rivals]
        return Ranges(function.clip(np.min(ends, axis=0)), function.clip(np.max(ends, axis=0)))

    def _shifts(self) -> list[np.ndarray]:
        """A move that was never seen may still happen, unless the user forbade it."""
        chain = self.rules.chain
        function = self.function
        possible = self.rules.possible
        P = chain.matrix
        if chain.totals is not None and chain.is_sampled:
            centre = function(P)
            free = possible & (chain.totals > 0)[:, None]
            return [np.where(free, end - centre, 0) for end in confidence_limits(function, P, chain.totals)]
        if not chain.row_rounding.any():
            return []
        low = high = centre = function.project(function(P), possible)
        for table in _rounded_tables(chain, self.rules.absorbing):
            moved = function.project(function(table), possible)
            low = np.minimum(low, moved)
            high = np.maximum(high, moved)
        return [low - centre, high - centre]

    def is_wide(self, ranges: Ranges) -> bool:
        return bool((ranges.high - ranges.low).max() > max(WIDE, 2 * MAGNIFIED * self.rules.chain.rounding))

    def widest(self, ranges: Ranges) -> str:
        low, high = ranges
        name = self.rules.chain.name
        i, j = np.unravel_index((high - low).argmax(), low.shape)
        move = f"the {self.function.entry} of moving from {name(i)} to {name(j)}"
        return f"{move} lies between {low[i, j]:.4g} and {high[i, j]:.4g}"


def _rounded_tables(chain: Chain, absorbing: np.ndarray) -> Iterator[np.ndarray]:
    """Corners of the box that the rounding leaves. A printed 0 is rounded too, except in an absorbing row."""
    P = chain.matrix
    rng = np.random.default_rng(0)
    rounding = chain.row_rounding[:, None]
    rounding[absorbing] = 0
    for _ in range(ROUNDED_TABLES):
        table = np.maximum(P + rounding * rng.choice([-1, 1], P.shape), P / 2)
        yield table / table.sum(axis=1, keepdims=True)
