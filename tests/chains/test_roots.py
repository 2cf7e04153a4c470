import numpy as np
import pytest
from numpy.polynomial import polynomial

import sddroot as sr
from sddroot import gallery
from sddroot.chains import newton
from sddroot.chains.poles import approximate_power
from tests.cases import MATRICES, dense, disconnected, power_error

ORDERS = [1, -1, 2, -2, 3, -3, 8, -8]


def check(matrix, q, tol, method):
    factor = sr.root_factor(matrix, q, tol=tol, method=method, rng=0)
    C = dense(factor)
    assert power_error(C @ C.T, matrix, 1 / q) <= min(tol, factor.error + tol / 10) and factor.error <= tol
    probe = np.arange(len(C), dtype=float)
    assert np.allclose(factor.T @ probe, C.T @ probe, rtol=0, atol=tol * np.abs(C.T @ probe).max())
    return factor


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


@pytest.mark.parametrize("q", ORDERS)
@pytest.mark.parametrize("decades", [0, 2])
def test_auto_reaches_eight_digits_at_condition_1e6(q, decades):
    graph = gallery.grid2d(18, decades)
    check(
        gallery.sddm(graph, 1e-6 * np.linalg.eigvalsh(dense(gallery.laplacian(graph)))[-1]), q, 1e-8, "auto"
    )


@pytest.mark.parametrize("method", ["newton", "maclaurin", "rational"])
@pytest.mark.parametrize("q", [-8, 4])
def test_roots_of_a_laplacian_act_on_its_range(q, method):
    check(gallery.laplacian(disconnected()), q, 0.3, method)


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


@pytest.mark.parametrize("p", [-2, -1.5, -1, -0.999, -0.25, 0, 0.001, 0.5, 1, 1.3, 2])
@pytest.mark.parametrize("name", ["ill", "well", "laplacian", "scalar"])
def test_matrix_power(name, p):
    matrix = {
        "ill": lambda: gallery.sddm(gallery.grid2d(12, 1), 2e-3),
        "well": lambda: gallery.sddm(gallery.grid2d(12), 1.0),
        "laplacian": lambda: gallery.laplacian(gallery.star_of_cliques(4, 9)),
        "scalar": MATRICES["scalar"],
    }[name]()
    power = sr.matrix_power(matrix, p)
    assert power_error(dense(power), matrix, p) <= power.error + 1e-7 and power.error <= 1e-6


@pytest.mark.parametrize("s", [0.01, 0.5, 0.97])
@pytest.mark.parametrize(("low", "tol"), [(0.4, 1e-12), (1e-6, 1e-3), (1e-7, 1e-10), (1e-14, 1e-7)])
def test_the_rational_approximation(s, low, tol):
    poles, x = approximate_power(s, low, 1.0, tol), np.geomspace(low, 1, 20_000)
    values = poles.constant + (poles.weights / (x[:, None] + poles.shifts)).sum(axis=1)
    assert np.abs(np.log(values * x**s)).max() <= poles.error + 1e-15 and poles.error <= tol


def test_refusals():
    matrix = MATRICES["grid"]()
    with pytest.raises(sr.InputError, match="non-zero"):
        sr.root_factor(matrix, 0)
    with pytest.raises(sr.InputError, match="matrix_power"):
        sr.root_factor(matrix, 2.5)
    for options in (
        {"tol": 0},
        {"tol": np.nan},
        {"method": "fast"},
        {"threads": 0},
        {"rng": "a"},
        {"density": 3},
    ):
        with pytest.raises(sr.InputError, match=next(iter(options))):
            sr.root_factor(matrix, 2, **options)
    with pytest.raises(sr.AccuracyError, match="float64"):
        sr.matrix_power(gallery.sddm(gallery.path(50), 1e-9), -4.5)
