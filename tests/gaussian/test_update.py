"""An updated field against dense algebra on the new matrix, with all that the old field had been told."""

import numpy as np
import pytest
from scipy import stats

import sddroot as sr
from sddroot import gallery
from tests.cases import dense, dense_power

OLD, NEW = gallery.sddm(gallery.grid2d(5), 0.5), gallery.sddm(gallery.grid2d(5, decades=1), 2.0)
VECTOR, UNITS, ROWS = np.cos(np.arange(25)), np.eye(25), np.random.default_rng(0).normal(size=(4, 25))
# Each is the rows that are read, their values and the variances of their noise.
SINGLE = UNITS[[3, 3, 11, 20]], np.array([1.0, 1.4, -2.0, 0.5]), np.array([0.2, 0.4, 0.0, 0.1])
GENERAL = ROWS[:3], np.array([2.0, -1.0, 0.3]), np.array([0.3, 0.0, 0.05])
CONSTRAINT = ROWS[3:], np.array([1.5]), np.zeros(1)
STEPS = {
    "condition": (SINGLE, lambda field: field.condition([3, 3, 11, 20], SINGLE[1], noise_variance=SINGLE[2])),
    "observe": (GENERAL, lambda field: field.observe(*GENERAL[:2], noise_variance=GENERAL[2])),
    "constrain": (CONSTRAINT, lambda field: field.constrain(*CONSTRAINT[:2])),
}


@pytest.mark.parametrize(
    ("power", "location"), [(1, "mean"), (1, "potential"), (2, "potential"), (1.5, "mean")]
)
@pytest.mark.parametrize("steps", ["condition", "observe", "constrain", "constrain condition observe"])
def test_an_update_keeps_the_observations_and_the_constraints(steps, power, location):
    field, covariance = (
        sr.GaussianField(OLD, power=power, rng=0, **{location: VECTOR}),
        dense_power(NEW, -power),
    )
    mean, log_evidence = VECTOR if location == "mean" else covariance @ VECTOR, 0.0
    for step in steps.split():
        (H, y, noise), tell = STEPS[step]
        field, spread = tell(field), H @ covariance @ H.T + np.diag(noise)
        if step != "constrain":
            log_evidence += stats.multivariate_normal.logpdf(y, H @ mean, spread)
        gain = np.linalg.solve(spread, H @ covariance).T
        mean, covariance = mean + gain @ (y - H @ mean), covariance - gain @ H @ covariance
    before = field.mean.copy()
    updated = field.update(NEW)
    C = dense(updated.factor)
    np.testing.assert_allclose(updated.mean, mean, atol=1e-6)
    np.testing.assert_allclose(C @ C.T, covariance, atol=1e-6)
    np.testing.assert_allclose(updated.variances().values, covariance.diagonal(), atol=1e-7)
    assert updated.log_evidence == pytest.approx(log_evidence, abs=1e-5)
    assert np.array_equal(field.mean, before)


def test_an_update_keeps_the_covariates():
    H, y, X = UNITS[::3], np.sin(np.arange(9)), np.c_[np.ones(9), np.arange(9)]
    field = sr.GaussianField(OLD, rng=0).observe(H, y, noise_variance=0.2, covariates=X).update(NEW)
    weights = np.linalg.inv(H @ np.linalg.inv(dense(NEW)) @ H.T + 0.2 * np.eye(9))
    covariance = np.linalg.inv(X.T @ weights @ X)
    mean, errors = field.coefficients
    np.testing.assert_allclose(mean, covariance @ X.T @ weights @ y, 1e-6)
    np.testing.assert_allclose(errors, np.sqrt(covariance.diagonal()), 1e-6)
