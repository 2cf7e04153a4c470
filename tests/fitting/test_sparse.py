"""The sparse model against the formula on all points."""

import numpy as np
import pytest

import sddroot as sr
from sddroot.fitting import fit as fitting
from tests.fitting import dense

RNG = np.random.default_rng(0)
PLANE = RNG.uniform(0, 1000, (1500, 2))
SURVEYS = {
    "plane": (PLANE, 200, 0.1, 1),
    "exact": (PLANE, 200, 0, 1.5),
    "noisy": (PLANE, 1000, 1, 1),
    "lake": (PLANE[np.linalg.norm(PLANE - 500, axis=1) > 250], 400, 0.05, 1),
    "boreholes": (dense.boreholes(150), 300, 0.01, 0.5),
}


@pytest.mark.parametrize(
    "name",
    [
        "lake",
        "boreholes",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("plane", "exact", "noisy")),
    ],
)
def test_the_errors_are_about_as_stated(name):
    points, reach, noise, nu = SURVEYS[name]
    values = dense.draw(points, reach, 1, noise, nu) + points[:, 0] / 500
    targets = np.random.default_rng(1).uniform(points.min(axis=0), points.max(axis=0), (300, points.shape[1]))
    given = {
        "smoothness": nu,
        "range": reach,
        "variance": 1,
        "noise_variance": noise,
        "covariates": points[:, 0],
    }
    fit, exact = (sr.fit_matern(points, values, method=method, **given) for method in ("sparse", "dense"))
    assert fit.method == "sparse" and 0 < fit.error <= 0.05 and "sparse model" in fit.notes[0]
    assert abs(fit.log_evidence - exact.log_evidence) < max(fit.log_evidence.standard_error, 0.5)
    np.testing.assert_allclose(fit.coefficients.standard_errors, exact.coefficients.standard_errors, 0.05)
    for found, expected in [
        [each.predict(targets, targets[:, 0]) for each in (fit, exact)],
        [each.cross_validate() for each in (fit, exact)],
    ]:
        assert np.mean(np.square(found.mean - expected.mean) / expected.values) ** 0.5 < 2 * fit.error + 0.01
        np.testing.assert_allclose(found.deviations, expected.deviations, 0.03)


def test_many_points_are_fitted_sparsely_to_nearly_the_dense_optimum(monkeypatch):
    points = PLANE[:700]
    values = dense.draw(points / [2, 0.5], 200, 1, 0.1)
    best = sr.fit_matern(points, values, anisotropy="fit")
    monkeypatch.setattr(fitting, "DENSE_POINTS", 699)
    fit = sr.fit_matern(points, values, anisotropy="fit")
    found = {name: getattr(fit, name) for name in ("range", "variance", "noise_variance", "anisotropy")}
    assert (best.method, fit.method) == ("dense", "sparse")
    assert sr.fit_matern(points, values, method="dense", **found).log_evidence > best.log_evidence - 0.1


def test_too_few_neighbours_give_a_warning(monkeypatch):
    monkeypatch.setattr(fitting, "KRIGING_NEIGHBOURS", (4,))
    with pytest.warns(sr.AccuracyWarning, match="far points"):
        sr.fit_matern(PLANE, RNG.normal(size=1500), range=900, variance=1, noise_variance=1, method="sparse")


def test_threads_change_no_bit():
    values = np.sin(PLANE[:600, 0] / 99) + RNG.normal(0, 0.1, 600)
    fits = [sr.fit_matern(PLANE[:600], values, method="sparse", threads=threads) for threads in (1, 3)]
    assert np.array_equal(*(fit.sample(PLANE[600:], 2, rng=0) for fit in fits))
