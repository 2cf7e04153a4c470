"""Fractional walks and powers of chains that are not reversible, against dense algebra on the whole matrix."""

import numpy as np

import sddroot as sr
from tests.accuracy.inputs import one_of
from tests.accuracy.judging import refusable, within
from tests.markov.sparse.directed import (
    KINDS,
    dense_power,
    dense_walk,
    lazier,
    true_error,
    with_principal_power,
)


def _random_chain(problem, rng):
    return one_of(rng, list(KINDS.values()))(12 + problem.n, rng)


def _dense_error(function, P, exponent):
    """How far dense float64 is from itself, when the states are taken in the reverse order."""
    return np.abs(function(P, exponent) - function(P[::-1, ::-1], exponent)[::-1, ::-1]).sum(axis=1).max()


def check_directed_walk(problem, rng, tol):
    P = lazier(_random_chain(problem, rng), one_of(rng, [0, 0, 0.5]))
    gamma = one_of(rng, [0.125, 0.5, 0.7])
    with refusable(
        "fractional_walk", lambda: _dense_error(dense_walk, P, gamma) / tol, power=gamma, chain=P.toarray()
    ):
        result = sr.markov.fractional_walk(P, gamma, tol=tol, method="krylov")
        error = true_error(result, dense_walk(P, gamma), rng)
    within(error, result.error, tol)


def check_directed_power(problem, rng, tol):
    P = with_principal_power(_random_chain(problem, rng), rng)
    t = one_of(rng, [0.125, 0.5, 0.7, 2.5])
    with refusable("markov.power", lambda: _dense_error(dense_power, P, t) / tol):
        result = sr.markov.power(P, t, tol=tol, method=one_of(rng, ["auto", "krylov"]))
        error = true_error(result, dense_power(P, t).real, rng)
    within(error, result.error, tol)
