"""How the tolerance of a power is shared among its stages, and how much rounding they can add.

The stages are functions of G, but their errors are not, and so do not commute with the other stages. An error counts
by the most that the stages before and after it can amplify, which is read off a grid of eigenvalues t.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.split import EPSILON

# The stages are asked for this share of the tolerance in all; for less, where rounding may need the rest.
SPENT, SPENT_AT_RISK = 0.9, 0.4
# A bound on the rounding is used as it is up to this share of the tolerance. Above it, the rounding is measured.
UNMEASURED = 0.05
# Roundings in a stage. With this many the bound held on all the cases of the accuracy campaign in the tests.
ROUNDINGS = 16


@dataclass(frozen=True)
class Stage:
    """What comes before a stage and after it, as functions on the grid."""

    before: Array
    after: Array


@dataclass(frozen=True)
class ErrorBudget:
    """For G^p = G^after·G^(p − whole)·G^before, where the nonzero eigenvalues of G lie between `low` and `high`.

    The error of a result R is that of G^(−p/2)·R·G^(−p/2); with `one_sided`, that of G^(−p)·R, which a factor needs.
    """

    p: float
    before: int
    tol: float
    low: float
    high: float
    one_sided: bool

    @property
    def whole(self) -> int:
        return math.ceil(self.p)

    @property
    def has_fraction(self) -> bool:
        return self.p != self.whole

    @property
    def condition(self) -> float:
        return self.high / self.low if self.low > 1e-290 * self.high else np.inf

    @property
    def entering(self) -> float:
        """The power of G that weighs the input when the error is measured."""
        return 0.0 if self.one_sided else -self.p / 2

    @property
    def floor(self) -> float:
        """The rounding that no route avoids: that of the input or the output, or of one solve."""
        return EPSILON * self.condition_to(max(abs(self.p) * (1 if self.one_sided else 0.5), 0.5))

    @property
    def share(self) -> float:
        """What each of the inverse, the poles and the shifted solves may add."""
        at_risk = ROUNDINGS * self.floor * self.condition_to(0.5) > UNMEASURED * self.tol
        return (
            (SPENT_AT_RISK if at_risk else SPENT) * self.tol / ((self.whole < 0) + 2 * self.has_fraction or 1)
        )

    def condition_to(self, exponent: float) -> float:
        """A power of the condition number, short of overflow."""
        return math.exp(min(exponent * math.log(self.condition), 600))

    @cached_property
    def grid(self) -> Array:
        """The eigenvalues over the largest."""
        return np.geomspace(self.low / self.high, 1, 200)

    def stage(self, done: float, own: float) -> Stage:
        """The stage that applies the power `own` once the power `done` has been applied."""
        return Stage(self.grid ** (self.entering + done), self.grid ** (-self.entering - done - own))

    @property
    def whole_stages(self) -> list[Stage]:
        """The products with G, or with M⁺."""
        sign = 1 if self.whole > 0 else -1
        fraction = self.p - self.whole
        done = [*range(0, self.before, sign), *(fraction + k for k in range(self.before, self.whole, sign))]
        return [self.stage(power, sign) for power in done]

    def pole_stage(self, weight: float, shift: float, *, complement: bool = False) -> Stage:
        """The solve of one pole, with its weight. As a `complement` it is multiplied by σ and not by G."""
        stage = self.stage(self.before, self.p - self.whole)
        size = weight * self.high ** (self.whole - self.p - 1)
        return Stage(stage.before, size * stage.after * (shift / self.high / self.grid if complement else 1))

    def growth(self, stage: Stage, shift: float = 0.0) -> float:
        """How much the error of a solve counts in the result."""
        root = np.sqrt(self.grid + shift / self.high)
        return float((stage.before / root).max() * (stage.after / root).max())

    def solve_rounding(self, stage: Stage, shift: float = 0.0) -> float:
        """Noise in the right-hand side, in the solution, and in the products with M on the way."""
        shifted = self.grid + shift / self.high
        (before_half, before), (after_half, after) = (
            [(side / shifted**exponent).max() for exponent in (0.5, 1)]
            for side in (stage.before, stage.after)
        )
        return ROUNDINGS * EPSILON * float(before * after_half + before_half * after)

    def product_rounding(self, stage: Stage) -> float:
        """Of a polynomial in G of size 1."""
        return ROUNDINGS * EPSILON * float(stage.before.max() * stage.after.max())
