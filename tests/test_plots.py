import os

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from matplotlib.text import Text

import sddroot as sr
from sddroot import plots
from sddroot.comparison import compare
from sddroot.core.whitening import Level

POINTS = np.random.default_rng(0).random((24, 3))


@pytest.mark.parametrize(
    "layout",
    [{}, *({"shape": shape} for shape in [(24,), (1, 24), (4, 6), (2, 3, 4)])]
    + [{"coordinates": POINTS[:, :d]} for d in (1, 2, 3)],
)
def test_every_layout_renders(layout):
    plots.fields(POINTS.T[:2] - 0.5, **layout).draw_without_rendering()
    plots.moments(np.zeros(24), np.ones(24), **layout).draw_without_rendering()


def test_a_grid_is_row_major_and_draws_share_their_scale():
    values = np.arange(48.0).reshape(2, 24)
    first, second = (axes.images[0] for axes in plots.fields(values, shape=(4, 6)).axes[:2])
    assert np.array_equal(second.get_array(), values[1].reshape(4, 6))
    assert first.get_clim() == second.get_clim() == (0, 47)


def test_a_line_follows_its_coordinates():
    line = plots.fields([30, 10, 20], coordinates=[3, 1, 2]).axes[0].lines[0]
    assert line.get_xydata().tolist() == [[1, 10], [2, 20], [3, 30]]


@pytest.mark.parametrize("layout", [{"shape": (5, 5)}, {"coordinates": POINTS[:5]}])
def test_a_layout_of_another_size_is_refused(layout):
    with pytest.raises(sr.InputError, match="24"):
        plots.fields(np.ones(24), **layout)


def test_labels_are_not_mathtext():
    labels = [r"$\nosuch$", "$1 to $5"]
    figure = plots.heat_map([[0.25, 0.75], [0, 1]], labels, title="$_$")
    figure.draw_without_rendering()
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == labels
    assert {text.get_position(): text.get_text() for text in figure.axes[0].texts}[1, 0] == "0.7500"


def test_a_large_heat_map_loses_no_entry():
    matrix = sp.coo_array(([-5.0, 1.0], ([999_999, 0], [0, 0])), shape=(10**6, 10**6))
    cells = plots.heat_map(matrix).axes[0].images[0].get_array()
    assert (cells[-1, 0], cells[0, 0], cells.count()) == (-5, 1, 2)


@pytest.mark.parametrize("dense_rows", [1500, 0])
def test_the_spectrum_reaches_the_true_ends(monkeypatch, dense_rows):
    monkeypatch.setattr("sddroot.plots.spectra.DENSE_ROWS", dense_rows)
    graph, alpha = sr.gallery.power_law(150), (0.5, 0.5)
    sparsifier, exact = sr.sparsify(graph, alpha, rng=0), sr.walk_polynomial(graph, alpha)
    truth = scipy.linalg.eigvalsh(sparsifier.matrix.toarray()[1:, 1:], (exact @ np.eye(150))[1:, 1:])
    drawn = np.concatenate([line.get_ydata() for line in plots.spectrum(sparsifier, exact).axes[0].lines])
    assert [drawn.min(), drawn.max()] == pytest.approx(truth[[0, -1]], rel=0.01)


def test_contraction_shows_gaps_or_vertices():
    matrix = sr.gallery.sddm(sr.gallery.grid2d(8))
    for method, measure in ("newton", "gap"), ("schur", "vertices"):
        levels = sr.inverse_sqrt(matrix, method=method, rng=0).levels
        line = plots.contraction({method: levels}).axes[0].lines[0]
        assert list(line.get_ydata()) == [getattr(level, measure) for level in levels]


def test_a_comparison_of_failures_still_renders():
    figure = plots.comparison(compare("grid2d:5", tol=1e-18, methods=["schur"], seeds=1))
    figure.draw_without_rendering()
    assert figure.axes[2].texts[0].get_text() == "no method succeeded"


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")])
def test_the_extension_chooses_the_format(tmp_path, name, start):
    plots.save(plots.resistances([0, 1, 2, np.inf]), tmp_path / name)
    assert os.listdir(tmp_path) == [name] and (tmp_path / name).read_bytes().startswith(start)


DOLLARS = r"_$5_$10 $\bad$"
LEVELS = [Level(9, 12, 0.9), Level(4, 5, 0.5)]


@pytest.mark.parametrize(
    "draw, places",
    [
        (lambda: plots.heat_map(np.eye(2), [DOLLARS, "b"], title=DOLLARS, axes=(DOLLARS, DOLLARS)), 5),
        (lambda: plots.fields(POINTS.T[:2], name=DOLLARS), 3),
        (lambda: plots.fields(POINTS.T[:2], shape=(4, 6), name=DOLLARS), 2),
        (lambda: plots.contraction({DOLLARS: LEVELS, "b": LEVELS}), 1),
    ],
    ids=["heat map", "lines", "maps", "contraction"],
)
def test_the_users_text_stays_text(draw, places):
    figure = draw()
    figure.draw_without_rendering()
    shown = [text for text in figure.findobj(Text) if text.get_visible() and DOLLARS in text.get_text()]
    assert len(shown) == places
    assert not any(text.get_parse_math() for text in shown)
