"""The real roots of a diagonalisable chain that take other branches than the principal one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from heapq import nsmallest
from itertools import product

import numpy as np

# Beyond this the eigenvectors are too nearly dependent to build roots from.
MAX_CONDITION = 1e8
# Branches tried for a complex pair, on either side of the principal one.
MAX_TURNS = 6
# Roots are tried one by one while there are no more than this; 2^11 covers 12 real eigenvalues.
MAX_ENUMERATED = 2048
# Rounding moves a root by about EPS · condition / gap. These keep that far below CLEARLY_NEGATIVE.
PROOF_CONDITION, PROOF_GAP, CLEARLY_NEGATIVE = 1e4, 1e-4, 1e-6
KEPT = 3


@dataclass(frozen=True, eq=False)
class Branches:
    """The roots with the least negative mass, best first, and whether that rules out a stochastic root."""

    roots: list[np.ndarray]
    none_stochastic: bool


def search_branches(P: np.ndarray, q: int) -> Branches:
    """Look for a nonnegative matrix among the roots Σ μ_k E_k, where μ_k^q = λ_k and P = Σ λ_k E_k.

    If the eigenvalues are distinct, P has no other roots, so a complete search settles the question.
    """
    values, vectors = np.linalg.eig(P)
    singular = np.linalg.svd(vectors, compute_uv=False)
    if singular[0] > MAX_CONDITION * singular[-1]:
        return Branches([], False)
    inverse = np.linalg.inv(vectors)
    upper = np.flatnonzero(values.imag >= 0)  # one of a conjugate pair stands for both
    options = [_scalar_roots(values[k], q) for k in upper]
    terms = [
        np.multiply.outer(mu, np.outer(vectors[:, k], inverse[k])).real * (2 if values[k].imag else 1)
        for k, mu in zip(upper, options, strict=True)
    ]
    complete = math.prod(map(len, terms)) <= MAX_ENUMERATED
    if complete:
        roots = _enumerate(terms)
    else:
        # The root of a nearly periodic chain is near a power of its likeliest moves; power 0 is principal.
        likeliest = np.eye(len(P))[P.argmax(axis=1)]
        guesses = (inverse @ np.linalg.matrix_power(likeliest, k) @ vectors for k in range(len(P)))
        choices = (_nearest_branches(options, guess.diagonal()[upper]) for guess in guesses)
        first = min(choices, key=lambda choice: float(_negative_mass(_build(terms, choice))))
        roots = [_improve_greedily(terms, first)]

    gaps = np.abs(values[:, None] - values) + np.diag(np.abs(values))  # from each other, and from zero
    conclusive = (
        complete
        and (q <= 2 * MAX_TURNS + 1 or not values.imag.any())
        and gaps.min() >= PROOF_GAP
        and singular[0] <= PROOF_CONDITION * singular[-1]
    )
    return Branches(roots, bool(conclusive and _negative_mass(roots[0]) > CLEARLY_NEGATIVE * len(P)))


def _scalar_roots(value: complex, q: int) -> np.ndarray:
    """The values that an eigenvalue of a real root with unit row sums can take, the principal one first."""
    size = abs(value) ** (1 / q)
    if abs(value - 1) < 1e-12:
        return np.ones(1)
    if abs(value) < 1e-14:
        return np.zeros(1)
    if value.imag:
        turns = np.array(sorted(range(-MAX_TURNS, MAX_TURNS + 1), key=abs)[:q])
        return size * np.exp(1j * (np.angle(value) + 2 * np.pi * turns) / q)
    if q % 2:
        return np.array([math.copysign(size, value.real)])
    # No even power is negative; zero comes closest.
    return np.array([size, -size]) if value.real > 0 else np.zeros(1)


def _negative_mass(roots: np.ndarray) -> np.ndarray:
    return -np.minimum(roots, 0).sum(axis=(-2, -1))


def _nearest_branches(options: list[np.ndarray], targets: np.ndarray) -> list[int]:
    return [int(np.abs(mu - target).argmin()) for mu, target in zip(options, targets, strict=True)]


def _build(terms: list[np.ndarray], choice: Sequence[int]) -> np.ndarray:
    return np.sum([term[k] for term, k in zip(terms, choice, strict=True)], axis=0)


def _enumerate(terms: list[np.ndarray]) -> list[np.ndarray]:
    roots = (_build(terms, choice) for choice in product(*(range(len(term)) for term in terms)))
    return nsmallest(KEPT, roots, key=lambda X: float(_negative_mass(X)))


def _improve_greedily(terms: list[np.ndarray], choice: list[int]) -> np.ndarray:
    """Change one branch at a time while that lessens the negative mass."""
    X = _build(terms, choice)
    for _ in terms:
        before = choice.copy()
        for k, term in enumerate(terms):
            trials = X - term[choice[k]] + term
            choice[k] = int(_negative_mass(trials).argmin())
            X = trials[choice[k]]
        if choice == before:
            break
    return X
