"""Roots and generators under rules, against a general optimiser; ratios; and how well the data determine a root."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import minimize

import sddroot as sr
from sddroot.markov import generator, root
from sddroot.markov.dense.horizons import Exponential, power_of

pytestmark = pytest.mark.filterwarnings("ignore::sddroot.AccuracyWarning")


def case(name):
    return sr.io.read_transitions(Path(__file__).parents[2] / "io" / "cases" / f"{name}.csv")


FIVE_YEARS = case("pd_five_year").matrix
BANDED = (np.abs(np.subtract.outer(range(5), range(5))) <= 1) | (np.arange(5) == 4)


def by_slsqp(P, whole, start, keep_absorption=False, monotone=False, allowed=True, weights=1.0):
    """The least error over the rates or chances of moving. The last state is absorbing."""
    free = (allowed & ~np.eye(5, dtype=bool)) & (np.arange(5) < 4)[:, None]

    def moves(x):
        Q = np.zeros((5, 5))
        Q[free] = x
        return Q - np.diag(Q.sum(axis=1))

    rules = [{"type": "eq", "fun": lambda x: (whole(moves(x)) - P)[:4, 4]}] * keep_absorption
    rules += [{"type": "ineq", "fun": lambda x: np.diff(moves(x)[:4, 4])}] * monotone
    options = {
        "bounds": [(0, None)] * free.sum(),
        "constraints": rules,
        "options": {"ftol": 1e-15, "maxiter": 500},
    }
    return (
        minimize(
            lambda x: ((weights * (whole(moves(x)) - P)) ** 2).sum(), start[free], method="SLSQP", **options
        ).fun
        ** 0.5
    )


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"keep_absorption": True},
        {"keep_absorption": True, "monotone": True},
        {"allowed": BANDED, "monotone": True},
        {"weights": 1 / np.maximum(FIVE_YEARS, 0.003)},
    ],
    ids=lambda rules: " ".join(rules) or "none",
)
def test_rules_hold_at_the_least_error(rules, continuous):
    P = FIVE_YEARS
    whole = la.expm if continuous else lambda Q: np.linalg.matrix_power(np.eye(5) + Q, 5)
    result = generator(P, method="optimize", **rules) if continuous else root(P, 5, **rules)
    Q = result.matrix - (not continuous) * np.eye(5)
    assert (Q - np.diag(Q.diagonal())).min() >= 0 and np.abs(Q.sum(axis=1)).max() < 1e-14
    assert not Q[~rules.get("allowed", BANDED | True)].any() and result.error == pytest.approx(
        la.norm(whole(Q) - P)
    )
    assert not rules.get("keep_absorption") or np.abs(whole(Q) - P)[:, 4].max() < 1e-12
    assert not rules.get("monotone") or np.diff(Q[:4, 4]).min() > -1e-14
    ours = la.norm(rules.get("weights", 1) * (whole(Q) - P))
    assert ours <= 1.001 * by_slsqp(P, whole, P / (1 if continuous else 5), **rules)


def test_the_five_year_table():
    with pytest.warns(sr.AccuracyWarning) as caught:
        usual = root(FIVE_YEARS, 5)
        root(FIVE_YEARS, 5, keep_absorption=True)
    said = " ".join(str(warning.message) for warning in caught)
    assert (
        "0.01, and comes back as 0.00461" in said
        and "keep_absorption=True" in said
        and "monotone=True" in said
    )
    kept = root(FIVE_YEARS, 5, keep_absorption=True, monotone=True)
    np.testing.assert_allclose(kept.matrix[:4, 4], [0.00191, 0.00191, 0.00235, 0.0628], 3e-3)
    assert (usual.error, kept.error) == pytest.approx((0.1178, 0.1199), abs=5e-5)
    relative = root(FIVE_YEARS, 5, weights="relative").matrix
    np.testing.assert_allclose(
        relative, root(FIVE_YEARS, 5, weights=1 / np.maximum(FIVE_YEARS, 0.003)).matrix, atol=1e-9
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.sweep
def test_random_rating_tables(seed):
    rng, n = np.random.default_rng(seed), 7
    P = (
        np.exp(-1.5 * np.abs(np.subtract.outer(range(n), range(n)))) * rng.random((n, n)) ** 2
        + np.eye(n) * 0.5
    )
    P[-2:] = np.eye(n)[-2:]  # two ways out
    P[0, -1] *= seed % 2
    P /= P.sum(axis=1, keepdims=True)
    X = root(P, 12, keep_absorption=True).matrix
    assert X.min() >= 0 and np.abs(np.linalg.matrix_power(X, 12) - P)[:, -2:].max() < 1e-12
    rates = generator(P, method="optimize")
    assert rates.error <= generator(P).error + 1e-12
    assert root(P, 12).error <= la.norm(np.linalg.matrix_power(rates.transition(1 / 12), 12) - P) + 1e-12


CONSTRAINED = {
    "root": lambda P, **rules: root(P, 12, **rules),
    "generator": lambda P, **rules: generator(P, method="optimize", **rules),
}


@pytest.mark.parametrize("fit", CONSTRAINED.values(), ids=CONSTRAINED)
def test_a_constraint_that_changes_the_model_is_warned_of(fit):
    with pytest.warns(sr.AccuracyWarning, match=r"'A' to 'D' within 30 periods from 0.0465 to 0,.*printed 0"):
        fit(case("zero_pd_keep_absorption"), keep_absorption=True)
    with pytest.warns(sr.AccuracyWarning, match=r"not in order of risk.*'AA', 'A', 'BBB', 'BB', 'B'\."):
        fit(case("alphabetical_monotone"), monotone=True)


def test_a_tiny_chance_cuts_off_moves_as_a_zero_does():
    P = case("zero_pd_keep_absorption").matrix
    P[0, 3] = 1e-6
    with pytest.warns(sr.AccuracyWarning, match="within 30 periods"):
        root(P, 12, keep_absorption=True)


@pytest.mark.filterwarnings("error")
def test_the_remedies_for_a_changed_model_keep_it():
    order = [1, 0, 4, 3, 2, 5]
    ranked = case("alphabetical_monotone").matrix[np.ix_(order, order)]
    assert np.linalg.matrix_power(root(ranked, 12, monotone=True).matrix, 12)[2, 5] == pytest.approx(
        0.005, 0.1
    )
    P = case("zero_pd_keep_absorption").matrix
    P[0, 3] = 4e-5
    X = root(P, 12, keep_absorption=True).matrix
    assert np.linalg.matrix_power(X, 360)[0, 3] == pytest.approx(0.0465, 0.05)


def test_a_stationary_distribution_with_a_mask():
    P = np.array([[0.5, 0.4, 0.1], [0.2, 0.6, 0.2], [0.1, 0.5, 0.4]])
    labelled = pd.DataFrame(P, *[list("abc")] * 2)
    mask = pd.DataFrame([[1, 1, 0], [1, 1, 1], [0, 1, 1]], *[list("abc")] * 2).loc[list("bca"), list("cab")]
    X, pi = (
        root(labelled, 4, keep_stationary=True, allowed=mask).matrix.to_numpy(),
        np.linalg.matrix_power(P, 99)[0],
    )
    assert X[0, 2] == X[2, 0] == 0 and np.abs(pi @ X - pi).max() < 1e-13 and X[0, 1] > 0.1


@pytest.mark.parametrize(
    "P, options, message",
    [
        (
            FIVE_YEARS,
            {"keep_absorption": True, "allowed": np.eye(5)},
            "keep_absorption and allowed cannot both",
        ),
        (FIVE_YEARS, {"allowed": 1 - np.eye(5)}, "allowed leaves state 4"),
        (
            [[0.5, 0, 0.5], [0, 0.9, 0.1], [0, 0, 1]],
            {"keep_absorption": True, "monotone": True},
            "keep_absorption together with monotone",
        ),
        ([[0.5, 0.5], [0.1, 0.9]], {"monotone": True}, "needs an absorbing state"),
        (FIVE_YEARS, {"monotone": True, "method": "project"}, 'method="optimize"'),
        (FIVE_YEARS, {"weights": "absolute"}, "Pass 'relative'"),
        (FIVE_YEARS, {"weights": np.ones(5)}, "P's shape"),
    ],
)
def test_rules_that_cannot_be_met(P, options, message):
    with pytest.raises(sr.InputError, match=message):
        root(P, 4, **options)


@pytest.mark.parametrize("horizon", [power_of(13), power_of(2.5), power_of(0.4), Exponential(5.0)])
@pytest.mark.parametrize("defective", [False, True])
def test_derivatives(horizon, defective):
    rng = np.random.default_rng(0)
    X = 0.7 * np.eye(4) + 0.3 * (np.eye(4)[[1, 2, 3, 3]] if defective else rng.dirichlet(np.ones(4), 4))
    back, step = rng.normal(size=(2, 4, 4))
    slope = np.vdot(back, horizon(X + 1e-5 * step)[0] - horizon(X - 1e-5 * step)[0]) / 2e-5
    assert np.vdot(horizon(X)[1](back), step) == pytest.approx(slope, rel=1e-3)


def test_a_ratio():
    yearly = case("long_horizon_true_1y").matrix
    for q, given, wanted in [(5 / 2, 5, 2), (Fraction(5, 2), 5, 2), (2 / 5, 2, 5)]:
        result = root(np.linalg.matrix_power(yearly, given), q)
        assert result.exact and np.allclose(result.matrix, np.linalg.matrix_power(yearly, wanted), atol=1e-9)
    rough = root(FIVE_YEARS, 5 / 2)
    assert rough.error == pytest.approx(la.norm(la.fractional_matrix_power(rough.matrix, 2.5) - FIVE_YEARS))
    assert rough.error < min(root(FIVE_YEARS, 5).error, root(FIVE_YEARS, 5 / 2, method="project").error)


def test_long_horizons_do_not_determine_the_year():
    yearly = case("long_horizon_true_1y").matrix
    for years in (20, 50):
        with pytest.warns(sr.AccuracyWarning, match="not determined"):
            result = root(case(f"long_horizon_{years}y"), years)
        assert result.exact and "Least certain" in str(result)
        assert (result.ranges.low - 1e-3 <= yearly).all() and (yearly <= result.ranges.high + 1e-3).all()


def test_a_local_minimum_is_left():
    assert root(case("local_minimum_q2"), 2).error < 0.4045


def test_a_large_chain_that_is_not_reversible():
    rng, n = np.random.default_rng(0), 510
    counts = rng.poisson(40 * np.exp(-np.abs((np.subtract.outer(range(n), range(n)) + 0.4) / 1.2)))
    P = counts / counts.sum(axis=1, keepdims=True)
    result = root(sp.csr_array(P), 2)
    assert result.matrix.min() >= 0 and result.error == pytest.approx(
        la.norm(result.matrix @ result.matrix - P)
    )
    assert result.error < root(P, 2, method="project").error


@pytest.mark.slow
def test_the_estimated_chain(data):
    result = root(chain := sr.io.read_transitions(data.parent / "cases/tables/estimated_msm_counts.mtx"), 12)
    assert result.matrix.min() >= 0 and np.allclose(result.matrix.sum(axis=1), 1)
    assert result.error == pytest.approx(
        la.norm(np.linalg.matrix_power(result.matrix, 12) - chain.matrix.toarray())
    )


@pytest.mark.parametrize("stay, named", [(0.6, True), (0.5, False), (0.2, False)])
def test_a_chain_that_is_too_large_is_sent_only_where_it_is_taken(stay, named):
    P = stay * sp.eye_array(2001) + (1 - stay) * sp.eye_array(2001, format="csr")[np.roll(range(2001), 1)]
    with pytest.raises(sr.InputError, match="at most 2,000") as refusal:
        root(P, 2)
    assert ("markov.power" in str(refusal.value)) == named
    assert not named or sr.markov.power(P, 0.5).error <= 1e-6
