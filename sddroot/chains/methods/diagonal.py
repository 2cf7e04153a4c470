"""The method "diagonal": plain Chebyshev after a diagonal scaling. It wins on expanders, and with a large slack."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sddroot.chains.algorithm import Algorithm, Candidate, Forecast, head_of
from sddroot.chains.forecast import CG_STEP, Crude
from sddroot.chains.kinds import sized
from sddroot.chains.request import Request
from sddroot.core import costs
from sddroot.core.lanczos import Spectrum
from sddroot.core.split import Split
from sddroot.saved.kinds import checked
from sddroot.solvers.cg import Preconditioner
from sddroot.solvers.diagonal import EXPANDER, Diagonal, has_a_chance, slack_bound
from sddroot.solvers.independent import Head

# The time is predicted at this condition number, and scaled by the root of another.
TYPICAL_CONDITION = 100.0


def build(
    split: Split, request: Request, boost: int, estimates: Iterator[Spectrum] | None = None
) -> Candidate:
    head = _head(split, request)
    notes = *head.notes, "plain Chebyshev on the matrix scaled by its diagonal"
    return Candidate(Diagonal.of(head.rest), split, notes, estimates=estimates, head=head)


def _head(split: Split, request: Request) -> Head:
    """Where the slack alone keeps the series short, exact steps would only add edges."""
    is_worthwhile = slack_bound(split) > EXPANDER and not split.cancels
    return head_of(split, request) if is_worthwhile else Head(split, None)


def counts(matrix: costs.Sized) -> tuple[float, ...]:
    """What the time of a step depends on. It passes over the vectors many times."""
    return costs.step_counts(matrix.nonzeros + 11 * matrix.n, matrix)


def guess(matrix: costs.Sized, condition: float, request: Request) -> Crude:
    step = costs.product_step(matrix) if matrix.cancels else costs.step("diagonal", *counts(matrix))
    return Crude(step, max(condition, 1.01), matrix.cancels)


def predict(split: Split, request: Request, rival: float) -> Forecast | None:
    """Unless the slack bounds the condition number, some Lanczos steps measure it. A solve just tries instead."""
    limit = TYPICAL_CONDITION * (rival / guess(split, TYPICAL_CONDITION, request).seconds(request)) ** 2
    if request.solving or not has_a_chance(split, limit):
        return None
    if (bound := slack_bound(split)) <= EXPANDER:
        return Forecast.of(guess(split, bound, request), request)
    rest = _head(split, request).rest
    chain = Diagonal.of(rest)
    estimates = chain.spectra(request.rng)
    if not (spectrum := chain.spectrum_within(limit, estimates)):
        return None
    builder = partial(build, estimates=itertools.chain([spectrum], estimates))
    crude = replace(guess(rest, spectrum.condition, request), is_measured=True)
    return replace(Forecast.of(crude, request, builder), spent=crude.measuring(spectrum.steps))


def affordable_steps(split: Split, request: Request, seconds: float) -> int:
    """The steps of conjugate gradients that take so long."""
    return int(seconds / CG_STEP / guess(split, TYPICAL_CONDITION, request).step.on(request.draws)) + 1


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
    guess=guess,
    predict=predict,
    tries=True,
    precondition=precondition,
    kinds=checked(diagonal=_fits),
)
