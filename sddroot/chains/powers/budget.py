"""How the tolerance of a power is shared among its stages."""

import math
from dataclasses import dataclass

import numpy as np

from sddroot.core.split import EPSILON

# The stages are asked for this share of the tolerance in all, so that their measured errors sum to less.
SPENT = 0.9
# Powers of the condition number are cut off here: they are hopeless long before, and must not overflow.
_MAX_EXPONENT = 15


@dataclass(frozen=True)
class ErrorBudget:
    """For G^p = G^after·G^(p − whole)·G^before, where G has that condition number.

    With `one_sided` the error bounds ‖G^(−p)·result − I‖, which a factor needs.
    """

    p: float
    before: int
    tol: float
    condition: np.float64
    one_sided: bool

    @property
    def whole(self) -> int:
        return math.ceil(self.p)

    @property
    def has_fraction(self) -> bool:
        return self.p != self.whole

    @property
    def inverses(self) -> list[float]:
        """For each product with M⁺, the power that has been applied before it."""
        fraction = self.p - self.whole
        return [*range(0, self.before, -1), *(fraction + k for k in range(self.before, self.whole, -1))]

    @property
    def rounding(self) -> float:
        return 4 * EPSILON * self.raised(max(abs(self.p) * (1 if self.one_sided else 0.5), 0.5))

    @property
    def share(self) -> float:
        """What each of the inverse, the poles and the shifted solves may add."""
        return (SPENT * self.tol - self.rounding) / (bool(self.inverses) + 2 * self.has_fraction or 1)

    @property
    def inverse_growth(self) -> float:
        """How much the error of M⁺ counts in the result."""
        return sum(self._growth(-1, earlier) for earlier in self.inverses)

    @property
    def fraction_growth(self) -> float:
        """How much the error of the shifted solves counts in the result."""
        return self._growth(self.p - self.whole, self.before)

    def raised(self, exponent: float) -> float:
        """A power of the condition number."""
        return float(self.condition ** min(exponent, _MAX_EXPONENT))

    def _growth(self, exponent: float, earlier: float) -> float:
        """How much the other stages can amplify the error of one that does not commute with them."""
        return self.raised(abs(earlier + exponent / 2 - (0 if self.one_sided else self.p / 2)))
