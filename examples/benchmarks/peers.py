"""sddroot beside CHOLMOD, pyamg, apxchol, approx-chol and plain Chebyshev.

Run ``make benchmark``. It rewrites the tables of docs/performance.md and the picture beside them, in about 45 minutes.
With ``--once`` it takes a third of that.
"""

import gc
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import samplers
import scipy.sparse as sp
from harness import FOR_CHOLMOD, ROOT, RUNS, SMALL, cell, isolated, publish, spread
from matplotlib.figure import Figure
from problems import FAMILIES, PROBLEMS, REAL, matrix_of
from samplers import Timing

from sddroot import gallery
from sddroot.solvers import cholesky

JOBS = ("1 draw", "64 draws", "solve")
#: These are run once, and on the gallery alone.
PEERS = {"pyamg": "pyamg", "approx-chol": "approx_chol", "Chebyshev": "chebyshev"}
NOT_RUN = {("power law, 300,000", "pyamg"): "not run: coarse levels grow dense"}
#: On the power-law graph the factor would not fit in memory.
BY_CHOLMOD = set(REAL | PROBLEMS) - {"power law, 300,000"}
#: The methods that could be the best on some problems only. Elsewhere they take many times as long, or do not fit.
CONTENDERS = {
    "exact": ("grid 1000²", "grid 700², six decades", "facebook", "crocodile"),
    "diagonal": ("power law, 300,000", "facebook", "github", "crocodile", "deezer"),
    "pyamg": ("grid 1000²", "grid 100³"),
}
#: The columns of the first table: a peer, our method, and the job.
RATIOS = {
    "apxchol, 1 draw": ("apxchol", "auto", JOBS[0]),
    "apxchol, 64 draws": ("apxchol", "auto", JOBS[1]),
    "the same, in one process": ("apxchol in one process", "auto", JOBS[1]),
    "apxchol, solve": ("apxchol", "auto", JOBS[2]),
    "CHOLMOD, 64 draws": ("CHOLMOD", "auto", JOBS[1]),
    'apxchol over `"newton"`, 64 draws': ("apxchol", "newton", JOBS[1]),
}
#: For a method or a peer and a job, the seconds and what ran.
Run = dict[tuple[str, str], tuple[float, str]]


def ours(path: Path, methods: list[str], jobs: tuple[str, ...]) -> tuple[Run, Timing | None]:
    """The first job is "auto" for 64 draws, whose error and peak memory are kept."""
    found, first = Run(), None
    warming = ["grid2d:75", "power_law:3000", "grid3d:35"][: 1 if SMALL else 3]
    for matrix in [*(gallery.from_name(name).matrix for name in warming), sp.load_npz(path)]:
        first = None
        for method in methods:
            for job in sorted(jobs, key=lambda job: job != "64 draws"):
                # No job may find the analysis of the pattern that an earlier one made.
                cholesky._kept.clear()
                gc.collect()
                if job == "solve":
                    found[method, job] = samplers.solving(matrix, method)
                elif method != "pyamg":
                    timing = samplers.ours(
                        matrix, method, draws := int(job.split()[0]), checked=first is None
                    )
                    found[method, job], first = (timing.total(draws), timing.note), first or timing
    return found, first


def peer(function: Any, path: Path, *job: Any) -> Any:
    function(gallery.from_name("grid2d:75").matrix, *job)
    return function(sp.load_npz(path), *job)


def one_run(problem: str, path: Path, is_small: bool) -> tuple[Run, dict[str, Timing | str]]:
    """On a small problem apxchol can be faster with one thread, and gets the better time."""
    ways = [{}, {"OMP_NUM_THREADS": "1"}][: 1 + is_small]
    if problem in FAMILIES:
        run, timings = isolated(ours, path, ["auto"], JOBS[2:])[0], {}
    else:
        methods = [
            "auto",
            "newton",
            "schur",
            *(name for name, where in CONTENDERS.items() if problem in where),
        ]
        run, first = isolated(ours, path, methods, JOBS)
        first.one = run["auto", JOBS[0]][0] - first.setup
        theirs = [isolated(peer, samplers.apxchol, path, **way) for way in ways]
        timings = {"**sddroot**": first, "apxchol": min(theirs, key=lambda timing: totals(timing)[1])}
        for job, seconds in zip(JOBS, np.min([totals(timing) for timing in theirs], axis=0), strict=False):
            run["apxchol", job] = seconds, ""
        threaded = np.nan if isinstance(theirs[0], str) else theirs[0].setup + 64 * theirs[0].threaded
        run["apxchol in one process", JOBS[1]] = threaded, ""
    run["apxchol", "solve"] = min(isolated(peer, samplers.solving, path, "apxchol", **way) for way in ways)
    if problem in BY_CHOLMOD:
        timings["CHOLMOD"] = isolated(peer, samplers.cholmod, path, **FOR_CHOLMOD)
        run["CHOLMOD", JOBS[1]] = totals(timings["CHOLMOD"])[1], ""
    return run, timings


