"""The choice of a route, and what is factored on the way."""

import contextlib
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from sddroot.core import costs
from sddroot.core.maps import SparseMap
from sddroot.gaussian.evidence import Evidence, checked_observations
from sddroot.gaussian.plan import Plan
from sddroot.gaussian.posteriors import dense
from sddroot.gaussian.precisions.assembly import gram_entries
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


def block_means(side, block):
    line = sp.csr_array((np.full(side, 1 / block), (np.arange(side) // block, np.arange(side))))
    return sp.csr_array(sp.kron(line, line))


def plan_for(field, A, noise=0.01):
    evidence = checked_observations(A, 0.0, noise, None, field.n)
    return Plan(replace(field._distribution.model, evidence=evidence))


@pytest.mark.parametrize(("side", "block"), [(200, 20), (300, 30), (240, 60)])
def test_means_over_large_blocks_stay_out_of_the_precision(side, block):
    plan = plan_for(sr.icar(gallery.grid2d(side)), block_means(side, block))
    assert not plan.options[0].absorbed.any() and "nearby" not in vars(plan.updated)


def test_long_rows_go_into_the_precision_only_where_they_overlap():
    field = sr.icar(gallery.grid2d(60))
    line = sp.diags_array([1 / 9] * 9, offsets=range(-4, 5), shape=(60, 60))
    A = sp.vstack([sp.kron(line, line), block_means(60, 30)], "csr")
    assert plan_for(field, A).absorbed.tolist() == [True] * 3600 + [False] * 4


@pytest.mark.parametrize("seed", range(4))
def test_the_entries_that_rows_add_are_told_from_a_sample(seed):
    A = sp.vstack(
        [sp.random_array((300, 2000), density=0.005 * 2**seed, rng=seed), block_means(50, 5)[:, :2000]], "csr"
    )
    assert gram_entries(A) == pytest.approx((A.T @ A).nnz, rel=0.2)


def test_a_plan_is_the_same_before_and_after_the_work():
    def said(plan):
        return [(option.route.name, option.seconds, option.give_up) for option in plan.ranked(1e10)]

    prior = sr.matern(sr.Mesh.box([0, 0], [1, 1], (40, 40)), range=0.3, rng=0)
    before = said(plan_for(prior, block_means(40, 4)))
    posterior = prior.observe(block_means(40, 4), 0.0, noise_variance=0.01)
    assert np.isfinite([prior.sample(1).sum(), posterior.log_evidence, posterior.variances().values[0]]).all()
    assert said(plan_for(prior, block_means(40, 4))) == said(Plan(posterior._distribution.model)) == before


@pytest.mark.parametrize("free", [2e7, 1e8, 3e8])
def test_a_posterior_takes_no_more_memory_than_is_free(free, monkeypatch):
    for module in ("core.limits", "gaussian.plan", "solvers.cholesky"):
        monkeypatch.setattr(f"sddroot.{module}.available_memory", lambda: free)
    prior, A = sr.icar(gallery.grid2d(150), rng=0), block_means(150, 15)
    tracemalloc.start()
    with pytest.raises(sr.InputError, match="of memory") if free < 3e7 else contextlib.nullcontext():
        prior.observe(A, 0.0, noise_variance=0.01).sample(1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < free


@pytest.mark.parametrize("noise", [1e-8, 1e-10])
def test_a_route_that_is_measured_to_be_slow_gives_way(noise, monkeypatch):
    """It is put first by its rivals' set-up. Its crude factor is the worse, the less noise there is."""
    monkeypatch.setitem(costs.SECONDS["projection"], "posterior", 0.8)
    rng = np.random.default_rng(0)
    prior = sr.matern((24, 24), range=3, smoothness=2, method="schur", tol=0.01, rng=0)
    field = prior.condition(
        rng.choice(576, 330, replace=False), 1, noise_variance=noise * rng.lognormal(size=330)
    )
    assert field._distribution.plan.options[0].route.name == "sparse"
    assert "by the sparse route" not in field.factor.reason and "to be slow" in field.factor.reason


@pytest.mark.parametrize(("n", "power", "method"), [(4, 1, "schur"), (9, 1.5, "auto"), (50, 2, "newton")])
def test_many_precise_rows_on_few_variables_take_no_array_for_each_pair(n, power, method):
    rng = np.random.default_rng(n)
    A = sp.csr_array((rng.random(3000) + 0.1, (np.arange(3000) // 2, rng.integers(n, size=3000))), (1500, n))
    truth = rng.standard_normal(n)
    prior = sr.GaussianField(gallery.sddm(gallery.path(n), 0.1), power=power, method=method, rng=0)
    field = prior.observe(A, A @ truth, noise_variance=1e-14)
    assert field.factor.shape == (n, n) and field.mean == pytest.approx(truth, abs=1e-9)
    assert field.variances().values == pytest.approx(
        1e-14 * np.linalg.inv((A.T @ A).toarray()).diagonal(), rel=1e-6, abs=0
    )


@pytest.mark.parametrize("slack", [1e-2, 1e-4])
def test_the_crude_factor_of_a_tiny_posterior_is_one_product(slack, monkeypatch):
    """Otherwise each step of its refinement is a series of its own, and a posterior can take many seconds."""
    force_route(monkeypatch, "sparse")
    M = gallery.sddm(gallery.path(4), slack).toarray()
    field = sr.GaussianField(M, power=2, method="schur", tol=0.1, rng=0).condition([1], 1.0)
    C = field.factor @ np.eye(4)
    assert np.abs(np.log(np.linalg.eigvalsh(C.T @ M @ M @ C)[1:])).max() <= field.error
    assert [type(part) for part in field.factor.refined.chain.product.maps] == [SparseMap]
