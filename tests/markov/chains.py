"""Chains for the tests of the small-chain routines."""

import csv

import numpy as np

CYCLE = np.roll(np.eye(3), 1, axis=1)
DEFECTIVE = np.array([[0.0, 1, 0], [0, 0, 1], [0, 0, 1]])
SWAP = np.array([[0.0, 1], [1, 0]])
KINDS = ("dense", "lazy", "map", "permutation", "triangular", "graded", "sparse", "jordan")


def scaled(A):
    A = np.asarray(A, dtype=float)
    return A / A.sum(axis=1, keepdims=True)


def read_table(path):
    """The numbers of a CSV file with a header row and a column of labels."""
    with open(path, newline="") as file:
        return np.array([row[1:] for row in list(csv.reader(file))[1:]], dtype=float)


def awkward_chain(kind, n, seed):
    rng = np.random.default_rng(seed)
    eye, uniform = np.eye(n), rng.random((n, n))
    weights = {
        "dense": uniform,
        "lazy": 4 * eye + uniform * (rng.random((n, n)) < 0.5),
        "map": eye[rng.integers(n, size=n)],
        "permutation": eye[rng.permutation(n)],
        "triangular": np.triu(uniform),
        "graded": 10.0 ** (-40 * uniform),
        "sparse": (uniform < 0.25) + eye[rng.integers(n, size=n)],
        "jordan": 1e-3 * eye + np.eye(n, k=1),
    }
    return scaled(weights[kind])


def reaches(P):
    return np.linalg.matrix_power(np.eye(len(P)) + (P > 0), len(P)) > 0


def assert_stochastic(X):
    assert X.dtype == np.float64
    assert X.min() >= 0
    assert np.abs(X.sum(axis=1) - 1).max() <= 1e-14
