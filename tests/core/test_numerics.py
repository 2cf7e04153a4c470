import numpy as np
import pytest

from sddroot import gallery
from sddroot.core import blocks, series
from sddroot.core.inputs import symmetric_split
from sddroot.core.lanczos import spectra, step_of


def diagonal_step(values):
    return step_of(lambda x: blocks.scaled(x, values))


@pytest.mark.parametrize("seed", range(10))
def test_the_lanczos_interval_holds_a_prescribed_spectrum_at_every_step(seed):
    rng = np.random.default_rng(seed)
    values = np.r_[rng.uniform(1, 5, 20_000), rng.uniform(0.5, 1), rng.uniform(5, 5.5)]
    for spectrum in spectra(diagonal_step(values), rng.standard_normal((len(values), 1))):
        assert spectrum.low - 1e-12 <= values.min() <= spectrum.seen_low + 1e-12
        assert spectrum.seen_high - 1e-12 <= values.max() <= spectrum.high + 1e-12
        if spectrum.steps > 60:
            break
    assert spectrum.condition < 1.05 * spectrum.seen_condition


def test_lanczos_keeps_reporting_however_long_it_runs():
    values, last = np.geomspace(1e-8, 1, 3000), 0
    for spectrum in spectra(diagonal_step(values), np.random.default_rng(0).standard_normal((3000, 1))):
        assert spectrum.steps <= 1.1 * last + 2
        if (last := spectrum.steps) > 1500:
            break
    assert last > 1500


@pytest.mark.parametrize("exponent", [-1, -0.5, 0.3])
@pytest.mark.parametrize(("condition", "tol"), [(1.001, 1e-9), (8, 1e-2), (8, 1e-10), (1e4, 1e-6)])
def test_a_series_is_as_good_as_it_says(exponent, condition, tol):
    fitted, error = series.approximate(lambda t: t**exponent, 0.3, 0.3 * condition, tol)
    points = np.geomspace(0.3, 0.3 * condition, 5000)
    applied = fitted.apply(diagonal_step(points), np.ones((5000, 1)))[:, 0]
    assert np.abs(np.log(applied / points**exponent)).max() <= error + 1e-14 <= tol + 1e-14
    assert fitted.degree <= 1.5 * series.expected_degree(condition, tol) + 2


def test_a_product_matches_scipy_and_does_not_depend_on_the_block():
    matrix = gallery.sddm(gallery.power_law(50_000), 0.1)
    split, x = symmetric_split(matrix), np.random.default_rng(0).random((50_000, 5))
    together = (split @ blocks.pack(x))[:, :5]
    assert np.allclose(together, matrix @ x)
    assert np.array_equal(together[:, 3:4], split @ blocks.pack(x[:, 3:4]))


def test_a_block_is_recycled_only_after_its_last_view():
    with blocks.recycling(spare := []):
        view = blocks.empty(100_000, 8)[5:].T[2]
        other = blocks.empty(100_000, 8)
        assert not spare and not np.shares_memory(view, other)
        del view
        assert np.shares_memory(spare[0], blocks.empty(100_000, 8))


@pytest.mark.parametrize(("low", "high"), [(0.5, 1.1), (0.9, 2.0), (0.2, 0.4), (3.0, 4.0)])
def test_the_error_of_a_spectrum_is_that_of_its_farther_end(low, high):
    start = np.random.default_rng(0).standard_normal((500, 1))
    estimates = spectra(diagonal_step(np.linspace(low, high, 500)), start)
    spectrum = next(estimate for estimate in estimates if estimate.steps > 150)
    truth = np.abs(np.log([low, high])).max()
    assert truth - 1e-12 <= spectrum.error <= 1.01 * truth
