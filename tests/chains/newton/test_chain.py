"""The triangular chain against its formula, and its levels against the exact product."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from sddroot.chains.newton import levels, method
from sddroot.chains.newton.layout import COARSE_WEIGHT
from sddroot.core.columns import map_columns
from sddroot.core.inputs import symmetric_split
from sddroot.sparsifier.groups import pair_up
from sddroot.sparsifier.peaks import Ordered, draw_level
from tests.cases import MATRICES, dense, pencil_error, whitening_error


def step_of(M):
    """The sweep D^(−1/2)·h, and the vector that it takes to a constant."""
    root = np.sqrt(np.diag(M))
    return np.linalg.inv(np.triu(M)) * root, np.triu(M).sum(axis=1) / root


def covariance_by_formula(chain):
    """Z Zᵀ = h·[I − P (PᵀP)⁻¹ Pᵀ + P Z_c s² Z_cᵀ Pᵀ]·hᵀ, in the caller's order."""
    h, shape = step_of(dense(chain.matrix.matrix()))
    middle = np.eye(len(h))
    if coarse := chain.coarse:
        P = shape[:, None] * (chain.labels[:, None] == np.arange(coarse.shape[0]))
        K = covariance_by_formula(coarse)
        if chain.inner:
            M = dense(coarse.matrix.matrix())[coarse.position][:, coarse.position]
            s = chain.inner[0] * np.eye(len(K)) + chain.inner[1] * K @ M
            K = s @ s @ K
        weight = COARSE_WEIGHT if coarse.matrix.edges else 1
        middle += P @ (weight * K - np.diag(1 / np.square(P).sum(axis=0))) @ P.T
    return (h @ middle @ h.T)[chain.position][:, chain.position]


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("depth", ["flat", "deep", "guarded"])
def test_the_kernel_applies_the_formula(name, depth, monkeypatch):
    monkeypatch.setattr(levels, "FIRST_REFINED", 1)  # these matrices are small
    M, rng = dense(MATRICES[name]()), np.random.default_rng(0)
    split = symmetric_split(M)
    chain = levels.flat_chain(split) if depth == "flat" else levels.build_levels(split, 10, rng)
    chain = replace(chain, one_pass=depth != "guarded")
    Z, K = map_columns(chain.apply, np.eye(len(M)), len(M)), covariance_by_formula(chain)
    assert np.abs(Z @ Z.T - K).max() <= 1e-6 * K.max()
    assert (
        np.abs(map_columns(chain.apply_transposed, np.eye(len(M)), len(M)) - Z.T).max()
        <= 1e-8 * np.abs(Z).max()
    )
    out, x, z = rng.standard_normal((3, len(M), 1))
    expected = 2 * Z.T @ (M @ (Z @ x)) + 3 * x - out + 5 * z
    chain.stepper(x)(out, x, 2, 3, -1, z, 5)
    assert np.allclose(out, expected, atol=1e-5)


@pytest.mark.parametrize("name", ["contrast", "power_law", "grid", "disconnected", "one_slack", "bipartite"])
def test_the_walks_draw_the_lumped_step(name):
    rng = np.random.default_rng(0)
    split = symmetric_split(MATRICES[name]())
    order = (
        rng.permutation(split.n).astype(np.int32)
        if name == "power_law"
        else np.arange(split.n, dtype=np.int32)
    )
    level, label = Ordered.of(split, order), pair_up(split, None).label[order]
    M, count = dense(level.split.matrix()), label.max() + 1
    h, shape = step_of(M)
    images = h @ (shape[:, None] * (label[:, None] == np.arange(count)))
    expected = images.T @ M @ images
    slack = level.passed_slack(label, count)
    assert slack == pytest.approx(expected.sum(axis=1), rel=1e-5, abs=1e-12 * expected.max())
    for density, allowed in [(10, 1.2), (3000, 0.06)]:
        drawn = draw_level(level, label, count, density, np.empty(0), rng).split(slack)
        assert pencil_error(dense(drawn.matrix()), expected) <= allowed


