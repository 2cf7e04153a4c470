"""Draws in pairs: their joint covariance against dense algebra, and what a seed fixes."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import sddroot as sr
from sddroot import gallery
from sddroot.chains.refinement import in_pairs
from sddroot.core import blocks, series
from sddroot.core.maps import innermost
from sddroot.gaussian.sampler import _stream, stream_key
from tests.cases import dense

GRAPH = gallery.grid((7, 6), decades=2)
M = gallery.sddm(GRAPH, 0.02)
SIGNS = np.where(np.arange(42) % 3, 1.0, -1.0)
ROWS = sp.eye_array(42, format="csr")[:20:2] + sp.eye_array(42, format="csr")[1:21:2]


def observed(**options):
    return sr.GaussianField(M, **options).observe(ROWS, 1.0, noise_variance=0.3, covariates=np.arange(10.0))


FIELDS = {
    "proper": lambda **options: sr.GaussianField(M, mean=3.0, **options),
    "intrinsic": lambda **options: sr.icar(GRAPH, **options),
    "signed": lambda **options: sr.GaussianField(dense(M) * np.outer(SIGNS, SIGNS), **options),
    "conditioned": lambda **options: sr.icar(GRAPH, **options).condition(
        [1, 9], 1.0, noise_variance=[0, 0.2]
    ),
    "observed": lambda **options: observed(**options).constrain(np.ones(42), 0.0),
}
METHODS = ["schur", "newton", "maclaurin", "diagonal"]


def joint_factor(factor):
    """The matrix from the noise (z₁, z₂) to the pair of draws."""
    count = factor.shape[1]
    images = [factor.apply(unit.reshape(2, count).T.copy()).T.ravel() for unit in np.eye(2 * count)]
    return np.transpose(images)


@pytest.mark.parametrize("tol", [1e-2, 1e-7])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", FIELDS)
def test_the_error_covers_the_joint_covariance_of_a_pair(name, method, tol):
    field, true = (
        FIELDS[name](method=method, tol=tol, rng=0),
        dense(FIELDS[name](method="exact", tol=1e-10).factor),
    )
    paired = in_pairs(field.factor.block_map)
    if paired is None:
        assert field.factor.degree <= 2
        return
    assert innermost(paired).series.degree <= 0.62 * field.factor.degree + 1
    vectors, values, _ = np.linalg.svd(true, full_matrices=False)
    whitening = (vectors / values)[:, : field.dimension].T
    # Independence is part of this: the blocks off the diagonal must vanish.
    singular = np.linalg.svd(np.kron(np.eye(2), whitening) @ joint_factor(paired), compute_uv=False)
    assert 2 * np.abs(np.log(singular)).max() <= field.error + 1e-10 and field.error <= 1.001 * tol


@pytest.mark.parametrize("method", METHODS)
def test_draws_are_that_factor_times_their_own_noise(method):
    field = FIELDS["observed"](method=method, rng=0)
    paired, count = in_pairs(field.factor.block_map), field.factor.shape[1]
    noise = np.array([_stream(stream_key(3), k).standard_normal(count) for k in range(12)])
    right = (noise.reshape(6, -1) @ joint_factor(paired).T).reshape(12, -1) + field.mean
    for size in (1, 2, 3, 11):
        np.testing.assert_allclose(field.sample(size, rng=3), right[:size], atol=1e-12)
    assert field.colorize(noise).shape == (12, 42) and not np.allclose(
        field.colorize(noise) + field.mean, right
    )


@pytest.mark.parametrize(("method", "tol"), [("schur", 1e-6), ("newton", 1e-3), ("diagonal", 1e-6)])
def test_any_run_of_draws_has_the_same_bits(method, tol, tmp_path):
    field = FIELDS["proper"](method=method, tol=tol, rng=0)
    draws = field.sample(40, rng=1)
    field.factor.save(tmp_path / "factor.npz")
    loaded = sr.GaussianField.from_factor(sr.load(tmp_path / "factor.npz"), mean=3.0)
    assert loaded._sampler.paired
    for start, stop in [(0, 1), (1, 2), (3, 4), (3, 5), (7, 26), (8, 8), (9, 9), (15, 40)]:
        assert np.array_equal(loaded._sampler.draw(stream_key(1), start, stop), draws[start:stop])


@pytest.mark.parametrize(("condition", "degree"), [(2.5, 5), (4, 7), (8.3, 10), (40, 23), (1000, 115)])
def test_the_complex_series(condition, degree):
    root, points = series.paired_root(0.3, 0.3 * condition, 1e-6), np.geomspace(0.3, 0.3 * condition, 5000)
    assert root.degree == degree and np.abs(np.log(points * np.abs(root(points)) ** 2)).max() <= 1e-6


def test_a_complex_coefficient_turns_each_pair_of_lanes():
    z, out = blocks.pack(np.random.default_rng(0).random((5, 8))), blocks.pack(np.ones((5, 8)))
    blocks.add_multiple(out, 2 - 3j, z)
    np.testing.assert_allclose(out.view(complex), 1 + 1j + (2 - 3j) * z.view(complex))


BOX = sr.Mesh.box([0, 0], [5, 4], (6, 5))
MESH = sr.Mesh(BOX.vertices + np.random.default_rng(0).random((30, 2)) / 4, BOX.cells)
WEAK = gallery.sddm(GRAPH, 1e-5)
SUMMED = {
    "proper": lambda **options: sr.GaussianField(WEAK, mean=3.0, power=0.5, **options),
    "small power": lambda **options: sr.GaussianField(7 * WEAK, power=0.2, **options),
    "intrinsic": lambda **options: sr.GaussianField(
        gallery.laplacian(gallery.grid((7, 6), decades=10)), power=0.6, **options
    ),
    "with whole solves": lambda **options: sr.GaussianField(M, power=2.5, **options),
    "with a mass": lambda **options: sr.matern(MESH, range=30.0, smoothness=1.5, **options),
    "observed": lambda **options: sr.GaussianField(WEAK, power=0.5, **options).observe(
        np.ones((1, 42)) + np.eye(1, 42), 1.0, noise_variance=0.0
    ),
}


def summed_factor(sampler):
    """The matrices from the noise of each term, and from the rest of the factor's, to a pair of draws."""
    outer, n = joint_factor(sampler.factor), sampler.terms[0].shape[1]
    is_summed = np.tile(np.arange(sampler.factor.shape[1]) < n, 2)
    return [*(outer[:, is_summed] @ joint_factor(term) for term in sampler.terms), outer[:, ~is_summed]]


