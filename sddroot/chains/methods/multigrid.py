"""pyamg's cycle, which preconditions solves. It gives no factor."""

from sddroot.chains.algorithm import Algorithm, Forecast
from sddroot.chains.methods.timings import multigrid_counts, seconds, weight_spread
from sddroot.chains.request import Request
from sddroot.core.split import Split
from sddroot.solvers.multigrid import multigrid_preconditioner

# The usual steps of the cycle, for a residual of 1e-8.
CYCLES = 10


def predict(split: Split, request: Request, rival: float) -> Forecast | None:
    """On any other matrix than a grid with even weights, the coarse levels can grow dense, or the cycle can stall."""
    if (
        not split.is_regular
        or len(split.indices) > 8 * split.n
        or weight_spread(split) >= 0.5
        or split.cancels
    ):
        return None
    counts = multigrid_counts(split)
    solving = request.draws * seconds("pyamg, a solve", *counts)
    return Forecast(seconds("pyamg, set-up", *counts) + solving, step=solving / CYCLES, steps=CYCLES)


ALGORITHM = Algorithm(
    None, predict=predict, precondition=lambda split, request, boost: multigrid_preconditioner(split)
)
