"""Operators on large chains, against SciPy's dense power and against one sparse solve; and explicit roots."""

import warnings
from statistics import median
from typing import Any

import numpy as np
import pyamg
import scipy.linalg
import scipy.sparse as sp
from harness import RUNS, SMALL, isolated, peak_gb, publish, timed
from scipy.sparse.linalg import bicgstab, gmres, splu

from sddroot import gallery, markov

TASKS = {
    "`scipy.linalg.fractional_matrix_power`": lambda P: scipy.linalg.fractional_matrix_power(
        P.toarray(), 1 / 8
    ),
    "`markov.power`": lambda P: markov.power(P, 1 / 8),
    "`markov.fractional_walk`": lambda P: markov.fractional_walk(P, 1 / 8, rng=0),
    "`markov.sparse_fractional_walk`": lambda P: markov.sparse_fractional_walk(P, 1 / 8, rng=0),
}


def lazy_walk(shape: tuple[int, int]) -> sp.csr_array:
    graph = gallery.grid(shape)
    return sp.csr_array(sp.eye_array(graph.shape[0]) + sp.diags_array(1 / graph.sum(axis=1)) @ graph) / 2


def run(task: str, shape: tuple[int, int]) -> list[Any]:
    def apply(P: sp.csr_array) -> Any:
        result = TASKS[task](P)
        getattr(result, "matrix", result) @ np.random.default_rng(0).random((P.shape[0], 16))
        return getattr(result, "error", "not reported")

    apply(lazy_walk((10, 10) if SMALL or "scipy" in task else (40, 30)))
    P = lazy_walk(shape)
    error, seconds = timed(lambda: apply(P))
    return [P.shape[0], task, seconds, peak_gb(), error]


def walk_on(weights: Any) -> sp.csr_array:
    return sp.csr_array(sp.diags_array(1 / weights.sum(axis=1)) @ weights)


def web_graph(n: int) -> sp.csr_array:
    """Sites of 50 pages. Four links in five stay on their site, and the rest favour popular pages anywhere.

    One site in a hundred has no link out, and one page in a hundred has none at all, so that it absorbs.
    """
    rng = np.random.default_rng(0)
    degrees = np.minimum(rng.zipf(2.0, n) + 3, 200) * (rng.random(n) > 0.01)
    tails = np.repeat(np.arange(n), degrees)
    sites = tails // 50
    near = np.minimum(50 * sites + rng.integers(50, size=len(tails)), n - 1)
    far = rng.permutation(n)[(n * rng.random(len(tails)) ** 3).astype(int)]
    heads = np.where((rng.random(len(tails)) < 0.8) | (sites % 100 == 99), near, far)
    links = sp.csr_array(
        (np.ones(len(tails)), (tails.astype(np.int32), heads.astype(np.int32))), shape=(n, n)
    )
    return walk_on(links + sp.diags_array(1.0 * (degrees == 0)))


def drifting_grid(n: int) -> sp.csr_array:
    """A walk between the cells of a square, in a current that circles its centre. So it is not reversible."""
    side = round(n**0.5)
    y, x = np.indices((side, side)).reshape(2, -1) / (side - 1)
    east = 0.5 * np.sin(np.pi * x) * np.cos(np.pi * y)
    north = -0.5 * np.cos(np.pi * x) * np.sin(np.pi * y)
    moves = [((1 + east) * (x < 1))[:-1], ((1 - east) * (x > 0))[1:], (1 + north)[:-side], (1 - north)[side:]]
    return walk_on(sp.diags_array(moves, offsets=[1, -1, side, -side], format="csr"))


