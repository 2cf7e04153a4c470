"""Draws and estimates against their distributions."""

import numpy as np
import pytest
from scipy import stats

import sddroot as sr
from sddroot import gallery
from tests.cases import dense


@pytest.mark.parametrize("method, tol", [("newton", 1e-6), ("schur", 1e-3), ("auto", 1e-6)])
def test_mean_and_covariance_of_many_draws(method, tol):
    M, h, size = gallery.sddm(gallery.grid2d(6, decades=2), 0.01), np.sin(np.arange(36)), 4000
    x = sr.GaussianField(M, h, method=method, tol=tol, rng=0).sample(size, rng=1)
    white = (x - np.linalg.solve(dense(M), h)) @ np.linalg.cholesky(dense(M))
    mean_statistic = size * (white.mean(axis=0) ** 2).sum()
    covariance_statistic = size / 2 * ((white.T @ white / size - np.eye(36)) ** 2).sum()
    assert 1e-3 < stats.chi2.sf(mean_statistic, 36) < 1 - 1e-3
    assert 1e-3 < stats.chi2.sf(covariance_statistic, 36 * 37 / 2) < 1 - 1e-3


def fields():
    graph, rows = gallery.grid2d(8, decades=1), np.random.default_rng(0).normal(size=(3, 64))
    proper, intrinsic = sr.GaussianField(gallery.sddm(graph, 0.5), rng=0), sr.icar(graph, rng=0)
    return {
        "proper": proper,
        "signed": sr.car(graph, -1, rng=0),
        "intrinsic": intrinsic,
        "posterior": intrinsic.condition([3, 40], [1, 2], noise_variance=[0, 0.2]),
        "constrained": intrinsic.constrain(np.vstack([rows, np.eye(64)[5]]), 1),
        "smooth": sr.GaussianField(gallery.sddm(graph, 0.5), power=2).condition(7, 1, noise_variance=0.1),
    }


@pytest.mark.parametrize("name", ["proper", "signed", "intrinsic", "posterior", "constrained", "smooth"])
def test_standard_errors_cover_the_variances(name):
    field = fields()[name]
    truth = field.variances().values
    found = [field.variances(exact=False, draws=128, rng=seed) for seed in range(60)]
    free = truth > 1e-12
    misses, errors = (
        np.array(part)[:, free]
        for part in zip(*((v.values - truth, v.standard_errors) for v in found), strict=True)
    )
    assert 0.91 < np.mean(np.abs(misses) < 1.96 * errors) < 0.98
    assert np.abs(misses.mean(axis=0) / errors.mean(axis=0)).max() < 4.5 / np.sqrt(60)
    if name == "proper":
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
