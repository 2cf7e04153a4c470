"""Refit the constants by which method="auto" predicts times, and rewrite them in sddroot/chains/methods/timings.py.

Each row is fitted by nonnegative least squares on the relative error. It takes about two minutes.
"""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from harness import SMALL, THREADS, isolated, publish, timed
from scipy.optimize import nnls

from sddroot import gallery
from sddroot.chains.methods import timings
from sddroot.core import blocks
from sddroot.core.inputs import symmetric_split
from sddroot.core.threads import parallel_map
from sddroot.core.whitening import Whitening
from sddroot.solvers import cholesky
from sddroot.solvers.elimination import eliminate

PROBLEMS = ["grid2d:200", "grid2d:700", "path:500000", "grid3d:25", "grid3d:42", "nearest_neighbours:100000"]
if SMALL:
    PROBLEMS = ["grid2d:40"]


def step_seconds(chain: Whitening, width: int) -> float:
    """Of a step with ZᵀMZ, for each vector: alone, or with a block on each thread."""
    vectors = [blocks.pack(np.ones((chain.shape[0], width))) for _ in range(THREADS if width > 1 else 1)]
    jobs = [partial(chain.stepper(x), blocks.zeros_like(x), x, 1, 1, 0.5, x, 1) for x in vectors]
    return min(timed(lambda: parallel_map(lambda job: job(), jobs))[1] for _ in range(5)) / (
        width * len(jobs)
    )


def observe(source: str, extra: bool) -> dict[str, tuple[tuple[float, ...], float]]:
    """For each job, the counts that `timings.UNITS` lists, and the seconds."""
    if not extra:
        cholesky._cholmod = lambda: None  # as if scikit-sparse were not installed
    for name in ("nearest_neighbours:5000", source):  # the first loads the compiled code
        split = symmetric_split(gallery.from_name(name).matrix)
        fill = cholesky.Analysis(split).fill
        factoring = timed(lambda split=split: cholesky.factor_exactly(split).against(split))[1]
        chain, eliminating = timed(
            lambda split=split: eliminate(split, np.random.default_rng(0), 3).against(split)
        )
    counts = 2 * len(chain.indices) + len(split.indices), 2 * split.n
    return {
        cholesky.library(): ((split.n, fill.nonzeros, fill.flops), factoring),
        "elimination": ((len(chain.indices),), eliminating),
        "single pass": (counts, step_seconds(chain, 1)),
        "block pass": (counts, step_seconds(chain, blocks.full_width())),
    }


def main() -> None:
    designs = defaultdict(list)
    for source in PROBLEMS:
        for extra in (True, False)[SMALL:]:
            for job, (counts, seconds) in isolated(observe, source, extra).items():
                designs[job].append(np.array(counts) / seconds)
    path, rows = Path(timings.__file__), []
    text = path.read_text(encoding="utf-8")
    for job, design in designs.items():
        sizes = np.max(design, axis=0)
        fitted = tuple(
            float(f"{value:.2g}") for value in nnls(design / sizes, np.ones(len(design)))[0] / sizes
        )
        text = re.sub(rf'"{job}": \(\d.*\)', f'"{job}": {fitted}', text)
        terms = " + ".join(
            f"{value:g} for {unit}" for value, unit in zip(fitted, timings.UNITS[job], strict=True)
        )
        rows.append([job, terms, f"{np.abs(np.dot(design, fitted) - 1).max():.0%}"])
    publish("timings", ["job", "seconds", "largest misfit"], rows)
    if not SMALL:
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
