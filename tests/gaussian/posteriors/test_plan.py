"""The choice of a route, and what is factored on the way."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import sddroot as sr
from sddroot import gallery
from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.plan import Plan
from sddroot.gaussian.posteriors import dense
from sddroot.gaussian.precisions.power import MatrixPower
from tests.gaussian.routes import force_route


def planned(field, count, memory=2e10):
    seen = np.random.default_rng(0).choice(field.n, count, replace=False)
    evidence = Evidence.none(field.n).with_variables(seen, 0.0, 0.1, None)
    plan = Plan(replace(field._distribution.model, evidence=evidence))
    return [option.route.name for option in plan.ranked(memory)]


@pytest.mark.parametrize(
    ("shape", "smoothness", "count", "best"),
    [
        ((50, 50, 50), 1.5, 2000, "dense"),
        ((316, 316), 1, 50_000, "sparse"),
        ((100, 100, 100), 0.5, 50_000, "iterated"),
        ((316, 316), 0.5, 3, "kriging"),
    ],
)
def test_each_route_is_the_first_somewhere(shape, smoothness, count, best):
    field = sr.matern(shape, range=20, smoothness=smoothness)
    assert planned(field, count)[0] == best
    assert "matrix" not in vars(field._distribution.model.precision)  # planning assembled nothing


def test_a_route_that_would_not_fit_is_left_out():
    field = sr.matern((50, 50, 50), range=10, smoothness=1.5)
    assert "dense" in planned(field, 20_000) and "dense" not in planned(field, 20_000, 1e9)


def test_a_route_that_misses_tol_gives_way_to_the_next(monkeypatch):
    """Two cells of a field with a very long range leave S singular in float64."""
    force_route(monkeypatch, "dense")
    prior = sr.GaussianField(gallery.sddm(gallery.path(6), 1e-9), power=2, tol=1e-3, rng=0)
    field = prior.condition([0, 1], [1.0, 1.0])
    assert "measured to miss tol" in field.factor.reason and "by the dense route" not in field.factor.reason
    assert field.mean == pytest.approx(1, abs=1e-6)


def test_a_wrong_gain_is_measured(monkeypatch):
    """The covariance that it is made from is that of another range, and claims no error."""
    force_route(monkeypatch, "dense")
    M = gallery.sddm(gallery.grid2d(8), 0.1)
    other = sr.GaussianField(gallery.sddm(gallery.grid2d(8), 0.102), power=2)._distribution.model.precision
    wrong = other.covariance(
        dense.for_covariance(sr.GaussianField(M)._distribution.model.settings.request(), 1, 1)
    )[0]
    monkeypatch.setattr(MatrixPower, "covariance", lambda *_: (wrong, 0.0))
    field = sr.GaussianField(M, power=2, tol=0.1, method="exact", rng=0).condition(
        [3, 30, 50], 1.0, noise_variance=0.1
    )
    C, Q = (
        field.factor @ np.eye(67),
        (M @ M).toarray() + np.diag(np.bincount([3, 30, 50], minlength=64) * 10.0),
    )
    true = np.abs(np.log(np.linalg.eigvalsh(C.T @ Q @ C)[3:])).max()
    assert 1e-7 < true <= field.error <= 100 * true


def test_a_prior_is_factored_only_when_something_needs_it(monkeypatch):
    factored, factor = [], MatrixPower.factor
    monkeypatch.setattr(
        MatrixPower, "factor", lambda self, request: factored.append(self) or factor(self, request)
    )
    prior = sr.matern(sr.Mesh.box([0, 0], [1, 1], (40, 40)), range=0.3, rng=0)
    posterior = prior.condition(np.arange(0, 1600, 2), 1.0, noise_variance=0.1)
    assert np.isfinite(
        [posterior.log_evidence, prior.variances().values[0], prior.log_determinant().value]
    ).all()
    assert not factored and "by the sparse route" in posterior.factor.reason
    copy = pickle.loads(pickle.dumps(prior))
    assert np.array_equal(copy.sample(2, rng=0), prior.sample(2, rng=0)) and len(factored) == 1


def test_what_may_be_refused_is_refused_by_the_constructor():
    with pytest.raises(sr.AccuracyError):
        sr.GaussianField(gallery.sddm(gallery.path(50), 1e-12), power=3)


@pytest.mark.parametrize("name", ["dense", "iterated", "sparse"])
def test_no_array_has_an_entry_for_each_variable_and_observation(name, monkeypatch):
    force_route(monkeypatch, name)
    prior, peaks = sr.matern((150, 150), range=15, smoothness=1, draws=4, rng=0), []
    for count in (50, 1500):  # the first compiles
        tracemalloc.start()
        prior.condition(np.arange(count) * 15, 1.0, noise_variance=0.1).sample(4, rng=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 8 * prior.n * 1500 / 3
