import numpy as np
import pytest
from numpy.polynomial import polynomial

import sddroot as sr
from sddroot import gallery
from sddroot.chains.methods import newton
from tests.chains.test_roots import ORDERS, check


@pytest.mark.parametrize("q", ORDERS)
@pytest.mark.parametrize("method", ["newton", "maclaurin"])
def test_small_inputs_reach_eight_digits(q, method):
    check(gallery.sddm(gallery.grid2d(7, 3), 1e-2), q, 1e-8, method)


@pytest.mark.parametrize(
    "q", [q if q in (-3, 8) else pytest.param(q, marks=pytest.mark.slow) for q in ORDERS]
)
@pytest.mark.parametrize("method", ["newton", "maclaurin"])
def test_sparsified_chains(q, method):
    factor = check(gallery.sddm(gallery.grid2d(39, 3), 1e-2), q, 0.3, method)
    assert (
        any(level.sampled for level in factor.levels)
        and max(level.edges for level in factor.levels) < 100 * 1521
    )


def test_newton_finishes_quadratically_and_maclaurin_linearly():
    def last_radii(method):
        levels = sr.root_factor(
            gallery.sddm(gallery.path(20), 0.1), -2, tol=1e-9, method=method, rng=0
        ).levels
        return np.array([level.contraction for level in levels if 1e-11 < level.contraction < 0.05])

    quadratic, linear = last_radii("newton"), last_radii("maclaurin")
    assert len(quadratic) >= 2 and np.allclose(quadratic[1:] / quadratic[:-1] ** 2, 5 / 8, rtol=0.05)
    assert len(linear) > 20 and np.allclose(linear[1:] / linear[:-1], 1 / 2, rtol=0.05)


@pytest.mark.parametrize("q", [1, 2, 8, 15, 16, 1000])
def test_newtons_coefficients(q):
    alpha, x = newton.coefficients(q), np.linspace(-1, 1, 41)
    assert alpha[0] == 0 and alpha.min() >= 0
    assert np.allclose(
        1 - polynomial.polyval(x, np.r_[0, alpha]), (1 + x / (2 * q)) ** (2 * q) * (1 - x), atol=1e-12
    )
