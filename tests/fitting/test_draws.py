"""Draws at any places, and the posterior on a mesh, against the dense conditional law."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import sddroot as sr
from sddroot.fitting import simulation
from tests.fitting import dense

POINTS, VALUES = dense.clusters(1)
GRID = sr.Mesh.box([0, 0], [1000, 1000], (25, 25)).vertices


@pytest.mark.parametrize(
    ("points", "noise", "nu", "method"),
    [
        (POINTS, 0, 1, "dense"),
        (POINTS, 0.5, 2.5, "dense"),
        (dense.boreholes(20), 0.01, 0.5, "dense"),
        (np.random.default_rng(0).uniform(0, 1000, (900, 2)), 0.2, 1, "sparse"),
    ],
)
def test_draws_have_the_conditional_mean_and_covariance(points, noise, nu, method):
    targets = np.random.default_rng(1).uniform(points.min(axis=0), points.max(axis=0), (600, points.shape[1]))
    values, model, size = dense.draw(points, 300, 2, noise, nu), (300, 2, noise, nu), 4000
    fit = sr.fit_matern(
        points, values, smoothness=nu, covariates=points[:, 0], range=300, variance=2, noise_variance=noise,
        method=method,
    )  # fmt: skip
    draws = fit.sample(targets, size, targets[:, 0], rng=0)
    mean, weights, loads = dense.law(points, values, targets, *model, (points[:, 0], targets[:, 0]))
    covariance = dense.covariance(targets, targets, 300, 2, nu) - weights.T @ loads
    deviations = np.sqrt(covariance.diagonal())
    assert np.abs((draws.mean(axis=0) - mean) / deviations).max() < 4.5 / size**0.5 + 3 * fit.error
    gaps = (np.cov(draws.T) - covariance) / np.outer(deviations, deviations)
    assert np.abs(gaps).max() < 0.1 and abs(gaps.diagonal().mean()) < 0.015
    assert draws.mean(axis=1).var() == pytest.approx(covariance.mean(), rel=0.1)


def test_draws_pass_through_exact_values_and_repeat_with_a_seed(monkeypatch):
    fit, places = sr.fit_matern(POINTS, VALUES, noise_variance=0), np.vstack([POINTS, GRID, GRID[:1]])
    draws = fit.sample(places, 40, rng=1)
    assert np.abs(draws[:, :88] - VALUES).max() < 1e-7 and np.allclose(draws[:, 88], draws[:, -1])
    monkeypatch.setattr(simulation, "BATCH_NUMBERS", 1)
    np.testing.assert_allclose(fit.sample(places, 20, rng=1), draws[:20], atol=1e-8)
    assert fit.sample(places, 0).shape == (0, len(places)) and fit.sample(places[:0], 2).shape == (2, 0)


def test_the_measured_error_of_draws_is_real_and_a_large_one_is_a_warning(monkeypatch):
    monkeypatch.setattr(simulation, "DRAW_NEIGHBOURS", (4,))
    monkeypatch.setattr(simulation, "TEST_PLACES", len(GRID))
    fit = sr.fit_matern(POINTS, VALUES, smoothness=2.5, range=300, variance=25, noise_variance=1e-4)
    with pytest.warns(sr.AccuracyWarning, match="deviations of the draws"):
        source = fit.simulation(GRID, None, None)
    ratios = source.sample(4000, 0, None).std(axis=0) / fit.predict(GRID).deviations
    assert source.error > 0.2 and np.abs(ratios - 1).max() == pytest.approx(source.error, rel=0.15)


def assert_near_the_formula(field, expected, chosen):
    assert np.abs((field.mean - expected.mean) / expected.deviations)[chosen].max() < 0.4
    ratios = (field.variances().deviations / expected.deviations)[chosen]
    assert ratios.min() > 0.95 and np.median(ratios) < 1.1


def test_a_fine_mesh_gives_the_formula_with_covariates_and_anisotropy():
    fit = sr.fit_matern(
        POINTS,
        VALUES,
        covariates=POINTS[:, 1],
        anisotropy=(1.3, 0.8, 40),
        range=300,
        variance=25,
        noise_variance=1,
    )
    mesh = sr.Mesh.box([-400, -400], [1400, 1400], (121, 121))
    field, inside = (
        fit.field(mesh, mesh.vertices[:, 1], rng=0),
        (np.abs(mesh.vertices - 500) < 500).all(axis=1),
    )
    assert_near_the_formula(field, fit.predict(mesh.vertices, mesh.vertices[:, 1]), inside)
    assert not any("inside the mesh" in note for note in field.notes)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3, 4))])
@pytest.mark.parametrize("side", [30, 60])
def test_points_that_share_a_cell_leave_the_map_in_range(seed, side):
    (points, values), mesh = dense.clusters(seed), sr.Mesh.box([-400, -400], [1400, 1400], (side, side))
    field = sr.fit_matern(points, values, range=300, variance=25, noise_variance=0).field(mesh, rng=0)
    mean, deviations = dense.krige(points, values, mesh.vertices, 300, 25, 0)
    span = np.r_[mean, values]
    assert span.min() - 0.2 < field.mean.min() and field.mean.max() < span.max() + 0.2
    assert (field.variances().deviations > deviations).all()


def test_geographic_meshes():
    rng = np.random.default_rng(0)
    points = np.c_[(rng.uniform(175, 185, 30) + 180) % 360 - 180, rng.uniform(55, 60, 30)]
    values = dense.draw(dense.in_space(points), 300, 1, 0.1)
    fit = sr.fit_matern(points, values, geographic=True, range=300, variance=1, noise_variance=0.1)
    mesh = sr.Mesh.box([168, 52], [192, 63], (91, 81))
    inside = (np.abs(mesh.vertices - [180, 57.5]) < [5, 2.5]).all(axis=1)
    assert_near_the_formula(fit.field(mesh, rng=0), fit.predict(mesh.vertices), inside)

    turns = np.arange(4000)
    degrees = np.c_[137.508 * turns % 360, np.degrees(np.arcsin((turns + 0.5) / 2000 - 1))]
    vertices = dense.in_space(degrees) / 6371
    points = np.vstack([[0, 90], rng.uniform([-180, -90], [180, 90], (60, 2))])
    values = dense.draw(dense.in_space(points), 4000, 1, 0.1)
    fit = sr.fit_matern(points, values, geographic=True, range=4000, variance=1, noise_variance=0.1)
    field = fit.field(sr.Mesh(vertices, ConvexHull(vertices).simplices), rng=0)
    assert_near_the_formula(field, fit.predict(degrees), slice(None))
    assert not any("edge" in note for note in field.notes)
    with pytest.raises(sr.InputError, match="collapses at a pole"):
        fit.field(sr.Mesh.box([-180, -90], [180, 90], (9, 9)))