@pytest.mark.parametrize("tol", [1e-4, 1e-7])
@pytest.mark.parametrize("name", SUMMED)
def test_the_error_covers_draws_that_are_a_sum_over_the_shifts(name, tol):
    field, true = SUMMED[name](method="schur", tol=tol, rng=0), SUMMED[name](method="exact", tol=1e-9)
    assert field._sampler.terms and not true._sampler.terms
    vectors, values, _ = np.linalg.svd(dense(true.factor), full_matrices=False)
    whitening = np.kron(np.eye(2), (vectors / values)[:, : field.dimension].T)
    singular = np.linalg.svd(whitening @ np.hstack(summed_factor(field._sampler)), compute_uv=False)
    assert 2 * np.abs(np.log(singular)).max() <= field.error + true.error and field.error <= 1.001 * tol


def test_each_term_of_a_sum_takes_its_own_noise_and_a_saved_factor_the_same(tmp_path):
    field = SUMMED["proper"](method="schur", rng=0)
    *terms, _ = summed_factor(field._sampler)
    noise = np.array([_stream(stream_key(3), k).standard_normal((len(terms), 42)) for k in range(12)])
    right = sum(noise[:, k].reshape(6, -1) @ term.T for k, term in enumerate(terms)).reshape(12, -1) + 3.0
    draws = field.sample(11, rng=3)
    np.testing.assert_allclose(draws, right[:11], atol=1e-10)
    field.factor.save(tmp_path / "factor.npz")
    loaded = sr.GaussianField.from_factor(sr.load(tmp_path / "factor.npz"), mean=3.0)
    for other in (loaded, pickle.loads(pickle.dumps(field))):
        assert all(np.array_equal(other.sample(size, rng=3), draws[:size]) for size in (1, 2, 11))
