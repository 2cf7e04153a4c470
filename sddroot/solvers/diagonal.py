"""The cheapest chain of all: the diagonal, and each component's constant. On an expander it suffices."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sddroot.core.blocks import Array, Block, Step
from sddroot.core.lanczos import step_of
from sddroot.core.maps import add_group_sums
from sddroot.core.split import Split
from sddroot.core.whitening import Level, Whitening

# Up to this condition number, the diagonal beats the elimination factor, which is at its dearest on such graphs.
EXPANDER = 20.0


@dataclass(frozen=True, eq=False)
class Diagonal(Whitening):
    """Z = D^(−1/2)·(I + Σ_c (g_c − 1)·u_c u_cᵀ), where u_c is D^(1/2)·1 on component c, with length 1.

    The gain g_c lifts the Rayleigh quotient of the constant to 1.
    """

    matrix: Split
    component: Array
    gains: Array

    @classmethod
    def of(cls, split: Split) -> "Diagonal":
        component = split.traversal.component
        volume, slack = np.bincount(component, split.diagonal), np.bincount(component, split.slack)
        return cls(
            split, component, np.sqrt(np.divide(volume, slack, out=np.ones(len(slack)), where=slack > 0))
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.n, self.matrix.n

    @property
    def nonzeros(self) -> int:
        return self.matrix.n

    @cached_property
    def _scalings(self) -> tuple[Array, Array, Array]:
        diagonal = self.matrix.diagonal
        return (
            np.sqrt(diagonal),
            1 / np.sqrt(diagonal),
            (self.gains - 1) / np.bincount(self.component, diagonal),
        )

    def apply(self, x: Block) -> Block:
        root, inverse_root, shares = self._scalings
        return add_group_sums(x, self.component, shares, keep=inverse_root, weigh=root)

    def apply_transposed(self, x: Block) -> Block:
        root, inverse_root, shares = self._scalings
        return add_group_sums(x, self.component, shares, keep=inverse_root, spread=root)

    def stepper(self, like: Block) -> Step:
        return step_of(lambda x: self.apply_transposed(self.matrix @ self.apply(x)))

    def astype(self, dtype: Any) -> "Diagonal":
        return self  # the kernels convert each weight as they load it

    def levels(self) -> tuple[Level, ...]:
        return ()


def has_a_chance(split: Split, limit: float) -> bool:
    """Whether a large slack or a small diameter might keep the condition number that the diagonal leaves in bounds."""
    # Layers count on across components, so their ratio is the mean depth of one.
    return slack_bound(
        split
    ) < limit or split.traversal.layer.max() / split.traversal.components < 2 * np.log2(split.n)


def slack_bound(split: Split) -> float:
    """A bound on the condition number that the diagonal leaves. Positive entries use up a row's slack."""
    surplus = split.surplus
    return float(2 * (split.diagonal / surplus).max()) if surplus.min() > 1e-290 else np.inf
