"""`fit_matern` beside plain dense kriging and GSTools: a small map, draws among boreholes, and 100,000 points.

GSTools comes with the extra ``benchmark``. Without it, its column stays empty.
"""

import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np
from harness import RUNS, SMALL, isolated, peak_gb, publish, timed
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import k1
from threadpoolctl import threadpool_limits

import sddroot as sr

HAS_GSTOOLS = importlib.util.find_spec("gstools") is not None
CORRELATIONS = {0.5: lambda t: np.exp(-t), 1: lambda t: t * k1(t), 1.5: lambda t: (1 + t) * np.exp(-t)}


def covariance(distances: Any, reach: float, variance: float, nu: float) -> Any:
    return variance * CORRELATIONS[nu](np.maximum(np.sqrt(8 * nu) / reach * distances, 1e-30))


def dense_fit(points: Any, values: Any, nu: float) -> Any:
    """The range, variance and noise by restricted maximum likelihood, from two starts."""
    distances, ones = cdist(points, points), np.ones(len(values))
    extent, spread = distances.max(), values.var()

    def loss(logs: Any) -> float:
        reach, variance, noise = np.exp(logs)
        factor = cho_factor(covariance(distances, reach, variance, nu) + np.diag(noise * ones), lower=True)
        weights = cho_solve(factor, ones)
        centred = values - weights @ values / weights.sum()
        volume = 2 * np.log(factor[0].diagonal()).sum() + np.log(weights.sum())
        return (centred @ cho_solve(factor, centred) + volume + (len(values) - 1) * np.log(2 * np.pi)) / 2

    bounds = np.log([(extent / 2e3, 3 * extent), (spread / 1e4, spread * 1e4), (spread / 1e6, spread * 10)])
    starts = [np.log([extent / share, spread, spread / 10]) for share in (4, 30)]
    runs = [minimize(loss, start, method="L-BFGS-B", bounds=bounds) for start in starts]
    return np.exp(min(runs, key=lambda run: run.fun).x)


def dense_map(points: Any, values: Any, nodes: Any, nu: float) -> tuple[Any, Any]:
    reach, variance, noise = dense_fit(points, values, nu)
    factor = cho_factor(covariance(cdist(points, points), reach, variance, nu) + noise * np.eye(len(values)))
    cross = covariance(cdist(points, nodes), reach, variance, nu)
    weights, level_weights = cho_solve(factor, cross), cho_solve(factor, np.ones(len(values)))
    level = level_weights @ values / level_weights.sum()
    variances = (
        variance - (cross * weights).sum(axis=0) + (1 - weights.sum(axis=0)) ** 2 / level_weights.sum()
    )
    return level + (values - level) @ weights, np.sqrt(variances)


def gstools_map(points: Any, values: Any, nodes: Any, nu: float) -> Any:
    """It fits a variogram by least squares, and not the likelihood."""
    import gstools

    model = gstools.Matern(dim=points.shape[1], nu=nu)
    model.fit_variogram(*gstools.vario_estimate(points.T, values), nu=False)
    return gstools.krige.Ordinary(model, points.T, values)(nodes.T)


def best_seconds(job: Callable[[], Any], runs: int = RUNS) -> float:
    """A peer gets the better of one and two threads for its BLAS."""
    medians = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            medians.append(np.median([timed(job)[1] for _ in range(runs)]))
    return float(min(medians))


def nodes_round(points: Any, side: int) -> Any:
    axes = np.linspace(points.min(axis=0), points.max(axis=0), side).T
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def drawn_values(points: Any, nu: float, noise: float) -> Any:
    matrix = covariance(cdist(points, points), 300, 1, nu) + noise * np.eye(len(points))
    return np.linalg.cholesky(matrix) @ np.random.default_rng(1).standard_normal(len(points))


def warm_up() -> None:
    """So that no time includes compiling."""
    sr.fit_matern([0, 1], [0, 1], smoothness=2, range=1, variance=1, noise_variance=1).predict([2])


def small_map(count: int, side: int, nu: float) -> list[Any]:
    warm_up()
    points = np.random.default_rng(0).uniform(0, 1000, (count, 2))
    values, nodes = drawn_values(points, 1, 0.1), nodes_round(points, side)
    runs = [timed(lambda: sr.fit_matern(points, values, smoothness=nu).predict(nodes)) for _ in range(RUNS)]
    seconds, memory = float(np.median([run[1] for run in runs])), peak_gb()
    mean, deviations = dense_map(points, values, nodes, nu)
    plain = best_seconds(lambda: dense_map(points, values, nodes, nu))
    peer = best_seconds(lambda: gstools_map(points, values, nodes, nu)) if HAS_GSTOOLS else "–"
    gap = np.abs((runs[0][0].mean - mean) / deviations).max()
    what = f"{count} points fitted and mapped on {side}², smoothness {nu:g}"
    return [
        what,
        seconds,
        memory,
        plain,
        seconds / plain,
        peer,
        f"within {gap:.0e} deviations of the dense map",
    ]


def boreholes(depths: int, side: int) -> list[Any]:
    warm_up()
    sites = np.random.default_rng(0).uniform(0, 800, (7, 2))
    points = np.c_[np.repeat(sites, depths, axis=0), np.tile(np.linspace(0, 99, depths), 7)]
    values, nodes = drawn_values(points, 0.5, 0.01), nodes_round(points, side)
    _, seconds = timed(lambda: sr.fit_matern(points, values, smoothness=0.5).sample(nodes, 16, rng=0))
    memory, plain = peak_gb(), best_seconds(lambda: dense_fit(points, values, 0.5), 1)
    what = f"{len(points)} points in boreholes fitted, and 16 draws on {side}³"
    return [what, seconds, memory, plain, seconds / plain, "–", "the dense time is that of the fit alone"]


def many_points(count: int, side: int) -> list[Any]:
    """The values are those of a field on a fine lattice, whose range is a tenth of the survey."""
    warm_up()
    rng, cells = np.random.default_rng(0), 4 * side
    points = rng.uniform(0, 1, (count, 2))
    truth = sr.matern((2 * cells,) * 2, range=cells / 10).sample(1, rng=0).reshape(2 * cells, -1)
    values = truth[tuple((cells * (points + 0.5)).astype(int).T)] + rng.normal(0, 0.3, count)
    nodes = nodes_round(points, side)
    fit, fitting = timed(lambda: sr.fit_matern(points, values, method="sparse"))
    _, mapping = timed(lambda: fit.predict(nodes))
    _, drawing = timed(lambda: fit.sample(nodes, 16, rng=0))
    what = f"{count:,} points fitted, mapped on {side}², and 16 draws"
    note = f"fit {fitting:.2g} s, map {mapping:.2g} s; range {fit.range:.3f} for 0.1; error {fit.error:.2g} deviations"
    return [what, fitting + mapping + drawing, peak_gb(), "–", "–", "–", note]


if __name__ == "__main__":
    jobs = [
        *((small_map, *((30, 10) if SMALL else (150, 100)), nu) for nu in CORRELATIONS),
        (boreholes, *((6, 5) if SMALL else (100, 50))),
        (many_points, *((400, 12) if SMALL else (100_000, 316))),
    ]
    header = ["job", "seconds", "GB", "dense, seconds", "ratio", "GSTools, seconds", "note"]
    publish("kriging", header, [isolated(*job) for job in jobs])
