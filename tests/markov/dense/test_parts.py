"""The slopes and losses behind a fit and its ranges, against differences and SciPy."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg as la
from scipy import optimize, stats

import sddroot as sr
from sddroot.markov.dense import resampling
from sddroot.markov.dense.functions import Logarithm, PrincipalRoot
from sddroot.markov.dense.losses import Deviance, log_likelihood

COUNTS = np.array([[70, 20, 10], [3, 24, 3], [10, 90, 300]])
TOTALS = COUNTS.sum(axis=1)
P = COUNTS / TOTALS[:, None]
OTHER = 0.7 * P + 0.1


@pytest.mark.parametrize(
    ("function", "reference"),
    [(Logarithm(), la.logm), (PrincipalRoot(3), lambda table: la.fractional_matrix_power(table, 1 / 3))],
)
def test_the_slope_of_an_entry_is_that_of_one_more_move_into_its_cell(function, reference):
    (values,), (slopes,), _ = resampling._with_slopes(function, P[None])
    assert values == pytest.approx(reference(P).real)
    for i, j in np.ndindex(3, 3):
        step = 1e-6 * np.outer(np.eye(3)[i], np.eye(3)[j] - P[i])
        change = reference(P + step) - reference(P - step)
        assert slopes[i, j] == pytest.approx(change[i, j].real / 2e-6, rel=1e-6)


def test_a_mode_that_the_rounding_hides_may_decay_at_any_rate_that_it_allows():
    mixing = np.array([[-0.5, 0.5], [0.5, -0.5]])
    rivals = Logarithm().rivals(12 * mixing, 1e-4)
    assert np.allclose(rivals, [np.log(1e4) * mixing, np.log(2**52) * mixing])
    assert Logarithm().rivals(9 * mixing, 1e-4) == []


def test_the_deviance_has_the_gradient_that_it_states():
    loss = Deviance(P, TOTALS)
    expected = optimize.approx_fprime(OTHER.ravel(), lambda table: loss(table.reshape(3, 3))[0])
    assert loss(OTHER)[1].ravel() == pytest.approx(expected, abs=1e-6)


def test_the_likelihood_ratio_of_two_tables_is_the_multinomial_one():
    chain = SimpleNamespace(matrix=P, totals=TOTALS)
    own, other = (sum(map(stats.multinomial.logpmf, COUNTS, TOTALS, table)) for table in (P, OTHER))
    assert log_likelihood(chain, P) - log_likelihood(chain, OTHER) == pytest.approx(own - other)


def test_a_slight_drift_is_not_taken_for_rounding():
    drift = 1e-5 * np.pi * (np.roll(np.eye(3), 1, axis=1) - np.roll(np.eye(3), -1, axis=1))
    with pytest.raises(sr.InputError, match="needs a reversible chain"):
        sr.markov.root(0.1 + 0.7 * np.eye(3) + drift, 2, keep_balance=True)
