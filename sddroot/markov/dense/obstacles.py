"""Why a chain has no exact root or generator: what is proven, apart from what is only observed."""

import math

import numpy as np

from sddroot.markov.checks import NOISE, Chain
from sddroot.markov.dense.branches import Branches
from sddroot.markov.dense.principal import SchurForm
from sddroot.markov.dense.structure import closed_classes, period, reachable

# Singular values, and distances between eigenvalues, above these are not the work of rounding.
CLEAR_RANK, CLEAR_GAP = 1e-6, 1e-3


def principal_fault(chain: Chain, spectrum: SchurForm, principal: np.ndarray, broken: list[str]) -> str:
    """Why the principal root will not do, given that it does not. It may have `broken` some rules."""
    if fault := _branch_fault(spectrum, "root"):
        return fault
    if principal.min() < -NOISE:
        return f"The principal root is not stochastic: {_lowest_entry(chain, principal)}."
    if broken:
        return f"The principal root does not meet {' and '.join(broken)}."
    return "The principal root is too ill-conditioned to compute accurately."


def logarithm_fault(chain: Chain, spectrum: SchurForm, log: np.ndarray, ruled: bool) -> str:
    """Why the principal logarithm will not do, given that it does not."""
    if fault := _branch_fault(spectrum, "logarithm"):
        return fault
    rates = log - np.diag(log.diagonal())
    if rates.min() < -NOISE:
        return f"The principal logarithm is not a generator: {_lowest_entry(chain, rates)}."
    if ruled:
        return "The principal logarithm does not keep all that was asked for."
    return "The principal logarithm is too ill-conditioned to compute accurately."


def no_root_proof(P: np.ndarray, q: int, spectrum: SchurForm, branches: Branches) -> str | None:
    """A reason why no stochastic matrix at all has X^q = P, if one is known."""
    if q % 2 == 0 and (value := _unpaired_negative(spectrum)) is not None:
        return f"the eigenvalue {value:.3g} has odd multiplicity, which no even power of a real matrix allows"
    # The Jordan blocks of 0 in a q-th power come in groups of q whose sizes differ by at most 1.
    bands = [blocks // q for blocks in spectrum.ascent if blocks % q]
    if len(set(bands)) < len(bands) and spectrum.smallest_kept > CLEAR_RANK:
        return f"the eigenvalue 0 has Jordan blocks that no matrix to the power {q} has"
    # The root of an irreducible chain has the same period d, and its power is irreducible only if gcd = 1.
    if len(closed_classes(P)[0]) == len(P) and math.gcd(d := period(P), q) > 1:
        return f"the chain is irreducible with period {d}, which shares a factor with q = {q}"
    if branches.none_stochastic:
        return "the eigenvalues are distinct, so the real roots can be listed, and each has a negative entry"
    return None


def no_generator_proof(chain: Chain, spectrum: SchurForm) -> str | None:
    """A reason why no generator at all has exp(Q) = P, if one is known."""
    P = chain.matrix
    gaps = np.argwhere(reachable(P) & (P == 0))
    if len(gaps):
        i, j = gaps[0]
        return (
            f"row {chain.name(i)}, column {chain.name(j)} is 0, but in continuous time a state "
            "that can be reached at all can be reached within one period"
        )
    if (value := _unpaired_negative(spectrum)) is not None:
        return f"the eigenvalue {value:.3g} has odd multiplicity, so there is no real logarithm"
    return None


def _branch_fault(spectrum: SchurForm, what: str) -> str | None:
    if len(spectrum.negative):
        return (
            f"P has a negative eigenvalue ({spectrum.negative[0]:.3g}), so its principal {what} is not real."
        )
    if len(spectrum.ascent) > 1:
        return f"P has a defective eigenvalue 0, so it has no principal {what}."
    if spectrum.ascent and what == "logarithm":
        return "P is singular, so it has no logarithm; a fast decay stands in for the eigenvalue 0."
    return None


def _lowest_entry(chain: Chain, values: np.ndarray) -> str:
    i, j = divmod(int(values.argmin()), len(values))
    return f"row {chain.name(i)}, column {chain.name(j)} is {values[i, j]:.3g}"


def _unpaired_negative(spectrum: SchurForm) -> float | None:
    """A clearly negative eigenvalue in a cluster of odd size. Complex neighbours come in pairs."""
    values = spectrum.negative
    for cluster in np.split(values, np.flatnonzero(np.diff(values) > CLEAR_GAP) + 1):
        if len(cluster) % 2 and cluster[-1] < -CLEAR_GAP:
            return float(cluster[0])
    return None
