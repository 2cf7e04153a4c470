"""Measure the table of costs in sddroot/core/costs.py afresh, rewrite it, and hold its predictions against whole jobs.

The rows of the kernels are timed one by one, and fitted by nonnegative least squares on the relative error. The other
rows are fitted to whole posteriors. It takes about eight minutes. With --check it only compares.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from conditioning import JOBS, Job, blur
from harness import SMALL, THREADS, isolated, publish, timed, without_cholmod
from scipy.optimize import least_squares, nnls

import sddroot as sr
from sddroot import gallery
from sddroot.chains.methods import METHODS, diagonal, multigrid, schur
from sddroot.chains.newton.method import build as with_levels
from sddroot.chains.newton.method import counts as triangular_counts
from sddroot.chains.request import Request
from sddroot.core import blocks, costs
from sddroot.core.inputs import symmetric_split
from sddroot.core.lanczos import step_of
from sddroot.core.plain import as_plain
from sddroot.core.threads import parallel_map
from sddroot.core.whitening import Whitening
from sddroot.solvers import cholesky
from sddroot.solvers.transforms import Transform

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
BLURRED = [(36, 3, 1)] if SMALL else [(96, 5, 1), (96, 5, 100), (96, 9, 8), (128, 15, 1)]
SIDES = [40] if SMALL else [200, 600]
ROUNDS = 1 if SMALL else 2
if SMALL:
    CYCLED = FACTORED = ITERATED = ["grid2d:40"]

#: For each job, the counts that `costs.SECONDS` lists, and the seconds.
Observations = dict[str, tuple[tuple[float, ...], float]]


def stepping(
    job: str, counts: tuple[float, ...], n: int, stepper: Callable[..., blocks.Step]
) -> Observations:
    """A step for each vector: alone, and with a block on each thread. Its call from Python has a row of its own."""

    def each(width: int) -> float:
        def least(_: int) -> float:
            out, x, z = (blocks.pack(np.ones((n, width))) for _ in range(3))
            step = partial(stepper(x), out, x, 1, 1, 0.5, z, 1)
            return min(timed(step)[1] for _ in range(9))

        seconds = parallel_map(least, range(THREADS if width > 1 else 1))
        return max(max(seconds) - costs.SECONDS["Python"]["step"], max(seconds) / 2) / (width * len(seconds))

    return {f"{job}, alone": (counts, each(1)), f"{job}, in a block": (counts, each(blocks.full_width()))}


def factoring(source: str) -> Observations:
    without_cholmod()
    split = symmetric_split(gallery.from_name(source).matrix)
    cholesky.factor_exactly(symmetric_split(gallery.from_name("grid2d:80").matrix))
    analysis, ordering = timed(lambda: cholesky.analyze(split))
    ordering += timed(lambda: analysis.supernodes)[1]
    seconds = min(timed(lambda: cholesky.factor_exactly(split).against(split))[1] for _ in range(2))
    counts = split.n, analysis.columns.fill.nonzeros, analysis.columns.fill.flops
    return {
        "ordering": (costs.irregular_counts(split.nonzeros, split), ordering),
        "exact": (counts, seconds),
    }


def cycling(source: str) -> Observations:
    matrix = gallery.from_name(source).matrix
    sr.solve(gallery.from_name("grid2d:20").matrix, np.ones(400), preconditioner="pyamg")
    solver, setup = timed(lambda: sr.Solver(matrix, preconditioner="pyamg"))
    seconds = timed(lambda: solver.solve(np.random.default_rng(0).standard_normal(matrix.shape[0])))[1]
    counts = multigrid.counts(symmetric_split(matrix))
    return {"pyamg, set-up": (counts, setup), "pyamg, a solve": (counts, seconds)}


def iterating(source: str) -> Observations:
    split = symmetric_split(gallery.from_name(source).matrix)

    def built(method: str) -> tuple[Whitening, float]:
        build, requests = (
            with_levels if method == "newton" else METHODS[method].algorithm.build,
            [Request(method, 1e-6, 64, np.random.default_rng(0)) for _ in range(2)],
        )
        runs = [timed(partial(build, split, request, 1)) for request in requests]
        return runs[0][0].chain, min(seconds for _, seconds in runs)

    methods = "schur", "newton", "maclaurin", "diagonal"
    (sweeps, eliminating), (triangular, walking), (lumped, lumping), (scaling, _) = map(built, methods)
    handled, swept = schur.counts(split, len(sweeps.indices))
    found = {
        "elimination": ((handled,), eliminating),
        "triangular levels": (triangular_counts(split), walking),
        "lumping": ((*costs.irregular_counts(lumped.work(visits=1), split), 1), lumping),
    }
    for job, chain, counts in [
        ("sweeps", sweeps, swept),
        ("diagonal", scaling, diagonal.counts(scaling.matrix)),
        ("triangular chain", triangular, costs.step_counts(triangular.work(), split)),
        ("lumped chain", lumped, costs.step_counts(lumped.work(), split)),
    ]:
        found |= stepping(job, counts, chain.shape[0], chain.stepper)
    return found


def multiplying(side: int) -> Observations:
    plain = as_plain(symmetric_split(gallery.sddm(gallery.grid2d(side))))
    transform = Transform((side, side), np.ones(plain.n), periodic=False)
    return stepping(
        "compensated", (plain.nonzeros + 4 * plain.n,), plain.n, lambda _: plain.stepper()
    ) | stepping("transform", (2 * plain.n,), plain.n, lambda _: step_of(transform.apply))


def fit_kernels() -> set[str]:
    """The rows that it has fitted."""
    designs = defaultdict(list)
    groups = {factoring: FACTORED, cycling: CYCLED, iterating: ITERATED, multiplying: SIDES}
    runs = [(function, source) for function, sources in groups.items() for source in sources]
    # The least of some rounds, so that a passing load on the host does not favour one method.
    for rounds in zip(*([isolated(*run) for run in runs] for _ in range(ROUNDS)), strict=True):
        for job, (counts, _) in rounds[0].items():
            designs[job].append(np.array(counts) / min(found[job][1] for found in rounds))
    for job, design in designs.items():
        sizes = np.max(design, axis=0) + 1e-300
        fitted = nnls(design / sizes, np.ones(len(design)))[0] / sizes
        costs.SECONDS[job] = dict(zip(costs.SECONDS[job], fitted.tolist(), strict=True))
    return set(designs)


def fit_routes(kernels: set[str]) -> None:
    """A prediction is linear in the table, so a small change of an entry shows how many of its units a job has."""
    entries = [(row, unit) for row in costs.SECONDS if row not in kernels for unit in costs.SECONDS[row]]
    runs = [(job, route) for job in JOBS for route in job.contenders()]
    timings = [(job, route, job.run(route)) for job, route in runs]
    timings = [(job, route, run.seconds) for job, route, run in timings if run.route == route]
    predicted = np.array([job.predicted(route) for job, route, _ in timings])
    shares = np.empty((len(timings), len(entries)))
    for column, (row, unit) in enumerate(entries):
        costs.SECONDS[row][unit] *= 1.001
        shares[:, column] = ([job.predicted(route) for job, route, _ in timings] - predicted) / 0.001
        costs.SECONDS[row][unit] /= 1.001
    shares = np.clip(shares, 0, predicted[:, None])
    rest = np.maximum(predicted - shares.sum(axis=1), 0)
    measured = np.array([seconds for *_, seconds in timings])

    def misfits(logs: np.ndarray) -> np.ndarray:
        """An entry that no job tells much of stays near its value."""
        return np.r_[np.log((rest + shares @ np.exp(logs)) / measured), 0.3 * logs]

    for (row, unit), log in zip(entries, least_squares(misfits, np.zeros(len(entries))).x, strict=True):
        costs.SECONDS[row][unit] *= float(np.exp(log))


def rewrite() -> None:
    path = Path(costs.__file__)
    text = path.read_text(encoding="utf-8")
    for job, units in costs.SECONDS.items():
        row = ", ".join(f'"{unit}": {float(f"{seconds:.2g}")}' for unit, seconds in units.items())
        text = re.sub(rf'"{job}": {{.*}}', f'"{job}": {{{row}}}', text)
    path.write_text(text, encoding="utf-8")


def compared(job: Job) -> list[object]:
    """The default's time, as `.reason` predicts it and as it is, and that over the best route's."""
    default = job.run()
    others = [job.run(route) for route in job.contenders() if route != default.route]
    best = min(run.seconds for run in (default, *others))
    return [job.name, default.route, default.said, default.seconds, default.seconds / best]


def deblurring(side: int, width: int, draws: int) -> list[object]:
    """The same for the method of a field, whose precision is that of a blurred picture."""
    A = blur((side, side), width)
    matrix = 10 * gallery.laplacian(gallery.grid2d(side)) + A.T @ A / 1e-4

    def run(method: str) -> tuple[sr.Factor, float]:
        cholesky._analyses.clear()
        field = sr.GaussianField(matrix, np.ones(side**2), method=method, draws=draws, rng=0)
        return field.factor, field.sample(draws, rng=0).sum()

    (factor, _), seconds = timed(partial(run, "auto"))
    said = re.findall(rf"{factor.method} (\S+) s", factor.reason)
    name = f"{side}² precision with a blur {width} wide in it, draws {draws}"
    return [
        name,
        factor.method,
        float(said[0]) if said else "–",
        seconds,
        seconds / timed(partial(run, "exact"))[1],
    ]


if __name__ == "__main__":
    without_cholmod()
    if "--check" not in sys.argv:
        fit_routes(fit_kernels())
        if not SMALL:
            rewrite()
    rows = [*map(compared, JOBS), *(deblurring(*case) for case in BLURRED)]
    publish("predictions", ["job", "route or method", "predicted s", "seconds", "÷ best"], rows)
