import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg

import sddroot as sr
from sddroot import gallery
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


def test_auto_leaves_pyamg_only_where_it_stalls():
    b = np.random.default_rng(0).standard_normal(150**2)
    for decades, method in [(0, "pyamg"), (6, "schur")]:
        matrix = gallery.sddm(gallery.grid2d(150, decades), 1e-4)
        solver = sr.Solver(matrix)
        assert residuals(matrix, solver.solve(b), b) <= 1e-8
        assert solver.method == method and solver.iterations < 60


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
