"""Factors, powers and solves."""

import mpmath as mp
import numpy as np

import sddroot as sr
from sddroot.chains.methods import preconditioner_names
from tests.accuracy import dense
from tests.accuracy.inputs import WAYS, one_of
from tests.accuracy.judging import Wrong, refusable, within
from tests.accuracy.measures import entries, factor_error
from tests.accuracy.references import exact, rounded


def dense_factor_error(problem, p):
    return factor_error(dense.factor(problem.M, float(p), problem.nullity), problem.basis(p))


def check_factor(problem, rng, tol, q=None):
    q = q or one_of(rng, [1, 2, -2, 3, -4])
    way = one_of(rng, WAYS)
    options = {"tol": tol, "rng": 0, **way}
    p = mp.mpf(1) / q
    with refusable("factor", lambda: dense_factor_error(problem, p) / tol, power=1 / q, **way):
        factor = sr.inverse_sqrt(problem.M, **options) if q == -1 else sr.root_factor(problem.M, q, **options)
    within(factor_error(entries(factor), problem.basis(p)), factor.error, tol)


def check_inverse(problem, rng, tol):
    check_factor(problem, rng, tol, -1)


def check_power(problem, rng, tol):
    p = float(rng.choice([-2, -1.5, -1, -0.5, -0.05, 0.1, 0.3, 0.5, 0.9, 1.5]))
    X = rounded(problem.basis(p))

    def error(power):
        gap = rounded(exact(X).T @ (exact(power @ X) - problem.power(p) @ exact(X)))
        return np.abs(np.linalg.eigvalsh(gap + gap.T)).max() / 2

    with refusable("matrix_power", lambda: error(dense.power(problem.M, p, problem.nullity)) / tol, power=p):
        power = sr.matrix_power(problem.M, p, tol=tol)
    within(error(power), power.error, tol)


def check_solve(problem, rng, tol):
    b = rounded(problem.true @ exact(rng.standard_normal(problem.n)))
    options = {"rtol": tol, "preconditioner": one_of(rng, preconditioner_names())}

    def error(x):
        residual = rounded(exact(b) - problem.true @ exact(x))
        return np.linalg.norm(residual / np.abs(b).max()) / np.linalg.norm(b / np.abs(b).max())

    with refusable("solve", lambda: error(dense.solve(problem.M, b, problem.nullity)) / tol):
        solver = sr.Solver(problem.M, **options)
        x = solver.solve(b)
    if not np.array_equal(x, sr.solve(problem.M, b, **options)):
        raise Wrong("solve and Solver differ")
    within(error(x), solver.residual, tol)
