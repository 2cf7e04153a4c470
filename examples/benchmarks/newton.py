"""The Newton chain: its size and condition, how it scales with vertices and threads, and where it beats Chebyshev."""

from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from harness import SMALL, THREADS, isolated, peak_gb, publish, timed

import sddroot as sr
from sddroot.core import blocks, series
from sddroot.core.columns import map_columns
from sddroot.core.inputs import symmetric_split
from sddroot.core.threads import parallel_map, using_threads

CASES = [
    ("grid2d:316,slack=1e-5", False),
    ("grid2d:316,slack=1e-5", True),
    ("grid2d:1000,slack=1e-5", True),
    ("grid3d:46", True),
    ("grid3d:100", True),
    ("grid2d:700,decades=12,slack=1e-4", True),
    ("star_of_cliques:200,100", True),
]
STEPPED = ["grid2d:1000,slack=1e-5", "grid3d:100", "power_law:300000"]
SWEEP_SIDE, CONDITIONS = 128, [1e2, 1e3, 1e4, 1e5, 1e6]
if SMALL:
    CASES, STEPPED, SWEEP_SIDE, CONDITIONS = [("grid2d:20", True)], ["grid2d:20"], 20, [1e4]


def warm(lump: bool = True) -> None:
    for name in ("nearest_neighbours:4200,6,2", "power_law:3000"):
        field = sr.GaussianField(sr.gallery.from_name(name).matrix, method="newton", lump=lump)
        field.sample(1), field.sample(2)


def chain(source: str, lump: bool) -> list[Any]:
    """Set-up and 16 draws. The times are the medians of three, and the memory is that of the first."""
    warm(lump)
    matrix, runs = sr.gallery.from_name(source).matrix, []
    for seed in range(3 if lump else 1):
        field, setup = timed(
            partial(sr.GaussianField, matrix, method="newton", lump=lump, draws=16, rng=seed)
        )
        runs.append((setup, timed(partial(field.sample, 16, rng=0))[1], peak_gb()))
    setup, draws = median(run[0] for run in runs), median(run[1] for run in runs)
    factor = field.factor
    size = [len(factor.levels), factor.nonzeros / field.n, factor.condition, factor.degree]
    return [f"`{source}`", "yes" if lump else "no", *size, setup, draws, runs[0][2]]


def on_threads(source: str) -> list[Any]:
    """One thread's time over two threads': the median of rounds that take turns, since the host's load changes."""
    crude = sr.inverse_sqrt(sr.gallery.from_name(source).matrix, method="newton", rng=0).refined.chain
    cached, streamed = np.ones((THREADS, 50_000)), np.ones((THREADS, 100 if SMALL else 30_000_000))

    def step(width: int, threads: int) -> Callable[[], Any]:
        out, x, z = (blocks.pack(np.ones((crude.shape[0], width))) for _ in range(3))
        with using_threads(threads):
            return partial(crude.stepper(x), out, x, 1, 1, 0.5, z, 1)

    def side_by_side(jobs: list[Callable[[], Any]]) -> list[Callable[[], Any]]:
        return [partial(parallel_map, lambda job: job(), jobs)] * 2

    pairs = [
        [step(1, 1), step(1, THREADS)],
        [step(8, 1), step(8, THREADS)],
        side_by_side([step(8, 1) for _ in range(THREADS)]),
        side_by_side([np.broadcast_to(row, (600, len(row))).sum for row in cached]),
        side_by_side([row.max for row in streamed]),
    ]
    ratios = []
    for _ in range(2 if SMALL else 11):
        for alone, together in pairs:
            with using_threads(1):
                seconds = timed(alone)[1]
            # The system takes some milliseconds to move a thread that has just woken to a core of its own.
            ratios.append(seconds / [timed(together)[1] for _ in range(3)][-1])
    return [f"`{source}`", *np.median(np.reshape(ratios, (-1, len(pairs))), axis=0).tolist()]


def against_chebyshev(condition: float) -> list[Any]:
    """64 draws each, run whole. Chebyshev is given the ends of the spectrum."""
    warm()
    matrix = sr.gallery.sddm(sr.gallery.grid2d(SWEEP_SIDE), slack := 8 / condition)
    ours = timed(lambda: sr.GaussianField(matrix, method="newton", draws=64, rng=0).sample(64, rng=0))[1]
    split, z = symmetric_split(matrix), np.random.default_rng(0).standard_normal((SWEEP_SIDE**2, 64))
    (root, _), setup = timed(lambda: series.approximate(lambda t: t**-0.5, slack, 8 + slack, 5e-7))
    theirs = timed(lambda: map_columns(lambda block: root.apply(split.stepper(), block), z, split.n))[1]
    return [f"{condition:.0e}", ours, setup + theirs, root.degree]


if __name__ == "__main__":
    header = [
        "matrix",
        "lumped",
        "levels",
        "nonzeros ÷ n",
        "cond(ZᵀMZ)",
        "steps",
        "set-up s",
        "16 draws s",
        "GB",
    ]
    publish("newton", header, [isolated(chain, *case) for case in CASES])
    header = ["matrix", "one vector", "one block", "a block each", "control: cache", "control: memory"]
    publish("threads", header, [isolated(on_threads, source) for source in STEPPED])
    header = ["condition number", "Newton s", "Chebyshev s", "Chebyshev steps"]
    publish("crossover", header, [isolated(against_chebyshev, condition) for condition in CONDITIONS])
