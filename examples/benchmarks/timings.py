"""Refit the constants by which method="auto" predicts times, and rewrite them in sddroot/chains/methods/timings.py.

Each row is fitted by nonnegative least squares on the relative error. It takes about five minutes.
"""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from harness import SMALL, THREADS, isolated, publish, timed, without_cholmod
from scipy.optimize import nnls

import sddroot as sr
from sddroot import gallery
from sddroot.chains.methods import METHODS, diagonal, schur, timings
from sddroot.chains.request import Request
from sddroot.core import blocks
from sddroot.core.inputs import symmetric_split
from sddroot.core.threads import parallel_map
from sddroot.core.whitening import Whitening
from sddroot.solvers import cholesky

FACTORED = ["grid2d:200", "grid2d:700", "path:500000", "grid3d:25", "grid3d:55", "nearest_neighbours:100000"]
ITERATED = [
    "grid2d:70",
    "grid2d:200",
    "grid2d:1000",
    "grid3d:30",
    "grid3d:60",
    "grid3d:70,decades=6",
    "grid3d:100",
    "nearest_neighbours:30000",
    "nearest_neighbours:200000",
    "power_law:20000",
    "power_law:100000",
]
CYCLED = ["grid2d:600", "grid3d:60"]
ROUNDS = 1 if SMALL else 3
if SMALL:
    CYCLED = FACTORED = ITERATED = ["grid2d:40"]

#: For each job, the counts that `timings.UNITS` lists, and the seconds.
Observations = dict[str, tuple[tuple[float, ...], float]]


def step_seconds(chain: Whitening, width: int) -> float:
    """Of a step with ZᵀMZ, for each vector: alone, or with a block on each thread."""

    def least(_: int) -> float:
        out, x, z = (blocks.pack(np.ones((chain.shape[0], width))) for _ in range(3))
        step = partial(chain.stepper(x), out, x, 1, 1, 0.5, z, 1)
        return min(timed(step)[1] for _ in range(9))

    seconds = parallel_map(least, range(THREADS if width > 1 else 1))
    return max(seconds) / (width * len(seconds))


def factoring(source: str) -> Observations:
    without_cholmod()
    split = symmetric_split(gallery.from_name(source).matrix)
    cholesky.factor_exactly(symmetric_split(gallery.from_name("grid2d:80").matrix))
    analysis, ordering = timed(lambda: cholesky.analyze(split))
    ordering += timed(lambda: analysis.supernodes)[1]
    seconds = min(timed(lambda: cholesky.factor_exactly(split).against(split))[1] for _ in range(2))
    counts = split.n, analysis.columns.fill.nonzeros, analysis.columns.fill.flops
    return {
        "ordering": (timings.irregular_counts(split.nonzeros, split), ordering),
        "exact": (counts, seconds),
    }


def cycling(source: str) -> Observations:
    matrix = gallery.from_name(source).matrix
    sr.solve(gallery.from_name("grid2d:20").matrix, np.ones(400), preconditioner="pyamg")
    solver, setup = timed(lambda: sr.Solver(matrix, preconditioner="pyamg"))
    seconds = timed(lambda: solver.solve(np.random.default_rng(0).standard_normal(matrix.shape[0])))[1]
    counts = timings.multigrid_counts(symmetric_split(matrix))
    return {"pyamg, set-up": (counts, setup), "pyamg, a solve": (counts, seconds)}


def iterating(source: str) -> Observations:
    split = symmetric_split(gallery.from_name(source).matrix)

    def built(method: str) -> tuple[Whitening, float]:
        build, requests = (
            METHODS[method].algorithm.build,
            [Request(method, 1e-6, 64, np.random.default_rng(0)) for _ in range(2)],
        )
        runs = [timed(partial(build, split, request, 1)) for request in requests]
        return runs[0][0].chain, min(seconds for _, seconds in runs)

    (sweeps, eliminating), (lumped, lumping), (scaling, _) = map(built, ("schur", "newton", "diagonal"))
    handled, swept = schur.counts(split, len(sweeps.indices))
    found = {
        "elimination": (handled, eliminating),
        "lumping": ((*timings.irregular_counts(lumped.work(visits=1), split), 1), lumping),
    }
    for job, chain, counts in [
        ("sweeps", sweeps, swept),
        ("diagonal", scaling, diagonal.counts(scaling.matrix)),
        ("lumped chain", lumped, timings.step_counts(lumped.work(), split)),
    ]:
        found[f"{job}, single"] = counts, step_seconds(chain, 1)
        found[f"{job}, in a block"] = counts, step_seconds(chain, blocks.full_width())
    return found


def main() -> None:
    designs = defaultdict(list)
    groups = {factoring: FACTORED, cycling: CYCLED, iterating: ITERATED}
    runs = [(function, source) for function, sources in groups.items() for source in sources]
    # The least of some rounds, so that a passing load on the host does not favour one method.
    for rounds in zip(*([isolated(*run) for run in runs] for _ in range(ROUNDS)), strict=True):
        for job, (counts, _) in rounds[0].items():
            designs[job].append(np.array(counts) / min(found[job][1] for found in rounds))
    path, rows = Path(timings.__file__), []
    text = path.read_text(encoding="utf-8")
    for job, design in designs.items():
        sizes = np.max(design, axis=0) + 1e-300
        fitted = tuple(
            float(f"{value:.2g}") for value in nnls(design / sizes, np.ones(len(design)))[0] / sizes
        )
        text = re.sub(rf'"{job}": \(\d.*\)', f'"{job}": {fitted}', text)
        terms = " + ".join(
            f"{value:g} for {unit}"
            for value, unit in zip(fitted, timings.UNITS[job.partition(",")[0]], strict=True)
        )
        rows.append([job, terms, f"{np.abs(np.dot(design, fitted) - 1).max():.0%}"])
    publish("timings", ["job", "seconds", "largest misfit"], rows)
    if not SMALL:
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
