from itertools import pairwise

import numba
import numpy as np
import pytest
import scipy.sparse as sp

from sddroot import gallery
from sddroot.core.inputs import symmetric_split
from sddroot.core.operators import Operator
from sddroot.core.threads import using_threads
from sddroot.solvers import cliques, elimination, fronts, supernodes
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.fill import count_columns


def test_the_sampled_elimination_is_unbiased():
    matrix = gallery.sddm(
        gallery.complete_bipartite(4, 5).multiply(np.add.outer(*[np.arange(1.0, 10)] * 2)), 1.0
    )
    split, total = symmetric_split(matrix), np.zeros((9, 9))
    for seed in range(400):
        factor = eliminate(split, np.random.default_rng(seed), 1)
        total += np.linalg.inv(
            np.hstack([factor.precondition(column[:, None].copy()) for column in np.eye(9)])
        )
    assert (
        np.abs(total / 400 - matrix).max()
        < 1.0
        < np.abs(
            np.linalg.inv(np.hstack([factor.precondition(c[:, None].copy()) for c in np.eye(9)])) - matrix
        ).max()
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_fill_count_matches_dense_cholesky(seed):
    rng = np.random.default_rng(seed)
    half = sp.random_array((80, 80), density=0.01 * (1 + seed), rng=rng)
    matrix, order = gallery.sddm(half + half.T, 0.1), rng.permutation(80).astype(np.int32)
    lower = np.linalg.cholesky(matrix.toarray()[np.ix_(order, order)])
    assert count_columns(symmetric_split(matrix), order).fill.nonzeros == np.count_nonzero(lower)


@pytest.mark.parametrize("strips", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_exact_factor_and_its_selected_inverse(seed, strips, monkeypatch):
    if strips:
        monkeypatch.setattr(fronts, "SHARED_ROWS", 12)
        monkeypatch.setattr(fronts, "STRIP", 5)
        monkeypatch.setattr(supernodes, "LEAST_TASK", 0)
    rng = np.random.default_rng(seed)
    root = sp.random_array(
        (150, 150), density=rng.choice([0.003, 0.01, 0.05]), rng=rng, data_sampler=rng.standard_normal
    )
    matrix = sp.csr_array(root @ root.T + 0.1 * sp.eye_array(150))
    inverse, split, found = np.linalg.inv(matrix.toarray()), symmetric_split(matrix), []
    pattern = supernodes.supernodes(
        split.indptr, split.indices, count_columns(split, rng.permutation(150).astype("i4"))
    )
    for threads in (1, 3):
        with using_threads(threads):
            factor = fronts.factorize(split, pattern)
            found.append(
                np.r_[factor.multipliers, diagonal := fronts.inverse_diagonal(factor, pattern, np.empty(0))]
            )
    Z = Operator(factor) @ np.eye(150)
    np.testing.assert_allclose(Z @ Z.T, inverse, atol=1e-11)
    np.testing.assert_allclose(diagonal, inverse.diagonal(), 1e-11)
    assert np.array_equal(*found)


@pytest.mark.parametrize("size", [2, 3, 40, 41, 42, 300])
@pytest.mark.parametrize("ties", [False, True])
def test_a_star_of_any_size_is_merged_and_sorted(size, ties):
    rng = np.random.default_rng(size)
    upper = np.triu(rng.integers(1, 4, (size, size)) if ties else rng.uniform(1, 4, (size, size)), 1)
    matrix = gallery.sddm(sp.csr_array(upper + upper.T), 0.1)
    factor = eliminate(symmetric_split(matrix), rng, 3)
    first = matrix.toarray()[factor.order[0]]
    neighbours = factor.order[factor.indices[: size - 1]]
    np.testing.assert_allclose(factor.multipliers[: size - 1], first[neighbours] / -first.max(), rtol=1e-3)
    for start, stop in pairwise(factor.indptr):
        assert len(set(factor.indices[start:stop])) == stop - start
        assert (np.diff(factor.multipliers[start:stop]) >= 0).all()


@pytest.mark.parametrize("name", ["grid3d:18", "power_law:3000", "nearest_neighbours:4000"])
@pytest.mark.parametrize("samples", [3, 12])
def test_tidying_a_pool_in_place_changes_no_bit(name, samples, monkeypatch):
    split, move, in_place = symmetric_split(gallery.from_name(name).matrix), cliques.move_to_pool, []
    monkeypatch.setattr(cliques, "move_to_pool", lambda *a: in_place.append(a[3] is a[4]) or move(*a))
    tidied = eliminate(split, np.random.default_rng(0), samples)
    assert any(in_place)
    monkeypatch.setattr(elimination, "FULLEST", 0)
    copied = eliminate(split, np.random.default_rng(0), samples)
    for ours, theirs in zip(tidied.arrays, copied.arrays, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("size", [2, 7, 40, 41, 90])
def test_sorting_loses_no_neighbour_whatever_the_weights(size):
    star = np.zeros(257, cliques.RAY).view(np.recarray)
    star.to[:size] = np.arange(size)
    star.weight[:size] = np.resize([1.0, np.nan, 0.0, np.inf, 1.0], size)
    numba.njit(lambda star, size: cliques._sort_star(star, size, np.empty(257)))(np.asarray(star), size)
    assert sorted(star.to[:size]) == list(range(size))
