"""The Newton step: (I − X)^(−1/q) = h(X)·[h(X)^(2q)·(I − X)]^(−1/q)·h(X), with h(x) = 1 + x/2q.

For q = 1 the bracket is the walk polynomial with α = (0, ¾, ¼): the paper's equation (1).
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from sddroot.chains.algorithm import Algorithm, Forecast
from sddroot.chains.methods.timings import forecast, lumped_counts, seconds
from sddroot.chains.request import Request
from sddroot.chains.walks.method import walk_algorithm
from sddroot.chains.walks.scheme import Scheme
from sddroot.core import series
from sddroot.core.blocks import Array
from sddroot.core.operators import Composition, Gram
from sddroot.core.series import Series
from sddroot.core.split import Split
from sddroot.solvers.cg import Preconditioner

# Terms lighter than this change nothing that float64 can see.
_NEGLIGIBLE = 1e-18
# The lumped chain has about this cond(ZᵀMZ) on a grid. On a network it can be several times more, which only the
# finished chain shows.
ON_A_GRID, ELSEWHERE = 15.0, 45.0


def coefficients(order: int) -> Array:
    """α with 1 − Σ α_r x^r = (1 + x/2q)^(2q)·(1 − x), for q = `order`."""
    k = np.arange(min(2 * order, 30))
    binomial = np.cumprod(np.r_[1.0, (2 * order - k) / (2 * order * (k + 1))])
    alpha = np.maximum(-polynomial.polymul(binomial, [1.0, -1.0])[1 : len(binomial) + (order <= 15)], 0)
    return np.trim_zeros(np.where(alpha > _NEGLIGIBLE, alpha, 0), "b")


def scheme(q: int) -> Scheme:
    """The scheme for M^(1/q). A positive root takes the inverse of each of the negative one's factors."""
    order = abs(q)

    def h(t: Array) -> Array:
        return 1 + (1 - t) / (2 * order)

    def outer(low: float, high: float, tol: float) -> Series:
        return (
            series.interpolate(h, 0, 2, 1)
            if q < 0
            else series.approximate(lambda t: 1 / h(t), low, high, tol)[0]
        )

    return Scheme("newton", coefficients(order), (1 + 0.5 / order) ** (2 * order), True, outer)


def precondition(split: Split, request: Request, boost: int) -> Preconditioner:
    """The lumped chain. It is not measured, since conjugate gradients check their own residual."""
    assert ALGORITHM.build is not None
    return Gram(Composition(ALGORITHM.build(split, request, boost).maps)).apply


def predict(split: Split, request: Request, rival: float) -> Forecast | None:
    if not request.lump or split.cancels or request.shifts > 1 or request.solving:
        return None
    counts, condition = lumped_counts(split), ON_A_GRID if split.is_regular else ELSEWHERE
    return forecast(seconds("lumping", counts[0], 1), "lumped chain", counts, condition, request)


ALGORITHM: Algorithm = replace(walk_algorithm(scheme), predict=predict, precondition=precondition)
