"""What the file of a route defines. Its evidence has independent exact rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sddroot.chains.request import Request
from sddroot.core import costs
from sddroot.core.costs import Timing
from sddroot.core.noise import PROBES
from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.posteriors.plane import Gain, Plane
from sddroot.gaussian.precisions.base import PowerPrecision, accurately

# Peak bytes for each variable, in the blocks with which any posterior is checked.
BYTES_A_VARIABLE = 1200


class Cost(NamedTuple):
    #: Of the set-up, the mean included, and of a draw.
    timing: Timing
    #: The seconds that exact variances would add.
    variances: float
    memory: float
    #: The condition number that is assumed of a crude factor, and the seconds for each further unit of its root.
    condition: float = 1.0
    slope: float = 0.0
    #: The method that "auto" is to take for the sum, if the cost rests on one.
    method: str | None = None

    @classmethod
    def assuming(cls, condition: float, at: Callable[[float], "Cost"], draws: float) -> "Cost":
        """For a cost that is known `at` each condition number. A refinement's steps grow as the root of that."""
        found = at(condition)
        growth = at(4 * condition).timing.total(draws) - found.timing.total(draws) if condition > 1 else 0.0
        return found._replace(condition=condition, slope=growth / condition**0.5)


@dataclass(frozen=True)
class Route:
    name: str
    #: The gain for the rows that are not in the precision. None if rounding defeats it.
    gain: Callable[[Plane, Request], Gain | None]
    #: With all rows projected.
    cost: Callable[[PowerPrecision, Evidence, Request], Cost]


class Maps(NamedTuple):
    """The timings of what a projection needs of a precision."""

    n: int
    draw: Timing
    factor: Timing
    solver: Timing
    product: Timing

    @classmethod
    def of(cls, prior: PowerPrecision, request: Request) -> "Maps":
        factors = (prior.factor_timing(request, paired) for paired in (True, False))
        return cls(prior.n, *factors, prior.solver_timing(request), prior.timing(prior.power, accurately()))  # type: ignore[call-arg]

    def projected(self, gain: Timing) -> Timing:
        """Of the whole posterior. Its correction is measured on a block of probes, and its mean takes two rounds."""
        correction = gain + costs.copies(12 * self.n)
        checking = Timing(2 * self.factor.on(PROBES) + 3 * correction.on(PROBES)) + self.product.spent(
            PROBES, 2
        )
        mean = self.solver.spent(1, 2) + Timing(2 * gain.alone)
        return self.draw + correction + checking + mean + Timing(costs.seconds("projection", 1, self.n))
