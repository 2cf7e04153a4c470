"""The lumped chain against its formula, and on graphs that tempt it to lump or thin the wrong thing."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.fft import dctn, idctn

import sddroot as sr
from sddroot import gallery
from sddroot.chains.walks import pipeline, schedule
from sddroot.core.columns import map_columns
from sddroot.core.inputs import symmetric_split
from sddroot.core.threads import using_threads
from sddroot.sparsifier import lumping
from sddroot.sparsifier.cuts import embed_by_cuts
from sddroot.sparsifier.edges import Edges
from sddroot.sparsifier.embedding import embed
from sddroot.sparsifier.groups import pair_up
from tests.cases import MATRICES, dense, pencil_error

SYMMETRIC = {"method": "newton", "step": "symmetric"}
NEWTON = np.array([0, 0.75, 0.25])


def matrix_of(function, n):
    return map_columns(function, np.eye(n), n)


def newton_step(M):
    h = 1.5 * np.eye(len(M)) - M / np.diag(M)[:, None] / 2
    return h, h.T @ M @ h


def covariance_by_formula(chain):
    """Z Zᵀ = h·[D⁻¹ − P (PᵀDP)⁻¹ Pᵀ + P Z_c s² Z_cᵀ Pᵀ]·hᵀ, in the caller's order."""
    M, back = dense(chain.matrix.matrix()), np.argsort(chain.order)
    middle = np.diag(1 / np.diag(M))
    if chain.coarse:
        P = 1.0 * (
            np.searchsorted(chain.starts, np.arange(len(M)), "right")[:, None]
            == np.arange(1, len(chain.starts))
        )
        K, rows = covariance_by_formula(chain.coarse), np.argsort(chain.coarse.order)
        if chain.inner:
            s = (
                chain.inner[0] * np.eye(len(K))
                + chain.inner[1] * K @ dense(chain.coarse.matrix.matrix())[rows][:, rows]
            )
            K = s @ s @ K
        middle += P @ (K - np.diag(1 / (np.diag(M) @ P))) @ P.T
    h = (
        np.eye(len(M)) if chain.outer == (1, 0) else newton_step(M)[0]
    )  # the exact steps have spread it already
    return (h @ middle @ h.T)[back][:, back]


@pytest.mark.parametrize("name", MATRICES)
def test_the_kernel_applies_the_formula(name):
    M = MATRICES[name]()
    chain = sr.inverse_sqrt(M, **SYMMETRIC, rng=0).refined.chain
    n = chain.shape[0]
    Z, K = matrix_of(chain.apply, n), covariance_by_formula(chain)
    assert np.abs(Z @ Z.T - K).max() <= 1e-7 * K.max()
    assert np.abs(matrix_of(chain.apply_transposed, n) - Z.T).max() <= 1e-9 * np.abs(Z).max()
    out, x, z = np.random.default_rng(0).standard_normal((3, n, 1))
    own = dense(chain.matrix.matrix())[chain.position][:, chain.position]
    expected = 2 * Z.T @ (own @ (Z @ x)) + 3 * x - out + 5 * z
    chain.stepper(x)(out, x, 2, 3, -1, z, 5)
    assert np.allclose(out, expected, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["grid2d:200,decades=3", "path:60000", "power_law:30000", "nearest_neighbours:30000"]
)
def test_rings_runs_and_threads_change_no_bit(name, monkeypatch):
    factor = sr.inverse_sqrt(gallery.from_name(name).matrix, **SYMMETRIC, tol=0.1, rng=0, threads=1)
    z = np.random.default_rng(0).standard_normal((factor.shape[1], 3))
    expected = factor @ z, factor.T @ z
    for tile, lags, threads in [(256, 30, 2), (16, 1, 5), (10**6, 1, 3)]:
        monkeypatch.setattr(pipeline, "TILE_ROWS", tile)
        monkeypatch.setattr(schedule, "LEAST_LAGS", lags)
        copy = pickle.loads(pickle.dumps(factor))
        copy.threads = threads
        assert np.array_equal(copy @ z[:, 1], expected[0][:, 1]) and np.array_equal(copy.T @ z, expected[1])
    with using_threads(2):
        again = sr.inverse_sqrt(gallery.from_name(name).matrix, **SYMMETRIC, tol=0.1, rng=0)
    assert np.array_equal(again @ z, expected[0])


