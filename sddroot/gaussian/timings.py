"""The constants by which the route of a posterior is chosen. Only their ratios matter.

They are seconds on two cores of an AMD EPYC. examples/benchmarks/posteriors.py times every route beside the choice.
"""

import math

import numpy as np

from sddroot.chains.methods.timings import seconds
from sddroot.chains.request import Request
from sddroot.core.series import expected_degree
from sddroot.solvers.cholesky import AFFORDABLE_FLOPS
from sddroot.solvers.fill import Fill

#: For one vector of many: a call from Python, an entry of a sparse matrix, and a cell and axis of a transform.
CALL, ENTRY, TRANSFORM = 4e-6, 1.4e-10, 2.5e-9
#: A number that a draw's correction copies, an entry of a closed form's table, and an operation of dense algebra.
COPY, LOOKUP, FLOP = 2e-9, 1e-9, 1.5e-11
#: For an entry of M: setting up a chain, and a step of its refinement.
CHAIN, CHAIN_STEP = 6e-7, 4e-10
# About the condition number that a chain leaves, and that of a matrix about which nothing is known.
CHAIN_CONDITION, UNKNOWN_CONDITION = 4.0, 1e8


def exact_seconds(n: int, entries: float, fill: Fill) -> tuple[float, float]:
    """Of making an exact factor, and of one sweep with it."""
    if fill.flops > 10 * AFFORDABLE_FLOPS:
        return np.inf, np.inf
    making = seconds("ordering", entries, 0) + seconds("exact", n, fill.nonzeros, fill.flops)
    return making + 1000 * CALL, 2 * CALL + ENTRY * (fill.nonzeros + 10 * n)


def power_seconds(
    n: int, entries: int, fill: Fill, exponent: float, condition: float, request: Request
) -> tuple[float, float]:
    """Of setting up G^(−exponent), and of a product with it, by the best of a polynomial and shifted solves."""
    condition = min(condition, UNKNOWN_CONDITION)
    is_factor = exponent == 0.5  # which takes one sweep, where a solve takes two
    poles = 0 if is_factor or exponent % 1 == 0 else math.log(16 * condition) * math.log(4 / request.tol) / 40
    matrices = poles + (is_factor or exponent >= 1)
    solves = poles + (1 if is_factor else int(exponent))
    steps = expected_degree(CHAIN_CONDITION, request.tol / solves) + 1
    chain = (CHAIN * entries + 3000 * CALL) * matrices, solves * steps * (4 * CALL + CHAIN_STEP * entries)
    making, sweep = exact_seconds(n, entries, fill)
    exact = making * matrices, solves * sweep * (2 - is_factor)
    if request.method != "auto":
        return exact if request.method == "exact" and making < np.inf else chain
    polynomial = (
        1000 * CALL,
        (1 + expected_degree(condition, request.tol)) * (1 + abs(exponent) / 3) * (CALL + ENTRY * entries),
    )
    return min(chain, exact, polynomial, key=lambda pair: pair[0] + request.draws * pair[1])
