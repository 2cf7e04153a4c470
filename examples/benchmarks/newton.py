"""The Newton chain: its size and condition, how it scales, and where it overtakes plain Chebyshev."""

from typing import Any

import numpy as np
from harness import SMALL, isolated, peak_gb, publish, timed

import sddroot as sr
from sddroot.core import series
from sddroot.core.inputs import symmetric_split
from sddroot.core.operators import map_columns

CASES = [
    "grid2d:300,slack=1e-5",
    "grid2d:300,decades=6,slack=1e-5",
    "grid2d:316,slack=1e-5",
    "grid2d:1000,slack=1e-5",
]
SWEEP_SIDE, CONDITIONS = (20, [1e4]) if SMALL else (128, [1e4, 1e6, 1e7, 1e8, 1e9, 1e10])


def chain(source: str) -> list[Any]:
    sr.GaussianField(sr.gallery.from_name("grid2d:40").matrix, method="newton").sample(1)
    matrix, before = sr.gallery.from_name(source).matrix, peak_gb()
    field, setup = timed(lambda: sr.GaussianField(matrix, method="newton", draws=1, rng=0))
    factor, draw = field.factor, timed(lambda: field.sample(1, rng=0))[1]
    rows = float(np.mean([1 + 2 * level.edges / level.vertices for level in factor.levels]))
    return [
        f"`{source}`",
        len(factor.levels),
        rows,
        factor.condition,
        factor.error,
        setup,
        draw,
        peak_gb(),
        peak_gb() - before,
    ]


def against_chebyshev(condition: float) -> list[Any]:
    """64 draws each; 16 are timed. Chebyshev is timed over 500 of the steps that it needs."""
    sr.GaussianField(sr.gallery.from_name("grid2d:40").matrix, method="newton").sample(16)
    matrix = sr.gallery.sddm(sr.gallery.grid2d(SWEEP_SIDE), 8 / condition)
    field, setup = timed(lambda: sr.GaussianField(matrix, method="newton", draws=64, rng=0))
    ours = setup + 4 * timed(lambda: field.sample(16, rng=0))[1]
    split, steps = symmetric_split(matrix), series.expected_degree(condition, 1e-6)
    start = series.Series(np.ones(501), 0, 8.0 + 8 / condition)
    some = timed(
        lambda: map_columns(lambda z: start.apply(split.stepper(), z), np.ones((split.n, 16)), split.n)
    )[1]
    return [f"{condition:.0e}", ours, 4 * some * steps / 500, int(steps)]


if __name__ == "__main__":
    header = [
        "matrix",
        "levels",
        "nonzeros a row",
        "cond(ZᵀMZ)",
        "error",
        "set-up s",
        "draw s",
        "GB",
        "GB added",
    ]
    publish("newton", header, [isolated(chain, source) for source in (["grid2d:20"] if SMALL else CASES)])
    header = ["condition number", "Newton s", "Chebyshev s", "Chebyshev steps"]
    publish("crossover", header, [isolated(against_chebyshev, condition) for condition in CONDITIONS])
