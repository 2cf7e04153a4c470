"""Reversible chains as they are stored and estimated: with rounded entries, or with small negative eigenvalues."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery, markov
from tests.markov.sparse.directed import dense_walk, lazier, scaled, shift, true_error


def ring(n):
    weights = sp.diags_array(np.random.default_rng(0).uniform(0.5, 2, n)) @ shift(n)
    return sp.csr_array(weights + weights.T)


def eight_decimals(P):
    rounded = P.copy()
    rounded.data = rounded.data.round(8)
    return rounded


ROUNDINGS = {"float32": lambda P: P.astype("float32"), "8 decimals": eight_decimals}


def symmetric(matrix, weights):
    return np.sqrt(weights)[:, None] * matrix / np.sqrt(weights)


def principal(P, weights, t):
    """The symmetric form of the principal power, which may be complex."""
    values, vectors = np.linalg.eigh(symmetric(P.toarray(), weights))
    values[np.abs(values) < 1e-13] = 0
    return (vectors * values.astype(complex) ** t) @ vectors.T


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_a_long_lazy_ring_with_rounded_entries(rounding):
    P = lazier(scaled(ring(5000)), 0.5)
    start = np.eye(1, 5000, 7)[0]
    for call in (markov.power, markov.fractional_walk):
        result = call(ROUNDINGS[rounding](P), 0.5, tol=1e-3)
        assert np.linalg.norm(start @ result - start @ call(P, 0.5)) <= result.error <= 1e-3


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("graph", [gallery.grid((10, 12), decades=2), ring(101)])
def test_every_call_takes_a_rounded_chain(graph, rounding):
    P = lazier(scaled(graph), 0.5)
    given = ROUNDINGS[rounding](P)
    weights = graph.sum(axis=1)
    power = markov.power(given, 1 / 8, tol=1e-4)
    assert "reversible up to rounding" in power.reason
    miss = symmetric(power @ np.eye(len(weights)), weights) - principal(P, weights, 1 / 8)
    assert np.linalg.norm(miss, 2) <= 1e-4
    walk = markov.fractional_walk(given, 1 / 8)
    expected = dense_walk(scaled(given.astype(float)), 1 / 8)
    assert true_error(walk, expected, np.random.default_rng(0)) <= walk.error <= 1e-6
    named = markov.fractional_walk(given, 1 / 8, tol=1e-4, method="schur", rng=0)
    assert np.abs(named @ np.eye(len(weights)) - expected).max() <= 1e-4
    explicit = markov.sparse_fractional_walk(given, 0.5, rng=0)
    assert np.allclose(explicit.stationary, weights / weights.sum(), rtol=1e-5, atol=0)


def test_a_repair_of_the_balance_beyond_tol_is_warned_of():
    P = lazier(scaled(ring(20)), 0.5).astype("float32")
    with warnings.catch_warnings(action="error"):
        markov.power(P, 0.5)
    with pytest.warns(sr.AccuracyWarning) as caught:
        markov.power(P, 0.5, tol=1e-11)
    assert any("restore the balance" in str(warning.message) for warning in caught)


def test_a_drift_beyond_rounding_is_kept():
    P = lazier(scaled(ring(21) + 1e-5 * shift(21)), 0.5)
    assert markov.power(P, 0.5).method == "krylov"
    with pytest.raises(sr.InputError, match=r'not reversible.*method="auto"'):
        markov.fractional_walk(P, 0.5, method="schur")


def noisy(n, pairs):
    """A lazy ring with equal pairs of states that swap a little too often, so that an eigenvalue is repeated."""
    graph = sp.lil_array(shift(n) + shift(n).T + 4 * sp.eye_array(n))
    for state in np.arange(pairs) * (n // pairs):
        graph[state, state + 1] = graph[state + 1, state] = 4.5
    return scaled(graph), sp.csr_array(graph).sum(axis=1)


@pytest.mark.parametrize("method", ["auto", "deflated"])
@pytest.mark.parametrize("t", [1 / 8, 1 / 2, 1.7])
def test_small_negative_eigenvalues_give_the_nearest_real_power(method, t):
    P, weights = noisy(150, 3)
    with pytest.warns(sr.AccuracyWarning, match=r"negative eigenvalues \(3, down to -0.0"):
        power = markov.power(P, t, method=method)
    expected = principal(P, weights, t)
    found = symmetric(power @ np.eye(150), weights)
    assert np.linalg.norm(found - expected.real, 2) <= 1e-6
    assert np.linalg.norm(found - expected, 2) <= power.error
    assert power.error <= np.linalg.norm(principal(P, weights, t % 1).imag, 2) + 1e-6
    assert np.allclose(np.eye(150) @ power, power @ np.eye(150), atol=1e-12)


def test_a_large_chain_has_its_negative_eigenvalues_deflated():
    P, _ = noisy(6000, 2)
    with pytest.warns(sr.AccuracyWarning, match="nearest real power"):
        power = markov.power(P, 1 / 3)
    # The power is local, so a short ring has the same row.
    short, weights = noisy(100, 1)
    row = symmetric(principal(short, weights, 1 / 3).real, 1 / weights)[0]
    assert power.method == "deflated"
    assert np.abs((np.eye(1, 6000)[0] @ power)[np.arange(-50, 50)] - row[np.arange(-50, 50)]).max() <= 1e-6


def test_too_many_negative_eigenvalues_are_refused_by_name():
    with pytest.raises(sr.InputError, match=r"eigenvalue -0.0\d+, and too many others"):
        markov.power(noisy(400, 40)[0], 0.5, method="deflated")
    with pytest.raises(sr.InputError, match=r'eigenvalue of -0.0.*method="auto"'):
        markov.power(noisy(100, 1)[0], 0.5, method="schur")


@pytest.mark.filterwarnings("ignore:Rows were scaled")
def test_a_repair_just_beyond_tol_is_warned_of():
    P = lazier(scaled(ring(3)), 0.5).astype("float32")
    with pytest.warns(sr.AccuracyWarning, match=r"moved by up to \de-0[89] of themselves"):
        markov.power(P, 0.5, tol=1e-9)


def test_a_rare_move_takes_the_repair_that_its_own_rounding_needs():
    graph = sp.csr_array([[0, 7e4, 1.1], [7e4, 0, 1.7], [1.1, 1.7, 0]])
    P = lazier(scaled(graph), 0.5)
    power = markov.power(eight_decimals(P), 0.5, tol=1e-2)
    assert "reversible up to rounding" in power.reason


def test_the_lowest_of_several_negative_eigenvalues_sets_the_error():
    signs = scipy.linalg.hadamard(4)
    P = sp.csr_array(signs * [1, 0.5, -0.001, -0.08] @ signs / 4)
    with pytest.warns(sr.AccuracyWarning, match="down to -0.08"):
        power = markov.power(P, 0.5)
    assert power.error == pytest.approx(np.linalg.norm(principal(P, np.ones(4), 0.5).imag, 2))


def test_a_dense_power_counts_the_rounding_of_a_tiny_eigenvalue():
    tiny = 2.0**-30
    modes = scipy.linalg.hadamard(8)[:, 1:] / np.sqrt(8)
    power = markov.power((1 - tiny) / 8 + tiny * np.eye(8), 0.5, method="dense", tol=1e-3)
    ratios = np.linalg.eigvalsh(modes.T @ (power @ modes)) / tiny**0.5
    assert np.abs(np.log(ratios)).max() <= power.error


def test_a_deflated_eigenvalue_that_rounding_blurs_is_refused():
    signs = scipy.linalg.hadamard(4)
    P = signs * [1, 0.5, 0.25, -(2.0**-36)] @ signs / 4
    with pytest.raises(sr.AccuracyError, match="so near to zero"):
        markov.power(P, 0.5, method="deflated")
