"""Fractional walks and powers of chains that are not reversible."""

import pickle
import re

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.special

import sddroot as sr
from sddroot import markov
from sddroot.markov.sparse.mixing import class_labels, commonest_states, hitting_time, laplacian_of
from sddroot.markov.sparse.quadrature import resolvent_rule
from sddroot.solvers import unsymmetric
from tests.markov.sparse.directed import (
    KINDS,
    dense_power,
    dense_walk,
    lazier,
    scaled,
    shift,
    true_error,
    with_principal_power,
)

SEEDS = [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 60))]


def drawn(kind, seed):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    P = KINDS[kind](int(rng.integers(12, 100)), rng)
    return P, rng.choice([0.02, 0.125, 0.5, 0.9, 0.999]), rng.choice([1e-2, 1e-4, 1e-6]), rng


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_walk_of_an_awkward_chain_is_within_its_error(kind, seed):
    P, gamma, tol, rng = drawn(kind, seed)
    if kind == "nearly_decomposable":  # up to 1e8 steps to mix, at which the documented limit passes 1e-6
        tol = max(tol, 1e-5) if gamma < 0.1 else tol
    walk = markov.fractional_walk(P, gamma, tol=tol)
    assert true_error(walk, dense_walk(P, gamma), rng) <= walk.error <= tol


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_power_of_an_awkward_chain_is_within_its_error(kind, seed):
    moves, t, tol, rng = drawn(kind, seed)
    P = with_principal_power(moves, rng)
    t += rng.integers(3)
    power = markov.power(P, t, tol=tol, method="krylov")
    assert true_error(power, dense_power(P, t).real, rng) <= power.error <= tol


@pytest.mark.parametrize(("n", "gamma"), [(5000, 0.5), (1001, 0.125)])
def test_the_walk_on_a_long_one_way_ring_matches_the_fourier_transform(n, gamma):
    walk = markov.fractional_walk(shift(n), gamma)
    row = np.fft.fft(1 - (1 - np.exp(2j * np.pi * np.arange(n) / n)) ** gamma).real / n
    start = np.eye(1, n)[0]
    assert walk.method == "krylov"
    assert np.abs(start @ walk - row).sum() <= walk.error <= 1e-6
    assert np.abs(walk @ start - np.roll(row[::-1], 1)).max() <= walk.error


def test_the_walk_down_a_line_jumps_by_the_binomial_weights():
    n = 3000
    walk = markov.fractional_walk(scaled(sp.eye_array(n, k=1)), 0.3)
    jumps = np.abs(scipy.special.binom(0.3, np.arange(1, n - 1)))
    assert np.abs(np.eye(1, n)[0] @ walk - np.r_[0, jumps, 1 - jumps.sum()]).sum() <= walk.error


@pytest.mark.parametrize("light", [{7: 0.45}, {7: 0.1, 8: 0.3, 4000: 0.45}])
def test_a_long_ring_with_light_diagonal_entries(light):
    stay = np.full(5000, 0.8)
    stay[list(light)] = list(light.values())
    P = lazier(shift(5000), stay)
    half = markov.power(P, 0.5)
    # Half a step carries no mass further than this, so the ring may be cut there.
    cut = scaled(sp.triu(P[:100, :100]))
    row = np.r_[dense_power(cut, 0.5).real[7], np.zeros(4900)]
    start = np.eye(1, 5000, 7)[0]
    assert np.abs(start @ half - row).sum() <= half.error <= 1e-6
    assert np.abs(half @ (half @ start) - P @ start).max() <= 4 * half.error
    walk = markov.fractional_walk(P, 0.5)
    rest = start - start @ walk
    assert np.abs(rest - rest @ walk - (start - start @ P)).sum() <= 4 * walk.error


@pytest.mark.parametrize("n", [3, 5, 21])
def test_an_odd_cycle_has_a_principal_power(n):
    root = markov.power(shift(n), 1 / 3)
    assert true_error(root, dense_power(shift(n), 1 / 3).real, np.random.default_rng(0)) <= root.error <= 1e-6


