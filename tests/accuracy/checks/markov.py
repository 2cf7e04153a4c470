"""Roots, powers and fractional walks of Markov chains."""

import mpmath as mp
import numpy as np

import sddroot as sr
from tests.accuracy import dense
from tests.accuracy.inputs import WAYS, one_of, random_chain
from tests.accuracy.judging import Wrong, refusable, within
from tests.accuracy.measures import entries, spectral_distance
from tests.accuracy.references import exact, laplacian_of, rounded

DIGITS = 70
#: What an explicit root or generator may miss its own report by.
ROUNDING = 1e-13


def _dense_power(matrix, degrees, p, nullity=0):
    """Of a matrix that the root of the degrees makes symmetric."""
    root = np.sqrt(rounded(degrees))
    return dense.power(root[:, None] * matrix / root, p, nullity) * root / root[:, None]


def check_dense_chain(problem, rng, tol):
    """These calls report the error that they reach. Only a principal root that is not stochastic may be refused."""
    mp.mp.dps = DIGITS
    P, degrees, _, _ = random_chain(rng, problem.n)
    balance = sr.markov.detailed_balance(P)
    if not np.abs(balance.stationary / rounded(degrees / degrees.sum()) - 1).max() < 1e-12:
        raise Wrong("the stationary distribution is not the true one")
    method = one_of(rng, [*sr.markov.ROOT_METHODS, *sr.markov.GENERATOR_METHODS])

    def negative_part():
        return max(0.0, -_dense_power(P, degrees, 1 / 3).min())

    wholes = []
    if method in sr.markov.ROOT_METHODS:
        with refusable("markov.root", lambda: negative_part() / ROUNDING if method == "principal" else 0.0):
            result = sr.markov.root(P, 3, method=method)
        wholes.append((np.linalg.matrix_power(exact(result.matrix), 3), result.error))
    if method in sr.markov.GENERATOR_METHODS:
        result = sr.markov.generator(1024 * P if method == "likelihood" else P, method=method)
        wholes.append((np.array(mp.expm(mp.matrix(result.matrix.tolist())).tolist()), result.error))
    if any(abs(np.linalg.norm(rounded(found - exact(P))) - error) > ROUNDING for found, error in wholes):
        raise Wrong(f"the error by {method} is not the true one")


def check_chain_power(problem, rng, tol):
    mp.mp.dps = DIGITS
    P, degrees, gaps, V = random_chain(rng, problem.n)
    t = one_of(rng, [0.125, 0.5, 0.7, 2.5])
    way = one_of(rng, [*WAYS, {"method": "series"}, {"method": "dense"}])
    values = (1 - gaps) ** t

    def error(power, method):
        miss = rounded((V * (values - 1)) @ (V.T * degrees) + np.eye(len(P)) - exact(entries(power)))
        if method == "series":
            return np.abs(miss).sum(axis=1).max()
        if t > 1:
            root = np.sqrt(rounded(degrees))
            return np.log1p(np.linalg.norm(root[:, None] * miss / root, 2))
        X = rounded(V / values**0.5)
        return spectral_distance((exact(X).T * degrees) @ exact(power @ X))

    def dense_share():
        return error(_dense_power(P, degrees, t), way["method"]) / tol

    with refusable("markov.power", dense_share, power=t, chain=P, **way):
        result = sr.markov.power(P, t, tol=tol, **way)
    within(error(result, result.method), result.error, tol)


def check_walk(problem, rng, tol):
    mp.mp.dps = DIGITS
    P, degrees, gaps, V = random_chain(rng, problem.n)
    gamma = one_of(rng, [0.125, 0.5, 0.7])
    values = gaps**gamma
    X = rounded(V / values**0.5)

    def error(image):
        """Of the image of X under (I − P)^γ."""
        return spectral_distance((exact(X).T * degrees) @ image)

    def densely():
        return _dense_power(laplacian_of(P), degrees, gamma, 1)

    if rng.random() < 0.15:
        with refusable(
            "sparse_fractional_walk", lambda: error(laplacian_of(exact(-densely())) @ exact(X)) / 0.5
        ):
            result = sr.markov.sparse_fractional_walk(P, gamma, eps=0.5, rng=0)
        within(error(laplacian_of(exact(result.matrix.toarray())) @ exact(X)), result.error, 0.5)
        return
    with refusable("fractional_walk", lambda: error(exact(densely() @ X)) / tol):
        result = sr.markov.fractional_walk(P, gamma, tol=tol, rng=0, **one_of(rng, WAYS))
    # The error of a fractional walk is that of (I − P)^γ, before it is taken from I.
    last_step = 4e-16 / float(values.min())
    within(error(exact(X) - exact(result @ X)) - last_step, result.error, tol)
