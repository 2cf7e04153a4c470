"""Awkward directed chains, and their powers by dense algebra."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp


def scaled(weights):
    """The walk on a weighted graph. A state with no way out is absorbing."""
    weights = sp.csr_array(weights)
    weights = weights + sp.diags_array(1.0 * (weights.sum(axis=1) == 0))
    return sp.csr_array(sp.diags_array(1 / weights.sum(axis=1)) @ weights)


def lazier(P, stay):
    stay = np.broadcast_to(stay, P.shape[0])
    return sp.csr_array(sp.diags_array(stay) + sp.diags_array(1 - stay) @ P)


def shift(n):
    return sp.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n)))


def links(n, rng, degree=3):
    heads = rng.integers(n, size=degree * n)
    return sp.csr_array(
        (rng.uniform(0.1, 1, degree * n), (np.arange(degree * n) // degree, heads)), shape=(n, n)
    )


def periodic(n, rng):
    period = rng.integers(2, 6)
    n -= n % period
    phase = np.arange(n) % period
    return scaled(((phase[:, None] + 1) % period == phase) * (rng.random((n, n)) < 0.2) + shift(n).toarray())


def reducible(n, rng):
    size = n // 4
    closed = [links(size, rng) + shift(size), shift(size), links(size, rng, 1)]
    weights = sp.block_diag([links(n - 3 * size, rng), *closed]).toarray()
    weights[: n - 3 * size] += 0.1 * links(n, rng, 1).toarray()[: n - 3 * size]
    return scaled(weights)


def absorbing(n, rng):
    return scaled(sp.diags_array(1.0 * (np.arange(n) > 2)) @ links(n, rng))


def nearly_decomposable(n, rng):
    parts = [links(n // 3, rng) + shift(n // 3) for _ in range(3)]
    return scaled(sp.block_diag(parts) + 10.0 ** -rng.uniform(3, 6) * shift(3 * (n // 3)))


def defective(n, rng):
    """One Jordan block of nearly the whole size."""
    return lazier(scaled(sp.eye_array(n, k=1)), rng.uniform(0, 0.6))


def ring(n, rng):
    return lazier(shift(n), rng.uniform(0, 0.9, n) * rng.integers(2))


def queue(n, rng):
    """Customers come in pairs and leave alone."""
    return scaled(rng.uniform(0.1, 1) * sp.eye_array(n, k=2) + sp.eye_array(n, k=-1))


KINDS = {
    make.__name__: make
    for make in (periodic, reducible, absorbing, nearly_decomposable, defective, ring, queue)
}


def _is_clear_of_the_axis(P):
    return np.linalg.eigvals(P).real.min() >= 0.05 and np.linalg.cond(P, np.inf) <= 1e4


def with_principal_power(moves, rng):
    """A chain with some light diagonal entries. All are raised until its power is within the documented reach."""
    stay = np.where(rng.random(moves.shape[0]) < 0.3, 0.2, 0.6)
    while not _is_clear_of_the_axis(lazier(moves, stay).toarray()):
        stay += 0.05
    return lazier(moves, stay)


def limit_of(P):
    """The limit of the powers of the lazy chain, which projects onto the null space of I − P."""
    limit = (np.eye(P.shape[0]) + P.toarray()) / 2
    for _ in range(70):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit


def dense_walk(P, gamma):
    """I − (I − P)^γ. The null space is moved to the eigenvalue 1 first, since a power would magnify its rounding."""
    identity = np.eye(P.shape[0])
    limit = limit_of(P)
    return identity + limit - scipy.linalg.fractional_matrix_power(identity - P.toarray() + limit, gamma).real


def dense_power(P, t):
    return scipy.linalg.fractional_matrix_power(P.toarray(), t)


def true_error(result, expected, rng):
    """The worst miss over some distributions and some values, each of size 1, from every side."""
    n = len(expected)
    starts = np.vstack([np.eye(n)[rng.choice(n, 2)], rng.dirichlet(np.ones(n))])
    values = np.column_stack([starts[0], rng.choice([-1.0, 1.0], n), np.ones(n)])
    misses = [
        np.abs(starts @ result - starts @ expected).sum(axis=1).max(),
        np.abs(result.T @ starts[0] - starts[0] @ expected).sum(),
        np.abs(result @ values - expected @ values).max(),
    ]
    return np.max(misses)
