"""Universal kriging and the restricted likelihood, straight from their textbook formulas."""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import gamma, k1, kv


def covariance(first, second, reach, variance, nu=1):
    t = np.sqrt(8 * nu) / reach * cdist(first, second)
    with np.errstate(invalid="ignore"):
        bessel = k1(t) if nu == 1 else kv(nu, t)
        return variance * np.where(t > 0, 2 ** (1 - nu) / gamma(nu) * t**nu * bessel, 1)


def noisy(points, reach, variance, noise, nu=1):
    return covariance(points, points, reach, variance, nu) + noise * np.eye(len(points))


def draw(points, *model, seed=0):
    return np.linalg.cholesky(noisy(points, *model)) @ np.random.default_rng(seed).standard_normal(
        len(points)
    )


def law(points, values, targets, reach, variance, noise, nu=1, covariates=None):
    """The mean at the targets, with the weights and their loads. Covariates are a pair: at points and targets."""
    here, there = np.ones((len(points), 1)), np.ones((len(targets), 1))
    if covariates is not None:
        here, there = np.c_[here, covariates[0]], np.c_[there, covariates[1]]
    system = np.block(
        [[noisy(points, reach, variance, noise, nu), here], [here.T, np.zeros((here.shape[1],) * 2)]]
    )
    loads = np.vstack([covariance(points, targets, reach, variance, nu), there.T])
    weights = np.linalg.solve(system, loads)
    return values @ weights[: len(points)], weights, loads


def krige(points, values, targets, reach, variance, noise, nu=1, covariates=None):
    mean, weights, loads = law(points, values, targets, reach, variance, noise, nu, covariates)
    return mean, np.sqrt(np.maximum(variance - (weights * loads).sum(axis=0), 0))


def left_out(points, values, reach, variance, noise, nu=1, covariates=None):
    found, noise = [], np.broadcast_to(noise, len(points))
    for own in np.eye(len(points), dtype=bool):
        pair = None if covariates is None else (covariates[~own], covariates[own])
        found.append(krige(points[~own], values[~own], points[own], reach, variance, noise[~own], nu, pair))
    return np.array(found)[:, :, 0].T


def regression(points, values, *model, covariates=None):
    """The restricted log-likelihood, the coefficients and their standard errors."""
    design = np.ones((len(points), 1)) if covariates is None else np.c_[np.ones(len(points)), covariates]
    matrix = noisy(points, *model)
    solved = np.linalg.solve(matrix, np.c_[design, values])
    precision = design.T @ solved[:, :-1]
    coefficients = np.linalg.solve(precision, design.T @ solved[:, -1])
    energy = (values - design @ coefficients) @ (solved[:, -1] - solved[:, :-1] @ coefficients)
    volume = np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(precision)[1]
    evidence = -(energy + volume + (len(design) - len(precision)) * np.log(2 * np.pi)) / 2
    return evidence, coefficients, np.sqrt(np.linalg.inv(precision).diagonal())


def fit(points, values, nu=1):
    """The best range, variance and noise, and their log-likelihood."""
    extent, spread = cdist(points, points).max(), values.var()
    found = minimize(
        lambda logs: -regression(points, values, *np.exp(logs), nu)[0],
        np.log([extent / 5, spread, spread / 10]),
        bounds=np.log(
            [(extent / 2e3, 3 * extent), (spread / 1e4, spread * 1e4), (spread / 1e6, spread * 10)]
        ),
    )
    return np.exp(found.x), -found.fun


def in_space(degrees):
    east, north = np.radians(degrees).T
    return 6371 * np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]


def clusters(seed):
    """Forty sites, of which twelve have four more samples close by."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, 1000, (40, 2))
    points = np.vstack([sites, (sites[:12, None] + rng.normal(0, 4, (12, 4, 2))).reshape(-1, 2)])
    return points, 20 + np.linalg.cholesky(noisy(points, 300, 25, 0.25)) @ rng.standard_normal(len(points))


def boreholes(depths):
    sites = np.random.default_rng(0).uniform(0, 800, (7, 2))
    return np.c_[np.repeat(sites, depths, 0), np.tile(np.linspace(0, 99, depths), 7)]
