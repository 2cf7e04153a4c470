"""Sparsifiers, resistances and the spectral error."""

import mpmath as mp
import numpy as np

import sddroot as sr
from sddroot.sparsifier.sparsify import SAMPLERS
from tests.accuracy import dense
from tests.accuracy.inputs import one_of, random_graph
from tests.accuracy.judging import refusable, require, within
from tests.accuracy.measures import entries, log_distance, spectral_distance
from tests.accuracy.references import exact, laplacian_of, rounded, walk_sum, whitener, without_slack


def check_spectral_error(problem, rng, tol):
    """Of a matrix against itself with one edge stronger."""
    other = np.array(problem.M, float)
    u, v = rng.choice(np.argwhere(np.triu(problem.M, 1)))
    other[[u, v], [v, u]] *= 3
    ratio = 1.0 if problem.nullity else np.sqrt(other[u, u]) / np.sqrt(other[v, v])
    other[[u, v], [u, v]] += 2 * abs(float(problem.M[u, v])) * np.array([ratio, 1 / ratio])
    true = without_slack(exact(other)) if problem.nullity else exact(other)
    right = spectral_distance(problem.basis(1).T @ true @ problem.basis(1))

    def share(found):
        return abs(found - right) / (0.01 * right + 1e-6)

    def densely():
        C = dense.factor(problem.M, -1, problem.nullity)
        return spectral_distance(C.T @ other @ C)

    with refusable("spectral_error", lambda: share(densely())):
        found = sr.spectral_error(other, problem.M)
    require(share(found), "spectral_error")


def check_sparsifier(problem, rng, tol):
    mp.mp.dps = 90
    A = random_graph(rng, one_of(rng, [6, 14, 28]))
    eps = one_of(rng, [0.4, 1.0])
    alpha = one_of(rng, [(1.0,), (0, 0.75, 0.25), (0, 0, 0, 0, 1)])
    call = rng.integers(5)
    if call == 0:
        _check_sddm(A, alpha, eps, slack=10 ** rng.uniform(-9, 0))
    elif call == 1:
        _check_polynomial(A, alpha, tol)
    elif call == 2:
        _check_resistances(A, alpha, eps)
    else:
        as_power = len(alpha) == 5 and call == 3
        _check_sparse_graph(A, alpha, eps, None if as_power else one_of(rng, list(SAMPLERS)))


def _walks(A, alpha):
    return walk_sum(A, A.sum(axis=1), alpha)


def _check_sddm(A, alpha, eps, slack):
    diagonal = A.sum(axis=1) * (1 + slack)
    root = whitener(np.diag(exact(diagonal)) - walk_sum(exact(A), exact(diagonal), alpha))

    def error(matrix):
        return spectral_distance(root @ exact(matrix) @ root.T)

    with refusable("sparsify_sddm", lambda: error(np.diag(diagonal) - walk_sum(A, diagonal, alpha)) / eps):
        result = sr.sparsify_sddm(np.diag(diagonal) - A, alpha, eps=eps, rng=0)
    within(error(result.matrix.toarray()), result.error, eps)


def _check_polynomial(A, alpha, tol):
    """Plain products have no reason to refuse."""
    miss = rounded(laplacian_of(_walks(exact(A), alpha)) - exact(entries(sr.walk_polynomial(A, alpha))))
    within((np.abs(miss) / np.sqrt(np.outer(A.sum(axis=1), A.sum(axis=1)))).max(), 0.0, tol)


def _check_resistances(A, alpha, eps):
    true = rounded((whitener(laplacian_of(_walks(exact(A), alpha))[1:, 1:]) ** 2).sum(axis=0))

    def densely():
        return np.linalg.inv(laplacian_of(_walks(A, alpha))[1:, 1:]).diagonal()

    with refusable("resistances", lambda: log_distance(densely() / true) / eps):
        oracle = sr.resistances(A, alpha, eps=eps, rng=0)
    within(log_distance(oracle(0, np.arange(1, len(A))) / true), oracle.error, eps)


def _check_sparse_graph(A, alpha, eps, sampler):
    root = whitener(laplacian_of(_walks(exact(A), alpha))[1:, 1:])

    def error(adjacency):
        return spectral_distance(root @ laplacian_of(exact(adjacency))[1:, 1:] @ root.T)

    def densely():
        walks = _walks(A, alpha)
        return (walks + walks.T) / 2

    with refusable("sparsify", lambda: error(densely()) / eps):
        if sampler is None:
            result = sr.sparsify_power(A, len(alpha), eps=eps, rng=0)
        else:
            result = sr.sparsify(A, alpha, sampler=sampler, eps=eps, rng=0)
    within(error(result.adjacency.toarray()), result.error, eps)
