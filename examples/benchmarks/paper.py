"""The measurements behind docs/claims.md: each claim of the paper, over several sizes and seeds.

Run ``make paper``. It rewrites the tables and the pictures of that page.
"""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp
from harness import ROOT, SMALL, THREADS, publish, spread, timed
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from problems import REAL, matrix_of
from scipy.sparse.linalg import spsolve_triangular
from scipy.stats import linregress, t

import sddroot as sr
from sddroot.chains.newton import levels as triangular_levels
from sddroot.core.split import Split
from sddroot.core.threads import using_threads
from sddroot.gallery import grid2d, grid3d, nearest_neighbours, power_law, sddm
from sddroot.sparsifier import lumping
from sddroot.sparsifier.peaks import Ordered

SEEDS = range(2 if SMALL else 3)
METHODS = ("newton", "maclaurin")
table = partial(publish, on="claims")
#: For each value of a sweep, each seed and each quantity, one measurement.
Runs = np.ndarray


def sweep(values: Sequence[Any], *measures: Callable[[Any, int], Sequence[float]]) -> list[Runs]:
    """A first run loads the compiled code. Then values and measures take turns, so the host's drift hits all alike."""
    for measure in measures:
        measure(values[0], 0)
    runs = np.array(
        [[[measure(value, seed) for measure in measures] for value in values] for seed in SEEDS], float
    )
    return list(runs.transpose(2, 1, 0, 3))


def exponent(values: Sequence[float], measured: np.ndarray) -> str:
    """The slope of a straight line through all the runs, on logarithmic axes, with its 95% interval."""
    fit = linregress(np.log(np.repeat(values, len(SEEDS))), np.log(measured.ravel()))
    return f"{fit.slope:.2f} ± {t.ppf(0.975, measured.size - 2) * np.nan_to_num(fit.stderr):.2f}"


def draw(axes: Any, values: Sequence[float], measured: np.ndarray, label: str, **labels: str) -> None:
    middle = np.median(measured, axis=1)
    bars = [middle - measured.min(axis=1), measured.max(axis=1) - middle]
    axes.errorbar(values, middle, bars, marker="o", markersize=3, capsize=2, label=label)
    axes.set(xscale="log", yscale="log", **labels)
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_minor_formatter("{x:g}" if values[-1] < 10 else NullFormatter())


def sparsified(graph: Any, seed: int, *, eps: float = 0.5, window: int = 5, steps: int = 0) -> list[float]:
    """Seconds, edges, the error, and the edges over n/ε²."""
    call, task = (sr.sparsify_power, steps) if steps else (sr.sparsify, np.ones(window) / window)
    result, seconds = timed(partial(call, graph, task, eps=eps, rng=seed))
    return [seconds, result.edges, result.error, result.edges * eps**2 / graph.shape[0]]


def factored(matrix: Any, seed: int, q: int = -1, **options: Any) -> list[float]:
    """By the paper's step: seconds for the set-up and 16 vectors, nonzeros, the error, and levels."""

    def whole() -> sr.Factor:
        factor = sr.root_factor(matrix, q, draws=16, step="symmetric", rng=seed, **options)
        factor @ np.ones((factor.shape[1], 16))
        return factor

    factor, seconds = timed(whole)
    return [seconds, factor.nonzeros, factor.error, len(factor.levels)]


def scaling(folder: Path) -> None:
    """Time and size against the vertices, the error and the degree."""
    n = 300 if SMALL else 10_000
    sizes, hubs, plane = n * np.array([1, 2, 4, 8, 16]), power_law(n), nearest_neighbours(n, 8, 2)
    lumped, errors = partial(factored, method="newton"), [0.8, 0.56, 0.4, 0.28, 0.2]
    cases = {
        "n": {
            "power law, walks of 1 to 5 steps": (sizes, lambda k, seed: sparsified(power_law(k), seed)),
            "plane, walks of 1 to 5 steps": (sizes, lambda k, seed: sparsified(nearest_neighbours(k, 8, 2), seed)),
        },
        "1/ε": {
            "power law, walks of 1 to 5 steps": (
                1 / np.array(errors), lambda k, seed: sparsified(hubs, seed, eps=1 / k)
            ),
        },
        "degree d": {
            "power law, walks of 1 to d steps": ([4, 8, 16, 32, 64], lambda d, seed: sparsified(hubs, seed, window=d)),
            "plane, walks of d steps": ([16, 64, 256, 1024, 4096], lambda d, seed: sparsified(plane, seed, steps=d)),
        },
        "n, for M⁻¹": {
            "2-D grid, lumped": (4 * sizes, lambda k, seed: lumped(sddm(grid2d(round(k**0.5)), 1e-4), seed)),
            "3-D grid, lumped": (4 * sizes, lambda k, seed: lumped(sddm(grid3d(round(k ** (1 / 3))), 1e-4), seed)),
            "2-D grid, not lumped": (
                sizes[:4] // 4, lambda k, seed: lumped(sddm(grid2d(round(k**0.5)), 1e-4), seed, lump=False)
            ),
        },
    }  # fmt: skip
    figure, rows = Figure((13, 6.6), layout="constrained"), []
    figure.get_layout_engine().set(rect=(0, 0, 1, 0.9))  # the legends stand above
    for (above, below), (variable, curves) in zip(figure.subplots(2, 4).T, cases.items(), strict=True):
        for label, (values, measure) in list(curves.items())[: 1 if SMALL else None]:
            (runs,), chain = sweep(values := values[: 2 if SMALL else None], measure), "M⁻¹" in variable
            draw(above, values, runs[..., 0], label, ylabel="seconds")
            draw(below, values, runs[..., 1], label, xlabel=variable, ylabel="nonzeros" if chain else "edges")
            constant = runs[..., 1] / np.array(values)[:, None] if chain else runs[..., 3]
            rows.append([
                variable, label, f"{values[0]:,g} to {values[-1]:,g}", exponent(values, runs[..., 0]),
                exponent(values, runs[..., 1]), spread(constant.ravel()),
            ])  # fmt: skip
        above.legend(
            loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize=9, handlelength=1
        ).set_in_layout(False)
        above.set_ylim(0.1, 10), below.set_ylim(3e4, 2e7)
    table(
        "exponents", ["against", "problem", "range", "exponent of time", "exponent of size", "constant"], rows
    )
    figure.savefig(folder / "scaling.png", dpi=80)


