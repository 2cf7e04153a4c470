"""pyamg's cycle, which preconditions solves. It gives no factor."""

from sddroot.chains.algorithm import Algorithm, Forecast
from sddroot.chains.forecast import CG_STEP, Crude
from sddroot.chains.request import Request
from sddroot.core import costs
from sddroot.core.split import Split
from sddroot.solvers.multigrid import multigrid_preconditioner

# With this condition number the cycle takes its usual ten steps, for a residual of 1e-8.
CYCLE_CONDITION, CYCLES = 1.8, 10


def counts(split: Split) -> tuple[float, float]:
    return split.nonzeros, split.nonzeros * (len(split.indices) > 4 * split.n)


def predict(split: Split, request: Request, rival: float) -> Forecast | None:
    """On any other matrix than a grid with even weights, the coarse levels can grow dense, or the cycle can stall."""
    if not split.is_regular or len(split.indices) > 8 * split.n or not split.is_even or split.cancels:
        return None
    cycle = costs.seconds("pyamg, a solve", *counts(split)) / CYCLES / CG_STEP
    step = costs.Timing(costs.seconds("pyamg, set-up", *counts(split)), cycle, cycle)
    return Forecast.of(Crude(step, CYCLE_CONDITION), request)


ALGORITHM = Algorithm(
    None, predict=predict, precondition=lambda split, request, boost: multigrid_preconditioner(split)
)
