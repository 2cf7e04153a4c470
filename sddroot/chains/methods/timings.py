"""The constants by which "auto" predicts times. Only their ratios matter.

They are seconds on two cores of an AMD EPYC. examples/benchmarks/timings.py measures them afresh, and rewrites the
table below.
"""

import numpy as np

from sddroot.chains.request import Request
from sddroot.core.series import expected_degree

SECONDS = {
    "CHOLMOD": (0.0, 1.7e-07, 4.9e-10),
    "SuperLU": (3.2e-07, 1.4e-07, 2e-10),
    "elimination": (2.5e-07,),
    "sweeps, single": (1.9e-09, 3.5e-09),
    "sweeps, in a block": (3e-10, 1.6e-09),
    "lumping": (3.9e-07, 0.0),
    "lumped chain, single": (8.9e-09, 0.0),
    "lumped chain, in a block": (1.3e-09, 0.0),
}
#: What the seconds of each row are for. A step is timed for one vector: by itself, or as one of a block.
UNITS = {
    "CHOLMOD": ("a vertex", "a nonzero of the factor", "an operation"),
    "SuperLU": ("a vertex", "a nonzero of the factor", "an operation"),
    "elimination": ("an entry of the factor",),
    "sweeps": ("an entry that is read", "a row that is read"),
    "lumping": ("an entry of the matrix", "a vertex"),
    "lumped chain": ("an entry of the matrix", "a vertex"),
}
# Measuring a chain takes about this many Lanczos steps on the problems of docs/performance.md.
LANCZOS_STEPS = 35


def seconds(job: str, *counts: float) -> float:
    return float(np.dot(SECONDS[job], counts))


def step_seconds(job: str, counts: tuple[float, float], single: float, draws: float) -> float:
    """The time of `single` steps with one vector, and of one step with all draws."""
    one, each = seconds(f"{job}, single", *counts), seconds(f"{job}, in a block", *counts)
    return single * one + max(one, draws * each)


def refinement_seconds(job: str, counts: tuple[float, float], condition: float, request: Request) -> float:
    """The time of measuring a chain, and of all draws through its refinement."""
    degree = expected_degree(condition, request.tol) + 1
    return degree * step_seconds(job, counts, max(1.0, LANCZOS_STEPS / degree), request.draws)
