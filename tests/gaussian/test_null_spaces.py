"""Singular precisions whose null space is not one constant for each component, and `update`."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import laplacian

import sddroot as sr
from sddroot import gallery
from sddroot.solvers import cholesky
from tests.cases import dense
from tests.gaussian.dense import Reference, assert_matches

GRAPH = dense(gallery.grid((4, 4), decades=1))
L, EYE = laplacian(GRAPH), np.eye(16)
FIRST, SECOND = np.diff(np.eye(5), axis=0), np.diff(np.eye(20), 2, axis=0)
AR1 = np.linalg.inv(0.8 ** np.abs(np.subtract.outer(range(5), range(5)))).round(12)
PRIORS = {
    "RW2": (SECOND.T @ SECOND, np.c_[np.ones(20), np.arange(20)]),
    "AR1 x ICAR": (np.kron(AR1, L), np.kron(np.eye(5), np.ones((16, 1)))),
    # These columns are dependent, as a user would write them.
    "RW1 x ICAR": (
        np.kron(FIRST.T @ FIRST, L),
        np.c_[np.kron(np.eye(5), np.ones((16, 1))), np.kron(np.ones((5, 1)), EYE)],
    ),
    "BYM2": (np.block([[2 * EYE, -(2**0.5) * EYE], [-(2**0.5) * EYE, L + EYE]]), np.repeat([1, 2**0.5], 16)),
    "normalised": (laplacian(scipy.linalg.block_diag(GRAPH, 0, 1 - np.eye(3)), normed=True), None),
    "Laplacian": (L, np.ones(16)),
}


@pytest.mark.parametrize("method", ["auto", "newton", pytest.param("schur", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", PRIORS)
def test_the_covariance_is_the_pseudo_inverse(name, method):
    (Q, null), rng = PRIORS[name], np.random.default_rng(0)
    h = Q @ rng.normal(size=len(Q))
    field = sr.GaussianField(sp.csr_array(Q), h, null_space=null, method=method, rng=0)
    assert_matches(field, (reference := Reference(Q, h)).solved())
    estimate, sampled = field.log_determinant(exact=False), field.variances(exact=False, rng=0)
    assert abs(estimate.value - reference.log_determinant) <= 4 * estimate.standard_error + 1e-7
    assert (np.abs(sampled.values - reference.variances) <= 6 * sampled.standard_errors + 1e-9).all()
    for count in (1, 40):  # too few to fix every level, and enough for a new factor
        indices, values = rng.integers(0, len(Q) // 2, count), rng.normal(size=count)
        A = np.eye(len(Q))[indices]
        assert_matches(
            field.observe(A, values, noise_variance=0.3), reference.observe(A, values, 0.3).solved()
        )


@pytest.mark.parametrize("power", [0.5, 2])
@pytest.mark.parametrize("name", ["BYM2", "AR1 x ICAR", "normalised"])
def test_powers(name, power):
    Q, null = PRIORS[name]
    values, vectors = np.linalg.eigh(Q)
    powered = vectors * np.where(values > 1e-10, np.abs(values) ** power, 0) @ vectors.T
    assert_matches(sr.GaussianField(Q, null_space=null, power=power, rng=0), Reference(powered).solved())


def test_a_normalised_laplacian_needs_no_hint_anywhere():
    Q = laplacian(gallery.power_law(1500, 2, 0), normed=True)
    inverse, b = np.linalg.pinv(dense(Q), 1e-10, hermitian=True), Q @ np.sin(np.arange(1500))
    C = sr.inverse_sqrt(Q, method="newton", rng=0)
    for x in (sr.solve(Q, b, rtol=1e-10), C @ (C.T @ b), sr.matrix_power(Q, -1) @ b):
        np.testing.assert_allclose(x, inverse @ b, atol=1e-5)
    shifted = Q + 1e-11 * sp.eye_array(1500)
    assert sr.GaussianField(shifted, tol=1e-2, rng=0).dimension == 1500


def test_a_null_space_is_checked():
    Q, null = PRIORS["RW2"]
    with pytest.raises(sr.InputError, match="column 1 of null_space is not a null vector"):
        sr.GaussianField(Q, null_space=null**2)
    with pytest.raises(sr.InputError, match="more null vectors than the 1"):
        sr.GaussianField(Q, null_space=null[:, 0])
    with pytest.raises(sr.InputError, match="more null vectors than the 1"):
        sr.GaussianField(scipy.linalg.block_diag(L, L), null_space=np.ones(32))
    with pytest.raises(sr.InputError, match=r"Pass shape \(20, k\)"):
        sr.GaussianField(Q, null_space=null.T)
    with pytest.raises(sr.InputError, match="null_space="):
        sr.GaussianField(Q)


def test_an_inexact_null_space_counts_in_the_error():
    Q, null = PRIORS["RW2"]
    rough = null + 1e-5 * np.sin(np.arange(40)).reshape(20, 2)
    with pytest.raises(sr.AccuracyError, match="more accurate null vectors"):
        sr.GaussianField(Q, null_space=rough, tol=1e-8)
    field = sr.GaussianField(Q, null_space=rough, tol=0.1, rng=0)
    C = dense(field.factor)
    assert 1e-6 < np.abs(np.log(np.linalg.eigvalsh(C.T @ Q @ C)[2:])).max() <= field.error


@pytest.mark.parametrize("name", ["RW2", "BYM2", "normalised", "Laplacian"])
def test_update_keeps_the_evidence_and_the_order(name, monkeypatch):
    Q, null = PRIORS[name]
    h, seen = Q @ np.cos(np.arange(len(Q))), ([1, 7], np.array([0.3, -1]), np.array([0, 0.2]))
    field = sr.GaussianField(Q, h, null_space=null).condition(*seen[:2], noise_variance=seen[2])
    field.log_determinant()
    monkeypatch.setattr(cholesky, "_order", None)
    new = field.update(3 * Q)
    monkeypatch.undo()
    assert_matches(new, Reference(3 * Q, h).condition(*seen).solved())
    assert_matches(field, Reference(Q, h).condition(*seen).solved())


def test_update_refuses_another_pattern():
    field = sr.GaussianField(L + EYE)
    assert field.update(2 * EYE).variances().values == pytest.approx(0.5)
    with pytest.raises(sr.InputError, match="row 0, column 2, where the field's has none"):
        field.update((L + EYE) @ (L + EYE))
    with pytest.raises(sr.InputError, match="has 3 rows"):
        field.update(np.eye(3))
