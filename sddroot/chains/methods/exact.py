"""The method "exact": the sparse Cholesky factor. It is saved as "schur" saves its own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sddroot.chains.algorithm import Algorithm, Candidate, Forecast
from sddroot.chains.forecast import Crude
from sddroot.chains.request import Request
from sddroot.core import costs
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.solvers import cholesky
from sddroot.solvers.cg import Preconditioner
from sddroot.solvers.fill import Fill, Size, has_hubs
from sddroot.solvers.sweeps import Sweeps

# The guess of the fill is far too high on graphs with hubs. So the true one is counted where the guess is within this
# factor of the rival's time, and also wherever counting adds only this share to that time.
CLOSE, SMALL_SHARE = 2.0, 0.03
# The exact factors of all the shifted solves of a power may hold this many nonzeros: some 1.2 GB.
ALL_SHIFTS_NONZEROS = 1e8
NO_ROOM = "an exact factor would not fit in memory"


def build(split: Split, request: Request, boost: int, analysis: cholesky.Analysis | None = None) -> Candidate:
    """An `analysis` that is passed stays alive until the factorization has found it."""
    return exact_candidate(split, request, cholesky.factor_exactly)


def exact_candidate(split: Split, request: Request, factorize: Callable[[Split], Sweeps]) -> Candidate:
    def make() -> Candidate:
        with stage("exact factorization"):
            factor = factorize(split)
        return Candidate(factor.against(split), split, (cholesky.order_note(factor),))

    return replace(request.exact.of(split, make), split=split) if request.exact else make()


def guess(size: Size, condition: float, request: Request) -> Crude:
    """The shifts of a power share the order, and the memory."""
    making = cholesky.ordering_seconds(size) / request.shifts + cholesky.factoring_seconds(size)
    together = request.shifts * size.fill.nonzeros
    if request.shifts > 1 and (together > ALL_SHIFTS_NONZEROS or not cholesky.fits(together, size.n)):
        making = np.inf
    step = costs.step("sweeps", *costs.step_counts(2 * size.fill.nonzeros, size))
    step = replace(step, setup=making) if request.shifts > 1 else replace(step, factoring=making)
    return Crude(step, 1.0, size.cancels)


def predict(split: Split, request: Request, rival: float) -> Forecast:
    size = Size.of(split)
    ordering = cholesky.ordering_seconds(size) / request.shifts
    halved = replace(size, fill=Fill(size.fill.nonzeros / CLOSE, size.fill.flops / CLOSE))
    hopeful = guess(halved, 1.0, request).seconds(request)
    analysis = None
    if hopeful + ordering / CLOSE < rival or (hopeful < np.inf and ordering < SMALL_SHARE * rival):
        try:
            analysis = cholesky.analyze(split)
        except cholesky.TooLargeError:
            return Forecast(np.inf, NO_ROOM)
        size = replace(size, fill=analysis.columns.fill)
    found = Forecast.of(guess(size, 1.0, request), request, partial(build, analysis=analysis))
    if found.seconds == np.inf:
        return Forecast(np.inf, NO_ROOM)
    return replace(found, is_bound=analysis is None and has_hubs(split))


def precondition(split: Split, request: Request, boost: int) -> Preconditioner:
    return cholesky.factor_exactly(split).precondition


ALGORITHM = Algorithm(build, guess=guess, predict=predict, precondition=precondition, general=True)
