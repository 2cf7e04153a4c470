"""``sddroot sample`` on a mesh, and into the formats that keep the places."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import sddroot as sr


@pytest.fixture
def mesh(run):
    mesh = sr.Mesh.box([0, 0], [4, 3], (9, 7))
    lines = [f"v {x} {y} 0" for x, y in mesh.vertices] + [f"f {a} {b} {c}" for a, b, c in mesh.cells + 1]
    Path("mesh.obj").write_text("\n".join(lines) + "\n")
    return mesh


@pytest.mark.parametrize(
    "source, shape",
    [("3x5 --matern 2", (3, 5)), ("2x3x4 --matern 2", (2, 3, 4)), ("grid2d:4", (4, 4))],
)
def test_netcdf_holds_the_draws_by_row_and_column(run, source, shape):
    for name in ("a.npy", "a.nc"):
        run(f"sample {source} -n 3 --seed 1 -o {name}")
    assert_array_equal(xarray.load_dataset("a.nc")["draw"], np.load("a.npy").reshape(3, *shape))


def test_a_matrix_needs_a_grid(run, precision):
    assert "Pass --grid" in run.error("sample M.npy -o a.nc")
    run("sample M.npy --grid 3x4 --moments -o a.nc")
    expected = np.sqrt(np.diag(np.linalg.inv(precision))).reshape(3, 4)
    assert_allclose(xarray.load_dataset("a.nc")["sd"], expected, 1e-5)


def test_a_matern_field_on_a_mesh(run, mesh):
    flags = "sample mesh.obj --matern 1.5 --variance 4 --seed 1"
    run(f"{flags} -n 2000 -o a.nc")
    run(f"{flags} --moments -o a.npz")
    draws, moments = xarray.load_dataset("a.nc"), np.load("a.npz")
    operator = 8 / 1.5**2 * np.diag(mesh.lumped_mass) + mesh.stiffness.toarray()
    root = np.linalg.solve(operator, np.diag(np.sqrt(mesh.lumped_mass)))
    expected = np.sqrt(4 * 4 * np.pi * 8 / 1.5**2 * (root**2).sum(axis=1))
    assert_allclose(moments["sd"], expected, 1e-5)
    assert_allclose(draws["draw"].std("draw_number"), expected, 5 / np.sqrt(2 * 2000))
    assert_array_equal(np.c_[draws.x, moments["y"]], mesh.vertices)


def test_refusals_come_before_the_field_is_built(run, mesh, monkeypatch):
    monkeypatch.setattr(sr, "matern", pytest.fail)
    assert "Write .nc or .vtu" in run.error("sample mesh.obj --matern 1 -o a.tif")
    assert "on a mesh" in run.error("sample mesh.obj --matern 1 --periodic")
    assert "under 2 GB" in run.error("sample 1000x1000 --matern 9 -n 1000 -o a.nc")


def test_the_help_lists_what_can_be_written(run):
    assert ", ".join(sr.io.OUTPUT_EXTENSIONS["field"]) in " ".join(run("sample --help").stdout.split())
