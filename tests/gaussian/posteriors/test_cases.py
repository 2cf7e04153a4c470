"""Posteriors that once were wrong, slow or wrongly refused."""

import mpmath as mp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from tests.cases import dense


@pytest.mark.parametrize("method", ["exact", "schur", pytest.param("newton", marks=pytest.mark.slow)])
def test_a_posterior_above_power_two_meets_its_error(route, method):
    rng, mesh = np.random.default_rng(0), sr.Mesh.box([0, 0], [9, 9], (10, 10))
    A, square, W = mesh.projector(rng.random((75, 2)) * 9), 16 / 10**2, mesh.lumped_mass
    M = mesh.stiffness.toarray() / square + np.diag(W)
    root = scipy.linalg.cholesky(square / (8 * np.pi) * M / W @ M / W @ M + (A.T @ A).toarray() / 1e-4)
    field = sr.matern(mesh, range=10, smoothness=2, method=method, rng=0).observe(A, 0.0, noise_variance=1e-4)
    C, x = dense(field.factor), rng.standard_normal(100)
    assert np.abs(2 * np.log(scipy.linalg.svdvals(root @ C))).max() <= field.error + 1e-10 <= 1e-6
    assert np.linalg.norm(field.factor.T @ x - C.T @ x) <= 1e-9 * np.linalg.norm(C.T @ x)


@pytest.mark.parametrize("scale", [1, 1e-3, 700])
def test_an_estimated_determinant_has_the_right_scale(route, scale):
    M, seen = scale * gallery.sddm(gallery.grid2d(12), 0.3), np.arange(0, 144, 2)
    field = sr.GaussianField(M, power=2, method="schur", rng=0).condition(seen, 0.0, noise_variance=scale**-2)
    right = np.linalg.slogdet(dense(M @ M) + np.diag(np.bincount(seen, minlength=144) * scale**2))[1]
    found = field.log_determinant(exact=False, rng=0)
    assert abs(found.value - right) <= 4 * found.standard_error < 5


@pytest.mark.slow
def test_estimated_variances_at_an_extreme_condition_number():
    upper = [
        [1.4228786003686064e-12, -1.3001029071842910e-18, -8.2363667932331320e-13, -5.9573349439361066e-13],
        [0, 3.5831708432181456e-24, 7.2370973776442494e-19, 5.6759882973902375e-19],
        [0, 0, 5.9154321062908998e-13, 2.3045835710209617e-13],
        [0, 0, 0, 3.6346311139122884e-13],
    ]
    M = upper + np.triu(upper, 1).T
    with mp.workdps(60):
        Q = mp.matrix(M.tolist()) ** 2
        right = float(Q[2, 2] / (Q[0, 0] * Q[2, 2] - Q[0, 2] ** 2))
    field = sr.GaussianField(M, power=2, tol=0.1, method="schur", rng=1).condition([3, 1], 0.0)
    found = field.variances(exact=False, rng=2)
    assert abs(found.values[0] - right) <= 4 * found.standard_errors[0] < right


@pytest.mark.parametrize("noise", [1e-8, 1e-12])
def test_the_density_keeps_its_digits_under_covariates_and_little_noise(route, noise):
    n, y = 12, np.random.default_rng(0).standard_normal(12)
    M = 2.25 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    field = sr.GaussianField(M, rng=0).observe(np.eye(n), y, noise_variance=noise, covariates=1)
    x = field.sample(1, rng=0)[0]
    with mp.workdps(60):
        Q, d = (
            mp.matrix(M.tolist()) + (mp.eye(n) - mp.ones(n) / n) / noise,
            mp.matrix(x) - mp.matrix(field.mean),
        )
        right = float((mp.log(mp.det(Q)) - n * mp.log(2 * mp.pi) - (d.T * Q * d)[0]) / 2)
    assert field.logpdf(x) == pytest.approx(right, abs=1e-8)


def second_order_walk(n, **options):
    B = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    return sr.GaussianField(B.T @ B, null_space=np.vander(np.linspace(-1, 1, n), 2), rng=0, **options)


@pytest.mark.parametrize(
    ("n", "tol"),
    [
        (20_000, 1e-6),
        (20_000, 1e-3),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [(30_000, 1e-4), (60_000, 1e-3)]),
    ],
)
def test_a_long_second_order_walk_extends_a_line(n, tol):
    field = second_order_walk(n, tol=tol).condition(np.arange(40), np.arange(40.0), noise_variance=1.0)
    assert field.dimension == n and field.mean[-1] == pytest.approx(n - 1, rel=1e-9)
    # Far from the data, the variance is that of the twice summed noise.
    assert field.predict(np.eye(1, n, n - 1)).values[0] == pytest.approx(n**3 / 3, rel=1e-2)


def test_a_walk_beyond_float64_is_not_told_that_null_vectors_are_missing():
    with pytest.raises(sr.AccuracyError, match="Raise tol") as refusal:
        second_order_walk(60_000, tol=1e-8)
    assert "more null vectors" not in str(refusal.value)


@pytest.mark.parametrize("power", [0.5, 1, 1.5, 2])
def test_a_graph_without_edges_has_no_variance(power):
    field = sr.GaussianField(np.zeros((3, 3)), power=power)
    assert not field.variances().values.any() and field.log_determinant().value == 0
    assert field.condition([1], [2.0], noise_variance=0.5).variances().values == pytest.approx([0, 0.5, 0])


@pytest.mark.parametrize("n", [1001, 4000])
def test_a_large_diagonal_matrix(n):
    field = sr.GaussianField(sp.diags_array(np.arange(1.0, n + 1)))
    assert np.allclose(np.abs(field.colorize(np.ones(n))).sum(), np.sum(np.arange(1.0, n + 1) ** -0.5))


@pytest.mark.parametrize("smoothness", [0.5, 1.5])
def test_the_defaults_in_three_dimensions(smoothness):
    rng, prior = np.random.default_rng(0), sr.matern((50,) * 3, range=10, smoothness=smoothness, rng=0)
    seen, y = rng.choice(prior.n, 40, replace=False), rng.standard_normal(40)
    rows = prior.factor.T @ sp.eye_array(prior.n, format="csc")[:, seen].toarray()
    S, field = rows.T @ rows + 0.01 * np.eye(40), prior.condition(seen, y, noise_variance=0.01)
    assert "by the sparse route" not in field.factor.reason and field.log_evidence.standard_error == 0
    assert field.log_evidence == pytest.approx(
        -(np.linalg.slogdet(2 * np.pi * S)[1] + y @ np.linalg.solve(S, y)) / 2
    )
    z = field.factor.T @ np.eye(1, prior.n, seen[0])[0]
    assert (field.factor @ z)[seen[0]] == pytest.approx(z @ z, rel=1e-10)


def test_sampled_variances_of_a_constrained_fractional_posterior(route):
    prior = sr.matern((9, 11), range=4, smoothness=0.5, rng=0)
    field = prior.condition(np.arange(0, 99, 3), 1.0, noise_variance=0.1).constrain(np.ones(99), 0.0)
    found, right = field.variances(exact=False, rng=0), np.square(dense(field.factor)).sum(axis=1)
    assert (np.abs(found.values - right) <= 6 * found.standard_errors).all()
