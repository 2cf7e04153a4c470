"""The stages of the sparsifier, each by itself, and the claims of docs/sparsifier.md."""

import itertools

import numpy as np
import pytest

import sddroot as sr
from sddroot import gallery
from sddroot.core.inputs import graph_split
from sddroot.core.threads import using_threads
from sddroot.sparsifier import reference, squaring
from sddroot.sparsifier.edges import Edges, grouped
from sddroot.sparsifier.embedding import Metric, embed
from sddroot.sparsifier.products import Product
from sddroot.sparsifier.squaring import Ladder
from sddroot.sparsifier.thinning import fit_degrees, rate_for, thin
from sddroot.sparsifier.walks import draw_walks
from tests.cases import dense, laplacian_error, walk_laplacian


def small_graph(seed):
    rng = np.random.default_rng(seed)
    half = np.triu(10 ** rng.uniform(-1, 1, (6, 6)) * (rng.random((6, 6)) < 0.5), 1) + np.eye(6, k=1)
    return half + half.T


def test_the_reference_draws_paths_as_lemma_3_4_says():
    A, count = small_graph(0), 400_000
    paths = reference.sample_paths(A, 3, count, np.random.default_rng(0))
    seen = np.bincount(np.ravel_multi_index(paths.T, (6,) * 4), minlength=6**4)
    for times, path in zip(seen, map(np.array, itertools.product(range(6), repeat=4)), strict=True):
        edges = A[path[:-1], path[1:]]
        tau = edges.prod() / A.sum(axis=1)[path[1:-1]].prod() * (2 / edges).sum() if edges.all() else 0
        expected = count * tau / (2 * 3 * np.count_nonzero(A))
        assert abs(times - expected) <= 5 * np.sqrt(expected)


@pytest.mark.parametrize("alpha", [(0, 0.75, 0.25), (0.1, 0.2, 0, 0.3, 0.4)])
@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_draws_edges_as_often_as_the_reference(alpha, seed, monkeypatch):
    A, alpha, rng = small_graph(seed), np.array(alpha), np.random.default_rng(seed)
    split, lengths = graph_split(A), np.arange(1, len(alpha) + 1)
    # With resistances this large the kernel keeps every walk, as the paper does.
    keep_all = Metric(np.zeros((6, 24)), 1, np.full(6, 1e9))
    counts = np.zeros((6, 6))

    def counting(edges):
        np.add.at(counts, (edges.heads, edges.tails), 1)
        return grouped(edges)

    monkeypatch.setattr("sddroot.sparsifier.walks.grouped", counting)
    with using_threads(1):
        sample = draw_walks(Product.polynomial(split, alpha), keep_all, 2e4, rng, uniform_starts=True)
    expected = np.zeros((6, 6))
    for length, share in zip(lengths, alpha * lengths / (alpha @ lengths), strict=True):
        paths = reference.sample_paths(A, length, round(share * sample.walks), rng)
        np.add.at(expected, (paths[:, [0, -1]].min(axis=1), paths[:, [0, -1]].max(axis=1)), 1)
    upper = np.triu_indices(6, 1)
    assert (
        np.abs(counts - expected)[upper] <= 5 * np.sqrt(2 * expected[upper]) + 2e-3 * expected[upper]
    ).all()
    weights = dense(sample.edges.split(np.zeros(6)).graph)[upper]
    for other in (reference.sample_polynomial(A, alpha, sample.walks, rng), -walk_laplacian(A, alpha)):
        assert np.abs(weights - other[upper]).max() < 0.03 * weights.max()


def test_pivotal_thinning_keeps_each_chance_and_the_count_of_every_run():
    rng = np.random.default_rng(0)
    scores = rng.random(60) ** 3
    edges = Edges(61, np.arange(60, dtype=np.int32), np.arange(1, 61, dtype=np.int32), 1 + rng.random(60))
    chances = np.minimum(1, (rate := rate_for(scores, 25)) * scores)
    assert 0.998 * 25 <= chances.sum() <= 25 + 1e-9 and (chances == 1).any()
    total, runs = np.zeros(60), 4000
    for _ in range(runs):
        kept = thin(edges, scores, rate, rng)
        assert np.allclose(kept.weights, (edges.weights / chances)[kept.heads])
        chosen = np.isin(np.arange(60), kept.heads)
        assert (
            np.ptp(np.r_[0, np.cumsum(chosen - chances)]) < 2
        )  # independent coins would stray by 5 and more
        total += chosen
    assert (np.abs(total - runs * chances) <= 4.5 * np.sqrt(runs * chances * (1 - chances)) + 1).all()


