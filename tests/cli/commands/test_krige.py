from pathlib import Path

import meshio
import numpy as np
import pytest
import xarray
from scipy.spatial.distance import cdist
from scipy.special import kv
from scipy.stats import lognorm

import sddroot as sr
from tests.fitting import dense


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
    assert np.abs(mean - values @ weights[:-1]).max() < 1e-8
    np.testing.assert_allclose(deviation, np.sqrt(4 - (weights * loads).sum(axis=0)), 1e-8)
    assert (x[0], x[-1], y[1], summary["n"]) == (1000, 1100, 501.25, 81 * 49)
    assert Path("map.png").stat().st_size > 10_000


def test_a_mesh_file_and_a_fit(run, survey):
    mesh = sr.Mesh.box([960, 460], [1140, 600], (28, 22))
    meshio.write_points_cells("mesh.vtu", np.c_[mesh.vertices, np.zeros(mesh.n)], [("triangle", mesh.cells)])
    summary = run.json("krige mesh.vtu points.csv -o map.npz")
    best = np.array([summary[name] for name in ("range", "variance", "noise_variance")])
    assert np.abs(np.log(best / [40, 4, 0.25])).max() < 0.8 and len(np.load("map.npz")["sd"]) == mesh.n
    assert summary["log_evidence"] == pytest.approx(dense.fit(*survey)[1], abs=1e-3)


def test_refusals(run, survey):
    assert "some extent" in run.error("krige 9x9 points.csv --bounds 1,0,0,1")
    assert "no effect with --at" in run.error("krige 9x9 points.csv --at points.csv --bounds 0,1,0,1")
    assert "positive factor" in run.error("krige 9x9 points.csv --anisotropy 2")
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


def save(name, heading, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=heading, comments="")


def save_mesh(mesh):
    meshio.write_points_cells("mesh.vtu", np.c_[mesh.vertices, np.zeros(mesh.n)], [("triangle", mesh.cells)])


def columns(run, line):
    """The summary, the places, and the table by its headings."""
    summary = run.json(f"{line} --seed 0 -o out.npz")
    table = dict(np.load("out.npz"))
    return summary, np.column_stack([table[axis] for axis in "xyz" if axis in table]), table


def parameters(summary):
    return summary["range"], summary["variance"], summary["noise_variance"]


def assert_kriged(table, expected, tolerance=1e-6):
    np.testing.assert_allclose(table["mean"], expected[0], atol=tolerance)
    np.testing.assert_allclose(table["sd"], expected[1], atol=tolerance)


@pytest.mark.parametrize("bounds", ["400,600,400,600", "300,700,300,700"])
def test_bounds_may_be_a_window_on_the_survey(run, bounds):
    points = np.random.default_rng(0).uniform(0, 1000, (200, 2))
    values = np.sin(points[:, 0] / 90) + np.cos(points[:, 1] / 70)
    save("p.csv", "x,y,value", points, values)
    flags = f"--bounds {bounds} --range 300 --variance 1 --noise-variance 0.01"
    _, places, table = columns(run, f"krige 40x40 p.csv {flags}")
    assert_kriged(table, dense.krige(points, values, places, 300, 1, 0.01))


@pytest.mark.parametrize("noise", [0, 1e-6])
def test_clusters_without_a_nugget_give_the_dense_map(run, noise):
    points, values = dense.clusters(1)
    save("p.csv", "x,y,value", points, values)
    _, places, table = columns(run, f"krige 50x50 p.csv --range 300 --variance 25 --noise-variance {noise}")
    assert_kriged(table, dense.krige(points, values, places, 300, 25, noise))


@pytest.mark.parametrize(("east", "north"), [((5, 35), (66, 76)), ((175, 185), (-21, -13))])
def test_longitude_and_latitude_are_on_the_sphere(run, east, north):
    rng = np.random.default_rng(0)
    points = np.c_[(rng.uniform(*east, 120) + 180) % 360 - 180, rng.uniform(*north, 120)]
    values = dense.draw(dense.in_space(points), 400, 1, 0.01)
    save("p.csv", "lon,lat,value", points, values)
    summary, places, table = columns(run, "krige 20x20 p.csv")
    assert east[0] <= places[:, 0].min() and places[:, 0].max() <= east[1]
    assert summary["log_evidence"] == pytest.approx(dense.fit(dense.in_space(points), values)[1], abs=1e-2)
    assert_kriged(
        table, dense.krige(dense.in_space(points), values, dense.in_space(places), *parameters(summary))
    )
    assert columns(run, "krige 3x3 p.csv --bounds 170,-170,-20,-10")[1][-1].tolist() == [190, -10]


def test_a_mesh_whose_edge_inflates_the_deviations_gets_a_note(run):
    save_mesh(sr.Mesh.box([0, 0], [20, 20], (51, 51)))
    points = np.random.default_rng(0).uniform(3, 17, (40, 2))
    save("p.csv", "x,y,value", points, values := np.sin(points[:, 0]))
    summary, places, table = columns(run, "krige mesh.vtu p.csv --range 5 --variance 1 --noise-variance 0.01")
    ratios = table["sd"] / dense.krige(points, values, places, 5, 1, 0.01)[1]
    (note,) = (note for note in summary["notes"] if "edge" in note)
    assert ratios.max() > 1.8 and f"to {ratios.max():.2g} times" in note


