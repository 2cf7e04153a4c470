"""How long a chain will take, from the time of its steps and its condition number."""

from dataclasses import dataclass, replace

import numpy as np

from sddroot.chains.request import HOPELESS_CONDITION, Request
from sddroot.core import costs
from sddroot.core.costs import Timing
from sddroot.core.noise import PROBES
from sddroot.core.series import expected_degree

# Measuring a chain takes about this many Lanczos steps on the problems of docs/performance.md; an exact one, this many.
LANCZOS_STEPS, EXACT_LANCZOS_STEPS = 25, 2
# In steps of a chain: a step of conjugate gradients, and the noise and the last product of a draw.
CG_STEP, DRAW_STEPS = 1.4, 1.5
# The steps of conjugate gradients that rounding can leave to an exact factor.
EXACT_CG_STEPS = 5


@dataclass(frozen=True)
class Crude:
    """What is predicted of a crude chain Z. An exact one has the condition number 1."""

    #: Its set-up, and a step with ZᵀMZ.
    step: Timing
    condition: float
    #: Whether the rounding of its factor has no bound, and must be measured too.
    is_checked: bool = False
    is_measured: bool = False

    def degree(self, tol: float) -> float:
        return expected_degree(self.condition, tol)

    def measured(self, tol: float) -> Timing:
        """A step, with the measurement in its set-up."""
        steps = EXACT_LANCZOS_STEPS if self.condition == 1 else max(LANCZOS_STEPS, self.degree(tol))
        return self.step if self.is_measured else self.step + Timing(self.measuring(steps))

    def measuring(self, steps: float) -> float:
        return steps * (self.step.alone + costs.seconds("Python", 0, 1, 0))

    def factor(self, tol: float, paired: bool = True) -> Timing:
        """A draw. Those in pairs take half the steps of a product."""
        pairs, whole = (
            self.degree(tol) / lanes + DRAW_STEPS if self.condition > 1 else 0.5 for lanes in (2, 1)
        )
        checking = Timing(2 * (pairs + whole) * self.step.shared(PROBES) * self.is_checked)
        return self.measured(tol).repeated(pairs if paired else whole) + checking

    def inverse(self, tol: float) -> Timing:
        """A solve by a fixed series."""
        return self.measured(tol).repeated(self.degree(tol) + 1)

    def iterated(self, tol: float) -> Timing:
        """A solve by conjugate gradients, which needs no measurement."""
        return self.step.repeated(CG_STEP * self.degree(tol) if self.condition > 1 else 1)

    def usual_steps(self, tol: float) -> float:
        """Of conjugate gradients."""
        return self.degree(tol) if self.condition > 1 else EXACT_CG_STEPS

    def seconds(self, request: Request) -> float:
        """For the set-up, and for all draws or all solves."""
        return (self.iterated if request.solving else self.factor)(request.tol).total(request.draws)

    def break_even(self, request: Request, seconds: float) -> float:
        """The condition number at which, once it is set up, the rest would take so long."""
        ready = replace(self, step=replace(self.step, setup=0.0, factoring=0.0), is_measured=False)
        conditions = np.geomspace(2, HOPELESS_CONDITION, 40)
        slower = (c for c in conditions.tolist() if replace(ready, condition=c).seconds(request) > seconds)
        return next(slower, HOPELESS_CONDITION)
