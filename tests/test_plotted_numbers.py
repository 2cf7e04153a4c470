"""The numbers that a chart draws, read back from its artists."""

import numpy as np
import pytest

import sddroot as sr
from sddroot import plots


def test_the_band_and_the_lines_of_a_spectrum_lie_at_the_measured_error_and_at_eps():
    graph, alpha = sr.gallery.power_law(150), (0.5, 0.5)
    sparsifier = sr.sparsify(graph, alpha, rng=0)
    axes = plots.spectrum(sparsifier, sr.walk_polynomial(graph, alpha), eps=0.7).axes[0]
    (band,), (eigenvalues, *limits) = axes.patches, axes.lines
    heights = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    assert np.log([heights.min(), heights.max()]) == pytest.approx([-sparsifier.error, sparsifier.error])
    assert heights.min() <= min(eigenvalues.get_ydata()) < max(eigenvalues.get_ydata()) <= heights.max()
    assert sorted(np.log(line.get_ydata()[0]) for line in limits) == pytest.approx([-0.7, 0.7])


def row(condition, tol, setup, product):
    return sr.Row(
        "grid", 100, condition, -1, tol, "schur", setup_seconds=setup, apply_seconds=product, error=tol / 2
    )


def test_a_comparison_draws_the_work_on_the_hardest_matrix_and_the_cost_at_the_least_tolerance():
    rows = row(1e4, 1e-2, 3, 0.03), row(1e4, 1e-6, 4, 0.04), row(10, 1e-2, 1, 0.01), row(10, 1e-6, 2, 0.02)
    figure = plots.comparison(sr.Comparison(rows, seeds=1, draws=50))
    (work,), (cost,) = (axes.lines for axes in figure.axes[2:])
    np.testing.assert_allclose(work.get_xydata(), [[40, 5e-7], [30, 5e-3]])
    np.testing.assert_allclose(cost.get_xydata(), [[10, 2 + 50 * 0.02], [1e4, 4 + 50 * 0.04]])
