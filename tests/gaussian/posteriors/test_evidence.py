"""Every feature against dense formulas."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from tests.cases import dense_power
from tests.gaussian.dense import Reference, assert_matches

METHODS = ["newton", "schur", "auto"]


def evidence(n):
    rng = np.random.default_rng(1)
    indices = rng.choice(n, 6, replace=False)[[0, 1, 2, 3, 4, 5, 5, 0]]
    noise = np.array([0, 0, 0.3, 0.1, 2, 0.5, 0.25, 1])
    return (indices, rng.normal(size=8), noise), (rng.normal(size=(2, n)), rng.normal(size=2))


def posterior(field):
    (indices, values, noise), constraints = evidence(field.n)
    return field.condition(indices, values, noise_variance=noise).constrain(*constraints)


def dense_posterior(reference):
    observations, constraints = evidence(len(reference.Q))
    return reference.condition(*observations).constrain(*constraints).solved()


@cache
def problem(path):
    if path.suffix == ".mtx":
        source = sr.io.read_matrix(path)
        Q = source.matrix
    else:
        source = sr.io.read_graph(path)
        Q = 2 * sp.csgraph.laplacian(source.matrix)
    h = Q @ np.random.default_rng(0).normal(size=Q.shape[0])
    return source, h, Reference(Q, h).solved(), dense_posterior(Reference(Q, h))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "name",
    [
        "matrices/1138_bus.mtx",
        *(f"graphs/{name}" for name in ("scotland.graph", "germany.graph", "sids2.gal")),
        # Its dense references alone take tens of seconds.
        pytest.param("graphs/minnesota.mat", marks=pytest.mark.slow),
    ],
)
@pytest.mark.sweep
def test_public_data(data, name, method):
    source, h, prior, after = problem(data / name)
    options = {"potential": h, "method": method, "rng": 0}
    field = sr.GaussianField(source, **options) if "bus" in name else sr.icar(source, tau=2, **options)
    assert_matches(field, prior)
    assert_matches(derived := posterior(field), after)
    assert method in ("auto", derived.factor.method)
    estimate = field.log_determinant(exact=False)
    assert abs(estimate.value - prior.log_determinant) <= 4 * estimate.standard_error + 1e-6


def pieces():
    return sp.csr_array(sp.block_diag([gallery.grid2d(5), gallery.barbell(4, 0.5), sp.csr_array((2, 2))]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("power", [0.7, 1, 2])
@pytest.mark.parametrize("slack", [0, 0.1])
@pytest.mark.sweep
def test_powers_and_the_order_of_evidence(slack, power, method):
    M = gallery.sddm(pieces(), slack)
    Q = dense_power(M, power)
    h = Q @ np.sin(np.arange(35))
    field = sr.GaussianField(M, h, power=power, method=method, rng=0)
    assert_matches(field, Reference(Q, h).solved())
    (indices, values, noise), constraints = evidence(35)
    assert_matches(field.constrain(*constraints), Reference(Q, h).constrain(*constraints).solved())
    other_order = field.constrain(*constraints)
    for part in (slice(6, None), slice(6)):
        other_order = other_order.condition(indices[part], values[part], noise_variance=noise[part])
    for derived in (posterior(field), other_order):
        assert_matches(derived, dense_posterior(Reference(Q, h)))


@pytest.mark.parametrize("power", [1, 1.5])
def test_the_mean_does_not_depend_on_tol(power):
    M, h = gallery.sddm(gallery.grid2d(12), 0.01), np.cos(np.arange(144))
    field = posterior(sr.GaussianField(M, h, power=power, tol=0.3, method="schur", rng=0))
    np.testing.assert_allclose(
        field.mean, dense_posterior(Reference(dense_power(M, power), h)).mean, atol=1e-7
    )


def test_constraints_on_the_null_space_and_redundant_ones():
    field, ones = sr.icar(gallery.grid2d(5)), np.ones(25)
    moved = field.constrain([ones, 2 * ones, 0 * ones], [50, 100, 0])
    np.testing.assert_allclose(moved.mean, 2)
    np.testing.assert_allclose(moved.variances().values, field.variances().values)
    assert moved.logpdf(2 * ones) == pytest.approx(field.logpdf(0 * ones))
    assert field.logpdf(ones) == moved.logpdf(ones) == -np.inf
    with pytest.raises(sr.InputError, match="constraint 1 "):
        field.constrain([ones, ones], [50, 49])
    with pytest.raises(sr.InputError, match="constraint 0 "):
        field.constrain(np.eye(25)[3], 1).condition([3], [2])


@pytest.mark.parametrize("power", [1, 2])
def test_everything_observed(power):
    field = sr.GaussianField(gallery.sddm(gallery.path(4), 1), power=power).condition(range(4), [1, 2, 3, 4])
    assert field.sample(2).tolist() == [[1, 2, 3, 4]] * 2
    assert field.logpdf([1, 2, 3, 4]) == pytest.approx(0, abs=1e-9)


def test_unit_square(data):
    M = sr.io.read_matrix(data / "matrices/unit_square.mat").matrix
    assert_matches(sr.GaussianField(M), Reference(M).solved())
    assert_matches(field := sr.GaussianField(M, method="newton"), Reference(M).solved())
    assert field.factor.method == "newton" and "nearby SDDM" in field.factor.reason


@pytest.mark.parametrize("scale", [1e-100, 1e100])
@pytest.mark.parametrize("power, slack", [(1, 0), (1, 0.1), (1.5, 0), (2, 0.1)])
def test_scaling_the_matrix_only_scales_answers(scale, power, slack):
    M, (observations, (A, b)), found = gallery.sddm(pieces(), slack), evidence(35), []
    for c in (1, scale):
        sd, (indices, values, noise) = c ** (-power / 2), observations
        field = sr.GaussianField(c * M, np.arange(35) / sd, power=power, method="schur", rng=0)
        field = field.condition(indices, values * sd, noise_variance=noise * sd**2).constrain(A, b * sd)
        density = field.logpdf(field.mean) + field.dimension * np.log(sd)
        found.append(np.r_[field.mean / sd, field.variances().values / sd**2, density])
    np.testing.assert_allclose(*found, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("noise, expected", [(1e12, [1.5, 1.5]), (1e-14, [1, 2])])
def test_very_vague_and_very_precise_observations(noise, expected):
    field = sr.icar(gallery.grid2d(10), rng=0).condition([3, 50], [1, 2], noise_variance=noise)
    np.testing.assert_allclose(field.mean[[3, 50]], expected, rtol=1e-9)
