"""sddroot beside CHOLMOD, pyamg, apxchol, approx-chol and plain Chebyshev. It takes about 20 minutes.

Run ``make benchmark``. It rewrites the tables of docs/performance.md and the picture beside them.
With ``--newton`` it measures only the table of the Newton chain, in about five minutes.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import samplers
import scipy.sparse as sp
from harness import ROOT, SMALL, cell, isolated, publish
from matplotlib.figure import Figure
from samplers import Timing

from sddroot import gallery

PROBLEMS = {
    "grid 1000²": "grid2d:1000,slack=1e-5",
    "grid 100³": "grid3d:100",
    "grid 700², six decades": "grid2d:700,decades=6,slack=1e-4",
    "8 nearest in 3-D, 300,000": "nearest_neighbours:300000",
    "power law, 300,000": "power_law:300000",
}
if SMALL:
    PROBLEMS = {"grid 60²": "grid2d:60"}
DRAWS = (1, 64, 1024)
ONLY_NEWTON = "--newton" in sys.argv
PEERS = {
    "CHOLMOD": "cholmod",
    "pyamg": "pyamg",
    "apxchol": "apxchol",
    "approx-chol": "approx_chol",
    "Chebyshev": "chebyshev",
}
OURS = {
    "auto": ("auto", True),
    "auto, no extra": ("auto", False),
    "newton": ("newton", True),
    "schur": ("schur", True),
    "exact": ("exact", True),
}
NOT_RUN = {
    ("grid 100³", "exact"): "not run: as CHOLMOD, in three times the memory",
    ("power law, 300,000", "exact"): "not run: too much fill",
    ("power law, 300,000", "CHOLMOD"): "not run: too much fill",
    ("power law, 300,000", "pyamg"): "not run: coarse levels grow dense",
}


def run(sampler: str, path: Path, *settings: Any) -> Timing | str:
    """Warm the compiled code on a small matrix, then measure."""
    function = getattr(samplers, sampler)
    function(gallery.sddm(gallery.nearest_neighbours(5000, 6, 2)), *settings)
    if sampler == "ours":
        function(gallery.sddm(gallery.power_law(3000)), *settings)
    return function(sp.load_npz(path), *settings)


def measure(problem: str, path: Path, name: str) -> list[Timing] | str:
    """One timing for each count of draws. Our set-up depends on that count; a peer's does not."""
    if (problem, name) in NOT_RUN:
        return NOT_RUN[problem, name]
    if name in PEERS:
        timing = isolated(run, PEERS[name], path)
        return timing if isinstance(timing, str) else [timing] * len(DRAWS)
    method, extra = OURS[name]
    if ONLY_NEWTON:
        return [isolated(run, "ours", path, method, 64, extra)] * len(DRAWS)
    timings = [
        isolated(run, "ours", path, method, draws, extra) for draws in DRAWS[: 3 if method == "auto" else 2]
    ]
    return [*timings, timings[-1]][:3]


def totals(result: list[Timing] | str) -> np.ndarray:
    if isinstance(result, str):
        return np.full(len(DRAWS), np.nan)
    return np.array([timing.total(draws) for timing, draws in zip(result, DRAWS, strict=True)])


def row(problem: str, name: str, result: list[Timing] | str) -> list[Any]:
    label = f"**sddroot** {name}" if name in OURS else name
    if isinstance(result, str):
        return [problem, label, *"–––––", result]
    seconds = [cell(value) for value in totals(result).tolist()]
    seconds[1] += ", scaled" * (name in PEERS)
    note = (
        ", ".join(timing.note for timing in result)
        if name.startswith("auto")
        else result[0].note * (name in PEERS)
    )
    return [problem, label, *seconds, result[1].peak_gb, max(t.error for t in result), note]


def ratios(problem: str, results: dict[str, Any]) -> list[Any]:
    def fastest(*names: str) -> np.ndarray:
        return np.fmin.reduce([totals(results[name]) for name in names])

    def joined(values: np.ndarray) -> str:
        return " / ".join("–" if np.isnan(value) else f"{value:.2f}" for value in values)

    auto, plain = fastest("auto"), fastest("auto, no extra")
    return [
        problem,
        joined(fastest("pyamg", "apxchol") / plain),
        joined(fastest("CHOLMOD") / plain),
        joined(fastest("CHOLMOD") / auto),
        joined(fastest(*PEERS) / auto),
        joined(fastest("schur", "exact") / auto),
    ]


def newton_row(problem: str, results: dict[str, Any]) -> list[Any]:
    """For 64 draws."""
    ours = totals(results["newton"])[1]
    ratios = [totals(results[name])[1] / ours for name in ("apxchol", "pyamg", "schur")]
    timing = results["newton"][1]
    return [
        problem,
        ours,
        *("–" if np.isnan(ratio) else ratio for ratio in ratios),
        timing.nonzeros,
        timing.peak_gb,
    ]


def plot(results: dict[str, dict[str, Any]], path: Path) -> None:
    figure = Figure((12, 4.6), layout="constrained")
    names = ["auto", *PEERS]
    for column, axes in enumerate(figure.subplots(1, len(DRAWS), sharey=True)):
        for k, name in enumerate(names):
            seconds = [totals(results[problem][name])[column] for problem in results]
            places = np.arange(len(results)) + 0.14 * (k - len(names) / 2 + 0.5)
            axes.barh(
                places,
                seconds,
                0.13,
                label="sddroot" if name == "auto" else name,
                alpha=1 if k == 0 else 0.55,
            )
        axes.set(
            xscale="log",
            xlabel="seconds, set-up included",
            title=f"{DRAWS[column]:,} draw{'s' * (column > 0)}",
        )
        axes.set(yticks=range(len(results)), yticklabels=list(results), ylim=(len(results) - 0.5, -0.5))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(names), frameon=False
    )
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> None:
    results: dict[str, dict[str, Any]] = {problem: {} for problem in PROBLEMS}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "matrix.npz"
        for problem, source in PROBLEMS.items():
            sp.save_npz(path, gallery.from_name(source).matrix, compressed=False)
            for name in ["newton", "schur", "apxchol", "pyamg"] if ONLY_NEWTON else [*OURS, *PEERS]:
                results[problem][name] = measure(problem, path, name)
                print(*row(problem, name, results[problem][name]), sep=" | ", flush=True)
        header = [
            "problem",
            "newton s",
            "apxchol ÷ newton",
            "pyamg ÷ newton",
            "schur ÷ newton",
            "nonzeros ÷ n",
            "GB",
        ]
        publish("newton against peers", header, [newton_row(*item) for item in results.items()])
        if ONLY_NEWTON:
            return
        plot(results, Path(folder) / "peers.png" if SMALL else ROOT / "docs" / "images" / "peers.png")
    header = ["problem", "sampler", "1 draw", "64 draws", "1,024 draws, scaled", "GB", "error", "note"]
    publish(
        "peers", header, [row(problem, *item) for problem in results for item in results[problem].items()]
    )
    header = [
        "problem",
        "pyamg or apxchol ÷ no extra",
        "CHOLMOD ÷ no extra",
        "CHOLMOD ÷ auto",
        "fastest peer ÷ auto",
        "schur or exact ÷ auto",
    ]
    publish("ratios", header, [ratios(*item) for item in results.items()])


if __name__ == "__main__":
    main()
