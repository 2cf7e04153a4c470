"""The method "exact": the sparse Cholesky factor. It is saved as "schur" saves its own."""

from functools import partial

import numpy as np

from sddroot.chains.algorithm import Algorithm, Candidate, Forecast
from sddroot.chains.methods.timings import irregular_counts, seconds, step_counts, step_seconds
from sddroot.chains.request import Request
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.solvers import cholesky
from sddroot.solvers.cg import Preconditioner
from sddroot.solvers.fill import Fill, guess_fill

# A guess of the fill can be this many times too high in time, so the true fill is counted before exact is dropped.
OVERESTIMATE = 2.0
# On tetrahedra it is higher still, so the fill is also counted wherever that adds only this share to the time.
SMALL_SHARE = 0.03
# The exact factors of all the shifted solves of a power may hold this many nonzeros: some 1.2 GB.
ALL_SHIFTS_NONZEROS = 1e8
NO_ROOM = "an exact factor would not fit in memory"


def build(split: Split, request: Request, boost: int, analysis: cholesky.Analysis | None = None) -> Candidate:
    """An `analysis` that is passed stays alive until the factorization has found it."""
    with stage("exact factorization"):
        factor = cholesky.factor_exactly(split)
    return Candidate(factor.against(split), split, (cholesky.order_note(factor),))


def predict(split: Split, request: Request, rival: float) -> Forecast:
    ordering = seconds("ordering", *irregular_counts(split.nonzeros, split)) / request.shifts

    vectors = request.draws * (1 + request.solving)  # a solve takes two sweeps

    def time(fill: Fill) -> float:
        factoring = ordering + seconds("exact", split.n, fill.nonzeros, fill.flops)
        return factoring + step_seconds("sweeps", step_counts(fill.nonzeros, split), 4, vectors)

    analysis = None
    fill = guess_fill(split)
    room = cholesky.affordable_nonzeros(split.n)
    if request.shifts > 1:
        room = min(room, ALL_SHIFTS_NONZEROS) / request.shifts
    is_close = time(fill) < OVERESTIMATE * (rival - ordering)
    if (is_close or ordering < SMALL_SHARE * rival) and fill.nonzeros < OVERESTIMATE * room:
        try:
            fill = (analysis := cholesky.analyze(split)).columns.fill
        except cholesky.TooLargeError:
            return Forecast(np.inf, NO_ROOM)
    if fill.nonzeros > room:
        return Forecast(np.inf, NO_ROOM)
    return Forecast(time(fill), build=partial(build, analysis=analysis), steps=5)


def precondition(split: Split, request: Request, boost: int) -> Preconditioner:
    return cholesky.factor_exactly(split).precondition


ALGORITHM = Algorithm(build, predict=predict, precondition=precondition, general=True)
