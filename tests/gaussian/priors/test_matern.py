import numpy as np
import pytest
import scipy.sparse as sp
from scipy import special

import sddroot as sr
from sddroot import gallery
from tests.cases import dense, dense_power
from tests.gaussian.dense import Reference, assert_matches


def variance_and_correlation(field, here, there):
    rows = field.factor.T @ np.equal.outer(np.arange(field.n), [here, there]).astype(float)
    covariance = rows.T @ rows
    return covariance[0, 0], covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])


def correlation_at_range(nu):
    return 2 ** (1 - nu) / special.gamma(nu) * np.sqrt(8 * nu) ** nu * special.kv(nu, np.sqrt(8 * nu))


def graded_mesh(points):
    """Linear elements on a line, with a consistent mass matrix."""
    h = np.diff(points)
    mass = sp.diags_array([h / 6, (np.r_[h, 0] + np.r_[0, h]) / 3, h / 6], offsets=[-1, 0, 1])
    return gallery.laplacian(sp.diags_array([1 / h, 1 / h], offsets=[-1, 1])), mass


@pytest.mark.parametrize(
    "shape, spacing, nu, cells",
    [
        ((120, 120), 0.05, 0.5, 20),
        ((120, 120), 0.05, 1, 20),
        ((80, 120), (0.1, 0.05), 2, 20),
        ((600,), 0.01, 1.5, 100),
    ],
)
def test_matern_on_a_grid(shape, spacing, nu, cells):
    field = sr.matern(shape, range=1, smoothness=nu, variance=3, spacing=spacing, tol=1e-3, rng=0)
    here = np.ravel_multi_index([side // 2 for side in shape], shape) - cells // 2
    found = variance_and_correlation(field, here, here + cells)
    np.testing.assert_allclose(found, [3, correlation_at_range(nu)], rtol=0.1)


@pytest.mark.parametrize("method", ["newton", "schur", "auto"])
@pytest.mark.parametrize("nu", [0.5, 1, 1.5])
def test_matern_on_a_mesh(nu, method):
    points = np.sinh(np.linspace(-2, 2, 161))
    stiffness, mass = graded_mesh(points)
    field = sr.matern(
        stiffness, mass=mass, dimension=1, range=points[115], smoothness=nu, method=method, rng=0
    )
    np.testing.assert_allclose(
        variance_and_correlation(field, 80, 115), [1, correlation_at_range(nu)], rtol=0.1
    )
    kappa, alpha, root = np.sqrt(8 * nu) / points[115], nu + 0.5, np.sqrt(mass.sum(axis=1))
    tau2 = special.gamma(nu) / (special.gamma(alpha) * np.sqrt(4 * np.pi) * kappa ** (2 * nu))
    Q = dense_power(kappa**2 * np.eye(161) + dense(stiffness) / np.outer(root, root), alpha)
    reference = Reference(tau2 * np.outer(root, root) * Q).condition([9], np.ones(1), 0.1)
    assert_matches(field.condition(9, 1, noise_variance=0.1), reference.solved())
