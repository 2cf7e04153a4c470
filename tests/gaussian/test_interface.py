"""Reproducible draws, copies of a field, and bad input."""

import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery

GRAPH = gallery.grid2d(12)
M = gallery.sddm(GRAPH, 0.01)
FIELDS = {
    "newton": lambda **more: sr.GaussianField(M, np.ones(144), method="newton", rng=0, **more),
    "single": lambda **more: sr.GaussianField(M, method="schur", tol=1e-3, rng=0, **more).condition(3, 1),
    "constrained": lambda **more: sr.icar(GRAPH, method="schur", rng=0, **more).constrain(np.eye(3, 144), 1),
    "smooth": lambda **more: sr.matern((12, 12), range=5, smoothness=0.7, rng=0, **more).condition(
        [1, 50], [1, 2], noise_variance=[0, 0.1]
    ),
}


@pytest.mark.parametrize("name", FIELDS)
def test_a_draw_depends_only_on_the_seed_and_its_number(name):
    field = FIELDS[name](threads=1)
    draws = field.sample(41, rng=5)
    for size in (0, 1, 2, 17):
        np.testing.assert_array_equal(field.sample(size, rng=5), draws[:size])
    np.testing.assert_array_equal(FIELDS[name](threads=3).sample(41, rng=5), draws)
    np.testing.assert_array_equal(np.vstack(list(field.batches(41, rng=5))), draws)
    restored = pickle.loads(pickle.dumps(field))
    np.testing.assert_array_equal(restored.sample(41, rng=5), draws)
    np.testing.assert_array_equal(restored.logpdf(draws), field.logpdf(draws))
    assert not np.array_equal(field.sample(1, rng=6), draws[:1])


def test_batches_report_progress_and_leave_the_consumer_alone():
    field, seen = sr.GaussianField(M, threads=1), []
    for _ in field.batches(20, progress=lambda *report: seen.append(report)):
        field.sample(3)
    assert seen == [("drawing", done, 20) for done in (0, 8, 16, 20)]


def test_shapes():
    field = sr.GaussianField(M, mean=2)
    assert field.logpdf(np.zeros((2, 3, 144))).shape == (2, 3)
    assert isinstance(field.logpdf(field.mean), float)
    assert field.colorize(np.zeros((2, 0, 144))).shape == (2, 0, 144)
    assert field.whiten(np.zeros(144)).shape == (144,)
    np.testing.assert_array_equal(field.condition([], []).constrain(np.empty((0, 144)), []).mean, field.mean)
    assert "144 variables" in repr(field)


def test_arguments_are_neither_changed_nor_kept():
    mean, rows, values = np.ones(144), np.ones((1, 144)), np.zeros(1)
    field = sr.GaussianField(M, mean=mean).constrain(rows, values)
    assert (mean == 1).all() and (rows == 1).all() and not values.any()
    mean[:], rows[0, :9], values[:] = 5, 0, 7
    assert field.condition(0, 3).mean.sum() == pytest.approx(0, abs=1e-9)


def test_a_saved_factor_draws_the_same_field(tmp_path):
    field = sr.GaussianField(M, np.ones(144), method="schur", rng=0)
    for original in (field.condition(2, 0).constrain(np.ones(144), 0), FIELDS["smooth"](), field):
        original.factor.save(tmp_path / "factor.npz")
        loaded = sr.GaussianField.from_factor(sr.load(tmp_path / "factor.npz"), mean=original.mean)
        np.testing.assert_array_equal(loaded.sample(3, rng=0), original.sample(3, rng=0))
    np.testing.assert_allclose(loaded.variances().values, field.variances().values, rtol=1e-6)
    np.testing.assert_allclose(sr.GaussianField.from_factor(loaded.factor, np.ones(144)).mean, 100, rtol=1e-6)
    with pytest.raises(sr.InputError, match="needs the precision matrix"):
        loaded.logpdf(field.mean)


def test_networkx_ids():
    graph = nx.Graph([("a", "b"), ("b", "c")])
    graph.add_node("skye")
    field = sr.car(graph, 0.5, potential=[0, 0, 0, 1])
    assert field.islands == ("skye",) and field.labels == ["a", "b", "c", "skye"]
    assert any("potential" in note for note in field.notes)
    assert field.condition("skye", 4, noise_variance=2).variances().values[3] == pytest.approx(2)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda f: sr.GaussianField(GRAPH), "adjacency"),
        (lambda f: sr.GaussianField(M - sp.eye_array(144)), "not positive definite"),
        (lambda f: sr.GaussianField(M, np.ones(3)), "potential has shape"),
        (lambda f: sr.GaussianField(M, mean=np.nan), "finite"),
        (lambda f: sr.GaussianField(M, 1, mean=1), "both"),
        (lambda f: sr.GaussianField(M, power=0), "power"),
        (lambda f: sr.GaussianField(1e100 * M, power=4), "overflows"),
        (lambda f: sr.GaussianField(M, labels="ab"), "labels"),
        (lambda f: sr.GaussianField.from_factor(M), "not a Factor"),
        (lambda f: sr.car(M, 0.5), "Laplacian"),
        (lambda f: sr.car(GRAPH, 1.1), "rho"),
        (lambda f: sr.icar(GRAPH, tau=0), "tau"),
        (lambda f: sr.icar(GRAPH, scale=2), "scale"),
        (lambda f: sr.icar(GRAPH, seed=2), "seed= is not an option"),
        (lambda f: sr.matern(M, range=1), "mass= and dimension="),
        (lambda f: sr.matern(M, range=1, mass=0, dimension=2), "mass of vertex 0"),
        (lambda f: sr.matern((4, 0), range=1), "side"),
        (lambda f: sr.matern((4, 4), range=1, spacing=-1), "spacing"),
        (lambda f: f.condition([144], [0]), r"indices\[0\] is 144"),
        (lambda f: f.condition([0, -1], 0), r"indices\[1\] is -1"),
        (lambda f: f.condition([0.5], 0), "whole"),
        (lambda f: f.condition([0, 1], np.ma.array([1, 9], mask=[0, 1])), "masked"),
        (lambda f: f.condition([0, 1], [0]), "values has shape"),
        (lambda f: f.condition(0, 0, noise_variance=-1), "noise variance of variable 0"),
        (lambda f: f.condition(0, 0).condition(0, 1), "both"),
        (lambda f: f.constrain(np.ones(3), 0), "A has shape"),
        (lambda f: f.constrain(np.zeros(144), 1), "cannot hold"),
        (lambda f: f.batches(-1), "size"),
        (lambda f: f.sample(1, threads=0), "threads"),
        (lambda f: f.sample_dask(4, chunk=0), "chunk"),
        (lambda f: f.colorize(np.ones(3)), "last axis"),
        (lambda f: f.variances(exact="yes"), "exact"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sr.InputError, match=message):
        call(sr.GaussianField(M))
