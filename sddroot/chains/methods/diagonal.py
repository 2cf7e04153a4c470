"""The method "diagonal": plain Chebyshev after a diagonal scaling. It wins on expanders, and with a large slack."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sddroot.chains.algorithm import Algorithm, Candidate, Forecast, head_of
from sddroot.chains.kinds import Kind, sized
from sddroot.chains.methods.timings import forecast, sweep_counts
from sddroot.chains.request import Request
from sddroot.core.lanczos import Spectrum
from sddroot.core.split import Split
from sddroot.solvers.cg import Preconditioner
from sddroot.solvers.diagonal import EXPANDER, Diagonal, has_a_chance, slack_bound
from sddroot.solvers.independent import Head

# Above this condition number, plain Chebyshev loses to the elimination factor on every graph measured.
DIAGONAL_LIMIT = 150.0


def build(
    split: Split,
    request: Request,
    boost: int,
    head: Head | None = None,
    estimates: Iterator[Spectrum] | None = None,
) -> Candidate:
    head = head or _head(split, request)
    notes = *head.notes, "plain Chebyshev on the matrix scaled by its diagonal"
    return Candidate(Diagonal.of(head.rest), split, notes, estimates=estimates, head=head)


def _head(split: Split, request: Request) -> Head:
    """Where the slack alone keeps the series short, exact steps would only add edges."""
    is_worthwhile = slack_bound(split) > EXPANDER and not split.cancels
    return head_of(split, request.draws) if is_worthwhile else Head(split, None)


def predict(split: Split, request: Request, rival: float) -> Forecast | None:
    """Unless the slack bounds the condition number, some Lanczos steps measure it. A solve just tries instead."""
    if request.solving or not has_a_chance(split, DIAGONAL_LIMIT):
        return None
    condition, rest, builder = slack_bound(split), split, None
    if condition > EXPANDER:
        head = _head(split, request)
        rest, chain = head.rest, Diagonal.of(head.rest)
        estimates = chain.spectra(request.rng)
        if not (spectrum := chain.spectrum_within(DIAGONAL_LIMIT, estimates)):
            return None
        condition = spectrum.seen_condition
        builder = partial(build, head=head, estimates=itertools.chain([spectrum], estimates))
    counts = sweep_counts(len(rest.indices) + 6 * rest.n, rest.n)
    return replace(forecast(0.0, "sweeps", counts, condition, request), build=builder)


def precondition(split: Split, request: Request, boost: int) -> Preconditioner:
    return Diagonal.of(split).precondition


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
    precondition=precondition,
    kinds={"diagonal": Kind(Diagonal, "matrix:split component:i4 gains:f8", _fits)},
)