DIRECTED = {"web-like graph": web_graph, "drifting grid": drifting_grid}
#: Each solves A·x = b to this relative residual, set-up included.
RESIDUAL = 1e-9
KRYLOV = {"rtol": RESIDUAL, "maxiter": 5000}
SOLVERS = {
    # From a start of zero, BiCGSTAB breaks down on a point mass.
    "BiCGSTAB": lambda A, b: bicgstab(A, b, np.full(len(b), 1000 / len(b)), **KRYLOV)[0],
    "GMRES": lambda A, b: gmres(A, b, rtol=RESIDUAL, restart=20, maxiter=50)[0],
    "SuperLU": lambda A, b: splu(A.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(b),
    "pyamg, AIR": lambda A, b: pyamg.air_solver(A).solve(b, tol=RESIDUAL, accel="fgmres"),
    "pyamg, classical": lambda A, b: bicgstab(
        A, b, M=pyamg.ruge_stuben_solver(A).aspreconditioner(), **KRYLOV
    )[0],
    "pyamg, aggregation": lambda A, b: bicgstab(A, b, M=aggregation(A), **KRYLOV)[0],
}
#: On a graph with hubs, their factors or coarse levels fill in until they are dense.
FILL_IN = ("SuperLU", "pyamg, AIR", "pyamg, classical")


def aggregation(A: Any) -> Any:
    options = {
        "symmetry": "nonsymmetric",
        "smooth": None,
        "improve_candidates": None,
        "coarse_solver": "splu",
    }
    return pyamg.smoothed_aggregation_solver(A, **options).aspreconditioner()


def start_of(P: sp.csr_array) -> np.ndarray:
    """All the mass on one state, away from the centre and the edges of a grid."""
    side = round(P.shape[0] ** 0.5)
    return np.eye(1, P.shape[0], side // 3 * (side + 1))[0]


def one_solve(chain: str, n: int, solver: str) -> float:
    """The seconds for x·(I − 0.999·P) = start, or infinity if the solver misses the residual."""
    P = DIRECTED[chain](n)
    A = sp.csr_matrix((sp.eye_array(P.shape[0]) - 0.999 * P).T)
    b = start_of(P)
    x, seconds = timed(lambda: SOLVERS[solver](A, b))
    return seconds if np.linalg.norm(A @ x - b) <= 10 * RESIDUAL else np.inf


def one_walk(chain: str, n: int, gamma: float) -> tuple[float, float, float]:
    def move(P: sp.csr_array) -> float:
        walk = markov.fractional_walk(P, gamma)
        start_of(P) @ walk
        return walk.error

    move(DIRECTED[chain](n if SMALL else 40_000))  # loads the compiled kernels
    P = DIRECTED[chain](n)
    error, seconds = timed(lambda: move(P))
    return seconds, peak_gb(), error


def directed_rows(chain: str, n: int) -> list[list[Any]]:
    solvers = [name for name in SOLVERS if chain == "drifting grid" or name not in FILL_IN]
    times = {name: median(isolated(one_solve, chain, n, name) for _ in range(RUNS)) for name in solvers}
    best = min(times, key=times.__getitem__)
    rows = []
    for gamma in (0.5, 0.125):
        seconds, gigabytes, error = np.median(
            [isolated(one_walk, chain, n, gamma) for _ in range(RUNS)], axis=0
        )
        rows.append([chain, gamma, seconds, gigabytes, error, best, times[best], seconds / times[best]])
    return rows


def dense_root(n: int) -> list[Any]:
    """A chain that is estimated from counts, and not reversible."""
    warnings.simplefilter("ignore")
    distances = np.abs(np.subtract.outer(range(n), range(n)) + 0.4)
    counts = np.random.default_rng(0).poisson(40 * np.exp(-distances / 1.2))
    P = counts / counts.sum(axis=1, keepdims=True)
    markov.root([[0.9, 0.1], [0.2, 0.8]], 12)
    result, ours = timed(lambda: markov.root(P, 12))
    principal, theirs = timed(lambda: scipy.linalg.fractional_matrix_power(P, 1 / 12))
    return [n, ours, result.error, theirs, float(principal.real.min()), ours / theirs]


if __name__ == "__main__":
    dense, power, walk, sparse = TASKS
    cases = [(task, (12, 10) if SMALL else (60, 50)) for task in (dense, power, walk)]
    cases += (
        [(sparse, (12, 10))] if SMALL else [(power, (1000, 1000)), (walk, (1000, 1000)), (sparse, (400, 250))]
    )
    publish("markov", ["states", "call", "seconds", "GB", "error"], [isolated(run, *case) for case in cases])
    header = ["chain", "γ", "seconds", "GB", "error", "best solver", "its seconds", "walk ÷ solve"]
    rows = [row for chain in DIRECTED for row in directed_rows(chain, 200 if SMALL else 200_000)]
    publish("directed", header, rows)
    header = ["states", "seconds", "error", "SciPy's seconds", "SciPy's least entry", "sddroot ÷ SciPy"]
    publish("dense", header, [isolated(dense_root, n) for n in ([5] if SMALL else [25, 500, 2000])])
