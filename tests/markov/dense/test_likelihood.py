"""The likeliest generator of a table of counts, against a plain EM iteration and a general optimiser."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
from scipy.optimize import minimize
from scipy.special import xlogy

import sddroot as sr
from sddroot.markov import generator

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:exp\\(Q\\) differs", "ignore:the rows are not in order", "ignore:keep_absorption changes"
)
SEEDS = [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 40))]


def with_diagonal(rates):
    rates = rates - np.diag(rates.diagonal())
    return rates - np.diag(rates.sum(axis=1))


def log_likelihood(counts, Q):
    return xlogy(counts, np.maximum(la.expm(Q), 1e-300)).sum()


def by_em(counts, steps):
    """Each rate becomes its expected number of jumps over the expected time in its state."""
    n = len(counts)
    Q = with_diagonal(np.outer(counts.any(axis=1), np.full(n, 0.3 / n)))
    for _ in range(steps):
        ratios = counts / np.maximum(la.expm(Q), 1e-300)
        integral = la.expm(np.block([[Q.T, ratios / counts.sum()], [0 * Q, Q.T]]))[:n, n:]
        Q = with_diagonal(Q * integral / np.maximum(integral.diagonal(), 1e-300)[:, None])
    return Q


def sample(seed, n=5):
    rng = np.random.default_rng(seed)
    Q = with_diagonal(0.4 * rng.random((n, n)) ** 3 * (rng.random((n, n)) < 0.7) + 0.02)
    Q[-1] = 0
    counts = rng.multinomial(rng.integers(30, 800, n), np.maximum(la.expm(Q), 0))
    counts[-1] = 0
    return counts


def test_public_counts_against_em(data):
    table = sr.io.read_transitions(data / "transitions" / "cerep_sp2000_counts.csv")
    counts = (table.totals[:, None] * table.matrix).round()
    Q, reference = generator(table, method="likelihood").matrix, by_em(counts, 2000)
    np.testing.assert_allclose(Q, reference, atol=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_sparse_counts_against_em(seed):
    counts = sample(seed)
    Q, reference = generator(counts, method="likelihood").matrix, by_em(counts, 1000)
    assert log_likelihood(counts, Q) >= log_likelihood(counts, reference) - 1e-6
    np.testing.assert_allclose(Q, reference, atol=1e-3)


@pytest.mark.parametrize("seed", SEEDS[:1] + SEEDS[3:12])
@pytest.mark.parametrize("rule", ["keep_absorption", "monotone", "allowed", "keep_stationary"])
def test_constraints_hold_at_the_greatest_likelihood(rule, seed):
    counts = sample(seed) + 1
    counts[-1] = [5, 0, 9, 1, 40] if rule == "keep_stationary" else 0
    P = counts + np.diag(~counts.any(axis=1))
    P = P / P.sum(axis=1, keepdims=True)
    allowed = np.ones((5, 5), bool)
    allowed[[0, 1], counts[:2].argmin(axis=1)] = rule != "allowed"  # the rarest move of two rows
    free = allowed & ~np.eye(5, dtype=bool) & counts.any(axis=1)[:, None]
    kind, miss = {
        "keep_absorption": ("eq", lambda Q: (la.expm(Q) - P)[:4, 4]),
        "monotone": ("ineq", lambda Q: np.diff(Q[:4, 4])),
        "allowed": ("ineq", lambda Q: 1e-15 - Q[~allowed].sum(keepdims=True)),
        "keep_stationary": ("eq", lambda Q: (np.linalg.matrix_power(P, 9999)[0] @ Q)[:4]),
    }[rule]

    def rates(x):
        Q = np.zeros((5, 5))
        Q[free] = x
        return with_diagonal(Q)

    warnings.filterwarnings("ignore", "Values in x were outside bounds")  # from SLSQP in SciPy 1.15
    best = minimize(
        lambda x: -log_likelihood(counts, rates(x)) / counts.sum(),
        P[free] + 0.01,
        method="SLSQP",
        bounds=[(1e-10, None)] * free.sum(),
        constraints={"type": kind, "fun": lambda x: miss(rates(x))},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    Q = generator(counts, method="likelihood", **{rule: allowed if rule == "allowed" else True}).matrix
    assert (-np.abs(miss(Q)) if kind == "eq" else miss(Q)).min() > -1e-11
    assert best.success and log_likelihood(counts, Q) >= log_likelihood(counts, rates(best.x)) - 1e-3


def test_two_states_have_a_closed_form():
    result = generator(pd.DataFrame([[70, 30], [0, 0]], *[["well", "dead"]] * 2), method="likelihood")
    assert result.matrix.loc["well", "dead"] == pytest.approx(-np.log(0.7))
    assert result.ranges.low.loc["well", "dead"] < -np.log(0.7) < result.ranges.high.loc["well", "dead"]


@pytest.mark.parametrize(
    "counts", [[[0, 30], [0, 0]], [[10, 30], [30, 10]], [[0, 7, 3], [0, 8, 2], [0, 0, 0]]]
)
def test_a_rate_without_an_upper_limit_is_warned_of(counts):
    with pytest.warns(sr.AccuracyWarning, match="no upper limit"):
        generator(counts, method="likelihood")


@pytest.mark.parametrize(
    "counts, options, message",
    [
        ([[0.9, 0.1], [0.2, 0.8]], {}, "needs counts"),
        ([[9, 1], [2, 8]], {"weights": "relative"}, "Leave the weights out"),
        ([[9, 1], [2, 8]], {"allowed": [[1, 0], [1, 1]]}, "from 0 to 1 were counted"),
        ([[9, -1], [2, 8]], {}, "negative"),
    ],
)
def test_refusals(counts, options, message):
    with pytest.raises(sr.InputError, match=message):
        generator(counts, method="likelihood", **options)
