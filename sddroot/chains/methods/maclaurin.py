"""The prior method: (I − X)^p = (I + X/2)^(−p/2)·(I − X/2 − X²/2)^p·(I + X/2)^(−p/2), with Maclaurin series outside.

This is a reconstruction of arXiv 1410.5392 from its abstract and from the account in the paper that followed it.
"""

import numpy as np
from numpy.polynomial import polynomial

from sddroot.chains.walks.method import walk_algorithm
from sddroot.chains.walks.scheme import Scheme
from sddroot.core import series
from sddroot.core.binomial import shortest_terms
from sddroot.core.series import Series


def scheme(q: int) -> Scheme:
    """The scheme for M^(1/q)."""

    def outer(low: float, high: float, tol: float) -> Series:
        terms, _ = shortest_terms(-0.5 / q, (1 - np.array([low, high])) / 2, tol)
        return series.interpolate(lambda t: polynomial.polyval((1 - t) / 2, terms), 0, 2, len(terms) - 1)

    return Scheme("maclaurin", np.array([0.5, 0.5]), 1.5, False, outer)


ALGORITHM = walk_algorithm(scheme)
