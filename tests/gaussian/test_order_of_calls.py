"""An answer depends on the model and the seed, and not on what was asked before."""

import pickle

import numpy as np
import pytest

import sddroot as sr
from sddroot import gallery
from sddroot.solvers import cholesky

SIDE = 56  # just too large for a product with every unit vector
MATRIX = gallery.sddm(gallery.grid2d(SIDE, decades=1), 0.05)
SEEN = np.arange(0, SIDE**2, 7)
ROWS = np.random.default_rng(0).standard_normal((2, SIDE**2))
CALLS = {
    "draws": lambda field: field.sample(2, rng=0),
    "error": lambda field: field.error,
    "printed": repr,
    "variances": lambda field: vars(field.variances(rng=0, draws=8)),
    "exact variances": lambda field: vars(field.variances(exact=True)),
    "sampled variances": lambda field: vars(field.variances(exact=False, rng=0, draws=8)),
    "prediction": lambda field: vars(field.predict(ROWS, rng=0)),
    "determinant": lambda field: vars(field.log_determinant()),
    "exact determinant": lambda field: vars(field.log_determinant(exact=True)),
    "sampled determinant": lambda field: vars(field.log_determinant(exact=False)),
    "density": lambda field: field.logpdf(field.mean),
    "evidence": lambda field: (field.log_evidence, field.log_evidence.standard_error),
    "constrained": lambda field: field.constrain(ROWS[0], 1).sample(1, rng=0),
}
FIELDS = {
    "auto": lambda: sr.GaussianField(MATRIX, rng=0),
    "squared": lambda: sr.GaussianField(MATRIX, power=2, rng=0),
    "sampled": lambda: sr.GaussianField(MATRIX, np.ones(SIDE**2), method="schur", tol=1e-2, rng=0),
    "intrinsic, observed": lambda: sr.icar(gallery.grid2d(SIDE), rng=0).condition(
        SEEN, 1, noise_variance=0.1
    ),
    "squared, observed": lambda: sr.GaussianField(MATRIX, power=2, rng=0).condition(
        SEEN, 1, noise_variance=0.1
    ),
    "kriged": lambda: sr.GaussianField(MATRIX, rng=0).observe(ROWS, 1, noise_variance=0.1),
    "lattice": lambda: sr.matern((SIDE, SIDE), range=9, smoothness=0.5, rng=0).condition(SEEN[:9], 1),
}


@pytest.mark.parametrize("is_exact_affordable", [True, False])
@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.sweep
def test_answers_are_the_same_in_any_order(name, is_exact_affordable, monkeypatch):
    if not is_exact_affordable:
        monkeypatch.setattr("sddroot.gaussian.plan.Plan.budget", 0)
    order = np.random.default_rng(len(name)).permutation(list(CALLS))
    field = FIELDS[name]()
    first = {call: CALLS[call](field) for call in order}
    # In the opposite order, each of two calls has come before the other once.
    for other, calls in [
        (FIELDS[name](), order[::-1]),
        (pickle.loads(pickle.dumps(field)), np.roll(order, 6)),
    ]:
        np.testing.assert_equal({call: CALLS[call](other) for call in calls}, first)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("calls", [("draws", "determinant"), ("determinant", "draws")])
def test_draws_and_the_determinant_share_one_exact_factor(power, calls, monkeypatch):
    made, factorize = [], cholesky.factorize
    monkeypatch.setattr(cholesky, "factorize", lambda *given: made.append(given) or factorize(*given))
    field = sr.GaussianField(gallery.sddm(gallery.grid2d(SIDE), 1e-3), power=power, draws=1000, rng=0)
    for call in calls:
        CALLS[call](field)
    assert len(made) == 1
