"""Linear functions of a field, against its dense covariance."""

import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from sddroot.gaussian.estimates import variances
from tests.cases import dense
from tests.gaussian.routes import force_route

MESH = sr.Mesh.box([0, 0], [1, 1], (9, 8))
PRIORS = {
    "mesh": lambda: sr.matern(MESH, range=0.5, mean=2.0, tol=1e-10),
    "fractional": lambda: sr.matern(MESH, range=0.5, smoothness=0.5, tol=1e-10),
    "grid": lambda: sr.matern((9, 8), range=4, smoothness=0.7, tol=1e-10),
    "periodic": lambda: sr.matern((9, 8), range=4, periodic=True, anisotropy=[[2, 1], [1, 2]]),
    "intrinsic": lambda: sr.icar(sp.block_diag([gallery.grid((8, 8)), gallery.path(8)]), tol=1e-10),
}


def rows(count):
    """Points between the vertices, differences of far variables, single ones, a dense row, and an empty one."""
    rng, units = np.random.default_rng(count), sp.eye_array(72, format="csr")
    parts = MESH.projector(rng.random((count, 2))), units[:9] - units[63:], 3 * units[:5], rng.random((1, 72))
    return sp.vstack([*parts, np.zeros((1, 72))], "csr")


def assert_predicts(field, A):
    found = field.predict(A)
    np.testing.assert_allclose(found.mean, A @ field.mean)
    np.testing.assert_allclose(found.deviations, np.linalg.norm(A @ dense(field.factor), axis=1), 1e-8, 1e-13)
    assert (found.standard_errors <= 1e-8 * found.values).all()


@pytest.mark.parametrize("name", PRIORS)
def test_a_prior(name, monkeypatch):
    monkeypatch.setattr(variances, "by_factor", None)  # so the values are those of selected inversion
    assert_predicts(PRIORS[name](), rows(40))


@pytest.mark.parametrize("count", [3, 300])
@pytest.mark.parametrize("name", PRIORS)
def test_a_posterior(route, name, count):
    field = (
        PRIORS[name]()
        .observe(rows(20)[:20], np.sin(np.arange(20)), noise_variance=0.05)
        .condition([70], [1.0])
    )
    assert_predicts(field, rows(count))


def test_a_field_with_its_trend_adds_that_to_the_covariates():
    A, trend = rows(20)[:20], np.c_[np.ones(72), 1e6 + MESH.vertices[:, 0]]
    field = PRIORS["mesh"]().observe(A, np.sin(np.arange(20)), noise_variance=0.05, covariates=A @ trend)
    assert_predicts(whole := field.with_trend(trend), new := rows(7))
    for other in (field.predict(new, new @ trend), field.with_trend(trend / 2).predict(new, new @ trend / 2)):
        np.testing.assert_allclose(
            [other.mean, other.values], [new @ whole.mean, whole.predict(new).values], 1e-7
        )


def test_estimates_and_a_field_from_a_factor():
    prior, A = PRIORS["grid"](), rows(400)[:-1]
    right, loaded = prior.predict(A).values, sr.GaussianField.from_factor(prior.factor)
    np.testing.assert_allclose(loaded.predict(A).values, right)
    scores = [
        ((found := field.predict(A, exact=False, rng=seed)).values - right) / found.standard_errors
        for field in (prior, loaded)
        for seed in range(10)
    ]
    assert 0.85 < np.sqrt(np.mean(np.square(scores))) < 1.2


@pytest.mark.parametrize("sides", [(40, 40), (12, 12, 12)])
def test_sampled_variances_on_a_grid_leave_little_to_chance(sides, monkeypatch):
    force_route(monkeypatch, "dense")
    prior = sr.matern(sides, range=8, smoothness=0.5)
    field = prior.condition(
        np.random.default_rng(0).choice(prior.n, 100, replace=False), 1.0, noise_variance=0.1
    )
    right = field.variances().values
    found = [field.variances(exact=False, rng=seed) for seed in range(8)]
    assert 0.85 < np.sqrt(np.mean([((one.values - right) / one.standard_errors) ** 2 for one in found])) < 1.2
    assert np.mean(found[0].standard_errors / right) < 0.1 * np.sqrt(2 / 256)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((np.ones(3),), r"Pass shape \(k, 72\)"), ((np.ones(72), 1), "0 were observed")],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sr.InputError, match=message):
        PRIORS["grid"]().predict(*arguments)
