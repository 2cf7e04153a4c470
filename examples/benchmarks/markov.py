"""Operators on large lazy grid walks, and explicit roots of estimated chains, against SciPy's dense power."""

import warnings
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from harness import SMALL, isolated, peak_gb, publish, timed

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
    header = ["states", "seconds", "error", "SciPy's seconds", "SciPy's least entry", "sddroot ÷ SciPy"]
    publish("dense", header, [isolated(dense_root, n) for n in ([5] if SMALL else [25, 500, 2000])])
