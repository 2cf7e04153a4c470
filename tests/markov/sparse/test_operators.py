import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery, markov
from sddroot.sparsifier.mixtures import mixture
from tests.cases import dense, disconnected, laplacian_error, power_error
from tests.markov.sparse.directed import dense_walk, true_error


def walk(graph, stay=0.0):
    graph = sp.csr_array(graph + sp.diags_array(1.0 * (graph.sum(axis=1) == 0)))
    moves = sp.diags_array(1 / graph.sum(axis=1)) @ graph
    return sp.csr_array(stay * sp.eye_array(graph.shape[0]) + (1 - stay) * moves), graph.sum(axis=1)


def symmetric(matrix, weights):
    root = np.sqrt(weights)
    similar = root[:, None] * dense(matrix) / root
    assert np.abs(similar - similar.T).max() < 1e-6
    return (similar + similar.T) / 2


def twice(chain):
    return chain[0] @ chain[0], chain[1]


NONNEGATIVE = {
    "lazy grid, singular": lambda: walk(gallery.grid((50, 30), decades=1), 0.5),
    "lazy, not bipartite": lambda: walk(gallery.nearest_neighbours(500, 5, 2), 0.5),
    "lazy, disconnected": lambda: walk(disconnected(), 0.5),
    "barely above a half": lambda: walk(gallery.grid2d(20), 0.501),
    "small diagonal": lambda: twice(walk(gallery.nearest_neighbours(300, 5, 2), 0.45)),
    "squared": lambda: twice(walk(gallery.path(200, decades=0.1))),
    "squared, singular": lambda: twice(walk(gallery.grid2d(12))),
}


@pytest.mark.parametrize("name", NONNEGATIVE)
def test_power_of_a_reversible_chain_matches_its_eigendecomposition(name):
    P, weights = NONNEGATIVE[name]()
    eighth = markov.power(P, 1 / 8)
    X = dense(eighth)
    assert power_error(symmetric(X, weights), symmetric(P, weights), 1 / 8) <= eighth.error + 1e-7
    assert eighth.error <= 1e-6
    assert np.allclose(np.linalg.matrix_power(X, 8), dense(P), atol=1e-5)
    mu = np.random.default_rng(0).random((3, len(X)))
    assert np.allclose(mu @ eighth, mu @ X, atol=1e-5)


@pytest.mark.parametrize("stay", [0.505, 0.6, 0.95])
@pytest.mark.parametrize("t", [1 / 12, 2.5, 3])
def test_power_of_any_chain_with_a_heavy_diagonal(stay, t):
    moves = (
        sp.random_array((120, 120), density=0.03, rng=1) + sp.eye_array(120, k=1) + sp.eye_array(120, k=-119)
    )
    P = walk(moves, stay)[0]
    result, expected = markov.power(P, t, tol=1e-8), scipy.linalg.expm(t * scipy.linalg.logm(dense(P))).real
    assert np.abs(dense(result) - expected).sum(axis=1).max() <= result.error + 1e-12 <= 1.001e-8
    assert np.allclose(dense(result.T), expected.T, atol=1e-8)
    assert np.allclose(result @ np.ones(120), 1, atol=1e-14)


def test_power_refuses_what_has_no_real_power():
    with pytest.raises(sr.InputError, match="eigenvalue of -"):
        markov.power(walk(gallery.grid2d(10), 0.3)[0], 0.5)
    with pytest.raises(sr.InputError, match=r"not reversible.*symmetric flows"):
        markov.power(np.roll(np.eye(5), 1, axis=1), 0.5, method="dense")
    with pytest.raises(sr.InputError, match="limit"):
        markov.power(np.eye(2), 1e9)


CHAINS = {
    "grid": lambda: walk(gallery.grid((50, 30), decades=2)),
    "disconnected": lambda: walk(disconnected(), 0.1),
    "star": lambda: walk(gallery.star(200)),
    "two states": lambda: walk(gallery.path(2), 0.9),
}


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize(
    ("method", "tol", "gamma"), [("auto", 1e-6, 0.3), ("newton", 0.3, 0.25), ("newton", 0.3, 0.5)]
)
@pytest.mark.sweep
def test_fractional_walk_matches_the_dense_formula(name, method, tol, gamma):
    P, weights = CHAINS[name]()
    result = markov.fractional_walk(P, gamma, tol=tol, method=method, rng=0)
    identity, X = np.eye(len(weights)), dense(result)
    assert (
        power_error(symmetric(identity - X, weights), symmetric(identity - P, weights), gamma)
        <= result.error + tol / 10
    )
    assert result.error <= tol
    assert np.allclose(X.sum(axis=1), 1) and np.allclose(weights @ result, weights)
    assert result.method == method.replace("auto", "rational")