@pytest.mark.parametrize(
    "name", ["contrast", "power_law", "barbell", "disconnected", "one_slack", "bipartite"]
)
@pytest.mark.parametrize("route", ["exact", "thinned", "walks", "walks by true resistances"])
def test_a_level_is_the_lumped_newton_step(name, route, monkeypatch):
    M, rng = MATRICES[name](), np.random.default_rng(0)
    split = symmetric_split(M)
    metric = embed(split, rng, cover=False) if "true" in route else None
    groups = pair_up(split, metric)
    P = 1.0 * (groups.label[:, None] == np.arange(len(groups)))
    monkeypatch.setattr(lumping, "WORK_A_WALK", 0 if "walks" in route else np.inf)
    level, origin = lumping.lumped_level(
        split, groups, NEWTON, np.inf if route == "exact" else 12, metric, rng
    )
    expected = P.T @ newton_step(dense(M))[1] @ P
    assert pencil_error(dense(level.matrix()), expected) <= (1e-7 if origin == "exact" else 0.8)
    assert origin == route.split()[0] or (route, origin) == ("thinned", "exact")
    assert level.edges <= 12 * level.n or route == "exact"
    if "walks" in route:
        many = lumping.lumped_level(split, groups, NEWTON, 3000, metric, rng)[0]
        assert pencil_error(dense(many.matrix()), expected) <= 0.06


def test_cuts_see_a_weak_bridge():
    split = symmetric_split(gallery.laplacian(gallery.barbell(40, 1e-9)))
    metric = embed_by_cuts(
        Edges.of(split), split.slack, np.arange(80, dtype=np.int32), np.random.default_rng(0)
    )
    across, within = metric.between(np.array([0, 0], np.int32), np.array([79, 1], np.int32))
    assert 0.5e9 < across < 5e9 and 0.02 < within < 0.2


def chained_cliques(count, size, bridge):
    links = sp.coo_array(
        (np.full(count - 1, bridge), (size * np.arange(1, count) - 1, size * np.arange(1, count))),
        (count * size,) * 2,
    )
    return sp.kron(sp.eye_array(count), 1 - np.eye(size)) + links + links.T


