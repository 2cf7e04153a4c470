"""The contestants of peers.py. Each makes draws with covariance M⁻¹ to 1e-6, and has its accuracy checked."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import THREADS, peak_gb, timed, without_cholmod
from threadpoolctl import threadpool_limits

import sddroot as sr
from sddroot.core import series
from sddroot.core.columns import map_columns
from sddroot.core.inputs import symmetric_split

TOL = 1e-6
#: Time grows in proportion to the draws, so at most this many are made, and the rest is scaled up.
TIMED_DRAWS = 64


@dataclass
class Timing:
    setup: float
    one: float
    #: Seconds a draw, when there are many.
    each: float
    error: float
    peak_gb: float
    note: str = ""
    #: Seconds a draw in one process.
    threaded: float = np.nan

    def total(self, draws: int) -> float:
        return self.setup + (self.one if draws == 1 else draws * self.each)


def whitening_defect(matrix: Any, colour: Callable, transposed: Callable) -> float:
    """‖CᵀMCz − z‖/‖z‖ for a random z."""
    z = np.random.default_rng(1).standard_normal((matrix.shape[0], 1))
    return float(np.linalg.norm(transposed(matrix @ colour(z)) - z) / np.linalg.norm(z))


def ours(matrix: Any, method: str, draws: int, checked: bool = True) -> Timing:
    without_cholmod()
    field, checking = timed(lambda: sr.GaussianField(matrix, tol=TOL, method=method, draws=draws, rng=0))
    setup = checking + timed(lambda: field.factor)[1]
    count = min(draws, TIMED_DRAWS)
    seconds = timed(lambda: sum(map(len, field.batches(count, rng=0))))[1]
    peak = peak_gb()
    error = whitening_defect(matrix, field.factor.matmat, field.factor.rmatmat) if checked else np.nan
    return Timing(
        setup,
        seconds if count == 1 else np.nan,
        seconds / count,
        error,
        peak,
        field.factor.method,
    )


def solving(matrix: Any, solver: str) -> tuple[float, str]:
    """One right-hand side to a residual of 1e-8: the seconds, and what ran."""
    without_cholmod()
    b = np.random.default_rng(0).standard_normal(matrix.shape[0])
    if matrix.diagonal().max() > 1e6:  # with such weights, rounding leaves more than 1e-8 of a random one
        b = matrix @ b

    def solved() -> tuple[np.ndarray, str]:
        if solver == "apxchol":
            from apxchol import factorize

            return factorize(matrix, keep_factor=False).solve(b, rtol=1e-8).x, solver
        return (ours := sr.Solver(matrix, preconditioner=solver)).solve(b), ours.method

    (x, method), seconds = timed(solved)
    return (
        (seconds, method) if np.linalg.norm(b - matrix @ x) <= 2e-8 * np.linalg.norm(b) else (np.nan, method)
    )


def cholmod(matrix: Any) -> Timing:
    from sksparse.cholmod import cholesky as factorize

    columns, rng = sp.csc_matrix(matrix), np.random.Generator(np.random.SFC64(0))
    factor, setup = timed(lambda: factorize(columns, mode="supernodal"))

    def colour(z: np.ndarray) -> np.ndarray:
        return factor.apply_Pt(factor.solve_Lt(z, use_LDLt_decomposition=False))

    def seconds_each(width: int) -> float:
        return timed(lambda: colour(rng.standard_normal((width, matrix.shape[0])).T))[1] / width

    one, each, peak = seconds_each(1), min(seconds_each(8), seconds_each(32)), peak_gb()
    error = whitening_defect(matrix, colour, lambda x: factor.solve_L(factor.apply_P(x), False))
    return Timing(setup, one, each, error, peak)


def chebyshev(matrix: Any) -> Timing | str:
    """No preconditioner but the diagonal, on sddroot's own kernels, with the spectrum's ends given for free."""
    scaling = matrix.diagonal() ** -0.5
    low = 0.95 * float(
        matrix.sum() / matrix.diagonal().sum()
    )  # the slack is uniform, so this is nearly sharp
    if (degree := series.expected_degree(2 / low, TOL)) * matrix.nnz > 4e10:
        return f"not run: about {degree:,.0f} steps a draw"
    split, rows, n = symmetric_split(matrix), scaling**2, matrix.shape[0]
    (root, error), setup = timed(lambda: series.approximate(lambda t: t**-0.5, low, 2.0, TOL / 2))

    def colour(z: np.ndarray, polynomial: series.Series = root) -> np.ndarray:
        return map_columns(
            lambda block: polynomial.apply(split.stepper(rows), block), z * scaling[:, None], n
        )

    start = series.Series(root.coefficients[:101], low, 2.0)
    each = timed(lambda: colour(np.ones((n, 16)), start))[1] / 16 * root.degree / start.degree
    one = timed(lambda: colour(np.random.default_rng(1).standard_normal((n, 1))))[1]
    return Timing(setup, one, each, 2 * error, peak_gb(), f"{root.degree:,} steps; blocks scaled up from 100")


_draw: Callable[[int], Any]


def _call_draw(seed: int) -> None:
    _draw(seed)


def _iterative(matrix: Any, prepare: Callable[[], Callable], *, serial: bool) -> Timing | str:
    """A draw is one solve with a right-hand side of covariance M.

    Many draws get the faster of two ways: a process with one thread for each core, and the solver's own threads.
    """
    global _draw
    edges, slack = sp.triu(matrix, 1).tocoo(), np.sqrt(matrix.sum(axis=1))
    solve, setup = timed(prepare)

    def draw(seed: int) -> tuple[np.ndarray, np.ndarray]:
        rng, n = np.random.Generator(np.random.SFC64(seed)), matrix.shape[0]
        flow = np.sqrt(-edges.data) * rng.standard_normal(edges.nnz)
        b = slack * rng.standard_normal(n) + np.bincount(edges.row, flow, n) - np.bincount(edges.col, flow, n)
        return b, solve(b)

    (b, x), one = timed(lambda: draw(0))
    if (residual := np.linalg.norm(b - matrix @ x) / np.linalg.norm(b)) > 2 * TOL:
        return f"no convergence: residual {residual:.0e}"
    _draw = draw
    with threadpool_limits(1), ProcessPoolExecutor(THREADS, multiprocessing.get_context("fork")) as pool:
        list(pool.map(abs, range(THREADS)))
        forked = timed(lambda: list(pool.map(_call_draw, range(2 * THREADS))))[1] / (2 * THREADS)
    threaded = one if serial else min(one, timed(lambda: [draw(seed) for seed in range(2)])[1] / 2)
    peak, missing = peak_gb(), solve(b - matrix @ x)
    error = float(np.sqrt(missing @ (matrix @ missing) / (x @ b)))
    return Timing(setup, one, min(forked, threaded), error, peak, threaded=threaded)


def pyamg(matrix: Any) -> Timing | str:
    from pyamg import ruge_stuben_solver

    def prepare() -> Callable:
        hierarchy = ruge_stuben_solver(sp.csr_matrix(matrix), max_coarse=500, coarse_solver="splu")
        return lambda b: hierarchy.solve(b, tol=TOL, accel="cg", maxiter=100)

    return _iterative(matrix, prepare, serial=True)


def apxchol(matrix: Any) -> Timing | str:
    from apxchol import factorize

    def prepare() -> Callable:
        solver = factorize(matrix, keep_factor=False)
        return lambda b: solver.solve(b, rtol=TOL).x

    return _iterative(matrix, prepare, serial=False)


def approx_chol(matrix: Any) -> Timing | str:
    from approx_chol import Config, factorize
    from scipy.sparse.linalg import LinearOperator, cg

    def prepare() -> Callable:
        factor = factorize(sp.csr_matrix(matrix), Config(split=2))
        inverse = LinearOperator(matrix.shape, factor.solve, dtype=float)
        return lambda b: cg(matrix, b, rtol=TOL, maxiter=300, M=inverse)[0]

    return _iterative(matrix, prepare, serial=True)
