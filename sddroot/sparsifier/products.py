"""What is to be sparsified: a mix of walks, each step of which is taken in one of a few graphs.

A polynomial of a Laplacian is a Laplacian (Proposition 1.2), and one of an SDDM matrix is SDDM (Lemma 5.1).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.split import Split
from sddroot.core.threads import checkpoint


@dataclass(frozen=True, eq=False)
class Layer:
    """A graph that stands for `steps` steps of the original walk."""

    split: Split
    steps: int = 1


@dataclass(frozen=True, eq=False)
class Product:
    """The adjacency matrix Σ_t α_t · A₁ D⁻¹ A₂ ⋯ D⁻¹ A_r, with r = lengths[t] and A_k = layers[pattern[k]].

    All layers share D, and each term reads the same in both directions.
    """

    layers: tuple[Layer, ...]
    pattern: Array
    lengths: Array
    coefficients: Array

    @classmethod
    def polynomial(cls, split: Split, alpha: Array) -> "Product":
        lengths = np.flatnonzero(alpha) + 1
        return cls((Layer(split),), np.zeros(lengths[-1], np.int64), lengths, alpha[lengths - 1])

    @classmethod
    def of(cls, *sequence: Layer) -> "Product":
        layers = tuple(dict.fromkeys(sequence))
        return cls(
            layers,
            np.array([layers.index(layer) for layer in sequence]),
            np.array([len(sequence)]),
            np.ones(1),
        )

    @property
    def base(self) -> Split:
        return self.layers[0].split

    @property
    def steps(self) -> Array:
        """Steps of the original walk in each term."""
        return np.cumsum(np.array([layer.steps for layer in self.layers])[self.pattern])[self.lengths - 1]

    @property
    def mean_steps(self) -> float:
        return float(self.coefficients @ self.steps)

    @property
    def parity(self) -> int:
        """0 or 1 if all terms are even or odd, and otherwise −1."""
        parities = np.unique(self.steps % 2)
        return int(parities[0]) if len(parities) == 1 else -1

    def slack(self) -> Array:
        """The slack of D − A, by a recurrence of nonnegative terms. Subtraction would cancel its digits."""
        total, lost = np.zeros(self.base.n), np.zeros(self.base.n)
        inverse = self.base.inverse_totals
        for split, coefficient in self._each_step() if self.base.slack.any() else ():
            lost = split.slack + split.graph @ (inverse * lost) + split.loops * inverse * lost
            total += coefficient * lost
        return total

    def moving_weight(self) -> Array:
        """The row sums of A, without the walks that take self-loops only."""
        inverse = self.base.inverse_totals
        total, moved, alive = np.zeros(self.base.n), np.zeros(self.base.n), np.ones(self.base.n)
        for split, coefficient in self._each_step():
            leaving = split.graph @ alive
            moved, alive = leaving + split.loops * inverse * moved, inverse * (leaving + split.loops * alive)
            total += coefficient * moved
        return total

    def _each_step(self) -> Iterator[tuple[Split, float]]:
        """The graph of each step, and the coefficient of the term that ends with it."""
        alpha = np.zeros(len(self.pattern))
        alpha[self.lengths - 1] = self.coefficients
        for index, coefficient in zip(self.pattern, alpha, strict=True):
            checkpoint()
            yield self.layers[index].split, coefficient
