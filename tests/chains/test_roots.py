import numpy as np
import pytest

import sddroot as sr
from sddroot import gallery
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
