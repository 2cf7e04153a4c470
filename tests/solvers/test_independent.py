"""Exact elimination of independent sets, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from sddroot.core.inputs import symmetric_split
from sddroot.solvers import independent
from sddroot.solvers.independent import FOR_MANY, eliminate_independent_sets
from tests.cases import dense

GRAPHS = {
    "grid": gallery.grid((9, 7), decades=4),
    "cube": gallery.grid3d(5),
    "path": gallery.path(40),
    "network": gallery.power_law(80, 2, 0),
    "pieces": sp.block_diag([gallery.star(9), sp.csr_array((2, 2)), gallery.barbell(5)]),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_the_rest_and_the_lift_give_the_inverse(name, monkeypatch):
    monkeypatch.setattr(independent, "_CHUNK", 50)
    M = gallery.sddm(GRAPHS[name], 1e-3)
    head = eliminate_independent_sets(symmetric_split(M), FOR_MANY)
    rest, T = dense(head.rest.matrix()), dense(head.lift)
    assert head.eliminated > 0.3 * M.shape[0] and head.rest.weights.min(initial=1) > 0
    np.testing.assert_allclose(
        T.T @ M @ T, scipy.linalg.block_diag(rest, np.eye(head.eliminated)), atol=1e-10 * M.max()
    )


def test_a_tiny_slack_keeps_its_digits():
    split = symmetric_split(gallery.laplacian(gallery.grid2d(8))).with_slack(1e-30)
    assert eliminate_independent_sets(split, FOR_MANY).rest.slack.sum() == pytest.approx(
        64e-30, rel=1e-13, abs=0
    )


def test_a_grid_is_halved_and_its_levels_say_so(tmp_path):
    M = gallery.sddm(gallery.grid3d(14))
    factor = sr.inverse_sqrt(M, method="newton", rng=0)
    first, second, *later = factor.levels
    assert (first.vertices, second.vertices, first.origin, second.origin) == (
        14**3,
        14**3 // 2,
        "exact",
        "exact",
    )
    assert (
        first.gap == pytest.approx(1e-3 * 14**3 / M.diagonal().sum(), rel=0.02)
        and second.gap > 1.9 * first.gap
    )
    assert all(level.sampled == (level.origin in ("thinned", "walks")) for level in later)
    factor.save(tmp_path / "factor.npz")
    assert sr.load(tmp_path / "factor.npz").levels == factor.levels
    unlumped = sr.inverse_sqrt(gallery.sddm(gallery.grid2d(16)), method="newton", lump=False, rng=0)
    assert {level.vertices for level in unlumped.levels} == {256} and "exactly first" not in unlumped.reason
    assert {level.origin for level in unlumped.levels} >= {"exact", "walks"}
