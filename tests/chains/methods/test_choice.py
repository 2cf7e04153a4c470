import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from sddroot.chains.methods import schur
from sddroot.chains.methods.choice import choose, forecasts
from sddroot.chains.request import Request
from sddroot.core.inputs import symmetric_split
from sddroot.solvers import cholesky
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.fill import guess_fill


def test_auto_chooses_by_the_problem_and_says_why(monkeypatch):
    cube, square = gallery.sddm(gallery.grid((36, 36, 36), decades=6)), gallery.sddm(gallery.grid2d(150))
    assert sr.inverse_sqrt(cube, draws=1).method == "schur"
    assert sr.inverse_sqrt(gallery.sddm(gallery.power_law(20_000))).method == "diagonal"
    many = sr.inverse_sqrt(square, draws=10_000)
    assert many.method == "exact" and "chose exact for 10000 draws" in str(many)
    monkeypatch.setattr(cholesky, "MAX_NONZEROS", 2e5)
    cramped = sr.inverse_sqrt(square, draws=10_000)
    assert cramped.method == "schur" and "would not fit" in cramped.reason


@pytest.mark.parametrize("shape", [(27, 27, 27), (30, 31, 32)])
def test_a_poor_guess_of_the_fill_does_not_rule_out_the_exact_factor_for_a_long_job(shape):
    """Diagonal edges bend the breadth-first layers round a corner, and make them thrice as wide as a cut."""
    pattern = sr.Mesh.box([0] * 3, [1] * 3, shape).cells
    edges = np.concatenate([pattern[:, [i, j]] for i in range(4) for j in range(4) if i != j])
    split = symmetric_split(gallery.sddm(sp.csr_array((np.ones(len(edges)), edges.T))))
    assert guess_fill(split).nonzeros > 3 * cholesky.analyze(split).columns.fill.nonzeros
    assert choose(split, Request("auto", 1e-6, 10_000, np.random.default_rng(0))).method == "exact"


def test_auto_chooses_newton_for_a_few_draws_on_a_large_even_cube():
    matrix = gallery.sddm(gallery.grid3d(64))
    factor, z = sr.inverse_sqrt(matrix, draws=1, rng=0), np.random.default_rng(0).standard_normal(64**3)
    assert factor.method == "newton"
    assert np.linalg.norm(factor.T @ (matrix @ (factor @ z)) - z) <= factor.error * np.linalg.norm(z)


def test_the_trial_chain_tells_two_cubes_of_one_pattern_apart():
    def newton_seconds(decades):
        split = symmetric_split(gallery.sddm(gallery.grid((64, 64, 64), decades=decades)))
        return forecasts(split, Request("auto", 1e-6, 1, np.random.default_rng(0)))["newton"].seconds

    assert newton_seconds(6) > 1.15 * newton_seconds(0)


@pytest.mark.parametrize(
    "source",
    ["grid2d:100", "grid3d:22", "nearest_neighbours:10000", "power_law:10000", "star_of_cliques:30,40"],
)
def test_the_expected_size_of_an_elimination_is_near_the_true_one(source):
    split = symmetric_split(gallery.from_name(source).matrix)
    assert 0.5 < schur.expected_entries(split) / len(eliminate(split, np.random.default_rng(0)).indices) < 3.2
