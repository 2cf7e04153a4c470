"""Gaussian fields after observations and constraints, by the public interface alone."""

from dataclasses import dataclass, replace
from functools import cached_property

import mpmath as mp
import numpy as np
import scipy.linalg

import sddroot as sr
from tests.accuracy import dense
from tests.accuracy.checks.fields import check_variances, field_of
from tests.accuracy.inputs import WAYS, Problem, one_of
from tests.accuracy.judging import refusable, require, within
from tests.accuracy.measures import entries, log_distance
from tests.accuracy.references import exact, inverse, rounded, whitener


@dataclass(frozen=True, eq=False)
class Posterior:
    """The prior with precision (times·M)^power, given y = A x + noise, and that constraints·x = 0."""

    problem: Problem
    power: float
    A: np.ndarray
    y: np.ndarray
    noise: float
    constraints: np.ndarray | None = None
    times: float = 1

    @cached_property
    def precision(self):
        prior = self.problem.power(self.power) * mp.mpf(self.times) ** self.power
        return prior + exact(self.A).T @ exact(self.A) / self.noise

    @cached_property
    def covariance(self):
        covariance = inverse(self.precision)
        if self.constraints is None:
            return covariance
        gains = covariance @ exact(self.constraints).T
        return covariance - gains @ inverse(exact(self.constraints) @ gains) @ gains.T

    def factor_error(self, C):
        rank = self.problem.n - (0 if self.constraints is None else len(self.constraints))
        values = np.linalg.eigvalsh(rounded(exact(C).T @ self.precision @ exact(C)))
        return log_distance(values[-rank:])

    def mean_share(self, found, tol):
        """The error of a mean, over the error allowed."""
        mean = self.covariance @ (exact(self.A).T @ exact(self.y)) / self.noise
        deviations = rounded(np.abs(self.covariance.diagonal())) ** 0.5
        scale = rounded(self.problem.power(self.power).diagonal()) ** -0.5
        allowed = max(tol, 1e-6) * (deviations + np.abs(rounded(mean)))
        allowed += 1e-12 * np.abs(rounded(mean / scale)).max() * scale
        return (rounded(np.abs(exact(found) - mean)) / allowed).max()

    def dense_factor(self):
        prior = dense.power(self.times * self.problem.M, self.power, self.problem.nullity)
        C = dense.factor(prior + self.A.T @ self.A / self.noise, -1)
        if self.constraints is None:
            return C
        return (
            C @ scipy.linalg.qr((self.constraints @ C).T, check_finite=False)[0][:, len(self.constraints) :]
        )

    def dense_share(self, tol):
        C = self.dense_factor()
        mean = C @ (C.T @ (self.A.T @ self.y / self.noise))
        return np.max([self.factor_error(C) / tol, self.mean_share(mean, tol)])

    def refusable(self, call, tol):
        return refusable(call, lambda: self.dense_share(tol))

    def check(self, field, tol):
        within(self.factor_error(entries(field.factor)), field.error, tol)
        require(self.mean_share(field.mean, tol), "the mean")
        check_variances(field, self.covariance, self.dense_factor)


def check_posterior(problem, rng, tol):
    n = problem.n
    power = one_of(rng, [1, 1, 0.5, 2])
    field = field_of(problem, power, tol, one_of(rng, WAYS))
    scale = rounded(problem.power(power).diagonal()) ** -0.5
    seen = int(rng.integers(n))
    y = np.array([rng.standard_normal() * scale[seen]])
    noise = scale[seen] ** 2 * 10.0 ** rng.choice([-22, -8, 0, 6])
    true = Posterior(problem, power, np.eye(1, n, seen), y, noise)
    with true.refusable("condition", tol):
        field = field.condition([seen], y, noise_variance=noise)
    if count := min(int(rng.integers(3)), n - 1):
        true = replace(true, constraints=np.array([np.ones(n), np.arange(n)][:count]) / scale)
        with true.refusable("constrain", tol):
            field = field.constrain(true.constraints, 0)
    true.check(field, tol)