HARD = {
    "weak bridges": lambda: chained_cliques(100, 80, 1e-6),
    "unit bridges": lambda: chained_cliques(30, 201, 1.0),
    "star": lambda: gallery.star(100_000),
    "star of cliques": lambda: gallery.star_of_cliques(50, 101),
    "star of few cliques": lambda: gallery.star_of_cliques(3, 401),
    "bipartite": lambda: gallery.complete_bipartite(30, 5000),
    "twelve decades": lambda: gallery.grid2d(150, 12),
    "twelve decades in 3-D": lambda: gallery.grid3d(25, 12),
    "a path of twelve decades": lambda: gallery.path(20_000, 12),
    "disconnected": lambda: sp.block_diag(
        [gallery.grid2d(90), *[gallery.path(3)] * 2000, sp.csr_array((500, 500))]
    ),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize(
    ("method", "step"), [("newton", "triangular"), ("newton", "symmetric"), ("maclaurin", "symmetric")]
)
@pytest.mark.sweep
def test_hard_graphs_get_a_small_well_conditioned_chain(name, method, step):
    M = gallery.sddm(HARD[name](), 1e-7)
    factor, z = (
        sr.inverse_sqrt(M, method=method, step=step, rng=0),
        np.random.default_rng(0).standard_normal(M.shape[0]),
    )
    assert factor.condition <= (25 if method == "newton" else 40) and factor.nonzeros <= M.nnz + 25 * len(z)
    x = factor @ z
    upper = sp.triu(M, 1).tocoo()
    energy = (
        -upper.data @ (x[upper.row] - x[upper.col]) ** 2 + (M.astype(np.longdouble) @ np.ones(len(z))) @ x**2
    )
    assert abs(energy / (z @ z) - 1) <= factor.error <= 1e-6


@pytest.mark.parametrize("step", ["triangular", "symmetric"])
def test_levels_shrink_and_report_their_true_gaps(step):
    matrix = gallery.sddm(gallery.grid2d(30, 1), 1e-4)
    factor = sr.inverse_sqrt(matrix, method="newton", step=step, rng=0)
    chain, M = factor.refined.chain, dense(matrix)
    first = factor.levels[0]
    assert (first.vertices, first.origin) == (900, "exact")
    assert first.gap == pytest.approx(scipy.linalg.eigvalsh(M, np.diag(np.diag(M)))[0], rel=0.01)
    for level in factor.levels[len(chain.degrees) :]:
        M = dense(chain.matrix.matrix())
        assert level.gap == pytest.approx(scipy.linalg.eigvalsh(M, np.diag(np.diag(M)))[0], rel=0.01)
        assert level.vertices == len(M) and (not chain.coarse or chain.coarse.shape[0] <= len(M) / 2)
        chain = chain.coarse
    assert (
        chain is None and any(level.sampled for level in factor.levels) and "elimination" not in factor.reason
    )


@pytest.mark.parametrize(("q", "tol"), [(-2, 1e-6), (3, 1e-9)])
def test_roots_of_a_large_matrix_reach_a_tight_tolerance(q, tol):
    M, x = gallery.sddm(gallery.grid2d(90), 1e-4), np.random.default_rng(0).standard_normal((90, 90))
    factor, line = (
        sr.root_factor(M, q, method="newton", tol=tol, rng=0),
        4 * np.sin(np.pi * np.arange(90) / 180) ** 2,
    )
    assert factor.method == "newton" and "lumped" in factor.reason and "stand in" in factor.reason
    assert factor.levels[0].vertices == 8100 > factor.levels[1].vertices
    quarter = (line[:, None] + line + 1e-4) ** (-0.5 / q)
    y = idctn(quarter * dctn(x, norm="ortho"), norm="ortho")
    back = quarter * dctn((factor @ (factor.T @ y.ravel())).reshape(90, 90), norm="ortho")
    assert np.linalg.norm(idctn(back, norm="ortho") - x) <= tol * np.linalg.norm(x)
    loose = sr.root_factor(gallery.sddm(gallery.grid2d(20)), q, method="newton", tol=0.3, rng=0)
    assert "the root itself" in loose.reason and {level.vertices for level in loose.levels} == {400}


@pytest.mark.parametrize(
    "name", ["contrast", "power_law", "barbell", "disconnected", "one_slack", "bipartite"]
)
def test_a_thinned_level_keeps_the_diagonal_of_the_lumped_newton_step(name, monkeypatch):
    """Thinning alone misses some entry of the diagonal by 15% or more, on each of these graphs."""
    monkeypatch.setattr(lumping, "WORK_A_WALK", np.inf)
    M = MATRICES[name]()
    split = symmetric_split(M)
    groups = pair_up(split, None)
    P = 1.0 * (groups.label[:, None] == np.arange(len(groups)))
    level, origin = lumping.lumped_level(split, groups, NEWTON, 6, None, np.random.default_rng(0))
    expected = np.diag(P.T @ newton_step(dense(M))[1] @ P)
    misses = np.log(level.matrix().diagonal() / expected)
    assert origin == "thinned" and np.abs(misses).max() < 0.07 and np.sqrt(np.mean(misses**2)) < 0.02
