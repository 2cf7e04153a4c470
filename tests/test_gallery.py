import networkx as nx
import numpy as np
import pytest

import sddroot as sr
from sddroot import gallery


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("path:7", nx.path_graph(7)),
        ("grid2d:5", nx.grid_2d_graph(5, 5)),
        ("grid3d:3", nx.grid_graph((3, 3, 3))),
        ("star:6", nx.star_graph(5)),
        ("barbell:4,bridge=1", nx.barbell_graph(4, 0)),
        ("complete_bipartite:2,5", nx.complete_bipartite_graph(2, 5)),
    ],
)
def test_graphs_match_networkx(name, expected):
    problem = gallery.from_name(f"{name},slack=0.5")
    assert nx.is_isomorphic(nx.from_scipy_sparse_array(problem.graph), expected)
    assert np.allclose(problem.matrix.sum(axis=1), 0.5)


def test_random_graphs_have_their_stated_shape():
    weights = gallery.grid2d(60, decades=6).data
    assert 1e-3 <= weights.min() < 1.1e-3 and 900 < weights.max() <= 1e3
    degrees = gallery.power_law(20_000, 5).sum(axis=1)
    # Preferential attachment leaves a share of about k(k + 1)/d² of the degrees at d or above.
    assert np.mean(degrees >= 50) == pytest.approx(30 / 2550, rel=0.25)
    assert gallery.nearest_neighbours(500, 8).sum(axis=1).min() == 8
    assert gallery.star_of_cliques(3, 4).nnz == 2 * 3 * 7


@pytest.mark.parametrize(
    "name", ["grid2d", "grid2d:x", "grid2d:0", "grid2d:2.5", "grid2d:4,colour=1", "torus:4"]
)
def test_bad_names_are_refused(name):
    with pytest.raises(sr.InputError):
        gallery.from_name(name)
