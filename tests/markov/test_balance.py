import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from sddroot.markov import detailed_balance
from tests.markov.chains import scaled

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("form", [np.array, sp.csc_array])
def test_a_walk_on_a_graph_is_stationary_at_its_degrees(form, seed):
    rng = np.random.default_rng(seed)
    blocks = []
    for n in (1, 7, 12):
        W = 10.0 ** rng.uniform(-9, 0, (n, n)) * ((rng.random((n, n)) < 0.2) + np.eye(n) + np.eye(n, k=1))
        blocks.append(W + W.T)
    expected = np.concatenate([W.sum(axis=1) / W.sum() * len(W) / 20 for W in blocks])
    order = rng.permutation(20)
    result = detailed_balance(form(scaled(la.block_diag(*blocks))[np.ix_(order, order)]))
    assert result.reversible
    assert result.defect <= 1e-13
    assert np.abs(result.stationary / expected[order] - 1).max() <= 1e-13


def test_a_long_drift_keeps_its_logarithms():
    n = 200_000
    stay = np.r_[0.1, np.zeros(n - 2), 0.9]
    result = detailed_balance(sp.diags_array([0.1, stay, 0.9], offsets=[-1, 0, 1], shape=(n, n)))
    expected = np.log(8 / 9) - np.log(9) * np.arange(n)[::-1]
    assert np.abs(result.log_stationary - expected).max() <= 1e-9
    assert result.stationary.sum() == pytest.approx(1, abs=1e-14)


def test_the_defect_is_the_imbalance_around_a_cycle():
    P = [[0.5, 0.3, 0.2], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]]
    result = detailed_balance(P)
    assert (result.reversible, result.stationary, result.log_stationary) == (False, None, None)
    assert result.defect == pytest.approx(1 - (0.2 / 0.3) ** 3, abs=1e-14)
    assert result.worst_pair == (1, 2)
    assert detailed_balance(P, tol=0.75).reversible


def test_a_move_with_no_way_back_is_named():
    result = detailed_balance([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0.1, 0.9]])
    assert (result.reversible, result.defect, result.worst_pair) == (False, 1, (2, 1))


def test_a_chain_that_never_moves():
    result = detailed_balance(sp.eye_array(4))
    assert (result.reversible, result.defect, result.worst_pair) == (True, 0, None)
    assert result.stationary == pytest.approx([0.25] * 4, abs=1e-15)
