"""The constants by which "auto" predicts times. Only their ratios matter.

They are seconds on two cores of an AMD EPYC. examples/benchmarks/timings.py measures them afresh, and rewrites the
table below.
"""

import numpy as np

from sddroot.core.series import expected_degree
from sddroot.core.split import Split

SECONDS = {
    "CHOLMOD": (1e-06, 9e-08, 3e-11),
    "SuperLU": (2.5e-06, 1e-07, 2.5e-10),
    "elimination": (1.4e-07,),
    "single pass": (7e-10, 3e-09),
    "block pass": (2.2e-10, 1.5e-09),
}
#: What the seconds of each row are for.
UNITS = {
    "CHOLMOD": ("a vertex", "a nonzero of the factor", "an operation"),
    "SuperLU": ("a vertex", "a nonzero of the factor", "an operation"),
    "elimination": ("an entry of the factor",),
    "single pass": ("a matrix entry", "a vertex"),
    "block pass": ("a matrix entry, for one vector of a block", "a vertex"),
}
# Measuring a chain takes about this many Lanczos steps on the problems of docs/performance.md.
LANCZOS_STEPS = 35


def seconds(job: str, *counts: float) -> float:
    return float(np.dot(SECONDS[job], counts))


def pass_seconds(entries: float, vertices: float, single: float, draws: float) -> float:
    """The time of `single` passes with one vector, and of one pass with all draws."""
    one, each = seconds("single pass", entries, vertices), seconds("block pass", entries, vertices)
    return single * one + max(one, draws * each)


def refinement_seconds(
    split: Split, chain_entries: float, condition: float, tol: float, draws: float
) -> float:
    """The time of measuring a chain, and of all draws through its refinement."""
    entries, vertices = 2 * chain_entries + len(split.indices), split.n * (2 if chain_entries else 1.5)
    degree = expected_degree(condition, tol) + 1
    return degree * pass_seconds(entries, vertices, max(1.0, LANCZOS_STEPS / degree), draws)