def check_observed(problem, rng, tol):
    """Linear observations, made before the matrix is updated to the problem's."""
    power = one_of(rng, [1, 1, 0.5, 2])
    A = np.zeros((int(rng.integers(1, 4)), problem.n))
    field = field_of(problem, power, tol, one_of(rng, WAYS), times=2)
    scale = rounded(problem.power(power).diagonal()) ** 0.5
    for row in A:
        seen = rng.choice(problem.n, 2, replace=False)
        row[seen] = rng.uniform(0.2, 1, 2) * scale[seen]
    y = rng.standard_normal(len(A))
    true = Posterior(problem, power, A, y, 10.0 ** rng.choice([-10, -2, 4]))
    with replace(true, times=2).refusable("observe", tol):
        field = field.observe(A, y, noise_variance=true.noise)
    with true.refusable("update", tol):
        field = field.update(problem.M)
    true.check(field, tol)
    if not problem.nullity:
        _check_evidence(field, true, tol)


def _check_evidence(field, posterior, tol):
    problem, A, y = posterior.problem, posterior.A, posterior.y
    noise = posterior.noise * np.eye(len(y))
    constant = len(y) * np.log(2 * np.pi)
    spread = whitener(exact(A) @ problem.power(-posterior.power) @ exact(A).T + noise)
    true = float(sum(map(mp.log, spread.diagonal())) - (sum((spread @ exact(y)) ** 2) + constant) / 2)

    def share(found, standard_error=0.0):
        return abs(found - true) / (5 * standard_error + max(tol, 1e-6) * (problem.n + abs(true)))

    def densely():
        seen = A @ dense.factor(problem.M, -posterior.power)
        covariance = seen @ seen.T + noise
        return -(dense.log_determinant(covariance) + y @ dense.solve(covariance, y) + constant) / 2

    with refusable("log_evidence", lambda: share(densely())):
        found = field.log_evidence
    require(share(float(found), found.standard_error), "the log evidence")


def check_exactly_conditioned(problem, rng, tol):
    """Without noise, on single variables or on rows that may be nearly dependent, and down to one variable.

    The precision whitens a plane that has tilted too, so the factor is first projected onto the true one.
    """
    if rng.random() < 0.15:
        return _check_one_variable(rng, tol)
    n = problem.n
    power = one_of(rng, [0.5, 1, 1.5, 1.5, 2])
    field = field_of(problem, power, tol, one_of(rng, WAYS))
    scale = rounded(problem.power(power).diagonal()) ** -0.5
    seen = rng.choice(n, min(int(rng.integers(1, 4)), n - 1), replace=False)
    rows = np.eye(n)[seen]
    if is_constrained := rng.random() < 0.6:
        rows = rng.uniform(0.5, 1, n) + 10.0 ** rng.choice([0, -3, -7]) * rng.standard_normal(rows.shape)
    # These rows change nothing on their own plane, and make the precision regular.
    true = Posterior(problem, power, rows / scale, np.zeros(len(seen)), 1.0, rows / scale)
    with true.refusable("constrain" if is_constrained else "condition", tol):
        field = field.constrain(true.A, 0) if is_constrained else field.condition(seen, 0)
    C = exact(entries(field.factor))
    across = exact(true.A * scale**2).T
    C = C - across @ inverse(exact(true.A) @ across) @ (exact(true.A) @ C)
    within(true.factor_error(C), field.error, tol)


def _check_one_variable(rng, tol):
    """Its precision may be 0, which is a flat prior."""
    precision, noise = one_of(rng, [0.0, 0.0, 1e-8, 3.0]), one_of(rng, [0.0, 1e-9, 0.5])
    power = one_of(rng, [0.5, 1, 1.5, 2])
    method = one_of(rng, WAYS)["method"]
    field = sr.GaussianField([[precision]], power=power, tol=tol, method=method, rng=0)
    field = field.condition([0], 2.0, noise_variance=noise)
    kept = 1 / (1 + noise * precision**power)
    require(abs(field.mean[0] - 2 * kept) / 1e-9, "the mean")
    require(abs(field.variances().values[0] - noise * kept) / (1e-8 * noise + 1e-300), "the variance")
    sampled = field.variances(exact=False, rng=0)
    require(
        abs(sampled.values[0] - noise * kept) / (5 * sampled.standard_errors[0] + 1e-8 * noise + 1e-300),
        "the estimate",
    )
    if noise:
        within(abs(np.log((entries(field.factor) ** 2).sum() / (noise * kept))), field.error, tol)
