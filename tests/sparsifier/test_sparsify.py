import itertools

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sddroot as sr
from sddroot import gallery
from sddroot.core.inputs import graph_split
from sddroot.sparsifier.embedding import embed
from sddroot.sparsifier.products import Layer, Product
from sddroot.sparsifier.walks import draw_walks
from tests.cases import GRAPHS, MATRICES, dense, laplacian_error, pencil_error, walk_laplacian, with_loops

POLYNOMIALS = {"one": (1.0,), "two": (0, 1.0), "newton": (0, 0.75, 0.25), "window": (0.1,) * 10}
TARGETS = [*POLYNOMIALS, 2, 3, 6, 64, 101, 1024]


def check(graph, target, tolerances, seeds, **options):
    n = graph.shape[0]
    exact = walk_laplacian(graph, POLYNOMIALS.get(target) or {target: 1.0})
    for eps, seed in itertools.product(np.atleast_1d(tolerances), seeds):
        if target in POLYNOMIALS:
            result = sr.sparsify(graph, POLYNOMIALS[target], eps=eps, rng=seed, **options)
        else:
            result = sr.sparsify_power(graph, target, eps=eps, rng=seed)
        error = laplacian_error(result.matrix, exact)
        assert error - 1e-5 <= result.error <= min(eps, 1.25 * error + 0.03), seed
        assert result.edges == result.adjacency.nnz // 2 <= 6 * n / eps**2, seed
        assert not dense(result.adjacency)[exact >= 0].any() and result.adjacency.data.min(initial=1) > 0
    return result


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.sweep
def test_the_error_holds_against_dense_eigenvalues(name, target):
    check(GRAPHS[name](), target, 0.25 if target in ("newton", 3) else 0.5, [0])


@pytest.mark.slow
@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("eps", [0.5, 0.25])
def test_the_error_holds_for_twenty_seeds(name, target, eps):
    check(GRAPHS[name](), target, eps, range(20))


@pytest.mark.slow
@pytest.mark.parametrize("file", ["minnesota.mat", "ca-GrQc.txt"])
@pytest.mark.parametrize("target", TARGETS)
def test_the_error_holds_on_real_networks(data, file, target):
    graph = sr.io.read_graph(data / "graphs" / file).matrix
    if file == "ca-GrQc.txt":
        labels = sp.csgraph.connected_components(graph)[1]
        largest = np.flatnonzero(labels == np.bincount(labels).argmax())
        graph = graph[largest][:, largest]
    check(graph, target, (0.5, 0.25), range(2))


@pytest.mark.parametrize("steps", [1, 5, 7, 9, 10, 12, 15, 18, 20, 44, 2**20 + 3])
def test_each_route_to_a_power(steps):
    check(gallery.nearest_neighbours(300, 5, 2), steps, 0.5, [0])


def test_the_papers_sampler_draws_more_walks_on_a_dense_graph():
    graph = gallery.barbell(100)
    uniform, cover = (check(graph, "window", 0.5, [0], sampler=name) for name in ("uniform", "resistance"))
    assert uniform.walks > 10 * cover.walks > 0


def test_a_small_polynomial_comes_out_exact():
    result = sr.sparsify(with_loops()[:30, :30], (0.2, 0.3, 0.5), eps=1e-9)
    assert result.walks == 0 and np.allclose(
        dense(result.matrix), walk_laplacian(with_loops()[:30, :30], (0.2, 0.3, 0.5))
    )
    for graph in (np.zeros((1, 1)), np.zeros((4, 4)), np.eye(3), gallery.path(2)):
        assert sr.sparsify(graph, (0, 1)).edges == sr.sparsify_power(graph, 64).edges == 0


@pytest.mark.parametrize("uniform", [False, True])
@pytest.mark.parametrize("layered", [False, True])
def test_walks_are_unbiased(uniform, layered):
    rng = np.random.default_rng(0)
    A = np.triu(rng.random((7, 7)) ** 4 * (rng.random((7, 7)) < 0.7))
    A += A.T
    split = graph_split(A).with_slack(0 if layered else rng.random(7) / 3)
    step = A / split.totals[:, None]
    if layered:
        product, expected = (
            Product.of(one := Layer(split), Layer(graph_split((A @ step + step.T @ A) / 2), 2), one),
            A @ step @ step @ step,
        )
    else:
        product, expected = (
            Product.polynomial(split, np.array([0.2, 0.3, 0.5])),
            A @ (0.2 * np.eye(7) + 0.3 * step + 0.5 * step @ step),
        )
    np.fill_diagonal(expected, 0)
    sample = draw_walks(product, embed(split, rng, cover=True), 2e5, rng, uniform_starts=uniform)
    assert np.abs(dense(sample.edges.split(np.zeros(7)).graph) - expected).max() < 0.01 * expected.max()
    assert np.allclose(sample.degrees, expected.sum(axis=1), rtol=0.01)


