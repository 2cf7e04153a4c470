"""Every route to a posterior, crossed with the methods, powers, noises and covariates, against mpmath.

The reference conditions a dense covariance. A flat prior is one of a huge variance, and an exact row has tiny noise.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import sddroot as sr
from sddroot import gallery
from sddroot.chains.methods import method_names
from tests.accuracy.references import exact, function_of, inverse, laplacian_of, modes_of, rounded, whitener
from tests.gaussian.routes import ROUTES, force_route

DIGITS, FLAT, TINY = 220, 1e40, 1e-90
POWERS = [0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4]
#: Each is relative to the variance of a variable given the others.
NOISES = [0, 1e-12, 1e-6, 1e-2, 1, 1e4]
OFFSETS = [None, 0, 2e3, 5e6]
N = 12


def random_prior(rng, power, options):
    """A field, its covariance, and its null vectors as columns."""
    kind = rng.choice(["graph", "intrinsic", "mass", "grid"] if power > 1 else ["graph", "intrinsic"])
    nothing, reach = np.empty((N, 0)), rng.uniform(2, 8)
    if kind == "grid":
        nu = power - 1
        square = 8 * nu / mp.mpf(reach) ** 2
        options = options | ({"method": "spectral"} if rng.random() < 0.5 else {})
        L = laplacian_of(exact(gallery.grid((3, 4)).toarray()))
        covariance = function_of(L, lambda t: (1 + t / square) ** -power * (4 * mp.pi * nu / square))[0]
        return sr.matern((3, 4), range=reach, smoothness=nu, **options), covariance, nothing
    A = np.triu((gallery.path(N) + gallery.power_law(N, 2, rng)).toarray() * 10 ** rng.random((N, N)), 1)
    A = np.round(4 * (A + A.T)) * 2.0 ** rng.integers(-12, 12)  # whose sums are exact
    L = laplacian_of(A)
    if kind == "mass":
        nu, mass, reach = power - 0.5, rng.uniform(0.2, 1, N), reach / np.sqrt(A.max())
        kappa, unit = mp.sqrt(8 * nu) / reach, np.outer(*[exact(mass) ** -0.5] * 2)
        c = mp.gamma(nu) * kappa / (mp.gamma(power) * mp.sqrt(4 * mp.pi))
        covariance = function_of(exact(L) * unit, lambda t: (1 + t / kappa**2) ** -power / c)[0] * unit
        return (
            sr.matern(L, mass=mass, dimension=1, range=reach, smoothness=nu, **options),
            covariance,
            nothing,
        )
    nullity = int(kind == "intrinsic")
    M = L + (1 - nullity) * A.max() * 10 ** rng.uniform(-1.5, 0) * np.eye(N)
    covariance = function_of(exact(M), lambda t: t ** -mp.mpf(power), nullity)[0]
    return sr.GaussianField(M, power=power, **options), covariance, np.full((N, nullity), 1 / mp.sqrt(N))


@dataclass(frozen=True)
class Truth:
    """The law of (x, β), given that design·(x, β) + noise = values."""

    prior: np.ndarray
    design: np.ndarray
    values: np.ndarray
    noise: np.ndarray

    @cached_property
    def _spread(self):
        return exact(self.design) @ self.prior @ exact(self.design).T + np.diag(exact(self.noise) + TINY)

    @cached_property
    def _gain(self):
        return self.prior @ exact(self.design).T @ inverse(self._spread)

    @cached_property
    def mean(self):
        return self._gain @ exact(self.values)

    @cached_property
    def covariance(self):
        return self.prior - self._gain @ exact(self.design) @ self.prior

    def log_density(self, flat):
        root = whitener(self._spread)
        value = sum(map(mp.log, root.diagonal())) - sum((root @ exact(self.values)) ** 2) / 2
        return value - (len(root) - flat) * mp.log(2 * mp.pi) / 2 + flat * mp.log(FLAT) / 2


def random_case(seed, power, noise, offset, options):
    """A posterior, its truth, its log evidence, and a function that gives random covariates."""
    rng = np.random.default_rng(seed)
    field, covariance, null = random_prior(rng, power, options)
    local = float(np.median(rounded(inverse(covariance + FLAT * null @ null.T).diagonal()))) ** -0.5
    count = 0 if offset is None else 2

    def covariates(rows):
        # A constant would mimic the level of an intrinsic field.
        first = rng.standard_normal(rows) if null.size else np.ones(rows)
        return np.c_[first, (offset or 0) * first + rng.standard_normal(rows)][:, :count]

    points, pairs = rng.permutation(N)[:2], np.zeros((4, N))
    for row in pairs:
        row[rng.choice(N, 2, replace=False)] = rng.uniform(0.2, 1, 2)
    rows = np.vstack([pairs, rng.standard_normal((1, N)), np.eye(N)[points[:1] - 1][: rng.integers(2)]])
    if np.linalg.matrix_rank(np.vstack([rows, np.eye(N)[points]])) < len(rows) + 2:
        return random_case(seed + 10**6, power, noise, offset, options)
    variances = local**2 * np.where(rng.random(len(rows) + 2) < 0.7, noise, 0.1)
    F, constraint = covariates(len(rows)), rng.standard_normal((rng.integers(2), N))
    values = local * rng.standard_normal(len(rows) + 2 + len(constraint))
    values[: len(rows)] += 30 * local * F.sum(axis=1) / (1 + (offset or 0))
    y, seen, b = np.split(values, [len(rows), len(rows) + 2])
    field = field.condition(points, seen, noise_variance=variances[-2:]).constrain(constraint, b)
    field = field.observe(rows, y, noise_variance=variances[:-2], covariates=F if count else None)

    prior = np.zeros((N + count,) * 2, object)
    prior[:N, :N], prior[N:, N:] = covariance + FLAT * null @ null.T, FLAT * exact(np.eye(count))
    design = np.block(
        [[rows, F], [np.vstack([np.eye(N)[points], constraint]), np.zeros((2 + len(b), count))]]
    )
    truth = Truth(prior, design, values, np.r_[variances, 0 * b])
    evidence = truth.log_density(null.shape[1] + count)
    if len(b):
        evidence -= Truth(prior, design[-1:], b, 0 * b).log_density(null.shape[1])
    return field, truth, float(evidence), covariates


def check_factor(field, covariance, tol):
    """Against a covariance, in every direction of its support. It gives the map to white noise, and log pdet."""
    values, vectors = modes_of(covariance)
    kept = np.array([value > 1e40 * TINY for value in values])
    whitening = (vectors[:, kept] / values[kept] ** 0.5).T
    C = field.factor @ np.eye(field.factor.shape[1])
    error = 2 * np.abs(np.log(np.linalg.svd(rounded(whitening @ exact(C)), compute_uv=False))).max()
    assert error <= 1.05 * field.error + 1e-13 and field.error <= tol
    assert np.abs(rounded(vectors[:, ~kept].T @ exact(C))).max(initial=0) <= 1e-9 * np.abs(C).max()
    return whitening, float(sum(map(mp.log, values[kept])))


def check_moments(mean, variances, true_mean, true_variances):
    true_mean, true_variances = rounded(true_mean), rounded(true_variances)
    floor = 1e-20 * true_variances.max()
    assert (
        np.abs(mean - true_mean) <= 1e-7 * np.sqrt(true_variances + floor) + 1e-11 * np.abs(true_mean).max()
    ).all()
    assert (
        np.abs(variances.values - true_variances) <= 2e-9 * true_variances + variances.standard_errors + floor
    ).all()
    assert (variances.standard_errors <= 1e-5 * true_variances + floor).all()


def check_case(seed, power, noise, offset, method, tol):
    """It gives the scores of the estimates: their errors over their standard errors."""
    field, truth, evidence, covariates = random_case(
        seed, power, noise, offset, {"method": method, "tol": tol, "rng": seed}
    )
    rng, covariance, mean = np.random.default_rng(seed), truth.covariance[:N, :N], truth.mean[:N]
    whitening, log_volume = check_factor(field, covariance, tol)
    check_moments(field.mean, field.variances(), mean, covariance.diagonal())
    assert field.dimension == len(whitening)

    rows, F = rng.standard_normal((3, N)) * (rng.random((3, N)) < 0.4), covariates(3)
    prediction, design = field.predict(rows, F if F.size else None), exact(np.c_[rows, F])
    check_moments(
        prediction.mean, prediction, design @ truth.mean, (design @ truth.covariance @ design.T).diagonal()
    )
    if F.size:
        found, deviations = field.coefficients, rounded(truth.covariance.diagonal()[N:]) ** 0.5
        assert np.allclose(found.standard_errors, deviations, 1e-7, 0)
        assert (np.abs(found.mean - rounded(truth.mean[N:])) <= 1e-7 * deviations).all()
        whole, adding = field.with_trend(trend := covariates(N)), exact(np.c_[np.eye(N), trend])
        check_factor(whole, adding @ truth.covariance @ adding.T, tol)
        check_moments(
            whole.mean,
            whole.variances(),
            adding @ truth.mean,
            (adding @ truth.covariance @ adding.T).diagonal(),
        )

    determinant, draws = field.log_determinant(), field.sample(64, rng=seed)
    assert abs(determinant.value + log_volume) <= 1e-8 + determinant.standard_error <= 1e-5
    assert (
        abs(field.log_evidence - evidence) <= 1e-8 * (1 + abs(evidence)) + field.log_evidence.standard_error
    )
    assert field.log_evidence.standard_error <= 1e-5 * (1 + abs(evidence))
    white = rounded(exact(draws - field.mean) @ whitening.T)
    right = -(np.square(white).sum(axis=1) + log_volume + len(whitening) * np.log(2 * np.pi)) / 2
    assert np.abs(field.logpdf(draws) - right).max() <= 1e-6 + determinant.standard_error
    assert 1e-7 < stats.chi2.cdf(np.square(white).sum(), white.size) < 1 - 1e-7
    assert np.linalg.eigvalsh(white.T @ white / len(white))[0] > 0.15

    true, sampled = rounded(covariance.diagonal()), field.variances(exact=False, rng=seed)
    varied = sampled.standard_errors > 1e-3 * np.maximum(true, 1e-20 * true.max())
    assert (
        np.abs(sampled.values - true) <= 7 * sampled.standard_errors + 1e-8 * true + 1e-20 * true.max()
    ).all()
    estimate = field.log_determinant(exact=False, rng=seed)
    assert abs(estimate.value + log_volume) <= 6 * estimate.standard_error + 1e-8
    scores = (
        [(estimate.value + log_volume) / estimate.standard_error] if estimate.standard_error > 1e-2 else []
    )
    return field, ((sampled.values - true)[varied] / sampled.standard_errors[varied]).tolist(), scores


def cases(route, method):
    """Each power with each noise, in a seeded order. The offsets and the tolerances take turns."""
    key = ROUTES.index(route), method_names().index(method)
    rng, crossed = np.random.default_rng(key), list(itertools.product(POWERS, NOISES))
    for turn, index in enumerate(rng.permutation(len(crossed))):
        yield (
            int(rng.integers(10**6)),
            *crossed[index],
            OFFSETS[turn % 4],
            method,
            [1e-6, 1e-6, 1e-2][turn % 3],
        )


@pytest.mark.parametrize(
    ("method", "count"),
    [
        *((method, 2) for method in ("auto", "exact", "schur")),
        *(
            pytest.param(method, len(POWERS) * len(NOISES) // 2, marks=pytest.mark.slow)
            for method in method_names()
        ),
    ],
)
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.sweep
def test_every_route_and_method(route, method, count, monkeypatch):
    force_route(monkeypatch, route)
    taken, variance_scores, determinant_scores = 0, [], []
    for case in itertools.islice(cases(route, method), count):
        try:
            with mp.workdps(DIGITS):
                field, of_variances, of_determinant = check_case(*case)
        except Exception as failure:
            failure.add_note(f"the case is {case}")
            raise
        taken += f"by the {route} route" in field.factor.reason
        variance_scores += of_variances
        determinant_scores += of_determinant
    # Rounding can defeat a route where the noise is least, and the next one then takes over.
    # The symmetric root of "rational" is too crude a start for a sparse precision with very precise rows.
    assert taken >= (count // 2 if (route, method) == ("sparse", "rational") else count - count // 6 - 1)
    if count > 2:
        assert 0.8 < np.sqrt(np.mean(np.square(variance_scores))) < 1.25
        assert np.sqrt(np.mean(np.square(determinant_scores or [0]))) < 2


@pytest.mark.parametrize("case", [(273074, 1, 0, 5e6, "newton", 0.01), (838041, 4, 0, 5e6, "diagonal", 1e-6)])
def test_exact_rows_keep_the_digits_of_covariates_with_large_offsets(case):
    with mp.workdps(DIGITS):
        check_case(*case)
