"""The true answers, as NumPy arrays of mpmath numbers."""

import mpmath as mp
import numpy as np


def exact(array):
    return np.vectorize(lambda x: mp.mpf(float(x)), otypes=[object])(array)


def rounded(array):
    return np.asarray(array).astype(float)


def inverse(matrix):
    return np.array((mp.matrix(matrix.tolist()) ** -1).tolist())


def whitener(matrix):
    """R with R·matrix·Rᵀ = I."""
    return np.array((mp.cholesky(mp.matrix(matrix.tolist()), tol=0) ** -1).tolist())


def modes_of(matrix, nullity=0):
    """The eigenvalues and eigenvectors on the range."""
    values, vectors = (np.array(part.tolist()) for part in mp.eigsy(mp.matrix(matrix.tolist())))
    return values[nullity:, 0], vectors[:, nullity:]


def function_of(matrix, function, nullity=0):
    """f(matrix) on its range, and f(matrix)^(−1/2) as a basis of that range."""
    values, vectors = modes_of(matrix, nullity)
    values = function(values)
    return (vectors * values) @ vectors.T, vectors / values ** mp.mpf(0.5)


def laplacian_of(A):
    A = A - np.diag(A.diagonal())
    return np.diag(A.sum(axis=1)) - A


def without_slack(matrix):
    """The matrix with the absolute sum of the rest of each row on its diagonal."""
    rest = matrix - np.diag(matrix.diagonal())
    return rest + np.diag(np.abs(rest).sum(axis=1))


def walk_sum(A, totals, alpha):
    """Σ α_r D (D⁻¹A)^r, in the arithmetic of A."""
    step = A / totals[:, None]
    term, total = A, 0
    for coefficient in alpha:
        total = total + coefficient * term
        term = term @ step
    return total
