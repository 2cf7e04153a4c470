import numpy as np
import pytest
import scipy.sparse as sp

from sddroot import gallery
from sddroot.core.inputs import symmetric_split
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.fill import count_fill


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
    assert count_fill(symmetric_split(matrix), order).nonzeros == np.count_nonzero(lower)
