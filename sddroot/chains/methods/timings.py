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
    "ordering": (7.7e-08, 2.7e-07),
    "exact": (9.9e-08, 1.2e-08, 5.8e-12),
    "pyamg, set-up": (1.4e-07, 1.9e-07),
    "pyamg, a solve": (1.5e-07, 0.0),
    "elimination": (8.5e-08,),
    "sweeps, single": (5e-10, 8.2e-11, 6.5e-11),
    "sweeps, in a block": (6.6e-11, 1.1e-11, 5.5e-11),
    "diagonal, single": (3.8e-10, 5.2e-11, 0.0),
    "diagonal, in a block": (5.5e-11, 1.9e-12, 1.7e-10),
    "lumping": (1.9e-08, 1.4e-08, 0.0077),
    "lumped chain, single": (2.6e-10, 9.7e-11, 2.5e-12),
    "lumped chain, in a block": (2.7e-11, 2.4e-11, 2.7e-11),
}
_READ = "an entry that is read", "one of an irregular matrix", "one beyond the cache"
#: What the seconds of each row are for. A step is timed for one vector: by itself, or as one of a block.
UNITS = {
    "ordering": ("an entry of the matrix", "one of an irregular matrix"),
    "pyamg": ("an entry of the matrix", "one of a matrix with over four a row"),
    "exact": ("a vertex", "a nonzero of the factor", "an operation"),
    "elimination": ("an entry of the factor or the matrix",),
    "sweeps": _READ,
    "diagonal": _READ,
    "lumping": ("an entry of a level", "one of an irregular matrix", "the small levels"),
    "lumped chain": _READ,
}
# Measuring a chain takes about this many Lanczos steps on the problems of docs/performance.md.
LANCZOS_STEPS = 25
# The seconds that each of them takes on any matrix, for its calls and its estimate of the spectrum.
LANCZOS_CALL = 4e-4
# In steps of a chain: a step of conjugate gradients, and the noise and the last product of a draw.
CG_STEP, DRAW_STEPS = 1.4, 2.0


def seconds(job: str, *counts: float) -> float:
    return float(np.dot(SECONDS[job], counts))


def irregular_counts(entries: float, split: Split) -> tuple[float, float]:
    """An irregular graph misses the cache more, and is harder to share among threads."""
    return entries, entries * (not split.is_regular)


def multigrid_counts(split: Split) -> tuple[float, float]:
    return split.nonzeros, split.nonzeros * (len(split.indices) > 4 * split.n)


def weight_spread(split: Split) -> float:
    """The standard deviation of the weights' decimal logarithms."""
    sample = np.abs(split.weights[:: 1 + len(split.weights) // 1000])
    return float(np.log10(sample + 1e-300).std()) if len(sample) else 0.0


def step_counts(entries: float, split: Split) -> tuple[float, float, float]:
    """A block of a million rows is twice the size of the last cache."""
    return *irregular_counts(entries, split), entries * min(1.0, split.n / 1e6)


def step_seconds(job: str, counts: tuple[float, ...], single: float, draws: float) -> float:
    """The time of `single` steps with one vector, and of one step with all draws."""
    one, each = seconds(f"{job}, single", *counts), seconds(f"{job}, in a block", *counts)
    return single * one + max(one, draws * each)


def forecast(
    setup: float,
    job: str,
    counts: tuple[float, ...],
    condition: float,
    request: Request,
    is_measured: bool = False,
) -> Forecast:
    """For a chain with this `setup` time, and then its measurement and all draws in pairs, or else all solves."""
    degree = expected_degree(condition, request.tol)
    if request.solving:
        step = CG_STEP * step_seconds(job, counts, 0, request.draws)
        return Forecast(setup + degree * step, step=step, steps=degree)
    measuring = 0.0 if is_measured else max(LANCZOS_STEPS, degree)
    drawing = degree / 2 + DRAW_STEPS
    stepping = drawing * step_seconds(job, counts, measuring / drawing, request.draws)
    return Forecast(setup + measuring * LANCZOS_CALL + stepping)
