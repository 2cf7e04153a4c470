"""The Newton step: (I − X)^(−1/q) = h(X)·[h(X)^(2q)·(I − X)]^(−1/q)·h(X), with h(x) = 1 + x/2q.

For q = 1 the bracket is the walk polynomial with α = (0, ¾, ¼): the paper's equation (1).
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from sddroot.chains.algorithm import Algorithm, Forecast
from sddroot.chains.request import Request
from sddroot.chains.walks.lumped import LumpedChain
from sddroot.chains.walks.method import lumped_crude, walk_algorithm
from sddroot.chains.walks.scheme import Scheme
from sddroot.core import costs, series
from sddroot.core.blocks import Array
from sddroot.core.lanczos import first_spectrum
from sddroot.core.maps import Composition, Gram
from sddroot.core.series import Series
from sddroot.core.split import Split
from sddroot.solvers.cg import Preconditioner

# Terms lighter than this change nothing that float64 can see.
_NEGLIGIBLE = 1e-18
# A trial chain is made for a piece of the graph: this share of the vertices, but no fewer than so many.
TRIAL_SHARE, TRIAL_VERTICES = 1 / 64, 4096
# So many Lanczos steps measure it. The whole graph has worse spots than a piece, and about so much more condition.
TRIAL_STEPS, WHOLE_OVER_PIECE = 20, 1.5
# A piece stands for the whole only if it keeps this share of its vertices' edges, as on a mesh. In a network it is
# mostly border, and its condition number was a quarter of the whole's.
LEAST_INSIDE = 0.75
# A time that is scaled up from a piece is less sure than the others, so it has to be clearly the least.
TRIAL_MARGIN = 1.25
# The chain of an ordinary mesh has no lower condition number, and reads no fewer entries for each of the matrix.
LEAST_CONDITION, LEAST_WORK = 6.0, 4.0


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
    """From the chain of a piece of the graph. Where even a very good chain would lose, none is made."""
    if not request.lump or split.cancels or request.shifts > 1 or request.solving:
        return None

    least, trying = LEAST_WORK * split.nonzeros, 2 * costs.seconds("lumping", 0, 0, 1)
    if lumped_crude(split, least, least, LEAST_CONDITION).seconds(request) * TRIAL_MARGIN + trying > rival:
        return None
    vertices = split.traversal.ball(max(int(TRIAL_SHARE * split.n), TRIAL_VERTICES))
    piece = Split.from_adjacency(split.graph[vertices][:, vertices], split.slack[vertices]).grounded()
    if len(piece.indices) <= LEAST_INSIDE * np.diff(split.indptr)[vertices].sum():
        return None
    assert ALGORITHM.build is not None
    rng = np.random.default_rng(0)
    chain = ALGORITHM.build(piece, replace(request, rng=rng, shared={}), 1).chain
    assert isinstance(chain, LumpedChain)
    spectrum = first_spectrum(chain.spectra(rng), lambda _: False, TRIAL_STEPS)
    times = split.nonzeros / piece.nonzeros
    condition = WHOLE_OVER_PIECE * spectrum.seen_condition
    found = Forecast.of(
        lumped_crude(split, times * chain.work(visits=1), times * chain.work(), condition), request
    )
    return replace(found, seconds=TRIAL_MARGIN * found.seconds)


ALGORITHM: Algorithm = replace(walk_algorithm(scheme), predict=predict, tries=True, precondition=precondition)
