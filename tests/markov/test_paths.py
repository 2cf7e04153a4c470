import numpy as np
import pytest
import scipy.sparse as sp

from sddroot.core.errors import InputError
from sddroot.markov import root, simulate

P = np.array([[0.7, 0.3, 0], [0.1, 0.5, 0.4], [0.25, 0, 0.75]])


def assert_frequencies(states, expected):
    """Within four standard deviations, and so never where the probability is 0."""
    observed = np.bincount(states, minlength=len(expected)) / len(states)
    assert (np.abs(observed - expected) <= 4 * np.sqrt(expected * (1 - expected) / len(states))).all()


def test_paths_follow_the_powers_of_the_matrix():
    paths = simulate(P, np.repeat([[0], [1], [2]], 20_000, axis=1), 3, rng=0)
    assert paths.shape == (3, 20_000, 4)
    for start, step in np.ndindex(3, 4):
        assert_frequencies(paths[start, :, step], np.linalg.matrix_power(P, step)[start])


def test_q_steps_of_a_root_make_one_period():
    yearly = np.array([[0.9, 0.1], [0.3, 0.7]])
    assert_frequencies(root(yearly, 8).simulate(np.ones(20_000, int), 8, rng=1)[:, -1], yearly[1])


def test_a_seed_fixes_the_path_for_any_form():
    path = simulate(P, 0, 50, rng=3)
    assert path.shape == (51,)
    assert np.array_equal(path, simulate(sp.coo_array(P), 0, 50, rng=np.random.default_rng(3)))
    assert not np.array_equal(path, simulate(P, 0, 50, rng=4))


def test_a_large_sparse_ring():
    n = 200_000
    ring = sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n)
    assert simulate(ring, [5, n - 2], 3).tolist() == [[5, 6, 7, 8], [n - 2, n - 1, 0, 1]]


def test_no_steps_and_no_paths():
    assert simulate(P, 2, 0).tolist() == [2]
    assert simulate(P, [], 4).shape == (0, 5)


@pytest.mark.parametrize(
    ("start", "steps", "rng", "message"),
    [
        (3, 1, 0, "start holds 3.*from 0 to 2"),
        ([0, -1], 1, 0, "start holds -1"),
        ([0.5, 0.5, 0], 1, 0, "not integers"),
        (0, -1, 0, "steps must be"),
        (0, 1, "seed", "is not a seed"),
        (np.zeros(10**5, int), 10**9, 0, "memory"),
    ],
)
def test_bad_arguments_are_refused(start, steps, rng, message):
    with pytest.raises(InputError, match=message):
        simulate(P, start, steps, rng=rng)
