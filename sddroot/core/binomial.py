"""Maclaurin series of a power: the expansions of the method of arXiv 1410.5392."""

import numpy as np
from numpy.polynomial import polynomial

from sddroot.core import series
from sddroot.core.blocks import Array
from sddroot.core.series import Series

# This many terms reach 1e-6 at a condition number of 2,000, far above that of any usable chain.
MAX_MACLAURIN_TERMS = 20_000


def shortest_terms(exponent: float, ends: Array, tol: float) -> tuple[Array, float]:
    """The fewest terms of (1 + y)^exponent that meet `tol` between the `ends`, at one of which the error peaks."""
    k = np.arange(
        min(
            MAX_MACLAURIN_TERMS,
            2 + int(np.log(min(tol, 0.5) / 1e4) / np.log(np.clip(np.abs(ends).max(), 1e-9, 0.9999))),
        )
    )
    terms = np.cumprod(np.r_[1.0, (exponent - k) / (k + 1)])
    with np.errstate(under="ignore", invalid="ignore", divide="ignore"):
        sums = np.cumsum(terms * ends[:, None] ** np.arange(len(terms)), axis=1)
        errors = np.nan_to_num(np.abs(np.log(sums / (1 + ends[:, None]) ** exponent)), nan=np.inf).max(axis=0)
    last = int(np.argmax(errors <= max(tol, errors.min())))
    return terms[: last + 1], float(errors[last])


def maclaurin_power(exponent: float, low: float, high: float, tol: float) -> tuple[Series, float]:
    """The method's own refinement: t^exponent expanded around the middle of [low, high]."""
    centre = (low + high) / 2
    terms, error = shortest_terms(exponent, np.array([low, high]) / centre - 1, tol)
    return series.interpolate(
        lambda t: centre**exponent * polynomial.polyval(t / centre - 1, terms), low, high, len(terms) - 1
    ), error
