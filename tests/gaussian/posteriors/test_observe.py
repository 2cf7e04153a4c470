"""Linear observations, covariates and the evidence, against dense algebra, by every route."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal

import sddroot as sr
from sddroot import gallery
from sddroot.chains.methods import METHODS
from tests.cases import dense, dense_power
from tests.gaussian.dense import Reference, assert_matches
from tests.gaussian.routes import force_route
from tests.promises.results import names_in

N = 48


def matrix(slack):
    return gallery.sddm(
        sp.csr_array(sp.block_diag([gallery.grid((6, 6), decades=1), gallery.path(12)])), slack
    )


def readings(count=14, columns=N, seed=0):
    """Rows with three entries each."""
    rng = np.random.default_rng(seed)
    places = rng.integers(0, columns - 2, (count, 1)) + np.arange(3)
    A = sp.csr_array((rng.random(3 * count), places.ravel(), np.arange(0, 3 * count + 1, 3)), (count, N))
    return A, rng.normal(size=count), rng.uniform(0.05, 0.5, count)


@pytest.mark.parametrize(
    "method", ["auto", *(pytest.param(name, marks=pytest.mark.slow) for name in METHODS)]
)
@pytest.mark.parametrize("power, slack", [(1, 0.1), (1, 0), (2, 0.1), (2, 0), (1.5, 0.1), (1.3, 0), (0.6, 0)])
@pytest.mark.sweep
def test_the_posterior(route, power, slack, method):
    M, (A, y, noise) = matrix(slack), readings(columns=36)  # the path is not observed
    Q = dense_power(M, power)
    h = Q @ np.sin(np.arange(N))
    field = sr.GaussianField(M, h, power=power, method=method, rng=0).observe(A, y, noise_variance=noise)
    assert_matches(field, (reference := Reference(Q, h).observe(A, y, noise)).solved())
    assert f"by the {route} route" in field.factor.reason
    assert method in ("auto", field.factor.method)
    rest, row = (
        ([3, 20, 20], np.array([0.5, -1.0, -0.8]), np.array([0, 0.1, 0.3])),
        np.cos(np.arange(N))[None],
    )
    field = field.constrain(row, 1.0).condition(*rest[:2], noise_variance=rest[2])
    assert_matches(field, reference.condition(*rest).constrain(row, [1.0]).solved())


@pytest.mark.parametrize("power, method", [(1, "newton"), (2, "schur"), (2, "newton")])
def test_a_named_method_makes_the_posterior(route, power, method):
    test_the_posterior(route, power, 0.1, method)


@pytest.mark.parametrize("power", [1, 2, 1.5])
def test_the_evidence_is_the_density_of_all_the_data(route, power):
    M, (A, y, noise), mean = matrix(0.1), readings(), np.linspace(0, 1, N)
    noise[2], row = 0, np.cos(np.arange(N))[None]
    prior = sr.GaussianField(M, mean=mean, power=power, rng=0)
    assert prior.log_evidence == 0
    points, values, variances = [3, 3, 20, 20], [0.5, 0.6, -1.0, -0.8], [0, 0.2, 0.1, 0.3]
    H, data, covariance = np.vstack([dense(A), np.eye(N)[points]]), np.r_[y, values], dense_power(M, -power)
    field = prior.observe(A, y, noise_variance=noise).condition(points, values, noise_variance=variances)
    for _ in range(2):
        right = multivariate_normal(H @ mean, H @ covariance @ H.T + np.diag(np.r_[noise, variances])).logpdf(
            data
        )
        assert (
            field.log_evidence == pytest.approx(right, abs=1e-7) and field.log_evidence.standard_error < 1e-7
        )
        gain = covariance @ row.T / (row @ covariance @ row.T or 1)
        field, mean = field.constrain(row, 2.0), mean + gain @ (2 - row @ mean)
        covariance = covariance - gain @ row @ covariance


def generalised_least_squares(A, y, noise, F, covariance):
    """The restricted likelihood, the coefficients and their covariance."""
    V = A @ covariance @ A.T + np.diag(noise)
    information = F.T @ np.linalg.solve(V, F)
    beta = np.linalg.solve(information, F.T @ np.linalg.solve(V, y))
    volume = np.linalg.slogdet(information / (2 * np.pi))[1] / 2
    return multivariate_normal(F @ beta, V).logpdf(y) - volume, beta, np.linalg.inv(information)


@pytest.mark.parametrize("power", [1, 2, 1.5])
def test_covariates(route, power):
    M, (A, y, noise) = matrix(0.1), readings()
    F, everywhere = np.c_[np.ones(14), 2000 + np.arange(14)], np.c_[np.ones(N), np.linspace(2000, 2010, N)]
    field = sr.GaussianField(M, power=power, rng=0)
    for part in (slice(6), slice(6, None)):
        field = field.observe(A[part], y[part], noise_variance=noise[part], covariates=F[part])
    evidence, beta, spread = generalised_least_squares(dense(A), y, noise, F, dense_power(M, -power))
    np.testing.assert_allclose(field.coefficients, (beta, spread.diagonal() ** 0.5), 1e-7)
    assert field.log_evidence == pytest.approx(evidence, abs=1e-7)
    contrasts = scipy.linalg.null_space(F.T / noise**0.5).T / noise**0.5
    assert_matches(
        field, Reference(dense_power(M, power)).observe(contrasts @ A, contrasts @ y, 1.0).solved()
    )
    joint = Reference(scipy.linalg.block_diag(dense_power(M, power), np.zeros((2, 2))))
    joint = joint.observe(np.c_[dense(A), F - [0, 2000]], y, noise).solved()
    adding, whole = np.c_[np.eye(N), everywhere - [0, 2000]], field.with_trend(everywhere)
    np.testing.assert_allclose(whole.mean, adding @ joint.mean, atol=1e-7)
    np.testing.assert_allclose(whole.variances().values, ((adding @ joint.root) ** 2).sum(axis=1), 1e-6)
    np.testing.assert_allclose((dense(whole.factor) ** 2).sum(axis=1), whole.variances().values, 1e-5)
    with pytest.raises(sr.InputError, match="before with_trend"):
        whole.logpdf(whole.mean)


def test_an_intercept_takes_the_level_of_an_intrinsic_field(route):
    graph, rng = gallery.grid((8, 6)), np.random.default_rng(0)
    A, y, noise = np.eye(N)[rng.choice(N, 20, replace=False)], 5 + rng.normal(size=20), np.full(20, 0.3)
    field = sr.icar(graph, rng=0).observe(A, y, noise_variance=noise, covariates=1)
    covariance = np.linalg.pinv(dense(gallery.laplacian(graph)), 1e-10, hermitian=True)
    evidence, beta, spread = generalised_least_squares(A, y, noise, np.ones((20, 1)), covariance)
    np.testing.assert_allclose(field.coefficients, (beta, spread[0] ** 0.5), 1e-8)
    assert field.log_evidence == pytest.approx(evidence, abs=1e-8) and abs(field.mean.sum()) < 1e-9
    assert "mimics" in " ".join(field.notes)
    # Without the intercept, the flat level plays its part, in the unit of a null vector of length 1.
    flat = sr.icar(graph, rng=0).observe(A, y, noise_variance=noise)
    assert flat.log_evidence == pytest.approx(evidence + np.log(N) / 2, abs=1e-8)


def test_long_rows_are_kriged_beside_a_new_factor(monkeypatch):
    force_route(monkeypatch, "sparse")
    M, rng = gallery.sddm(gallery.grid2d(12), 0.1), np.random.default_rng(0)
    A = np.vstack([np.full(144, 1 / 144), np.eye(144)[:40] + np.eye(144)[50:90]])
    y, F = rng.normal(size=41), rng.normal(size=(41, 1))
    field = sr.GaussianField(M, power=2, rng=0).observe(A, y, noise_variance=0.2, covariates=F)
    evidence, beta, _ = generalised_least_squares(A, y, np.full(41, 0.2), F, dense_power(M, -2))
    assert (field.log_evidence, *field.coefficients.mean) == pytest.approx((evidence, *beta), abs=1e-8)
    assert "projected each draw onto 1 rows" in field.factor.reason


@pytest.mark.parametrize("power", [1, 2, 1.5])
def test_posteriors_are_saved_and_pickled(route, power, tmp_path):
    A, y, noise = readings()
    field = sr.GaussianField(matrix(0.1), power=power, rng=0).observe(
        A, y, noise_variance=noise, covariates=1
    )
    field.factor.save(tmp_path / "factor.npz")
    loaded = sr.GaussianField.from_factor(sr.load(tmp_path / "factor.npz"), mean=field.mean)
    for other in (loaded, copy := pickle.loads(pickle.dumps(field))):
        assert np.array_equal(other.sample(3, rng=0), field.sample(9, rng=0)[:3])
    assert copy.log_evidence == pytest.approx(field.log_evidence)
    assert names_in(pickle.dumps(field)) == {"sddroot.saved.restore"}


def test_maximum_likelihood_finds_the_dense_optimum():
    mesh, rng = sr.Mesh.box([0, 0], [1, 1], (16, 16)), np.random.default_rng(0)
    A = mesh.projector(rng.random((150, 2)))
    y = A @ sr.matern(mesh, range=0.4, rng=0).sample(1, rng=1)[0] + 0.1 * rng.normal(size=150)

    def dense_loss(reach):
        K = dense(mesh.stiffness) + 8 / reach**2 * np.diag(mesh.lumped_mass)
        covariance = np.linalg.inv(K / mesh.lumped_mass @ K) * (32 * np.pi / reach**2)
        return -multivariate_normal(cov=A @ covariance @ A.T + 0.01 * np.eye(150)).logpdf(y)

    def loss(reach):
        return -sr.matern(mesh, range=reach).observe(A, y, noise_variance=0.01).log_evidence

    ours, right = (minimize_scalar(function, bounds=(0.1, 2)) for function in (loss, dense_loss))
    assert (ours.x, ours.fun) == pytest.approx((right.x, right.fun), abs=1e-6)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"A": np.ones((3, 5))}, r"Pass shape \(k, 48\)"),
        ({"A": sp.csr_array(np.full((14, N), np.nan))}, r"A\[0, 0\] is nan"),
        ({"y": np.ones(3)}, "one for each row of A"),
        ({"noise_variance": -1}, "observation 0 is -1"),
        ({"covariates": np.ones((3, 1))}, r"Pass shape \(14, p\)"),
        ({"covariates": np.ones((14, 2))}, "covariate 1 .* Drop it"),
    ],
)
def test_bad_arguments(change, message):
    arguments = dict(zip(("A", "y", "noise_variance"), readings(), strict=True))
    with pytest.raises(sr.InputError, match=message):
        sr.GaussianField(matrix(0.1)).observe(**arguments | change)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_unit_of_an_observation_does_not_matter_to_an_intrinsic_field(route, power, unit):
    field, rng = sr.GaussianField(matrix(0.0), power=power, rng=0), np.random.default_rng(0)
    A, y, units = rng.random((5, N)), rng.standard_normal(5), np.array([unit, unit, 1, unit, unit])
    plain = field.observe(A, y, noise_variance=0.1)
    scaled = field.observe(A * units[:, None], y * units, noise_variance=0.1 * units**2)
    assert np.allclose(scaled.mean, plain.mean, atol=1e-6)
    assert np.allclose(scaled.variances().values, plain.variances().values)
    assert np.isclose(scaled.log_evidence + np.log(units).sum(), plain.log_evidence)
