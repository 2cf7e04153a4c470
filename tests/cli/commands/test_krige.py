from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import kv

import sddroot as sr


def covariance(first, second):
    distance = 8**0.5 / 40 * cdist(first, second) + 1e-12
    return 4 * distance * kv(1, distance)


@pytest.fixture
def survey(run):
    rng = np.random.default_rng(0)
    points = rng.uniform([1000, 500], [1100, 560], (150, 2))
    values = rng.multivariate_normal(np.full(150, 20), covariance(points, points) + 0.25 * np.eye(150))
    np.savetxt("points.csv", np.c_[points, values], delimiter=",", header="east,north,zinc", comments="")
    return points, values


def test_a_grid_gives_ordinary_kriging(run, survey):
    (points, values), flags = (
        survey,
        "--range 40 --variance 4 --noise-variance 1/4 --bounds 1000,1100,500,560",
    )
    summary = run.json(f"krige 81x49 points.csv {flags} -o map.csv --plot map.png")
    x, y, mean, deviation, _ = np.loadtxt("map.csv", delimiter=",", skiprows=1).T
    system = np.block(
        [[covariance(points, points) + 0.25 * np.eye(150), np.ones((150, 1))], [np.ones(150), 0]]
    )
    loads = np.vstack([covariance(points, np.c_[x, y]), np.ones(len(x))])
    weights = np.linalg.solve(system, loads)
    assert np.abs(mean - values @ weights[:-1]).max() < 0.1
    np.testing.assert_allclose(deviation, np.sqrt(4 - (weights * loads).sum(axis=0)), 0.1)
    assert (x[0], x[-1], y[1], summary["n"]) == (1000, 1100, 501.25, 81 * 49)
    assert Path("map.png").stat().st_size > 10_000


def test_a_mesh_file_and_a_fit(run, survey):
    mesh = sr.Mesh.box([960, 460], [1140, 600], (28, 22))
    meshio.write_points_cells("mesh.vtu", np.c_[mesh.vertices, np.zeros(mesh.n)], [("triangle", mesh.cells)])
    summary = run.json("krige mesh.vtu points.csv -o map.npz")
    best = np.array([summary[name] for name in ("range", "variance", "noise_variance")])
    assert np.abs(np.log(best / [40, 4, 0.25])).max() < 0.8 and len(np.load("map.npz")["sd"]) == mesh.n
    for reach, variance, noise in best * np.exp(0.05 * np.vstack([np.eye(3), -np.eye(3)])):
        prior = sr.matern(mesh, range=reach, variance=variance)
        other = prior.observe(mesh.projector(survey[0]), survey[1], noise_variance=noise, covariates=1)
        assert other.log_evidence < summary["log_evidence"]


def test_refusals(run, survey):
    assert "lie outside the mesh" in run.error("krige 9x9 points.csv --bounds 0,1,0,1")
    assert "Give 4" in run.error("krige 9x9 points.csv --bounds 0,1")
    assert "cannot find 3 coordinates" in run.error("krige 9x9x9 points.csv")
    assert "cannot read it" in run.error("krige missing.msh points.csv")
    Path("two.csv").write_text("x,y,value\n0,0,1\n1,1,2\n")
    assert "cannot give the range" in run.error("krige 9x9 two.csv")


def test_the_summary_names_the_columns_and_the_flags_choose_them(run):
    Path("a.csv").write_text("zn,b,a,error\n1,0,0,1\n2,0,1,1\n4,1,0,1\n-1,1,1,1\n")
    assert "--axes" in run.error("krige 5x5 a.csv")
    flags = "--axes a,b --noise-column error --noise sd --no-data -1 --range 1 --variance 1"
    summary = run.json(f"krige 5x5 a.csv {flags}")
    assert summary["coordinate_columns"] == ["a", "b"] and summary["observations"] == 3
    assert (summary["value_column"], summary["noise_column"]) == ("zn", "error")