def totals(timing: Timing | str) -> list[float]:
    return [np.nan if isinstance(timing, str) else timing.total(draws) for draws in (1, 64)]


def row(problem: str, name: str, timing: Timing | str) -> list[Any]:
    if isinstance(timing, str):
        return [problem, name, *"––––", timing]
    one, many = map(cell, totals(timing))
    return [
        problem,
        name,
        one,
        many + ", scaled" * ("sddroot" not in name),
        timing.peak_gb,
        timing.error,
        timing.note,
    ]


def plot(results: dict[str, dict[str, Timing | str]], path: Path) -> None:
    figure, names = (
        Figure((10, 1 + 0.7 * len(results)), layout="constrained"),
        ["**sddroot**", "apxchol", "CHOLMOD", *PEERS],
    )
    titles = "1 draw", "64 draws (the peers' scaled up)"
    for column, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        for k, name in enumerate(names):
            seconds = [totals(timings.get(name, ""))[column] for timings in results.values()]
            places = np.arange(len(results)) + 0.14 * (k - len(names) / 2 + 0.5)
            axes.barh(places, seconds, 0.13, label=name.strip("*"), alpha=0.55 if k else 1)
        axes.set(xscale="log", xlabel="seconds, set-up included", title=titles[column])
        axes.set(yticks=range(len(results)), yticklabels=list(results), ylim=(len(results) - 0.5, -0.5))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(names), frameon=False
    )
    figure.savefig(path, dpi=90)


def main(folder: Path) -> None:
    path, runs, first = folder / "matrix.npz", dict[str, list[Run]](), dict[str, dict[str, Timing | str]]()
    for problem, source in (REAL | PROBLEMS | FAMILIES).items():
        sp.save_npz(path, matrix := matrix_of(source), compressed=False)
        is_small = matrix.shape[0] < 100_000
        runs[problem], (first[problem], *_) = zip(
            *(one_run(problem, path, is_small) for _ in range(RUNS)), strict=True
        )
        for name, function in PEERS.items() if problem in PROBLEMS else ():
            first[problem][name] = NOT_RUN.get((problem, name)) or isolated(
                peer, getattr(samplers, function), path
            )
        print(
            problem,
            {key: [cell(run[key][0]) for run in runs[problem]] for key in runs[problem][0]},
            flush=True,
        )

    def seconds(problem: str, method: str, job: str) -> np.ndarray:
        return np.array([run.get((method, job), (np.nan,))[0] for run in runs[problem]])

    def leads(problem: str) -> list[np.ndarray]:
        return [
            seconds(problem, other, job) / seconds(problem, method, job)
            for other, method, job in RATIOS.values()
        ]

    rows = []
    for title, problems in {"the real ones": REAL, "the gallery": PROBLEMS, "": FAMILIES}.items():
        ratios = np.array([leads(problem) for problem in problems])
        rows += [[problem, *map(spread, found)] for problem, found in zip(problems, ratios, strict=True)]
        if title and problems:
            rows.append([f"**geometric mean of {title}**", *map(spread, np.exp(np.log(ratios).mean(axis=0)))])
    publish("ratios", ["problem", *RATIOS], rows)

    rows, named = [], ["newton", "schur", *CONTENDERS]
    for problem in REAL | PROBLEMS:
        for job in JOBS:
            medians = {
                method: float(np.median(seconds(problem, method, job)))
                for method in ("auto", *named)
                if (method, job) in runs[problem][0]
            }
            auto, choice = medians.pop("auto"), runs[problem][0]["auto", job][1]
            rows.append(
                [
                    problem,
                    job,
                    *(medians.get(method, "–") for method in named),
                    auto,
                    choice,
                    auto / min(medians.values()),
                ]
            )
    publish("methods", ["problem", "job", *named, "auto", "its choice", "auto ÷ best"], rows)

    drawn = {problem: first[problem] for problem in REAL | PROBLEMS}
    header = ["problem", "sampler", "1 draw", "64 draws", "GB", "error", "note"]
    publish("peers", header, [row(problem, *item) for problem in drawn for item in drawn[problem].items()])
    plot(drawn, folder / "peers.png" if SMALL else ROOT / "docs" / "images" / "peers.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