@pytest.mark.parametrize("where", ["12x9", "12x9 --log", "mesh.vtu", "mesh.vtu --log", "2x2 --at sites.csv"])
def test_draws_agree_with_the_map(run, survey, where):
    save_mesh(sr.Mesh.box([990, 490], [1110, 570], (13, 9)))
    save("sites.csv", "east,north", survey[0][:40] + 1)
    table = columns(run, f"krige {where} points.csv -n 2000")[2]
    draws = np.array([table[f"draw_{number}"] for number in range(1, 2001)])
    assert np.abs((draws.mean(axis=0) - table["mean"]) / table["sd"]).max() < 4 / 2000**0.5
    ratios = draws.std(axis=0) / table["sd"]
    assert np.abs(ratios - 1).max() < 0.07 and abs(ratios.mean() - 1) < 0.015


def test_a_map_and_its_draws_reach_every_format(run, survey):
    line = "krige 6x5 points.csv --range 40 --variance 4 --noise-variance 0.25 -n 2"
    table = columns(run, line)[2]
    for extension in ("nc", "vti", "vtr", "csv", "xlsx", "json"):
        run(f"{line} --seed 0 -o map.{extension}")
    with xarray.open_dataset("map.nc") as read:
        assert read["draw"].sel(x=table["x"][7], y=table["y"][7])[1] == table["draw_2"][7]
    save_mesh(sr.Mesh.box([990, 490], [1110, 570], (13, 9)))
    run(f"{line.replace('6x5', 'mesh.vtu')} -o map.vtu")
    assert {"mean", "sd", "draw_2"} <= set(meshio.read("map.vtu").point_data)
    rasterio = pytest.importorskip("rasterio")
    run(f"{line} --seed 0 -o map.tif")
    with rasterio.open("map.tif") as read:
        assert next(read.sample([(table["x"][7], table["y"][7])]))[-1] == pytest.approx(table["draw_2"][7])


def test_covariates_and_anisotropy_at_listed_places(run, survey):
    (points, values), rng = survey, np.random.default_rng(1)
    height, sites = rng.normal(size=150), rng.uniform([1000, 500, -1], [1100, 560, 1], (9, 3))
    save("p.csv", "x,y,height,value", points, height, values + 3 * height)
    save("sites.csv", "x,y,height", sites)
    summary, _, table = columns(run, "krige 2x2 p.csv --at sites.csv --covariates height --anisotropy 2,0.5")
    scaled = points / [2, 0.5], values + 3 * height, sites[:, :2] / [2, 0.5]
    assert_kriged(table, dense.krige(*scaled, *parameters(summary), covariates=(height, sites[:, 2])))
    assert summary["coefficients"] == pytest.approx([3], abs=0.3)
    assert "--at" in run.error("krige 9x9 p.csv --covariates height")
    summary, places, table = columns(run, "krige 9x9 points.csv --covariates north")
    trend = points[:, 1], places[:, 1]
    assert_kriged(table, dense.krige(points, values, places, *parameters(summary), covariates=trend))


def test_cross_validation_scores_each_point_against_the_others(run, survey):
    (points, values), summary = survey, run.json("krige 3x3 points.csv --cross-validate")
    mean, deviation = dense.left_out(points, values, *parameters(summary))
    assert summary["cross_validation_rms_error"] == pytest.approx(np.mean((values - mean) ** 2) ** 0.5)
    covered = np.abs(values - mean) < 1.96 * np.sqrt(deviation**2 + summary["noise_variance"])
    assert summary["cross_validation_coverage"] == covered.mean()


def test_logarithms_are_transformed_back_to_a_lognormal(run, survey):
    points, logs = survey[0], survey[1] - 20
    save("p.csv", "x,y,value,sd", points, np.exp(logs), np.exp(logs) / 2)
    summary, places, table = columns(run, "krige 7x5 p.csv --log --range 40 --variance 4")
    mean, deviation = dense.krige(points, logs, places, 40, 4, np.log(1.25))
    law = lognorm(deviation, scale=np.exp(mean))
    for name, expected in {"mean": law.mean(), "sd": law.std(), "median": law.median()}.items():
        np.testing.assert_allclose(table[name], expected, 1e-6)
    assert any("exp(surface)" in note for note in summary["notes"])
    save("p.csv", "x,y,value", points, logs)
    assert "not positive" in run.error("krige 7x5 p.csv --log")


def test_the_flags_of_a_factor_are_used_on_a_mesh_and_noted_elsewhere(run, survey):
    save_mesh(sr.Mesh.box([990, 490], [1110, 570], (13, 9)))
    assert run.json("krige mesh.vtu points.csv --method schur --tol 1e-3")["tol"] == 1e-3
    assert any("--tol had no effect" in note for note in run.json("krige 3x3 points.csv --tol 1e-3")["notes"])


@pytest.mark.parametrize("window", ["", "--bounds 1020,1060,510,540"])
def test_a_named_method_draws_on_a_mesh_round_the_grid(run, survey, window):
    assert run.json(f"krige 41x31 points.csv {window} -n 2 --method newton -o mesh.csv")["method"] == "newton"
    run.json(f"krige 41x31 points.csv {window} -n 2 -o formula.csv")
    mesh, formula = (np.genfromtxt(f"{name}.csv", delimiter=",", names=True) for name in ("mesh", "formula"))
    assert mesh.dtype == formula.dtype and np.array_equal(mesh[["x", "y"]], formula[["x", "y"]])
    assert np.abs((mesh["mean"] - formula["mean"]) / formula["sd"]).max() < 0.5
    assert mesh["sd"] == pytest.approx(formula["sd"], rel=0.25)
