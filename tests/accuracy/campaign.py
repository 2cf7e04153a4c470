"""Seeded awkward inputs through every public numerical call, against mpmath.

``python -m tests.accuracy.campaign FIRST LAST [CHECK ...]`` prints the outcomes of the seeds from FIRST up to LAST.
Each seed makes one matrix, and one case for each check.
"""

import inspect
import sys
from collections import Counter

import numpy as np

from tests.accuracy.checks import directed, fields, fitting, graphs, markov, posteriors, roots
from tests.accuracy.inputs import KINDS, Problem
from tests.accuracy.judging import outcome

#: A check's place seeds its cases, so a new one goes at the end.
CHECKS = [
    roots.check_inverse,
    roots.check_factor,
    roots.check_power,
    fields.check_field,
    posteriors.check_posterior,
    fields.check_prior,
    roots.check_solve,
    graphs.check_spectral_error,
    graphs.check_sparsifier,
    markov.check_dense_chain,
    markov.check_chain_power,
    markov.check_walk,
    posteriors.check_observed,
    fields.check_lattice,
    directed.check_directed_walk,
    directed.check_directed_power,
    fitting.check_kriging,
    posteriors.check_exactly_conditioned,
]


def numerical_calls(module):
    """The names of the public functions that the checks must call."""
    # These only report the figures of other calls, read a file, or draw from a matrix as it is given.
    others = {"compare", "load", "simulate"}
    return {name for name in module.__all__ if inspect.isfunction(getattr(module, name))} - others


def name_of(check):
    return check.__name__.removeprefix("check_")


def cases(seed):
    """The arguments of `outcome` for each check, by its name."""
    rng = np.random.default_rng(seed)
    problem = Problem.random(rng, KINDS[seed % len(KINDS)])
    return {
        name_of(check): (problem, check, (seed, index), float(rng.choice([1e-2, 1e-6, 1e-6, 1e-9])))
        for index, check in enumerate(CHECKS)
    }


def outcomes(seed, names=()):
    """The outcome of each check that is named, or of all."""
    return {name: outcome(*case) for name, case in cases(seed).items() if name in names or not names}


def main(first, last, *names):
    totals = Counter()
    for seed in range(int(first), int(last)):
        for name, found in outcomes(seed, names).items():
            verdict = "refused needlessly" if found.is_needless_refusal else found.verdict
            totals[verdict] += 1
            if verdict != "right":
                print(seed, KINDS[seed % len(KINDS)], name, verdict, found.detail, sep=" | ", flush=True)
    print(dict(totals))


if __name__ == "__main__":
    main(*sys.argv[1:])
