"""What plain NumPy gives in float64. A refusal is judged by how well these do on the same input."""

import numpy as np


def modes(matrix, nullity=0):
    values, vectors = np.linalg.eigh(np.asarray(matrix, float))
    return values[nullity:], vectors[:, nullity:]


def power(matrix, p, nullity=0):
    if p == 1:
        return np.asarray(matrix, float)
    values, vectors = modes(matrix, nullity)
    return (vectors * values**p) @ vectors.T


def factor(matrix, p, nullity=0):
    """C with C Cᵀ = matrix^p: by Cholesky's method where that applies, and otherwise by eigenvectors."""
    if abs(p) == 1 and not nullity:
        lower = np.linalg.cholesky(np.asarray(matrix, float))
        return lower if p == 1 else np.linalg.inv(lower.T)
    values, vectors = modes(matrix, nullity)
    return vectors * values ** (p / 2)


def factor_of_function(matrix, function, nullity=0):
    """C with C Cᵀ = f(matrix). The function may compute in mpmath, but its arguments and results are float64."""
    values, vectors = modes(matrix, nullity)
    return vectors * np.sqrt(function(np.where(values > 0, values, 0.0)).astype(float))


def solve(matrix, b, nullity=0):
    return (
        np.linalg.lstsq(matrix, b, rcond=None)[0]
        if nullity
        else np.linalg.solve(np.asarray(matrix, float), b)
    )


def log_determinant(matrix, nullity=0):
    if nullity:
        return np.log(modes(matrix, nullity)[0]).sum()
    return 2 * np.log(factor(matrix, 1).diagonal()).sum()
