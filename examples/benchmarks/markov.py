"""Large lazy grid walks: a fractional power and the fractional walk, against SciPy's dense power."""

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


if __name__ == "__main__":
    dense, power, walk, sparse = TASKS
    cases = [(task, (12, 10) if SMALL else (60, 50)) for task in (dense, power, walk)]
    cases += (
        [(sparse, (12, 10))] if SMALL else [(power, (1000, 1000)), (walk, (1000, 1000)), (sparse, (400, 250))]
    )
    publish("markov", ["states", "call", "seconds", "GB", "error"], [isolated(run, *case) for case in cases])
