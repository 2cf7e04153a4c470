"""Fractional powers: the rational route against plain Chebyshev, and Newton against Maclaurin."""

from functools import partial
from statistics import median
from typing import Any

import numpy as np
from harness import SMALL, isolated, publish, timed
from scipy.fft import dctn, idctn

import sddroot as sr
from sddroot.core import series
from sddroot.core.inputs import symmetric_split
from sddroot.core.operators import map_columns

SIDE, SLACK, CHAIN_SIDE = (30, 1e-3, 10) if SMALL else (500, 1e-6, 64)


def quarter_power(route: str) -> list[Any]:
    """M^(−1/4) times 16 vectors. The cosine transform diagonalises a grid, which gives the true answer."""
    for side in (40, 200):
        sr.matrix_power(sr.gallery.sddm(sr.gallery.grid2d(side), 1e-3), -0.25, tol=0.1) @ np.ones(
            (side**2, 16)
        )
    matrix, x = (
        sr.gallery.sddm(sr.gallery.grid2d(SIDE), SLACK),
        np.random.default_rng(0).standard_normal((SIDE**2, 16)),
    )
    if route == "rational":
        power, setup = timed(lambda: sr.matrix_power(matrix, -0.25))
        y, seconds = timed(lambda: power @ x)
    elif route == "newton":
        sr.root_factor(sr.gallery.sddm(sr.gallery.grid2d(70)), -2, method="newton") @ np.ones((4900, 16))
        power, setup = timed(lambda: sr.root_factor(matrix, -2, method="newton", tol=2e-6, draws=16, rng=0))
        y, seconds = timed(lambda: power @ x)
    else:
        split = symmetric_split(matrix)
        (fit, _), setup = timed(lambda: series.approximate(lambda t: t**-0.25, SLACK, 8 + SLACK, 1e-6))
        y, seconds = timed(lambda: map_columns(lambda z: fit.apply(split.stepper(), z), x, split.n))
    line = 4 * np.sin(np.pi * np.arange(SIDE) / (2 * SIDE)) ** 2
    modes = (
        dctn(x.reshape(SIDE, SIDE, 16), axes=(0, 1), norm="ortho")
        * (line[:, None] + line + SLACK)[..., None] ** -0.25
    )
    truth = idctn(modes, axes=(0, 1), norm="ortho").reshape(x.shape)
    return [route, setup, seconds, setup + seconds, float(np.linalg.norm(y - truth) / np.linalg.norm(truth))]


def chains(q: int, tol: float, lump: bool) -> list[list[Any]]:
    matrix, rows = sr.gallery.sddm(sr.gallery.grid2d(CHAIN_SIDE * (4 if lump else 1)), 1e-4), []
    for method in ("newton", "maclaurin"):
        build = partial(sr.root_factor, q=q, tol=tol, method=method, lump=lump, draws=16)
        build(sr.gallery.sddm(sr.gallery.grid2d(20))) @ np.ones((400, 16))
        runs = []
        for seed in range(3):
            factor, setup = timed(partial(build, matrix, rng=seed))
            seconds = timed(partial(factor.matmat, np.ones((matrix.shape[0], 16))))[1]
            runs.append((len(factor.levels), factor.nonzeros, setup, seconds))
        rows.append([q, "yes" if lump else "no", method, factor.error, *map(median, zip(*runs, strict=True))])
    return rows


if __name__ == "__main__":
    header = ["route", "set-up s", "16 vectors s", "total s", "true error"]
    publish(
        "power",
        header,
        [
            isolated(quarter_power, route)
            for route in ("rational", "newton", "plain Chebyshev")[:: 2 if SMALL else 1]
        ],
    )
    rows = [
        row
        for case in [(-1, 1e-6, True), (-1, 1e-6, False), (-2, 0.3, False), (8, 0.1, False)][
            : 1 if SMALL else 4
        ]
        for row in isolated(chains, *case)
    ]
    publish(
        "chains", ["q", "lumped", "method", "error", "levels", "nonzeros", "set-up s", "16 vectors s"], rows
    )
