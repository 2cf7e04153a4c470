"""Fractional powers: the rational route against plain Chebyshev, and a Matérn field against the cosine transform."""

from typing import Any

import numpy as np
from harness import RUNS, SMALL, THREADS, isolated, publish, spread, timed, without_cholmod
from scipy.fft import dctn, idctn

import sddroot as sr
from sddroot.core import series
from sddroot.core.columns import map_columns
from sddroot.core.inputs import symmetric_split

SIDE, SLACK = (30, 1e-3) if SMALL else (500, 1e-6)


def quarter_power(route: str) -> list[Any]:
    """M^(−1/4) times 16 vectors. The cosine transform diagonalises a grid, which gives the true answer."""
    without_cholmod()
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
    return [setup + seconds, float(np.linalg.norm(y - truth) / np.linalg.norm(truth))]


def fractional_draws(power: float) -> list[Any]:
    """16 draws on a cube whose weights span six decades, and the same by products with the factor."""
    without_cholmod()

    def measured(side: int) -> list[float]:
        matrix = sr.gallery.from_name(f"grid3d:{side},decades=6").matrix
        field, checking = timed(lambda: sr.GaussianField(matrix, power=power, draws=16, rng=0))
        setup, drawing = timed(lambda: field.factor)[1], timed(lambda: field.sample(16, rng=0))[1]
        noise = np.random.default_rng(0).standard_normal((16, field.n))
        return [checking + setup, drawing, drawing / timed(lambda: field.colorize(noise))[1]]

    return [measured(side) for side in ((12,) if SMALL else (36, 60))][-1]


def matern_draws(smoothness: float) -> list[Any]:
    """16 draws with their set-up, against the same by hand with SciPy's cosine transform."""
    side = 2 * SIDE

    def by_hand() -> np.ndarray:
        line = 4 * np.sin(np.pi * np.arange(side) / (2 * side)) ** 2
        z = np.random.Generator(np.random.SFC64(0)).standard_normal((16, side, side))
        z *= (np.add.outer(line, line) + 8 * smoothness / (side / 5) ** 2) ** (-(smoothness + 1) / 2)
        return idctn(z, axes=(1, 2), norm="ortho", overwrite_x=True, workers=THREADS)

    def ours() -> np.ndarray:
        return sr.matern((side, side), range=side / 5, smoothness=smoothness).sample(16, rng=0)

    runs = np.array([(timed(ours)[1], timed(by_hand)[1]) for _ in range(RUNS + 1)])[1:]
    return [smoothness, spread(runs[:, 0]), spread(runs[:, 0] / runs[:, 1])]


if __name__ == "__main__":
    routes = ("rational", "newton", "plain Chebyshev")[:: 2 if SMALL else 1]
    runs = {route: [isolated(quarter_power, route) for _ in range(RUNS)] for route in routes}
    rows = [
        [
            route,
            spread([run[0] for run in found]),
            spread([plain[0] / run[0] for run, plain in zip(found, runs[routes[-1]], strict=True)]),
            found[0][1],
        ]
        for route, found in runs.items()
    ]
    publish("power", ["route", "seconds", "plain Chebyshev ÷ route", "true error"], rows)
    found = {
        power: np.array([isolated(fractional_draws, power) for _ in range(RUNS)]) for power in (0.5, 1.5)
    }
    rows = [[power, *map(spread, runs.T)] for power, runs in found.items()]
    publish(
        "sums", ["power", "set-up, seconds", "16 draws, seconds", "draws ÷ 16 products with the factor"], rows
    )
    rows = [isolated(matern_draws, smoothness) for smoothness in (0.5, 1.0, 1.7)]
    publish("spectral", ["smoothness", "seconds", "sddroot ÷ SciPy's transform"], rows)
