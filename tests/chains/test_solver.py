import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg

import sddroot as sr
from sddroot import gallery
from sddroot.core import costs
from tests.cases import MATRICES


def residuals(matrix, x, b):
    return np.linalg.norm(matrix @ x - b, axis=0) / np.linalg.norm(b, axis=0)


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("preconditioner", ["auto", "pyamg", "newton", "schur", "exact"])
def test_the_true_residual_holds(name, preconditioner):
    matrix = MATRICES[name]()
    b = np.random.default_rng(0).standard_normal((matrix.shape[0], 9)) * np.geomspace(1e-80, 1e80, 9)
    solver = sr.Solver(matrix, preconditioner=preconditioner)
    assert residuals(matrix, solver.solve(b), b).max() <= 1e-8 and solver.residual <= 1e-8
    assert solver.solve(b[:, 0]).shape == b[:, 0].shape and not solver.solve(0 * b).any()


@pytest.mark.parametrize(
    "name, columns, method",
    [("power_law:5000", 1, "diagonal"), ("grid2d:150,decades=6", 64, "exact"), ("grid3d:40", 1, "schur")],
)
def test_auto_chooses_by_the_matrix_and_the_columns(name, columns, method):
    matrix = gallery.from_name(name).matrix
    solver, b = sr.Solver(matrix, columns=columns), np.random.default_rng(0).standard_normal(matrix.shape[0])
    assert residuals(matrix, solver.solve(b), b) <= 1e-8
    assert solver.method == method and solver.iterations < 60


def test_auto_takes_pyamg_where_it_wins_and_never_where_its_levels_grow_dense(monkeypatch):
    for job in ("pyamg, set-up", "pyamg, a solve"):
        monkeypatch.setitem(costs.SECONDS, job, dict.fromkeys(costs.SECONDS[job], 0))
    for name in ("grid2d:60", "grid2d:60,decades=6", "nearest_neighbours:3000", "power_law:3000"):
        solver = sr.Solver(matrix := gallery.from_name(name).matrix)
        solver.solve(np.sin(np.arange(matrix.shape[0])))
        assert (solver.method == "pyamg") == (name == "grid2d:60")


def test_auto_gives_up_a_preconditioner_that_stalls():
    """The diameter is small, as an expander's is, but the weights are not."""
    matrix = gallery.sddm(gallery.power_law(3000, 2, 0) + gallery.path(3000) * 1e6, 1e-6)
    solver, b = sr.Solver(matrix, rtol=1e-5), np.sin(np.arange(3000))
    assert solver.method == "diagonal"
    assert residuals(matrix, solver.solve(b), b) <= 1e-5 and solver.method != "diagonal"


def test_a_factor_preconditions_here_and_in_scipy_and_pyamg():
    matrix, b = gallery.sddm(gallery.grid2d(25, 4)), np.arange(625.0)
    factor = sr.inverse_sqrt(matrix, tol=1e-3, method="newton", rng=0)
    solver = sr.Solver(matrix, preconditioner=factor)
    answers = [
        solver.solve(b),
        cg(matrix, b, rtol=1e-9, maxiter=6, M=factor.aspreconditioner())[0],
        cg(matrix, b, rtol=1e-9, maxiter=60, M=factor.aspreconditioner(refined=False))[0],
        pyamg.krylov.cg(matrix, b, tol=1e-9, maxiter=6, M=factor.aspreconditioner())[0],
    ]
    assert solver.iterations <= 4 and all(residuals(matrix, x, b) <= 1e-8 for x in answers)


def test_no_unconverged_answer_is_returned():
    matrix, b = gallery.sddm(gallery.grid2d(20, 4), 1e-9), np.arange(400.0)
    with pytest.raises(sr.AccuracyError, match="raise rtol"):
        sr.solve(matrix, b, rtol=1e-13)
    with pytest.raises(sr.AccuracyError, match="residual"):
        sr.solve(
            gallery.sddm(gallery.path(4000, 6), 1e-6), np.arange(4000.0), preconditioner=sp.eye_array(4000)
        )
    with pytest.raises(sr.InputError, match="outside its range"):
        sr.solve(gallery.laplacian(gallery.path(400)), b)
    for bad in (b[:-1], b * np.nan, b + 1j):
        with pytest.raises(sr.InputError, match="b"):
            sr.solve(matrix, bad)


def test_one_solve_can_have_its_own_rtol_and_reports_its_true_residual():
    matrix, b = gallery.sddm(gallery.grid2d(20), 0.01), np.sin(np.arange(400.0))
    solver = sr.Solver(matrix, rtol=1e-6, preconditioner="diagonal")
    for given, rtol in [(1e-11, 1e-11), (1e-2, 1e-2), (None, 1e-6)]:
        residual = residuals(matrix, solver.solve(b, rtol=given), b)
        assert rtol / 100 < residual <= rtol and solver.residual == pytest.approx(residual, rel=1e-3)


@pytest.mark.parametrize("method", ["newton", "schur"])
def test_the_unrefined_preconditioner_leaves_the_condition_that_the_factor_reports(method):
    matrix = gallery.sddm(gallery.grid2d(12, 2), 0.01)
    factor, root = sr.inverse_sqrt(matrix, method=method, rng=0), np.linalg.cholesky(matrix.toarray())
    crude, refined = (factor.aspreconditioner(refined=choice) for choice in (False, True))
    assert 1.2 < np.linalg.cond(root.T @ (crude @ root)) == pytest.approx(factor.condition, rel=0.1)
    assert np.abs(np.log(np.linalg.eigvalsh(root.T @ (refined @ root)))).max() <= refined.error <= 1e-6
    assert crude.error == np.inf


@pytest.mark.parametrize("power", [1, 2])
def test_advice_names_the_keyword_that_a_solve_has(monkeypatch, power):
    monkeypatch.setattr("sddroot.solvers.cholesky.MAX_NONZEROS", 1000)
    matrix = gallery.sddm(gallery.grid2d(30))
    with pytest.raises(sr.InputError, match='preconditioner="schur"') as refusal:
        sr.solve(matrix if power == 1 else matrix @ matrix, np.ones(900), preconditioner="exact")
    assert "method=" not in str(refusal.value)
