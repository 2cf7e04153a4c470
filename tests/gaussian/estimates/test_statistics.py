"""Draws and estimates against their distributions."""

import sys
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats
from scipy.fft import dct

import sddroot as sr
from sddroot import gallery
from tests.cases import dense, dense_power
from tests.gaussian.dense import Reference, assert_matches


@pytest.mark.parametrize("method, tol", [("newton", 1e-6), ("schur", 1e-3), ("auto", 1e-6)])
def test_mean_and_covariance_of_many_draws(method, tol):
    M, h, size = gallery.sddm(gallery.grid2d(6, decades=2), 0.01), np.sin(np.arange(36)), 4000
    x = sr.GaussianField(M, h, method=method, tol=tol, rng=0).sample(size, rng=1)
    white = (x - np.linalg.solve(dense(M), h)) @ np.linalg.cholesky(dense(M))
    mean_statistic = size * (white.mean(axis=0) ** 2).sum()
    covariance_statistic = size / 2 * ((white.T @ white / size - np.eye(36)) ** 2).sum()
    assert 1e-3 < stats.chi2.sf(mean_statistic, 36) < 1 - 1e-3
    assert 1e-3 < stats.chi2.sf(covariance_statistic, 36 * 37 / 2) < 1 - 1e-3


@cache
def fields(route):
    graph, rows = gallery.grid2d(8, decades=1), np.random.default_rng(0).normal(size=(3, 64))
    proper, intrinsic = sr.GaussianField(gallery.sddm(graph, 0.5), rng=0), sr.icar(graph, rng=0)
    return {
        "proper": proper,
        "signed": sr.car(graph, -1, rng=0),
        "intrinsic": intrinsic,
        "posterior": intrinsic.condition([3, 40], [1, 2], noise_variance=[0, 0.2]),
        "constrained": intrinsic.constrain(np.vstack([rows, np.eye(64)[5]]), 1),
        "smooth": sr.GaussianField(gallery.sddm(graph, 0.5), power=2).condition(7, 1, noise_variance=0.1),
        "levels": sr.GaussianField(gallery.laplacian(graph), power=2).condition(
            [7, 30], 1, noise_variance=0.1
        ),
        "many": sr.GaussianField(gallery.sddm(graph, 0.5), power=2).condition(
            range(40), 1, noise_variance=0.1
        ),
        "fractional": sr.GaussianField(gallery.sddm(graph, 0.5), power=1.5, tol=1e-3).condition(
            range(40), 1, noise_variance=0.1
        ),
    }


@pytest.mark.parametrize(
    "name",
    ["proper", "signed", "intrinsic", "posterior", "constrained", "smooth", "levels", "many", "fractional"],
)
@pytest.mark.sweep
def test_standard_errors_cover_the_variances(name, route):
    field = fields(route)[name]
    truth = field.variances().values
    found = [field.variances(exact=False, draws=128, rng=seed) for seed in range(60)]
    free = truth > 1e-12
    misses, errors = (
        np.array(part)[:, free]
        for part in zip(*((v.values - truth, v.standard_errors) for v in found), strict=True)
    )
    assert 0.91 < np.mean(np.abs(misses) < 1.96 * errors) < 0.98
    assert np.abs(misses.mean(axis=0) / errors.mean(axis=0)).max() < 4.5 / np.sqrt(60)
    if name in ("proper", "many", "fractional"):
        assert np.mean(errors / truth[free]) < 0.5 * np.sqrt(2 / 128)


@pytest.mark.parametrize("method", ["newton", "schur"])
def test_standard_errors_cover_the_log_determinant(method):
    M = gallery.sddm(gallery.grid2d(20), 1e-3)
    field, truth = sr.GaussianField(M, method=method, rng=0), np.linalg.slogdet(dense(M))[1]
    found = [field.log_determinant(exact=False, rng=seed) for seed in range(200)]
    scores = np.array([(estimate.value - truth) / estimate.standard_error for estimate in found])
    assert 0.89 <= np.mean(np.abs(scores) < 1.96) <= 0.985
    assert abs(scores.mean()) < 0.25
    assert field.log_determinant().standard_error == 0


def tetrahedra(reach):
    box = sr.Mesh.box([0, 0, 0], [1, 1, 1], (7, 7, 7))
    mesh = sr.Mesh(box.vertices + np.random.default_rng(0).uniform(-0.02, 0.02, (343, 3)), box.cells)
    return sr.matern(mesh, range=reach, smoothness=0.5, method="schur", rng=0)


@cache
def first():
    return sr.GaussianField(gallery.sddm(gallery.grid2d(20), 0.01), method="schur", rng=0)


FAMILIES = {
    "grid": lambda t: sr.matern((20, 20), range=8 * t, variance=t, method="newton", rng=0),
    "mesh": tetrahedra,
    "car": lambda t: sr.car(gallery.grid2d(20, decades=2), 0.9 * t, method="schur", rng=0),
    "posterior": lambda t: tetrahedra(t).condition(range(0, 343, 7), 1.0, noise_variance=0.3 * t),
    "update": lambda t: first().update(gallery.sddm(gallery.grid2d(20, decades=1).power(t), 0.01)),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_an_estimated_determinant_is_smooth_in_the_parameters(name):
    found = [(field := FAMILIES[name](t)).log_determinant(exact=False) for t in np.linspace(1, 1.02, 5)]
    assert np.abs(np.diff([estimate.value for estimate in found], 4)).max() < 1e-2 * found[0].standard_error
    assert abs(found[-1].value - field.log_determinant(exact=True).value) < 4 * found[-1].standard_error


def test_large_fields_get_exact_answers_by_default():
    """By the cosine transform, at a size where no product with every unit vector is made."""
    m, waves = 60, (2 * np.sin(np.pi * np.arange(60) / 120)) ** 2
    squares, M = dct(np.eye(m), norm="ortho", axis=0) ** 2, gallery.laplacian(gallery.grid2d(m))
    for power, slack in [(1, 0), (1, 0.01), (2, 0.1), (0.5, 0), (1.5, 0.1)]:
        values = np.add.outer(waves, waves) + slack
        values[0, 0] = slack or np.inf
        field = sr.GaussianField(M + slack * sp.eye_array(m * m), power=power, method="schur", tol=0.1, rng=0)
        found, log_det = field.variances(), field.log_determinant()
        np.testing.assert_allclose(found.values, (squares.T @ values**-power @ squares).ravel(), 1e-9)
        assert log_det.value == pytest.approx(power * np.log(values[values < np.inf]).sum(), abs=1e-7)
        assert found.standard_errors.max() < 1e-8 and log_det.standard_error < 1e-8


@pytest.mark.parametrize("power, count", [(1, 3), (2, 3), (2, 90), (1.5, 90)])
def test_selected_inversion_of_a_posterior_needs_no_columns(power, count, monkeypatch):
    for module in [sys.modules[name] for name in sys.modules if name.startswith("sddroot.gaussian")]:
        for name, value in {"EVERY_COLUMN": 0, "by_factor": None}.items():
            if name in vars(module):
                monkeypatch.setattr(module, name, value)
    M, noise = gallery.sddm(gallery.grid2d(10), 0.3 * (power == 1.5)), np.r_[0, np.full(count - 1, 0.1)]
    seen, row = (np.arange(count), np.sin(np.arange(count))), np.cos(np.arange(100))[None]
    field = sr.GaussianField(M, power=power, rng=0).constrain(row, 1).condition(*seen, noise_variance=noise)
    assert_matches(
        field, Reference(dense_power(M, power)).constrain(row, [1]).condition(*seen, noise).solved()
    )
