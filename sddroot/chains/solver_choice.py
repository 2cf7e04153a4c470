"""The preconditioners that "auto" tries for a solve, in the order of their predicted time.

No prediction has to be right: conjugate gradients show their rate within ten steps, and then give way to the next.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sddroot.chains.methods import exact, schur
from sddroot.chains.methods.choice import ALWAYS_EXACT
from sddroot.chains.methods.timings import (
    multigrid_counts,
    seconds,
    step_seconds,
    sweep_counts,
    weight_spread,
)
from sddroot.chains.request import Request
from sddroot.core.series import expected_degree
from sddroot.core.split import Split
from sddroot.solvers.diagonal import has_a_chance

# This many steps with the diagonal cost less than setting up any other preconditioner.
DIAGONAL_STEPS = 100
# A preconditioner gives way once it would take this many times the predicted time of the next.
PATIENCE = 2.0
# A preconditioner that needs more steps than this, 20 times the usual number, has failed.
MAX_ITERATIONS = 1000
# A step of conjugate gradients takes this many times as long as its sweeps and its product.
BESIDES = 1.4
# The usual steps of pyamg's cycle, for a residual of 1e-8.
MULTIGRID_STEPS = 10


@dataclass(frozen=True)
class Attempt:
    name: str
    #: The steps after which the next attempt would have been the better. None for as many as it takes.
    steps: int | None = None
    options: dict[str, Any] = field(default_factory=dict)


def attempts(split: Split, columns: int, rtol: float) -> Iterator[Attempt]:
    if split.n <= ALWAYS_EXACT:
        yield Attempt("exact", DIAGONAL_STEPS)
    else:
        if has_a_chance(split, DIAGONAL_STEPS):
            yield Attempt("diagonal", DIAGONAL_STEPS)
        yield from _predicted(split, columns, rtol)
    yield Attempt("schur")
    if split.cancels:  # where no SDDM matrix is near, only this is left
        yield Attempt("exact")


def _predicted(split: Split, columns: int, rtol: float) -> Iterator[Attempt]:
    samples = schur.samples_for(split, columns)
    entries, condition = schur.expected(split, samples)
    step = BESIDES * step_seconds("sweeps", sweep_counts(2 * (entries + split.edges), split.n), 0, columns)
    usual = expected_degree(condition, rtol)
    times = {"schur": seconds("elimination", entries) + usual * step}
    # The prediction holds the analysis, so that the factorization finds it again.
    direct = exact.predict(
        split, Request("auto", rtol, 2 * columns, np.random.default_rng(0)), times["schur"]
    )
    times["exact"] = direct.seconds
    # Elsewhere pyamg's coarse levels can grow dense, or its cycle can stall.
    if (
        split.is_regular
        and len(split.indices) <= 8 * split.n
        and weight_spread(split) < 0.5
        and not split.cancels
    ):
        counts = multigrid_counts(split)
        times["pyamg"] = seconds("pyamg, set-up", *counts) + columns * seconds("pyamg, a solve", *counts)
    for name in sorted(times, key=times.__getitem__):
        if name != "schur":
            if times.get(name, np.inf) < np.inf:
                yield Attempt(name, int(PATIENCE * MULTIGRID_STEPS))
            continue
        if samples == 1:
            yield Attempt(name, int(PATIENCE**2 * usual), {"samples": 1})
        steps = min(max(times["exact"] / step, PATIENCE**2 * usual), MAX_ITERATIONS)
        yield Attempt(name, int(steps), {"samples": max(samples, 2)})
        times.pop("pyamg", None)
