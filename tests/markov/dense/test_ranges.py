"""Ranges hold the truth as often as they say, in every cell, and are no wider than the data require."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
from scipy import stats

from sddroot.io import MatrixFile, read_transitions
from sddroot.markov import generator, root

pytestmark = pytest.mark.filterwarnings("ignore::sddroot.AccuracyWarning")
CASES = Path(__file__).parents[2] / "io" / "cases"
#: Rates a year, and the cases that start in each state. Several cells expect less than one move.
MODELS = {
    "ratings": (
        [[0, 0.08, 0.003, 0.001], [0.03, 0, 0.07, 0.008], [0.002, 0.06, 0, 0.1], [0, 0, 0, 0]],
        [300, 300, 300, 0],
    ),
    "few cases": (
        [[0, 0.1, 0.01, 0.01], [0.1, 0, 0.2, 0.02], [0, 0.1, 0, 0.3], [0, 0, 0, 0]],
        [25, 40, 15, 0],
    ),
    "fast": ([[0, 0.5, 0.02], [0.3, 0, 0.4], [0.01, 0.6, 0]], [200, 150, 100]),
}
FITS = {
    "project": lambda table: root(table, 12, method="project"),
    "root": lambda table: root(table, 12),
    "nearest": generator,
    "likelihood": lambda table: generator(table, method="likelihood"),
}


def counted(counts):
    totals = np.sum(counts, axis=1)
    return MatrixFile((counts + np.diag(totals == 0)) / np.maximum(totals, 1)[:, None], totals=totals)


def coverage(model, fit, trials):
    """For each cell of the rows that were observed, the share of samples whose range holds the truth."""
    rates, totals = map(np.array, MODELS[model])
    Q, rng, held = rates - np.diag(rates.sum(axis=1)), np.random.default_rng(1), []
    truth = la.expm(Q / 12) if fit in ("project", "root") else Q
    for _ in range(trials):
        low, high = FITS[fit](counted(rng.multinomial(totals, la.expm(Q)))).ranges
        held.append((low <= truth) & (truth <= high))
    return np.mean(held, axis=0)[totals > 0]


@pytest.mark.parametrize(
    "model, fit, trials",
    [
        ("ratings", "project", 80),
        ("few cases", "nearest", 80),
        *(pytest.param(model, fit, 300, marks=pytest.mark.slow) for model in MODELS for fit in FITS),
    ],
)
def test_every_cell_is_covered(model, fit, trials):
    assert coverage(model, fit, trials).min() >= stats.binom.ppf(0.001, trials, 0.95) / trials


@pytest.mark.parametrize("moved", [0, 1, 30, 300])
def test_a_whole_period_has_the_limits_of_clopper_and_pearson(moved):
    low, high = root(counted(np.array([[300 - moved, moved], [40, 260]])), 1).ranges
    exact = stats.binomtest(moved, 300).proportion_ci()
    assert (low[0, 1], high[0, 1]) == pytest.approx(exact, abs=0.1 * (exact.high - exact.low))


def test_a_count_of_zero():
    table = read_transitions(CASES / "zero_count_range.csv")
    (low, high), rates = root(table, 12).ranges, generator(table).ranges
    assert low[0, 3] == 0 and high[0, 3] == pytest.approx(1e-3, 0.25)
    assert rates.high[0, 3] == pytest.approx(0.0122, 0.25)
    assert (low[3] == high[3]).all()
    assert root(table, 12, allowed=1 - np.eye(4, k=3)).ranges.high[0, 3] == 0


def test_a_state_that_all_have_left_may_be_left_at_any_rate():
    low, high = generator(counted(np.array([[0, 9, 1], [0, 50, 9], [0, 0, 0]]))).ranges
    assert low[0, 1] == 0 and high[0, 1] == np.inf and high[1, 2] < 0.4


@pytest.mark.parametrize("fit", ["root", "nearest"])
def test_decimal_areas_get_the_width_of_their_rounding(fit):
    table = read_transitions(CASES / "areas_zero_width_range.csv", counts=True)
    areas, rng = table.totals[:, None] * table.matrix, np.random.default_rng(0)
    others = areas + rng.uniform(-0.005, 0.005, (200, 3, 3))
    logs = [la.logm(other / other.sum(axis=1, keepdims=True)).real for other in others]
    results = np.array([la.expm(log / 12) for log in logs] if fit == "root" else logs)
    low, high = FITS[fit](table).ranges
    assert (low <= results).all() and (results <= high).all()
    assert (high - low < 2 * np.ptp(results, axis=0)).all()


def test_a_printed_zero_is_a_rounded_number():
    high = root([[0.9991, 0.0009, 0], [0.1, 0.8999, 0.0001], [0, 0, 1]], 2).ranges.high
    assert high[0, 2] == pytest.approx(0.00005 / 2, 0.05) and not high[2, :2].any()
