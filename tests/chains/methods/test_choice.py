from functools import reduce
from itertools import permutations

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import signal
from scipy.sparse.linalg import eigsh

import sddroot as sr
from sddroot import gallery
from sddroot.chains.methods import schur
from sddroot.chains.methods.choice import choose, forecasts
from sddroot.chains.request import Request
from sddroot.core.inputs import symmetric_split
from sddroot.solvers import cholesky
from sddroot.solvers.diagonal import slack_bound
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.fill import guess_fill, has_hubs


def request_for(draws):
    return Request("auto", 1e-6, draws, np.random.default_rng(0))


def test_auto_chooses_by_the_problem_and_says_why(monkeypatch):
    cube, square = gallery.sddm(gallery.grid((36, 36, 36), decades=6)), gallery.sddm(gallery.grid2d(150))
    assert sr.inverse_sqrt(cube, draws=1).method == "schur"
    network = sr.inverse_sqrt(gallery.sddm(gallery.power_law(20_000)))
    assert network.method == "newton" and "one triangular step" in network.reason
    many = sr.inverse_sqrt(square, draws=10_000)
    assert many.method == "exact" and "chose exact for 10000 draws" in str(many)
    monkeypatch.setattr(cholesky, "MAX_NONZEROS", 2e5)
    cramped = sr.inverse_sqrt(square, draws=10_000)
    assert cramped.method == "schur" and "would not fit" in cramped.reason


def with_cells_joined(shape, simplices):
    """The matrix of linear elements on a box of simplices, or of cubes. Both have edges along the diagonals."""
    if simplices:
        cells = sr.Mesh.box([0] * len(shape), [1] * len(shape), shape).cells
        edges = np.concatenate([cells[:, pair] for pair in permutations(range(len(shape) + 1), 2)])
        return gallery.sddm(sp.csr_array((np.ones(len(edges)), edges.T)))
    joined = sp.triu(reduce(sp.kron, [gallery.path(side) + sp.eye_array(side) for side in shape]), 1)
    return gallery.sddm(sp.csr_array(joined + joined.T))


@pytest.mark.parametrize("simplices", [True, False])
@pytest.mark.parametrize("shape", [(27, 27, 27), (30, 31, 32), (50, 50, 12), (150, 150)])
def test_the_guess_of_the_fill_is_near_the_count_where_the_layers_bend(shape, simplices):
    split = symmetric_split(with_cells_joined(shape, simplices))
    guess, true = guess_fill(split), cholesky.analyze(split).columns.fill
    assert 0.5 < guess.nonzeros / true.nonzeros < 2 and 1 / 3 < guess.flops / true.flops < 3


@pytest.mark.parametrize("links", [2, 5, 12])
def test_the_guess_for_a_graph_with_hubs_is_a_bound(links):
    split = symmetric_split(gallery.sddm(gallery.power_law(3000, links, 0)))
    assert has_hubs(split) and guess_fill(split).flops >= cholesky.analyze(split).columns.fill.flops


def test_such_a_bound_is_not_given_as_a_prediction():
    split = symmetric_split(gallery.sddm(gallery.power_law(20_000) + 1e6 * gallery.path(20_000), 20))
    assert "exact at most" in choose(split, request_for(1)).reason


@pytest.mark.parametrize(("width", "noise"), [(5, 1e-4), (5, 1e-5), (7, 1e-4)])
def test_large_row_sums_do_not_pass_for_slack_among_positive_entries(width, noise):
    """Those of a deblurring precision are as large as its diagonal, yet the diagonal is a poor factor of it."""
    line = sp.diags_array(
        list(signal.windows.gaussian(width, width / 6)), offsets=np.arange(width) - width // 2, shape=(48, 48)
    )
    blur = sp.kron(line, line) / line.sum(axis=1).max() ** 2
    matrix = 10 * gallery.laplacian(gallery.grid2d(48)) + blur.T @ blur / noise
    scaling = sp.diags_array(matrix.diagonal() ** -0.5)
    ends = [eigsh(scaling @ matrix @ scaling, 1, sigma=shift, tol=1e-3)[0][0] for shift in (0, 1e3)]
    assert slack_bound(symmetric_split(matrix)) >= ends[1] / ends[0]
    factor = sr.inverse_sqrt(matrix, draws=8, rng=0)
    assert factor.method == "exact" or factor.degree < 40


def test_auto_chooses_newton_for_many_draws_on_a_large_even_cube():
    matrix = gallery.sddm(gallery.grid3d(64))
    factor, z = sr.inverse_sqrt(matrix, draws=64, rng=0), np.random.default_rng(0).standard_normal(64**3)
    assert factor.method == "newton"
    assert np.linalg.norm(factor.T @ (matrix @ (factor @ z)) - z) <= factor.error * np.linalg.norm(z)


def test_weights_over_decades_count_against_the_newton_chain():
    def newton_seconds(decades):
        split = symmetric_split(gallery.sddm(gallery.grid((30, 30, 30), decades=decades)))
        return forecasts(split, request_for(64))["newton"].seconds

    assert newton_seconds(6) > 1.1 * newton_seconds(0)


@pytest.mark.parametrize(
    "source",
    ["grid2d:100", "grid3d:22", "nearest_neighbours:10000", "power_law:10000", "star_of_cliques:30,40"],
)
def test_the_expected_size_of_an_elimination_is_near_the_true_one(source):
    split = symmetric_split(gallery.from_name(source).matrix)
    assert 0.5 < schur.expected_entries(split) / len(eliminate(split, np.random.default_rng(0)).indices) < 3.2