AWKWARD = {
    "grid": lambda: gallery.grid2d(18),
    "cube": lambda: gallery.grid3d(7),
    "twelve decades": lambda: gallery.grid2d(18, 12),
    "hubs": lambda: gallery.power_law(350, 4),
    "star": lambda: gallery.star(200),
    "cliques": lambda: gallery.star_of_cliques(8, 30),
    "disconnected": lambda: sp.block_diag([gallery.grid3d(6), gallery.star(20), sp.csr_array((3, 3))], "csr"),
    "one variable": lambda: sp.csr_array((1, 1)),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("condition", [1e2, 1e7, 1e12])
@pytest.mark.parametrize("tol", [1e-2, 1e-7])
def test_the_error_holds_at_any_condition_number(name, condition, tol):
    graph = AWKWARD[name]()
    if graph.nnz:  # on a grid of powers of two, the diagonal holds its slack exactly
        graph.data = np.exp2(np.round(np.log2(graph.data / graph.data.max())))
    M = gallery.sddm(graph, np.exp2(np.round(np.log2(max(2 * graph.sum(axis=1).max(), 1) / condition))))
    factor = sr.inverse_sqrt(M, method="newton", tol=tol, rng=0)
    assert whitening_error(factor, M) <= 1.05 * factor.error + 1e-9 and factor.error <= tol
    assert factor.condition < 25


def test_without_its_guard_the_one_pass_form_would_miss(monkeypatch):
    M = gallery.sddm(gallery.grid2d(18), 2.0**-38)
    guarded = sr.inverse_sqrt(M, method="newton", tol=1e-7, rng=0).refined
    assert (
        not guarded.chain.one_pass
        and sr.inverse_sqrt(M, method="newton", tol=0.5, rng=0).refined.chain.one_pass
    )
    x = np.random.default_rng(0).standard_normal((guarded.shape[1], 1))
    unguarded = replace(guarded, chain=replace(guarded.chain, one_pass=True))
    assert np.abs(unguarded.apply(x) / guarded.apply(x) - 1).max() > 1e-7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("decades", [-90, 90])
def test_a_guarded_chain_is_quietly_found_unfit_for_float32(decades):
    M = gallery.sddm(gallery.grid2d(18), 2.0**-46)
    M = sp.block_diag([M * 2.0 ** (3 * decades), M], "csr")
    field = sr.GaussianField(M, method="newton", tol=1e-2, rng=0)
    assert not field.factor.refined.chain.one_pass and not field.factor.built.single
    assert np.isfinite(field.sample(4, rng=0)).all()


@pytest.mark.parametrize("name", ["grid2d:300,decades=3", "nearest_neighbours:50000", "power_law:20000"])
def test_threads_and_the_width_of_a_block_change_no_bit(name):
    M = gallery.from_name(name).matrix
    factor = sr.inverse_sqrt(M, method="newton", tol=0.1, rng=0, threads=1)
    assert (len(factor.refined.chain.parts) > 2) == ("power_law" not in name)
    z = np.random.default_rng(0).standard_normal((factor.shape[1], 3))
    again = pickle.loads(pickle.dumps(sr.inverse_sqrt(M, method="newton", tol=0.1, rng=0, threads=3)))
    assert np.array_equal(again @ z[:, 1], (factor @ z)[:, 1]) and np.array_equal(again.T @ z, factor.T @ z)
    assert np.linalg.norm(factor.T @ (M @ (factor @ z)) - z) <= 1.1 * factor.error * np.linalg.norm(z)


@pytest.mark.parametrize(
    ("name", "is_flat"),
    [("power_law:5000", True), ("grid2d:70,slack=1", True), ("grid2d:70", False), ("grid3d:18", False)],
)
def test_the_depth_is_zero_where_one_step_is_enough(name, is_flat):
    factor = sr.inverse_sqrt(gallery.from_name(name).matrix, method="newton", rng=0)
    assert any(level.origin == "walks" for level in factor.levels) != is_flat
    assert ("one triangular step" in factor.reason) == is_flat and factor.condition < 15


def test_the_papers_step_is_taken_on_request():
    M = gallery.sddm(gallery.grid2d(30))
    chains = [
        sr.inverse_sqrt(M, method="newton", rng=0, **step).refined.chain
        for step in ({}, {"step": "symmetric"})
    ]
    assert [type(chain).__name__ for chain in chains] == ["TriangularChain", "LumpedChain"]
    with pytest.raises(sr.InputError, match="symmetric"):
        sr.inverse_sqrt(M, method="newton", step="square")


@pytest.mark.parametrize(
    "change",
    [
        lambda chain: {"parts": (0, 5, 10)},
        lambda chain: {"parts": (0, 10**6)},
        lambda chain: {"parents": chain.parents + 1},
        lambda chain: {"parents": np.minimum(chain.parents, 3)},
        lambda chain: {"parents": chain.parents[:-1]},
        lambda chain: {"starts": chain.starts[::-1]},
        lambda chain: {"coarse": None},
    ],
)
def test_a_chain_from_a_file_must_fit_its_kernel(change):
    chain = sr.inverse_sqrt(gallery.sddm(gallery.grid2d(20)), method="newton", rng=0).refined.chain
    assert method.fits(chain) and not method.fits(replace(chain, **change(chain)))