@pytest.mark.parametrize("name", ["barbell", "bipartite", "contrast", "one_slack", "diagonal", "scalar"])
@pytest.mark.parametrize("alpha", POLYNOMIALS.values())
def test_sddm_polynomials(name, alpha):
    M = dense(MATRICES[name]())
    D = np.diag(np.diag(M))
    step = np.eye(len(M)) - M / np.diag(M)[:, None]
    exact = D - D @ sum(a * np.linalg.matrix_power(step, r) for r, a in enumerate(alpha, 1))
    result = sr.sparsify_sddm(M, alpha, rng=0)
    assert pencil_error(dense(result.matrix), exact) - 1e-5 <= result.error <= 0.5
    assert np.allclose(result.matrix.sum(axis=1), exact.sum(axis=1), atol=1e-9)


def test_a_tiny_slack_is_carried_without_cancellation():
    split = graph_split(gallery.grid2d(6)).with_slack(1e-30 * gallery.grid2d(6).sum(axis=1))
    assert np.allclose(
        Product.polynomial(split, np.array([0, 0.75, 0.25])).slack(), 2.25 * split.slack, rtol=1e-14, atol=0
    )


@pytest.mark.parametrize("name", ["loops", "disconnected"])
@pytest.mark.parametrize("alpha", [*POLYNOMIALS.values(), np.eye(500)[-1], np.eye(301)[-1]])
def test_walk_polynomial_is_exact(name, alpha):
    graph = GRAPHS[name]()
    exact = walk_laplacian(graph, alpha)
    assert np.abs(dense(sr.walk_polynomial(graph, alpha)) - exact).max() < 1e-11 * graph.sum(axis=1).max()


@pytest.mark.parametrize("dense_limit", [2000, 0])
@pytest.mark.parametrize("name", ["bipartite", "power_law", "barbell"])
def test_spectral_error(monkeypatch, dense_limit, name):
    monkeypatch.setattr("sddroot.sparsifier.measure.DENSE_LIMIT", dense_limit)
    graph = GRAPHS[name]()
    result, exact = sr.sparsify(graph, (0, 1), rng=0), sr.walk_polynomial(graph, (0, 1))
    expected = laplacian_error(result.matrix, walk_laplacian(graph, (0, 1)))
    assert sr.spectral_error(result.matrix, exact) == pytest.approx(expected, rel=0.015)
    for seed, times in enumerate((0.5, 1.1, 2, 2.6) * 3):
        found = sr.spectral_error(times * result.matrix, result.matrix, rng=seed)
        assert 0.9999 <= found / abs(np.log(times)) <= 1.012
    cut = dense(result.adjacency) * (np.arange(graph.shape[0]) > 0)
    assert sr.spectral_error(gallery.laplacian(np.minimum(cut, cut.T)), exact) == np.inf


@pytest.mark.parametrize("name", ["barbell", "disconnected", "contrast", "nearest"])
@pytest.mark.parametrize(("alpha", "eps"), [((1.0,), 0.3), ((0, 1.0), 0.3), ((0.1,) * 10, 0.6)])
def test_resistances(name, alpha, eps):
    graph = GRAPHS.get(name, lambda: gallery.nearest_neighbours(1200))()
    laplacian, oracle = walk_laplacian(graph, alpha), sr.resistances(graph, alpha, eps=eps, rng=0)
    labels = sp.csgraph.connected_components(sp.csr_array(laplacian))[1]
    inverse = np.linalg.inv(laplacian + (labels[:, None] == labels) / len(labels))
    u, v = np.triu_indices(len(labels), 1)
    u, v = u[::7], v[::7]
    found, joined = oracle(u, v), labels[u] == labels[v]
    errors = np.abs(np.log(found / (inverse[u, u] + inverse[v, v] - 2 * inverse[u, v])))[joined]
    assert np.quantile(errors, 0.99) <= oracle.error + 1e-6 and oracle.error <= eps
    assert np.isinf(found[~joined]).all() and oracle(3, 3) == 0


def test_networkx_graphs_keep_their_nodes():
    graph = nx.Graph([("a", "b", {"weight": 2.0}), ("b", (0, 1)), ("x", "y")])
    oracle = sr.resistances(graph, eps=0.01)
    assert oracle("a", (0, 1)) == pytest.approx(1.5, rel=0.01) and oracle(["a"], ["x"])[0] == np.inf
    assert sr.sparsify(graph).labels == list(graph)
    with pytest.raises(sr.InputError, match="not a node"):
        oracle("a", "z")
    for vertex in (-1, 5, 0.5):
        with pytest.raises(sr.InputError, match="row numbers"):
            sr.resistances(gallery.path(5))(0, vertex)


@pytest.mark.parametrize("dense_limit", [2000, 0])
@pytest.mark.parametrize("slack", [1e-6, 0.1])
def test_a_singular_matrix_is_infinitely_far_from_an_operator_that_is_not(monkeypatch, dense_limit, slack):
    monkeypatch.setattr("sddroot.sparsifier.measure.DENSE_LIMIT", dense_limit)
    graph = gallery.grid2d(6)
    exact = aslinearoperator(gallery.sddm(graph, slack))
    assert sr.spectral_error(gallery.laplacian(graph), exact) == np.inf