def test_the_degree_fit_reaches_the_degrees_and_respects_a_cap():
    rng, true = np.random.default_rng(0), Edges.of(graph_split(gallery.nearest_neighbours(300, 20)))
    noisy = Edges(300, true.heads, true.tails, true.weights * rng.lognormal(0, 0.7, len(true)))
    wanted, given = true.degrees(), noisy.weights.copy()

    def misfit(edges):
        return np.abs(np.log(edges.degrees() / wanted)).max()

    assert misfit(fit_degrees(noisy, wanted)) < 0.04 * misfit(noisy) and np.array_equal(noisy.weights, given)
    capped = fit_degrees(noisy, wanted, wanted)
    assert (capped.degrees() <= wanted * (1 + 1e-12)).all() and misfit(capped) < 0.05
    assert np.allclose(fit_degrees(true, wanted).weights, true.weights)


ROUTES = {
    3: [1, 1, 1],
    7: [1] * 7,
    4: [2, 2],
    16: [8, 8],
    12: [1, 1, 8, 1, 1],
    9: [4, 1, 4],
    23: [8, *[1] * 7, 8],
    101: [48, *[1] * 5, 48],
}


@pytest.mark.parametrize("steps", ROUTES)
def test_a_composition_is_the_power_when_nothing_is_sampled(steps):
    A, rng = small_graph(1), np.random.default_rng(0)
    ladder = Ladder(graph_split(A), embed(graph_split(A), rng, cover=True), 1e6, rng)
    product = ladder.product(steps)
    assert [product.layers[index].steps for index in product.pattern] == ROUTES[steps]
    found = ladder.sample(product).edges.split(np.zeros(6)).matrix()
    assert not ladder.walks and np.allclose(dense(found), walk_laplacian(A, {steps: 1.0}))


@pytest.mark.parametrize(
    ("steps", "last_stage"), [*((k, ROUTES[k]) for k in (7, 16, 12, 9, 23, 101)), (18, [8, 8]), (6, [1] * 6)]
)
def test_each_route_meets_eps_without_the_fall_back(steps, last_stage, monkeypatch):
    graph, stages, sample = gallery.nearest_neighbours(400, 5, 2), [], Ladder.sample

    def noting(ladder, product):
        stages.append([product.layers[index].steps for index in product.pattern])
        return sample(ladder, product)

    monkeypatch.setattr(Ladder, "sample", noting)
    result = sr.sparsify_power(graph, steps, rng=0)
    assert stages[-1] == last_stage and result.attempts <= squaring.COMPOSED_ATTEMPTS
    assert result.route.startswith("direct" if max(last_stage) == 1 else f"composed from {last_stage[0]} +")
    assert laplacian_error(result.matrix, walk_laplacian(graph, {steps: 1.0})) <= 0.5


def test_the_fall_back_is_named(monkeypatch):
    monkeypatch.setattr(squaring, "COMPOSED_ATTEMPTS", 0)
    assert sr.sparsify_power(gallery.nearest_neighbours(400, 5, 2), 9, rng=0).route.startswith("direct walks")


@pytest.mark.parametrize("eps", [0.5, 0.3])
@pytest.mark.parametrize("name", ["power_law:3000", "grid2d:50"])
def test_the_first_attempt_has_three_n_over_eps_squared_edges(name, eps):
    graph = gallery.from_name(name).graph
    results = [sr.sparsify(graph, np.ones(10) / 10, eps=eps, rng=seed) for seed in range(3)]
    for result in results:
        assert result.edges <= (3 if result.attempts == 1 else 6) * graph.shape[0] / eps**2
    assert sorted(result.attempts for result in results)[1] == 1


def test_the_oracle_misses_one_query_in_2000():
    graph = gallery.nearest_neighbours(1500, 6)
    inverse = np.linalg.inv(dense(gallery.laplacian(graph)) + 1 / 1500)
    u, v = np.triu_indices(1500, 1)
    u, v = u[::5], v[::5]
    rates = []
    for seed in range(4):
        oracle = sr.resistances(graph, eps=0.5, rng=seed)
        errors = np.abs(np.log(oracle(u, v) / (inverse[u, u] + inverse[v, v] - 2 * inverse[u, v])))
        rates.append(np.mean(errors > oracle.error))
    # The graph needs no sparsifying, so only the projection can miss, and it is not far longer than it need be.
    assert oracle.points.shape[1] < 1500 and 1 / 100_000 < np.mean(rates) <= 1 / 2000
