"""Roots and generators that keep detailed balance, against a general optimiser over symmetric flows."""

import numpy as np
import pytest
import scipy.linalg as la
from scipy.optimize import minimize

import sddroot as sr
from sddroot.markov import detailed_balance, generator, root
from sddroot.markov.dense.reversible import project_reversible

pytestmark = pytest.mark.filterwarnings("ignore::sddroot.AccuracyWarning")
SEEDS = [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 40))]
COUNTS = np.array(
    [[60, 30, 0, 9, 4], [30, 50, 12, 0, 6], [0, 12, 40, 25, 3], [9, 0, 25, 90, 20], [4, 6, 3, 20, 70.0]]
)
MSM = COUNTS / COUNTS.sum(axis=1, keepdims=True)


def chain(seed, n=5, decades=1):
    rng = np.random.default_rng(seed)
    sizes = 10 ** rng.uniform(-decades, 0, n)
    flows = np.triu(rng.random((n, n)) * (rng.random((n, n)) < 0.5), 1) + 0.2 * np.eye(n, k=1)
    flows = (flows + flows.T) * np.minimum.outer(sizes, sizes)
    flows += np.diag(flows.sum(axis=1) * rng.uniform(0.5, 3, n))
    return flows / flows.sum(axis=1, keepdims=True), flows.sum(axis=1) / flows.sum()


def least(loss, pi):
    """The least loss of a reversible stochastic matrix."""
    n, upper = len(pi), np.triu_indices(len(pi), 1)

    def matrix(x):
        flows = np.zeros((n, n))
        flows[upper] = x * np.minimum.outer(pi, pi)[upper]
        X = (flows + flows.T) / pi[:, None]
        return X + np.diag(1 - X.sum(axis=1))

    return minimize(
        lambda x: loss(matrix(x)),
        np.full(len(upper[0]), 0.02),
        method="SLSQP",
        bounds=[(0, None)] * len(upper[0]),
        constraints={"type": "ineq", "fun": lambda x: matrix(x).diagonal()},
        options={"ftol": 1e-14, "maxiter": 500},
    ).fun


def assert_reversible(X, pi):
    assert X.min() >= 0 and np.abs(X.sum(axis=1) - 1).max() < 1e-14 and detailed_balance(X).reversible
    np.testing.assert_allclose(pi[:, None] * X, (pi[:, None] * X).T, rtol=1e-10)


def test_the_root_of_an_estimated_model():
    assert not detailed_balance(root(MSM, 5, keep_stationary=True).matrix).reversible
    assert_reversible(root(MSM, 5, keep_balance=True).matrix, COUNTS.sum(axis=1))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_projection_is_the_nearest(seed):
    rng, (_, pi) = np.random.default_rng(seed), chain(seed)
    Y, metric = rng.normal(0.2, 0.5, (5, 5)), rng.uniform(0.1, 1, (5, 5))
    X = project_reversible(Y, np.ones((5, 5), bool), pi, metric)
    assert_reversible(X, pi)
    assert (metric * (X - Y) ** 2).sum() == pytest.approx(
        least(lambda Z: (metric * (Z - Y) ** 2).sum(), pi), 1e-6
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_root_has_the_least_error(seed):
    P, pi = chain(seed)
    result = root(P, 4, keep_balance=True)
    assert_reversible(result.matrix, pi)
    assert (
        result.error**2
        <= 1.001 * least(lambda X: ((np.linalg.matrix_power(X, 4) - P) ** 2).sum(), pi) + 1e-20
    )


@pytest.mark.parametrize("seed", SEEDS[:1] + SEEDS[3:12])
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "project"}, {"weights": 1 + 9 * np.eye(9)}],
    ids=" ".join,
)
def test_rare_states_and_other_options(options, seed):
    P, pi = chain(seed, 9, decades=10)
    result = root(P, 3, keep_balance=True, **options)
    assert_reversible(result.matrix, pi)
    assert result.error < la.norm(np.eye(9) - P) / 2


def test_a_forbidden_move_forbids_the_move_back():
    X = root(MSM, 5, keep_balance=True, allowed=1 - np.eye(5, k=4)).matrix
    assert_reversible(X, COUNTS.sum(axis=1))
    assert X[0, 4] == X[4, 0] == 0 < root(MSM, 5, keep_balance=True).matrix[4, 0]


def test_an_exact_root_of_two_classes():
    X = la.block_diag(MSM, [[0.9, 0.1], [0.3, 0.7]], 1)
    np.testing.assert_allclose(root(X @ X, 2, keep_balance=True).matrix, X, atol=1e-12)


@pytest.mark.parametrize("given", [MSM.round(4), MSM.astype(np.float32)])
def test_a_rounded_chain_is_taken(given):
    assert detailed_balance(root(given, 5, keep_balance=True).matrix).reversible


@pytest.mark.parametrize("method, given", [("optimize", MSM), ("likelihood", COUNTS)])
def test_generators(method, given):
    rates = generator(given, method=method, keep_balance=True)
    assert_reversible(rates.transition(0.3), COUNTS.sum(axis=1))
    assert rates.error < 1.5 * generator(given, method=method).error


@pytest.mark.parametrize(
    "P, message",
    [
        ([[0.8, 0.15, 0.05], [0.05, 0.8, 0.15], [0.15, 0.05, 0.8]], "the flow from"),
        ([[0.9, 0.1], [0, 1]], "state 0 is left for good"),
    ],
)
def test_a_chain_that_is_not_reversible_is_refused(P, message):
    with pytest.raises(sr.InputError, match=message):
        root(P, 2, keep_balance=True)
