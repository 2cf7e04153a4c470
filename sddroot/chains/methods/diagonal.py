"""The method "diagonal": plain Chebyshev after a diagonal scaling. It wins on expanders, and with a large slack."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from sddroot.chains.algorithm import Algorithm, Candidate, Forecast
from sddroot.chains.kinds import Kind, sized
from sddroot.chains.methods.timings import refinement_seconds, sweep_counts
from sddroot.chains.request import Request
from sddroot.core.lanczos import Spectrum
from sddroot.core.split import Split
from sddroot.solvers.diagonal import Diagonal, has_a_chance, slack_bound

# Above this condition number, plain Chebyshev loses to the elimination factor on every graph measured.
DIAGONAL_LIMIT = 150.0


def build(
    split: Split, request: Request, boost: int, estimates: Iterator[Spectrum] | None = None
) -> Candidate:
    note = "plain Chebyshev on the matrix scaled by its diagonal"
    return Candidate(Diagonal.of(split), split, (note,), estimates=estimates)


def predict(split: Split, request: Request, rival: float) -> Forecast | None:
    condition, builder = slack_bound(split), None
    if condition >= DIAGONAL_LIMIT:
        if not has_a_chance(split, DIAGONAL_LIMIT):
            return None
        estimates = (chain := Diagonal.of(split)).spectra(request.rng)
        if not (spectrum := chain.spectrum_within(DIAGONAL_LIMIT, estimates)):
            return None
        condition, builder = (
            spectrum.seen_condition,
            partial(build, estimates=itertools.chain([spectrum], estimates)),
        )
    counts = sweep_counts(len(split.indices) + 6 * split.n, split.n)
    return Forecast(refinement_seconds("sweeps", counts, condition, request), build=builder)


def _fits(part: Diagonal) -> bool:
    groups = np.array_equal(np.unique(part.component), np.arange(len(part.gains)))
    return (
        groups
        and sized(part.matrix.n, part.component)
        and min(part.gains.min(), part.matrix.diagonal.min()) > 0
    )


ALGORITHM = Algorithm(
    build,
    general=True,
    predict=predict,
    kinds={"diagonal": Kind(Diagonal, "matrix:split component:i4 gains:f8", _fits)},
)
