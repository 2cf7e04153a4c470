import numpy as np
import pytest

import sddroot as sr
from sddroot import gallery
from sddroot.chains.powers.poles import approximate_power
from tests.cases import MATRICES, dense, power_error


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


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-5])
def test_stages_that_each_spend_their_share_stay_within_the_tolerance(tol):
    """Exact solves leave their share unspent. Sampled ones are refined only as far as it asks."""
    A = dense(gallery.grid2d(12, 1))
    root = np.sqrt(A.sum(axis=1))
    walk = sr.markov.fractional_walk(A / root[:, None] ** 2, 0.4, tol=tol, method="schur", rng=0)
    found = root[:, None] * (np.eye(144) - dense(walk)) / root
    assert power_error(found, np.eye(144) - A / np.outer(root, root), 0.4) <= walk.error <= tol
