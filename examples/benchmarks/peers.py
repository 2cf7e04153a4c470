"""sddroot beside CHOLMOD, pyamg, apxchol, approx-chol and plain Chebyshev. It takes about 15 minutes.

Run ``make benchmark``. It rewrites the tables of docs/performance.md and the picture beside them.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import samplers
import scipy.sparse as sp
from harness import FOR_CHOLMOD, ROOT, RUNS, SMALL, cell, isolated, publish, spread
from matplotlib.figure import Figure
from problems import FAMILIES, PROBLEMS, matrix_of
from samplers import Timing

from sddroot import gallery

DRAWS = (1, 64)
PEERS = {
    "CHOLMOD": "cholmod",
    "pyamg": "pyamg",
    "apxchol": "apxchol",
    "approx-chol": "approx_chol",
    "Chebyshev": "chebyshev",
}
NOT_RUN = {
    ("power law, 300,000", "CHOLMOD"): "not run: too much fill",
    ("power law, 300,000", "pyamg"): "not run: coarse levels grow dense",
}
#: For each name, the timing for each count of draws, or why there is none.
Results = dict[str, list[Timing] | str]


def warmed(function: Any, path: Path, *job: Any) -> Any:
    """Load the compiled code on small matrices, then measure the job on the matrix in a file.

    It runs once, since a second run in this process could find the first one's analysis of the pattern.
    """
    own = function is samplers.ours or (function is samplers.solving and job != ("apxchol",))
    for name in ["grid2d:75", "power_law:3000", "grid3d:35"][: 3 if own and not SMALL else 1]:
        function(gallery.from_name(name).matrix, *job)
    return function(sp.load_npz(path), *job)


def measure(problem: str, path: Path, name: str) -> list[Timing] | str:
    """Our set-up depends on the count of draws; a peer's does not. A method that is named makes 64 only."""
    if (problem, name) in NOT_RUN:
        return NOT_RUN[problem, name]
    if name in PEERS:
        timing = isolated(
            warmed, getattr(samplers, PEERS[name]), path, **FOR_CHOLMOD if name == "CHOLMOD" else {}
        )
        return timing if isinstance(timing, str) else [timing] * len(DRAWS)
    counts = DRAWS if name == "auto" else DRAWS[1:]
    timings = [isolated(warmed, samplers.ours, path, name, draws) for draws in counts]
    return [timings[0], timings[-1]]


def totals(result: list[Timing] | str) -> np.ndarray:
    if isinstance(result, str):
        return np.full(len(DRAWS), np.nan)
    return np.array([timing.total(draws) for timing, draws in zip(result, DRAWS, strict=True)])


def ratios(runs: list[Results], peer: str) -> np.ndarray:
    """The peer's time over ours: a row for each run that had the peer, and a column for each count."""
    return np.array([totals(run[peer]) / totals(run["auto"]) for run in runs if peer in run])


def row(problem: str, name: str, result: list[Timing] | str) -> list[Any]:
    label = name if name in PEERS else f"**sddroot** {name}"
    if isinstance(result, str):
        return [problem, label, *"––––", result]
    one, many = ("–" if np.isnan(value) else cell(value) for value in totals(result).tolist())
    note = ", ".join(timing.note for timing in result) if name == "auto" else result[0].note * (name in PEERS)
    return [
        problem,
        label,
        one,
        many + ", scaled" * (name in PEERS),
        result[1].peak_gb,
        result[1].error,
        note,
    ]


def newton_row(problem: str, results: Results) -> list[Any]:
    ours, timing = totals(results["newton"])[1], results["newton"][1]
    others = [totals(results[name])[1] / ours for name in ("apxchol", "pyamg", "schur")]
    return [
        problem,
        ours,
        *("–" if np.isnan(ratio) else ratio for ratio in others),
        timing.nonzeros,
        timing.peak_gb,
    ]


def plot(results: dict[str, Results], path: Path) -> None:
    figure, names = Figure((10, 4.6), layout="constrained"), ["auto", *PEERS]
    titles = "1 draw", "64 draws (the peers' scaled up)"
    for column, axes in enumerate(figure.subplots(1, len(DRAWS), sharey=True)):
        for k, name in enumerate(names):
            seconds = [totals(results[problem][name])[column] for problem in results]
            places = np.arange(len(results)) + 0.14 * (k - len(names) / 2 + 0.5)
            axes.barh(places, seconds, 0.13, label=name if k else "sddroot", alpha=0.55 if k else 1)
        axes.set(xscale="log", xlabel="seconds, set-up included", title=titles[column])
        axes.set(yticks=range(len(results)), yticklabels=list(results), ylim=(len(results) - 0.5, -0.5))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(names), frameon=False
    )
    figure.savefig(path, dpi=90)


def geometric(runs: list[Any]) -> np.ndarray:
    """Over the problems, for each run."""
    return np.exp(np.log(runs).mean(axis=0))


def main(folder: Path) -> None:
    path, draws, solves = folder / "matrix.npz", dict[str, list[Results]](), dict[str, list[Any]]()
    for problem, source in (PROBLEMS | FAMILIES).items():
        sp.save_npz(path, matrix_of(source), compressed=False)
        solves[problem] = [
            [isolated(warmed, samplers.solving, path, name) for name in ("auto", "apxchol")]
            for _ in range(RUNS)
        ]
        if problem in PROBLEMS:
            repeated = ["auto", "apxchol", *["CHOLMOD"] * (problem == "grid 100³")]
            names = [["auto", "newton", "schur", *PEERS], *[repeated] * (RUNS - 1)]
            draws[problem] = [{name: measure(problem, path, name) for name in some} for some in names]
        print(problem, "is done", flush=True)

    speeds = {problem: [theirs[0] / ours[0] for ours, theirs in runs] for problem, runs in solves.items()}
    rows = [
        [problem, spread([ours[0] for ours, _ in runs]), runs[0][0][1], spread(speeds[problem])]
        for problem, runs in solves.items()
    ]
    rows.insert(
        len(PROBLEMS),
        ["geometric mean of these", "", "", spread(geometric([speeds[name] for name in PROBLEMS]))],
    )
    publish("solves", ["problem", "seconds", "preconditioner", "apxchol ÷ sddroot"], rows)

    rows = [
        [problem, *map(spread, ratios(runs, "apxchol").T), spread(ratios(runs, "CHOLMOD")[:, 1])]
        for problem, runs in draws.items()
    ]
    rows.append(
        [
            "geometric mean",
            *map(spread, geometric([ratios(runs, "apxchol") for runs in draws.values()]).T),
            "",
        ]
    )
    header = [
        "problem",
        "apxchol, 1 draw",
        "apxchol, 64 draws (scaled from 4)",
        "CHOLMOD, 64 draws (scaled from 32)",
    ]
    publish("ratios", header, rows)

    first = {problem: runs[0] for problem, runs in draws.items()}
    header = ["problem", "sampler", "1 draw", "64 draws", "GB", "error", "note"]
    publish("peers", header, [row(problem, *item) for problem in first for item in first[problem].items()])
    header = ["problem", "newton s", "apxchol (scaled) ÷ newton", "pyamg (scaled) ÷ newton", "schur ÷ newton"]
    publish(
        "newton against peers", [*header, "nonzeros ÷ n", "GB"], [newton_row(*item) for item in first.items()]
    )
    plot(first, folder / "peers.png" if SMALL else ROOT / "docs" / "images" / "peers.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
