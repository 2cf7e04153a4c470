"""Kriging with given parameters, in any units, against the textbook formulas."""

import numpy as np

import sddroot as sr
from tests.accuracy.judging import Wrong
from tests.fitting import dense


def check_kriging(problem, rng, tol):
    length, unit = 10 ** rng.uniform(-6, 6, 2)
    points, targets = rng.random((2, problem.n + 2, int(rng.integers(1, 4))))
    values = rng.standard_normal(len(points))
    reach, noise, nu = 10 ** rng.uniform(-1.5, 0.5), 10 ** rng.uniform(-4, 1), rng.uniform(0.3, 3)
    fit = sr.fit_matern(
        length * points, unit * values, smoothness=nu, range=length * reach, variance=unit**2,
        noise_variance=noise * unit**2,
    )  # fmt: skip
    found = fit.predict(length * targets)
    mean, deviations = dense.krige(points, values, targets, reach, 1.0, noise, nu)
    misses = np.array([found.mean / unit - mean, found.deviations / unit - deviations]) / deviations
    if not np.abs(misses).max() <= 1e-6:
        raise Wrong(f"the map is off by {np.abs(misses).max():.1e} deviations")
