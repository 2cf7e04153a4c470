"""How far an answer is from the truth. The package and dense float64 are held to the same measures."""

import numpy as np

from tests.accuracy.references import exact, rounded


def entries(operator):
    """The matrix of an operator, by products with the operator alone. Its own transpose is never trusted."""
    return operator @ np.eye(operator.shape[1])


def log_distance(values):
    return np.abs(np.log(np.maximum(values, 1e-300))).max(initial=0)


def spectral_distance(whitened):
    """The spectral error of a matrix, in a basis in which the true one is I."""
    whitened = rounded(whitened)
    return log_distance(np.linalg.eigvalsh((whitened + whitened.T) / 2))


def factor_error(C, basis):
    """The spectral error of C Cᵀ, given a basis in which the true covariance is I."""
    return 2 * log_distance(np.linalg.svd(rounded(basis.T @ exact(C)), compute_uv=False))