def odd_degrees() -> None:
    graph, steps = nearest_neighbours(300 if SMALL else 10_000, 8, 2), [16, 17, 64, 65, 256, 257, 1024, 1025]

    def measure(d: int, seed: int) -> list[float]:
        result, seconds = timed(partial(sr.sparsify_power, graph, d, rng=seed))
        routes.setdefault(d, set()).add(result.route)
        return [seconds, result.error, result.attempts]

    routes: dict[int, set[str]] = {}
    (runs,) = sweep(steps := steps[: 2 if SMALL else None], measure)
    rows = [
        [d, *map(spread, found.T), "; ".join(sorted(routes[d]))] for d, found in zip(steps, runs, strict=True)
    ]
    table("odd", ["steps", "seconds", "error", "attempts", "route"], rows)


def thinning() -> None:
    """The same lumped Newton chain with its sparsifier, and with every level multiplied out in full."""
    graphs = {
        "2-D grid": sddm(grid2d(20 if SMALL else 400), 1e-4),
        "3-D grid": sddm(grid3d(8 if SMALL else 50), 1e-4),
        "8 nearest in 3-D": sddm(nearest_neighbours(300 if SMALL else 50_000), 1e-4),
        "power law": sddm(power_law(300 if SMALL else 10_000), 1e-4),
    } | {name: matrix_of(REAL[name]) for name in ("crocodile", "facebook") if name in REAL}
    origins: dict[str, str] = {}

    def measure(name: str, seed: int, whole: bool = False) -> list[float]:
        def job() -> sr.GaussianField:
            factor = sr.inverse_sqrt(graphs[name], method="newton", step="symmetric", rng=seed)
            field = sr.GaussianField.from_factor(factor)
            field.sample(16, rng=seed)
            return field

        # An infinite density would also change how the vertices are grouped.
        with patch.multiple(lumping, UNTHINNED=np.inf, WORK_A_WALK=np.inf) if whole else nullcontext():
            field, seconds = timed(job)
        if not whole and name not in origins:
            origins[name] = ", ".join(dict.fromkeys(level.origin for level in field.factor.levels))
        return [field.factor.nonzeros / field.n, seconds]

    thinned, whole = sweep(list(graphs), measure, partial(measure, whole=True))
    rows = [
        [name, origins[name], *map(spread, (*ours.T, *(theirs / ours).T))]
        for name, ours, theirs in zip(graphs, thinned, whole, strict=True)
    ]
    table(
        "thinning",
        ["graph", "its levels", "nonzeros ÷ n", "seconds", "unthinned: ratio of nonzeros", "of time"],
        rows,
    )


def multiplied_out(level: Ordered, label: np.ndarray, *_: Any) -> Split:
    """The next level of a triangular chain with all its edges, by one sweep for each group."""
    count = int(label.max()) + 1
    lifted = (label[:, None] == np.arange(count)) * level.lows[:, None]
    upper = sp.triu(level.split.graph, format="csr")
    swept = spsolve_triangular(sp.diags_array(level.diagonal) - upper, lifted, lower=False)
    falls = upper @ swept / np.sqrt(level.diagonal)[:, None]
    weights = falls.T @ falls
    np.fill_diagonal(weights, 0)
    return Split.from_adjacency(sp.csr_array(weights), level.passed_slack(label, count))


