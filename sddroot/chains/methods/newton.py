"""The Newton step: (I − X)^(−1/q) = h(X)·[h(X)^(2q)·(I − X)]^(−1/q)·h(X), with h(x) = 1 + x/2q.

For q = 1 the bracket is the walk polynomial with α = (0, ¾, ¼): the paper's equation (1).
A lumped chain of M⁻¹ takes the triangular form of that step instead, unless the symmetric one is asked for.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from sddroot.chains.algorithm import Algorithm, Candidate, Forecast
from sddroot.chains.forecast import Crude
from sddroot.chains.newton import method as triangular
from sddroot.chains.request import Request
from sddroot.chains.walks.method import walk_algorithm
from sddroot.chains.walks.scheme import Scheme
from sddroot.core import series
from sddroot.core.blocks import Array
from sddroot.core.maps import Composition, Gram
from sddroot.core.series import Series
from sddroot.core.split import Split
from sddroot.saved.kinds import checked
from sddroot.solvers.cg import Preconditioner
from sddroot.solvers.fill import Size

# Terms lighter than this change nothing that float64 can see.
_NEGLIGIBLE = 1e-18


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


_SYMMETRIC = walk_algorithm(scheme)


def _is_triangular(request: Request) -> bool:
    """A triangular step has no level without lumping, and none that is multiplied out in full."""
    return request.lump and request.step == "triangular" and request.density != np.inf


def build(split: Split, request: Request, boost: int) -> Candidate:
    make = triangular.build_at_best_depth if _is_triangular(request) else _SYMMETRIC.build
    assert make is not None
    return make(split, request, boost)


def guess(size: Size, condition: float, request: Request) -> Crude:
    tell = triangular.guess if _is_triangular(request) else _SYMMETRIC.guess
    assert tell is not None
    return tell(size, condition, request)


def predict(split: Split, request: Request, rival: float) -> Forecast | None:
    return triangular.predict(split, request, rival) if _is_triangular(request) else None


def precondition(split: Split, request: Request, boost: int) -> Preconditioner:
    """The chain is not measured, since conjugate gradients check their own residual."""
    return Gram(Composition(build(split, request, boost).maps)).apply


ALGORITHM: Algorithm = replace(
    _SYMMETRIC, build=build, guess=guess, predict=predict, precondition=precondition,
    kinds={**_SYMMETRIC.kinds, **checked(triangular_chain=triangular.fits)},
)  # fmt: skip
