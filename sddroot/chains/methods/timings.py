"""The constants by which "auto" predicts times. Only their ratios matter.

They are seconds on two cores of an AMD EPYC. examples/benchmarks/timings.py measures them afresh, and rewrites the
table below.
"""

import numpy as np

from sddroot.chains.algorithm import Forecast
from sddroot.chains.request import Request
from sddroot.core.series import expected_degree
from sddroot.core.split import Split

SECONDS = {
    "ordering": (1.2e-07, 4.5e-07),
    "exact": (1.5e-07, 1.9e-08, 1.3e-11),
    "pyamg, set-up": (2.7e-07, 4.1e-07),
    "pyamg, a solve": (3e-07, 0.0),
    "elimination": (2.9e-07,),
    "sweeps, single": (7.3e-10, 4.5e-10),
    "sweeps, in a block": (1.1e-10, 9.1e-11),
    "lumping": (2.3e-07, 0.046),
    "lumped chain, single": (3e-09, 2.5e-09),
    "lumped chain, in a block": (3.3e-10, 2.9e-10),
}
#: What the seconds of each row are for. A step is timed for one vector: by itself, or as one of a block.
UNITS = {
    "ordering": ("an entry of the matrix", "one of an irregular matrix"),
    "pyamg": ("an entry of the matrix", "one of a matrix with over four a row"),
    "exact": ("a vertex", "a nonzero of the factor", "an operation"),
    "elimination": ("an entry of the factor",),
    "sweeps": ("an entry that is read", "one that is read beyond the cache"),
    "lumping": ("an entry of the matrix", "the small levels"),
    "lumped chain": ("an entry of the matrix", "one of an irregular matrix"),
}
# Measuring a chain takes about this many Lanczos steps on the problems of docs/performance.md.
LANCZOS_STEPS = 25
# In steps of a chain: a step of conjugate gradients, and the noise and the last product of a draw.
CG_STEP, DRAW_STEPS = 1.4, 2.0


def seconds(job: str, *counts: float) -> float:
    return float(np.dot(SECONDS[job], counts))


def ordering_counts(split: Split) -> tuple[float, float]:
    return split.nonzeros, split.nonzeros * (not split.is_regular)


def multigrid_counts(split: Split) -> tuple[float, float]:
    return split.nonzeros, split.nonzeros * (len(split.indices) > 4 * split.n)


def weight_spread(split: Split) -> float:
    """The standard deviation of the weights' decimal logarithms."""
    sample = np.abs(split.weights[:: 1 + len(split.weights) // 1000])
    return float(np.log10(sample + 1e-300).std()) if len(sample) else 0.0


def sweep_counts(entries: float, n: int) -> tuple[float, float]:
    """A block of a million rows is twice the size of the last cache."""
    return entries, entries * min(1.0, n / 1e6)


def lumped_counts(split: Split) -> tuple[float, float]:
    """Uneven weights leave more vertices alone: six decades, a deviation of 1.7 in log₁₀, cost half as much again."""
    entries = len(split.indices) * (1 + 0.35 * min(weight_spread(split), 2))
    return entries, entries * (not split.is_regular)


def step_seconds(job: str, counts: tuple[float, float], single: float, draws: float) -> float:
    """The time of `single` steps with one vector, and of one step with all draws."""
    one, each = seconds(f"{job}, single", *counts), seconds(f"{job}, in a block", *counts)
    return single * one + max(one, draws * each)


def forecast(
    setup: float, job: str, counts: tuple[float, float], condition: float, request: Request
) -> Forecast:
    """For a chain with this `setup` time, and then its measurement and all draws in pairs, or else all solves."""
    degree = expected_degree(condition, request.tol)
    if request.solving:
        step = CG_STEP * step_seconds(job, counts, 0, request.draws)
        return Forecast(setup + degree * step, step=step, steps=degree)
    steps = degree / 2 + DRAW_STEPS
    return Forecast(
        setup + steps * step_seconds(job, counts, max(LANCZOS_STEPS, degree) / steps, request.draws)
    )