@pytest.mark.parametrize(
    ("P", "named"),
    [
        (shift(4), "eigenvalue -1,"),
        (lazier(shift(600), 0.3), "eigenvalue -0.4,"),
        (lazier(scaled(sp.kronsum(shift(20), shift(20) + 2 * shift(20).T)), 0.25), "eigenvalue -0.5,"),
        (lazier(shift(6), 0.5), "eigenvalue 0,"),
        ([[0.1, 0.8, 0.1], [0.7, 0.1, 0.2], [0, 0, 1]], "eigenvalue -0.648,"),
        (scaled(sp.eye_array(5, k=1)), "eigenvalue 0, because state 0"),
        (lazier(scaled(sp.eye_array(300, k=1)), 0.3), "would give P the eigenvalue 0"),
    ],
)
def test_the_refusal_of_a_power_names_the_eigenvalue_and_a_call_that_works(P, named):
    with pytest.raises(sr.InputError, match=re.escape(named)) as refusal:
        markov.power(P, 0.5)
    assert "lazy" not in str(refusal.value)
    assert "markov.fractional_walk takes every chain, but it is another process" in str(refusal.value)
    assert markov.fractional_walk(P, 0.5).error <= 1e-6


def test_a_chain_too_slow_for_float64_is_refused_with_a_tolerance_that_works():
    P = scaled(sp.block_diag([shift(5), shift(7)]) + 1e-11 * shift(12))
    with pytest.raises(sr.AccuracyError, match="steps to mix") as refusal:
        markov.fractional_walk(P, 0.125)
    tol = float(re.search(r"Raise tol to (\S+),", str(refusal.value))[1])
    walk = markov.fractional_walk(P, 0.125, tol=tol)
    assert true_error(walk, dense_walk(P, 0.125), np.random.default_rng(0)) <= walk.error


def test_a_product_that_cannot_bound_its_error_raises(monkeypatch):
    monkeypatch.setattr("sddroot.markov.sparse.krylov.MAX_BASIS", 5)
    walk = markov.fractional_walk(shift(200), 0.5)
    with pytest.raises(sr.AccuracyError, match="in 5 Krylov steps"):
        np.eye(1, 200) @ walk


def test_multigrid_makes_the_solves_where_a_factor_is_too_large(monkeypatch):
    cycles = []
    build = unsymmetric._multigrid
    monkeypatch.setattr(unsymmetric.cholesky, "is_affordable", lambda *_: False)
    monkeypatch.setattr(unsymmetric, "PLAIN_ITERATIONS", 2)
    monkeypatch.setattr(unsymmetric, "_multigrid", lambda matrix: cycles.append(matrix) or build(matrix))
    line = sp.diags_array([1.0, 1.5], offsets=[-1, 1], shape=(12, 12))
    P = scaled(sp.kronsum(line, shift(12)))
    walk = markov.fractional_walk(P, 0.3, tol=1e-4)
    assert true_error(walk, dense_walk(P, 0.3), np.random.default_rng(0)) <= walk.error
    assert cycles


def test_a_walk_that_has_made_its_factors_can_be_pickled():
    walk = markov.fractional_walk(shift(400), 0.5)
    start = np.eye(1, 400)
    assert np.array_equal(start @ walk, start @ pickle.loads(pickle.dumps(walk)))


@pytest.mark.parametrize("P", [shift(3), sp.eye_array(3), sp.eye_array(1)])
def test_the_whole_walk_is_the_chain(P):
    assert np.array_equal(markov.fractional_walk(P, 1, method="krylov") @ np.eye(P.shape[0]), P.toarray())


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_on_a_hitting_time_holds_for_a_rough_solve(kind):
    P, _, _, rng = drawn(kind, 0)
    laplacian = laplacian_of(P)
    targets = commonest_states(class_labels(laplacian), np.ones(P.shape[0]))
    assert len(targets) == P.shape[0] - np.linalg.matrix_rank(laplacian.toarray())
    others = np.setdiff1d(np.arange(P.shape[0]), targets)
    longest = np.linalg.inv(laplacian.toarray()[others][:, others]).sum(axis=1).max()

    def rough(matrix, b):
        return np.linalg.solve(matrix.toarray(), b * rng.uniform(0.2, 0.6, len(b)))

    assert longest <= hitting_time(laplacian, targets, rough) <= 3.01 * longest


@pytest.mark.parametrize("t", [0.01, 0.5, 0.99])
@pytest.mark.parametrize("tol", [1e-3, 1e-10])
def test_the_quadrature_holds_on_the_edge_of_the_disc_of_eigenvalues(t, tol):
    values = 1 - np.exp(1j * np.geomspace(1e-6, np.pi, 200))[:, None]
    rule = resolvent_rule(t, tol, lambda s: 1 / s, 1e6)
    assert (
        np.abs(values / (values + rule.shifts) @ rule.weights - values[:, 0] ** t).max() <= rule.error <= tol
    )
