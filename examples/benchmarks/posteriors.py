"""Conditional draws: the jobs in three dimensions, and the route that is picked beside all the others.

Only one row uses GSTools, which comes with the extra ``benchmark``.
"""

from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
from conditioning import disturbed, forced
from harness import RUNS, SMALL, THREADS, isolated, peak_gb, publish, spread, timed, without_cholmod
from scipy.special import gamma

import sddroot as sr
from sddroot.gaussian import plan

DRAWS, NOISE = 16, 0.01
#: A route that is predicted to take this many times as long as the first is not timed.
FAR_BEHIND = 8


def scattered(n: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    return rng.choice(n, count, replace=False), rng.standard_normal(count)


def boreholes(side: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Whole columns of cells."""
    rng = np.random.default_rng(0)
    tops = side * rng.choice(side**2, count // side, replace=False)
    return (tops[:, None] + np.arange(side)).ravel(), rng.standard_normal(count // side * side)


def route_of(field: sr.GaussianField) -> str:
    return field.factor.reason.partition("conditioned by the ")[2].split()[0]


def on_a_grid(side: int, count: int, smoothness: float, in_boreholes: bool = False) -> tuple[float, str]:
    seen, values = boreholes(side, count) if in_boreholes else scattered(side**3, count)

    def job() -> str:
        prior = sr.matern((side,) * 3, range=side / 5, smoothness=smoothness, rng=0)
        field = prior.condition(seen, values, noise_variance=NOISE)
        field.sample(DRAWS, rng=1)
        evidence = f", evidence ± {field.log_evidence.standard_error:.1g}" if in_boreholes else ""
        return f"{route_of(field)}, error {field.error:.1e}{evidence}"

    note, seconds = timed(job)
    return seconds, note


def by_hand(side: int, count: int, smoothness: float) -> tuple[float, str]:
    """The same closed form with SciPy alone, which measures no error."""
    seen, values = scattered(side**3, count)

    def job() -> None:
        shape, axes, square = (side,) * 3, (1, 2, 3), 8 * smoothness / (side / 5) ** 2
        waves = sum(np.ix_(*[(2 * np.sin(np.pi * np.arange(side) / (2 * side))) ** 2] * 3))
        unit = gamma(smoothness + 1.5) * (4 * np.pi) ** 1.5 * square**smoothness / gamma(smoothness)
        spectrum = unit / (square + waves) ** (smoothness + 1.5)
        table = scipy.fft.dctn(np.pad(spectrum, (0, 1)), type=1).ravel() / (2 * side) ** 3
        lags = [
            (stride * abs(i[:, None] - i), stride * (side - abs(i[:, None] + i + 1 - side)))
            for i, stride in zip(np.unravel_index(seen, shape), ((side + 1) ** 2, side + 1, 1), strict=True)
        ]
        S = sum(table[a + b + c] for a in lags[0] for b in lags[1] for c in lags[2]) + NOISE * np.eye(count)
        rng, options = np.random.default_rng(1), {"axes": axes, "norm": "ortho", "workers": THREADS}
        x = scipy.fft.idctn(rng.standard_normal((DRAWS, *shape)) * spectrum**0.5, **options).reshape(
            DRAWS, -1
        )
        gaps = np.vstack([values, values - x[:, seen] - NOISE**0.5 * rng.standard_normal((DRAWS, count))])
        loads = np.zeros((DRAWS + 1, side**3))
        loads[:, seen] = scipy.linalg.cho_solve(scipy.linalg.cho_factor(S), gaps.T).T
        moves = scipy.fft.idctn(scipy.fft.dctn(loads.reshape(-1, *shape), **options) * spectrum, **options)
        x += moves[1:].reshape(DRAWS, -1)

    return timed(job)[1], "no error is measured"


def by_gstools(side: int, count: int, smoothness: float) -> tuple[float, str]:
    """Its kriging is shared by all draws, and both that and a draw take time in proportion to the cells."""
    try:
        import gstools
    except ImportError:
        return np.nan, "not run: needs the extra"
    seen, values = scattered(side**3, count)
    model = gstools.Matern(dim=3, nu=smoothness, len_scale=side / 5 / 8**0.5, nugget=NOISE)
    points = np.array(np.unravel_index(seen, (side,) * 3), float)
    kriging, setup = timed(lambda: gstools.krige.Simple(model, points, values, exact=False, pseudo_inv=False))
    field, slab = gstools.CondSRF(kriging), [np.arange(1.0), np.arange(float(side)), np.arange(float(side))]
    first = timed(lambda: field.structured(slab, seed=0))[1]
    again = timed(lambda: field.structured(seed=1))[1]
    seeding = timed(lambda: field.generator.reset_seed(2))[1]
    each = seeding + side * max(again - seeding, 0)
    return setup + side * max(
        first - again, 0
    ) + DRAWS * each, f"scaled up from 2 draws of 1/{side} of the cells"


def on_a_mesh(side: int, count: int, conditioned: bool) -> tuple[float, str]:
    mesh, rng = disturbed((side,) * 3), np.random.default_rng(1)
    A, values = mesh.projector(rng.uniform(0.02, 0.98, (count, 3))), rng.standard_normal(count)
    assert mesh.stiffness.nnz  # which neither job is charged for

    def job() -> str:
        field = sr.matern(mesh, range=0.2, smoothness=1.5, rng=0)
        field = field.observe(A, values, noise_variance=NOISE) if conditioned else field
        field.sample(DRAWS, rng=1)
        return f"{route_of(field) if conditioned else field.factor.method}, error {field.error:.1e}"

    note, seconds = timed(job)
    return seconds, note


def in_the_plane(side: int, count: int) -> tuple[float, str]:
    seen, values = scattered(side**2, count)

    def job() -> str:
        field = sr.matern((side, side), range=side / 5, smoothness=0.5, rng=0).condition(
            seen, values, noise_variance=0.1
        )
        variances = field.variances(rng=0)
        field.sample(DRAWS, rng=1)
        return f"{route_of(field)}, variances ± {np.mean(variances.standard_errors / variances.values):.2%}"

    note, seconds = timed(job)
    return seconds, note


def warmed(
    job: Callable[..., tuple[float, str]], side: int, count: int, *more: Any
) -> tuple[float, str, float]:
    """A small run first, so that no time includes loading compiled code."""
    without_cholmod()
    found = job(60 if job is in_the_plane else 16, 400, *more)
    return *(found if SMALL else job(side, count, *more)), peak_gb()


JOBS = {
    "50³ grid, smoothness 1.5, 2,000 observations": (on_a_grid, 50, 2000, 1.5),
    "the same by a SciPy script": (by_hand, 50, 2000, 1.5),
    "the same by GSTools, scaled": (by_gstools, 50, 2000, 1.5),
    "50³ grid, smoothness 0.5, 2,000 observations": (on_a_grid, 50, 2000, 0.5),
    "100³ grid, smoothness 0.5, 5,000 in boreholes, with the evidence": (on_a_grid, 100, 5000, 0.5, True),
    "100³ grid, smoothness 1.5, 5,000 in boreholes, with the evidence": (on_a_grid, 100, 5000, 1.5, True),
    "103,823 nodes of tetrahedra, smoothness 1.5, 2,000 observations": (on_a_mesh, 47, 2000, True),
    "16 draws of that prior": (on_a_mesh, 47, 2000, False),
    "316² grid, smoothness 0.5, 5,000 observations, with the variances": (in_the_plane, 316, 5000),
}
PRIORS: dict[str, Callable[[int], Callable[..., sr.GaussianField]]] = {
    "40³ grid, smoothness 1.5": lambda less: partial(sr.matern, (40 // less,) * 3, range=8, smoothness=1.5),
    "200² grid, smoothness 1": lambda less: partial(sr.matern, (200 // less,) * 2, range=30),
    "200² grid, smoothness 0.5": lambda less: partial(
        sr.matern, (200 // less,) * 2, range=30, smoothness=0.5
    ),
    "27³ tetrahedra, smoothness 1.5": lambda less: partial(
        sr.matern, disturbed((27 // less,) * 3), range=0.3, smoothness=1.5
    ),
}


def routes(name: str, counts: tuple[int, ...]) -> list[list[Any]]:
    """For each count of observations: the seconds of every route, and those of the choice over the least."""
    without_cholmod()

    def job(make: Callable[..., sr.GaussianField], count: int, route: str) -> tuple[float, list[plan.Option]]:
        def run() -> list[plan.Option]:
            prior = make(draws=DRAWS, rng=0)
            field = prior.condition(*scattered(prior.n, count), noise_variance=NOISE)
            field.sample(DRAWS, rng=1)
            return field._distribution.plan.options

        with forced(route):
            options, seconds = timed(run)
        return seconds, options

    for route in plan.ROUTES:
        job(PRIORS[name](4), 100, route.name)
    make, rows = PRIORS[name](4 if SMALL else 1), []
    for count in counts:
        options = job(make, count, "")[1]
        picked = options[0]
        names = [option.route.name for option in options if option.seconds < FAR_BEHIND * picked.seconds]
        rounds = [{route: job(make, count, route)[0] for route in names} for _ in range(RUNS)]
        seconds = {route: median(times[route] for times in rounds) for route in names}
        times = [seconds.get(route.name, "–") for route in plan.ROUTES]
        ratio = seconds[picked.route.name] / min(seconds.values())
        rows.append([name, count, *times, picked.route.name, ratio])
    return rows


if __name__ == "__main__":
    found: dict[str, list[Any]] = {name: [] for name in JOBS}
    for turn in range(RUNS):  # in turn, so that a slow spell of the host falls on all jobs alike
        for name, job in JOBS.items():
            if turn == 0 or job[0] is not by_gstools:
                found[name].append(isolated(warmed, *job))
    table = [
        [name, spread([run[0] for run in runs]), median(run[2] for run in runs), runs[0][1]]
        for name, runs in found.items()
    ]
    publish("posteriors", ["job: the mean and 16 draws", "seconds", "GB", "route and error"], table)
    counts = (10,) if SMALL else (10, 100, 1000, 10_000)
    header = ["prior", "observations", *(route.name for route in plan.ROUTES), "picked", "picked ÷ best"]
    publish("routes", header, [row for name in PRIORS for row in isolated(routes, name, counts)])
