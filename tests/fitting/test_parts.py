"""Stated errors, units and the less common ways to give an input, against dense algebra and closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import ConvexHull

import sddroot as sr
from sddroot.fitting import fit as fitting
from sddroot.fitting import simulation
from sddroot.fitting.anisotropy import metric_from
from sddroot.fitting.lognormal import transformed_back
from tests.fitting import dense

POINTS = np.random.default_rng(0).uniform(0, 1000, (400, 2))
TARGETS = np.random.default_rng(1).uniform(0, 1000, (30, 2))
VALUES = dense.draw(POINTS, 300, 1, 0.1)


def sparse_fit(unit=1.0, noise=0.1):
    given = {"range": 300, "variance": unit**2, "noise_variance": noise * unit**2}
    return sr.fit_matern(POINTS, unit * VALUES, method="sparse", **given)


def test_the_error_of_a_sparse_fit_is_free_of_the_unit_of_the_values():
    assert sparse_fit(unit=1e-3).error == pytest.approx(sparse_fit().error, rel=1e-6)


def test_the_error_of_a_sparse_evidence_is_its_change_with_the_neighbours(monkeypatch):
    evidence = sparse_fit().log_evidence
    monkeypatch.setattr(fitting, "LIKELIHOOD_NEIGHBOURS", fitting.LIKELIHOOD_NEIGHBOURS // 4)
    assert evidence.standard_error == pytest.approx(abs(evidence - sparse_fit().log_evidence))
    assert evidence.standard_error > 0


def test_a_sparse_fit_gives_each_point_its_own_noise():
    noise = np.where(np.arange(len(POINTS)) % 2, 0.01, 2.0)
    mean, deviations = dense.krige(POINTS, VALUES, TARGETS, 300, 1, noise)
    found = sparse_fit(noise=noise).predict(TARGETS)
    assert np.abs((found.mean - mean) / deviations).max() < 0.2
    assert found.deviations == pytest.approx(deviations, rel=0.02)


def test_draws_that_are_too_narrow_are_measured_and_warned_of(monkeypatch):
    lower = simulation.Simulation._lower
    monkeypatch.setattr(simulation.Simulation, "_lower", lambda self, group: 0.8 * lower(self, group))
    fit = sr.fit_matern(POINTS[:40], VALUES[:40], range=300, variance=1, noise_variance=0)
    with pytest.warns(sr.AccuracyWarning, match="deviations of the draws"):
        assert fit.simulation(TARGETS, None, None).error == pytest.approx(0.2, abs=0.005)


def test_a_factor_for_each_axis_stretches_the_range():
    points, values = POINTS[:60], VALUES[:60]
    fit = sr.fit_matern(points, values, anisotropy=(2, 0.5), range=300, variance=1, noise_variance=0.1)
    mean, _ = dense.krige(points / [2, 0.5], values, TARGETS / [2, 0.5], 300, 1, 0.1)
    assert fit.predict(TARGETS).mean == pytest.approx(mean, abs=1e-9)


@pytest.mark.parametrize("d", [2, 3])
def test_a_fitted_anisotropy_keeps_volumes(d):
    numbers = np.random.default_rng(d).standard_normal(d * (d + 1) // 2 - 1)
    assert np.linalg.det(metric_from(numbers, d)) == pytest.approx(1)


def test_a_mesh_of_the_sphere_may_have_any_radius():
    turns = np.arange(300)
    degrees = np.c_[137.508 * turns % 360, np.degrees(np.arcsin((turns + 0.5) / 150 - 1))]
    vertices = dense.in_space(degrees) / 6371
    cells = ConvexHull(vertices).simplices
    fit = sr.fit_matern(
        degrees[::15], VALUES[:20], geographic=True, range=6000, variance=1, noise_variance=0.1
    )
    unit, larger = (fit.field(sr.Mesh(radius * vertices, cells), rng=0).mean for radius in (1, 4))
    assert larger == pytest.approx(unit, abs=1e-5)


@pytest.mark.parametrize("spread", [0.01, 0.5, 2.0])
def test_a_standard_error_is_carried_back_from_the_logarithms(spread):
    given = {"mean": 0.3, "sd": spread, "sd_standard_error": 1e-5}
    found = transformed_back({name: np.array([value]) for name, value in given.items()})
    low, high = stats.lognorm([spread - 1e-5, spread + 1e-5], scale=np.exp(0.3)).std()
    assert found["sd_standard_error"] == pytest.approx((high - low) / 2, rel=1e-5)