def triangular_step() -> None:
    """The triangular chain with its walks, with every level multiplied out, and the paper's step in its place."""
    graphs = {
        "2-D grid": sddm(grid2d(20 if SMALL else 100), 1e-4),
        "3-D grid": sddm(grid3d(8 if SMALL else 20), 1e-4),
        "8 nearest in 3-D": sddm(nearest_neighbours(300 if SMALL else 5000), 1e-4),
    }

    def measure(name: str, seed: int, step: str = "triangular", whole: bool = False) -> list[float]:
        def job() -> sr.Factor:
            factor = sr.inverse_sqrt(graphs[name], method="newton", step=step, rng=seed)
            sr.GaussianField.from_factor(factor).sample(64, rng=seed)
            return factor

        with patch.object(triangular_levels, "_next_level", multiplied_out) if whole else nullcontext():
            factor, seconds = timed(job)
        return [factor.nonzeros / factor.shape[0], factor.condition, seconds]

    found = sweep(list(graphs), measure, partial(measure, whole=True), partial(measure, step="symmetric"))
    rows = [
        [name, *map(spread, (*ours.T, *(exact / ours).T[:2], (papers / ours)[:, 2]))]
        for name, ours, exact, papers in zip(graphs, *found, strict=True)
    ]
    own = ["nonzeros ÷ n", "cond(ZᵀMZ)", "seconds"]
    others = ["exact levels: ratio of nonzeros", "of cond(ZᵀMZ)", "the paper's step: ratio of time"]
    table("triangular", ["graph", *own, *others], rows)


def newton_against_maclaurin(folder: Path) -> None:
    conditions, roots = (
        [1e2, 1e4, 1e6, 1e8, 1e10][: 2 if SMALL else None],
        [-2, 2, 4, 8][: 1 if SMALL else None],
    )
    small, large, tiny = (grid2d(8 if SMALL else side) for side in (64, 256, 48))
    cases = {
        "not lumped": (conditions, lambda k, seed, **by: factored(sddm(small, 8 / k), seed, lump=False, **by)),
        "lumped": (conditions, lambda k, seed, **by: factored(sddm(large, 8 / k), seed, **by)),
        "roots, not lumped": (
            roots, lambda q, seed, **by: factored(sddm(tiny, 8e-4), seed, q, tol=0.7 / abs(q), lump=False, **by)
        ),
        "roots, lumped": (roots, lambda q, seed, **by: factored(sddm(large, 8e-4), seed, q, **by)),
    }  # fmt: skip
    figure, rows = Figure((11, 3.4), layout="constrained"), []
    levels, seconds, gain = figure.subplots(1, 3)
    for name, (values, measure) in cases.items():
        ours, theirs = both = sweep(values, *(partial(measure, method=method) for method in METHODS))
        ratios = theirs / ours
        for k, value in enumerate(values):
            case = [name, f"q = {value}" if "roots" in name else f"κ = {value:.0e}"]
            counts = [spread(runs[k, :, 3]) for runs in both]
            rows.append(
                [*case, *counts, spread(ours[k, :, 0]), spread(ratios[k, :, 0]), spread(ratios[k, :, 1])]
            )
        if "roots" not in name:
            for method, runs in zip(METHODS, both, strict=True):
                draw(levels, values, runs[..., 3], f"{method}, {name}", xlabel="κ", ylabel="levels")
                draw(seconds, values, runs[..., 0], f"{method}, {name}", xlabel="κ", ylabel="seconds")
            draw(gain, values, ratios[..., 0], name, xlabel="κ", ylabel="Maclaurin's time ÷ Newton's")
    header = [
        "chain",
        "case",
        "Newton's levels",
        "Maclaurin's",
        "Newton's seconds",
        "ratio of time",
        "of nonzeros",
    ]
    table("chains", header, rows)
    for axes in (levels, seconds, gain):
        axes.legend(fontsize=8, frameon=False)
    levels.set(yscale="linear"), gain.set(yscale="linear", ylim=0)
    figure.savefig(folder / "newton-maclaurin.png", dpi=85)


def root_tolerances() -> None:
    """What the paper's chain for M^(−1/2) pays for accuracy."""
    matrix, tolerances = sddm(grid2d(8 if SMALL else 64), 0.08), np.array([0.8, 0.56, 0.4, 0.28, 0.2])
    (runs,) = sweep(
        tolerances, lambda tol, seed: factored(matrix, seed, -2, tol=tol, method="newton", lump=False)
    )
    runs[..., 1] /= matrix.shape[0]
    rows = [[tol, *map(spread, found.T[:3])] for tol, found in zip(tolerances.tolist(), runs, strict=True)]
    rows.append(["exponent against 1/ε", *(exponent(1 / tolerances, runs[..., k]) for k in (0, 1)), ""])
    table("tolerances", ["ε", "seconds", "nonzeros ÷ n", "error"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, using_threads(THREADS):
        pictures = Path(temporary) if SMALL else ROOT / "docs" / "images"
        scaling(pictures)
        odd_degrees()
        thinning()
        triangular_step()
        newton_against_maclaurin(pictures)
        root_tolerances()
