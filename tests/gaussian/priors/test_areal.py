import contextlib

import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from tests.cases import dense
from tests.gaussian.dense import Reference, assert_matches
from tests.gaussian.posteriors.test_evidence import METHODS, dense_posterior, pieces, posterior


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rho", [-1, -0.6, 0, 0.9, 1])
def test_car(rho, method):
    A = dense(pieces())
    reference = Reference(3 * (np.diag(A.sum(axis=1)) - rho * A))
    field = sr.car(A, rho, tau=3, method=method, rng=0)
    assert field.islands == (33, 34)
    assert_matches(field, reference.solved())
    assert_matches(posterior(field), dense_posterior(reference))
    estimate = field.log_determinant(exact=False)
    assert abs(estimate.value - reference.log_determinant) <= 4 * estimate.standard_error + 1e-6


def test_two_files_of_germany_give_one_field(data):
    graphs = (sr.io.read_graph(data / f"graphs/germany.{kind}") for kind in ("graph", "adjacency"))
    np.testing.assert_array_equal(*(sr.icar(graph, scale=True, rng=0).sample(2, rng=1) for graph in graphs))


def test_scaling_and_islands_of_scotland(data):
    graph = sr.io.read_graph(data / "graphs/scotland.graph")
    field = sr.icar(graph, tau=4, scale=True)
    assert field.islands == ("6", "8", "11")
    assert "6, 8, 11" in field.notes[0]
    expected = np.diag(np.linalg.pinv(dense(sp.csgraph.laplacian(graph.matrix)), hermitian=True)).copy()
    mainland = expected > 1e-9
    expected = np.where(mainland, expected / np.exp(np.log(expected[mainland]).mean()), 1)
    np.testing.assert_allclose(field.variances().values, expected / 4, rtol=1e-9)
    with pytest.raises(sr.InputError, match=r"id 8\) is observed exactly as both"):
        field.condition(["8", "8"], [0, 1])


@pytest.mark.parametrize("seconds, rtol", [(1, 1e-8), (0, 0.02)])
def test_scaling_of_a_large_graph(monkeypatch, seconds, rtol):
    monkeypatch.setattr("sddroot.gaussian.plan.Plan.budget", seconds)
    with pytest.warns(sr.AccuracyWarning, match="scale") if seconds == 0 else contextlib.nullcontext():
        field = sr.icar(sp.block_diag([gallery.grid3d(15), gallery.path(3)]), scale=True, rng=0)
    logs = np.log((found := field.variances(exact=True)).values)
    assert abs(logs[:-3].mean()) <= min(rtol, 1e-8 + 5 * (found.standard_errors / found.values).max())
    assert abs(logs[-3:].mean()) <= 1e-9
    assert any("sampled" in note for note in field.notes) == (seconds == 0)


@pytest.mark.parametrize("bridge", [1e-12, 1e-14])
def test_scaling_across_a_weak_bridge(bridge):
    # Each clique moves as one, by half the jump across the bridge: the variance is 1/(4·bridge) unscaled.
    field = sr.icar(gallery.barbell(20, bridge), scale=True, rng=0)
    np.testing.assert_allclose(field.variances().values, 1, rtol=1e-5)
