import numpy as np
import pytest
import scipy.linalg as la

from sddroot.core.errors import AccuracyWarning, InputError
from sddroot.markov import GENERATOR_METHODS, generator
from tests.markov.chains import KINDS, SWAP, assert_stochastic, awkward_chain, reaches

pytestmark = pytest.mark.filterwarnings("error", "ignore::sddroot.core.errors.AccuracyWarning")
RATES = np.array([[-0.5, 0.5, 0, 0], [0.2, -1.2, 0.9, 0.1], [0, 0.3, -0.7, 0.4], [0, 0, 0, 0]])


@pytest.mark.parametrize("method", [name for name in GENERATOR_METHODS if name != "likelihood"])
def test_a_true_generator_is_recovered(method):
    result = generator(la.expm(RATES), method=method)
    assert np.abs(result.matrix - RATES).max() <= 1e-13
    assert (result.exact, result.method, result.notes) == (True, method, ())
    assert str(result).startswith("Exact generator")
    for t in (0, 1e-300, 0.125, 1, 30):
        assert np.abs(result.transition(t) - la.expm(t * RATES)).max() <= 1e-13


@pytest.mark.parametrize("t", [1e3, 1e18, 1e300])
def test_long_horizons_reach_the_stationary_distribution(t):
    assert np.abs(generator([[0.9, 0.1], [0.3, 0.7]]).transition(t) - [0.75, 0.25]).max() <= 1e-14


@pytest.mark.parametrize("method", ["nearest", "diagonal", "weighted"])
def test_repairs_match_their_closed_forms(method):
    # The first row of the logarithm is (-a, b, a - b), with b > a.
    a, b = -np.log(0.7), 0.3 * np.log(0.7 / 0.6) / 0.1
    rate = {"diagonal": b, "weighted": 2 * a * b / (a + b), "nearest": (a + b) / 2}[method]
    with pytest.warns(AccuracyWarning):
        result = generator([[0.7, 0.3, 0], [0, 0.6, 0.4], [0, 0, 1]], method=method)
    assert np.abs(result.matrix[0] - [-rate, rate, 0]).max() <= 1e-14
    assert "not a generator: row 0, column 2" in result.notes[0]
    assert "No exact generator exists" in result.notes[1]


@pytest.mark.parametrize("method", [name for name in GENERATOR_METHODS if name != "likelihood"])
@pytest.mark.parametrize("kind", KINDS)
def test_awkward_chains_give_valid_generators_and_true_errors(kind, method):
    for n in (1, 3, 6):
        P = awkward_chain(kind, n, seed=n)
        result = generator(P, method=method)
        Q = result.matrix
        rounding = 1e-14 * max(1, np.abs(Q).max())
        assert (Q - np.diag(Q.diagonal())).min() >= 0
        assert np.abs(Q.sum(axis=1)).max() <= rounding
        assert not Q[~reaches(P)].any()
        assert result.error == pytest.approx(la.norm(la.expm(Q) - P), abs=rounding)
        assert_stochastic(result.transition(0.3))


def test_missing_logarithms_are_explained():
    assert "negative eigenvalue" in generator(SWAP).notes[0]
    singular = generator([[0.2, 0.8], [0.2, 0.8]])
    assert "singular" in singular.notes[0]
    assert singular.error <= 1e-14


@pytest.mark.parametrize("t", [-1, np.nan, np.inf, "1", None, [1, 2]])
def test_bad_horizons_are_refused(t):
    with pytest.raises(InputError, match="t must be"):
        generator(np.eye(2)).transition(t)