def test_the_fractional_walk_is_not_the_root():
    P = [[0.9, 0.1], [0.1, 0.9]]
    assert dense(markov.fractional_walk(P, 1 / 8, method="newton"))[0, 0] == pytest.approx(
        1 - 0.2**0.125 / 2, abs=1e-6
    )
    assert dense(markov.power(P, 1 / 8))[0, 0] == pytest.approx((1 + 0.8**0.125) / 2, abs=1e-6)


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize("gamma", [0.125, 0.7, 1])
@pytest.mark.sweep
def test_sparse_fractional_walk_is_a_chain_within_eps(name, gamma):
    P, weights = CHAINS[name]()
    result, n = markov.sparse_fractional_walk(P, gamma, eps=0.5, rng=0), len(weights)
    values, vectors = np.linalg.eigh(symmetric(np.eye(n) - P, weights))
    vectors = np.sqrt(weights)[:, None] * vectors[:, values > 1e-12]
    exact = (vectors * values[values > 1e-12] ** gamma) @ vectors.T
    labels = sp.csgraph.connected_components(P)[1]
    exact[labels[:, None] != labels] = 0
    sampled = sp.diags_array(weights) @ (sp.eye_array(n) - result.matrix)
    assert laplacian_error(sampled, exact) <= result.error + 1e-9 and result.error <= 0.5
    assert result.matrix.min() >= 0 and np.allclose(result.matrix.sum(axis=1), 1, atol=1e-14)
    assert np.allclose(weights @ result.matrix, weights, rtol=1e-12)
    assert result.matrix.nnz <= 49 * n
    path = result.simulate(0, 50, rng=0)
    assert (result.matrix[path[:-1], path[1:]] > 0).all()


@pytest.mark.parametrize("gamma", [0.05, 0.5, 0.95])
def test_the_mix_of_lazy_powers_fits_the_fractional_power(gamma):
    steps, coefficients = mixture(gamma, 1e-6, 1e-4)
    t = np.geomspace(1e-6, 2, 3001)
    assert np.allclose((1 - (1 - t[:, None] / 2) ** steps) @ coefficients, t**gamma, rtol=2e-4, atol=0)


def test_bad_requests_for_a_fractional_walk():
    P = walk(gallery.path(5))[0]
    with pytest.raises(sr.InputError, match=r"not reversible.*markov.fractional_walk"):
        markov.sparse_fractional_walk(np.roll(np.eye(3), 1, axis=1), 0.5)
    for call in (markov.fractional_walk, markov.sparse_fractional_walk):
        for gamma in (0, 8, np.nan):
            with pytest.raises(sr.InputError, match="gamma"):
                call(P, gamma)
    with pytest.raises(sr.InputError, match="rational"):
        markov.fractional_walk(P, 0.5, method="series")


def test_very_rare_states_are_warned_of_or_take_the_series():
    def queue(n, stay):
        moves = sp.diags_array([0.7, np.r_[0.7, np.zeros(n - 2), 0.3], 0.3], offsets=[-1, 0, 1], shape=(n, n))
        return stay * sp.eye_array(n) + (1 - stay) * moves

    with pytest.warns(sr.AccuracyWarning, match="state 39 is"):
        markov.fractional_walk(queue(40, 0), 0.5)
    with pytest.raises(sr.InputError, match="rarer"):
        markov.fractional_walk(queue(1000, 0), 0.5, method="rational")
    jumps = markov.fractional_walk(queue(400, 0), 0.5)
    assert true_error(jumps, dense_walk(queue(400, 0), 0.5), np.random.default_rng(0)) <= jumps.error
    half = markov.power(queue(1000, 0.51), 0.5)
    x = np.random.default_rng(0).random(1000)
    assert half.method == "series" and np.allclose(half @ (half @ x), queue(1000, 0.51) @ x, atol=3e-6)


@pytest.mark.parametrize("gamma", [0.25, 0.3])
@pytest.mark.parametrize("method", ["newton", "maclaurin", "schur"])
def test_a_named_method_reaches_a_tight_tolerance_on_a_large_walk(gamma, method):
    # The lazy walk on a ring is diagonal in the Fourier basis.
    n, x = 6000, np.random.default_rng(0).standard_normal(6000)
    P = sp.diags_array([0.25, 0.25, 0.5, 0.25, 0.25], offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n))
    gaps = np.sin(np.pi * np.arange(n) / n) ** 2
    jumps, power = (
        call(P, gamma, tol=1e-7, method=method, rng=0) for call in (markov.fractional_walk, markov.power)
    )
    for result, values in [(jumps, 1 - gaps**gamma), (power, np.maximum(1 - gaps, 0) ** gamma)]:
        assert result.method == method and "preconditioned solves" in result.reason
        assert np.linalg.norm(result @ x - np.fft.ifft(values * np.fft.fft(x))) <= 1e-7 * np.linalg.norm(x)


@pytest.mark.parametrize("stay", [0.5, 0.51, 0.9])
def test_the_label_of_a_power_passed_back(stay):
    for P in (walk(gallery.grid2d(8), stay)[0], twice(walk(gallery.grid2d(8), stay - 0.5))[0]):
        first = markov.power(P, 0.3)
        assert np.array_equal(dense(markov.power(P, 0.3, method=first.method)), dense(first))
        by_name = markov.power(P, 0.3, method="dense")
        assert by_name.method == "dense" and np.allclose(dense(by_name), dense(first), atol=1e-5)
    with pytest.raises(sr.InputError, match="above ½"):
        markov.power(walk(gallery.grid2d(8), 0.5)[0], 0.3, method="series")


@pytest.mark.parametrize("call", [markov.power, markov.fractional_walk])
def test_a_repair_larger_than_tol_is_warned_of(call):
    P = [[0.9, 0.099], [0.1, 0.9]]
    with pytest.warns(sr.AccuracyWarning, match="summed to 0.999"):
        call(P, 0.5)
    with warnings.catch_warnings(action="error"):
        call(P, 0.5, tol=0.01)
