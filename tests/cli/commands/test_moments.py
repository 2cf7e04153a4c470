"""The means, deviations and standard errors that `sample` and `krige` report, against dense algebra."""

from functools import partialmethod

import meshio
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

import sddroot as sr

POINTS, VALUES = np.array([1.0, 2.5, 3.0, 6.0, 9.0]), np.array([3.0, 5.0, 4.5, 1.0, 2.0])
NOISE = np.array([0.1, 0.4, 0.2, 0.05, 0.3])
KRIGE = "krige 201 points.csv --range 3 --variance 4 --bounds 0,10"


@pytest.fixture
def transect(run):
    np.savetxt(
        "points.csv", np.c_[POINTS, VALUES, NOISE], delimiter=",", header="x,value,variance", comments=""
    )


def ordinary_kriging(places, nu):
    def covariance(first, second):
        distance = np.sqrt(8 * nu) / 3 * cdist(first[:, None], second[:, None]) + 1e-12
        return 4 * 2 ** (1 - nu) / gamma(nu) * distance**nu * kv(nu, distance)

    system = np.block([[covariance(POINTS, POINTS) + np.diag(NOISE), np.ones((5, 1))], [np.ones(5), 0]])
    loads = np.vstack([covariance(POINTS, places), np.ones(len(places))])
    weights = np.linalg.solve(system, loads)
    return VALUES @ weights[:-1], np.sqrt(4 - (weights * loads).sum(axis=0))


def spread_of_scores(summaries, truth):
    scores = [(summary["sd"] - truth) / summary["sd_standard_error"] for summary in summaries]
    return np.sqrt(np.mean(np.square(scores)))


@pytest.mark.parametrize(("flag", "nu"), [("", 1.5), ("--smoothness 0.5", 0.5), ("--smoothness 2.5", 2.5)])
def test_krige_takes_the_smoothness_and_the_noise_that_it_is_given(run, transect, flag, nu):
    summary = run.json(f"{KRIGE} {flag} --seed 0")
    mean, deviation = ordinary_kriging(np.linspace(0, 10, 201), nu)
    np.testing.assert_allclose(summary["mean"], mean, atol=1e-6)
    np.testing.assert_allclose(summary["sd"], deviation, 1e-6)
    assert summary["smoothness"] == nu


def test_the_standard_errors_of_krige_are_the_spread_of_its_deviations(run, monkeypatch):
    mesh = sr.Mesh.box([0, 0], [10, 10], (15, 15))
    meshio.write_points_cells("mesh.vtu", np.c_[mesh.vertices, np.zeros(mesh.n)], [("triangle", mesh.cells)])
    np.savetxt(
        "points.csv", np.c_[POINTS, POINTS[::-1], VALUES], delimiter=",", header="x,y,value", comments=""
    )
    line = "krige mesh.vtu points.csv --range 3 --variance 4 --noise-variance 0.2"
    truth = np.array(run.json(f"{line} --seed 0")["sd"])
    # Only a far larger map would have its variances estimated.
    monkeypatch.setattr(sr.GaussianField, "variances", partialmethod(sr.GaussianField.variances, exact=False))
    summaries = [run.json(f"{line} --seed {seed}") for seed in range(10)]
    assert 0.75 < spread_of_scores(summaries, truth) < 1.3
    assert summaries[0]["largest_sd_standard_error"] == max(summaries[0]["sd_standard_error"])


def test_the_standard_errors_of_sample_are_the_spread_of_its_deviations(run, precision):
    summaries = [run.json(f"sample M.npy --moments -n 64 --seed {seed}") for seed in range(30)]
    assert 0.8 < spread_of_scores(summaries, np.sqrt(np.linalg.inv(precision).diagonal())) < 1.25
    assert summaries[0]["largest_sd_standard_error"] == max(summaries[0]["sd_standard_error"])
