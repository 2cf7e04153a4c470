"""Continuous-time generators of a small chain, and transitions over any horizon."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg as la

from sddroot.core.arguments import one_of, real_number
from sddroot.markov.checks import Chain, Labels, check_transitions
from sddroot.markov.dense.obstacles import logarithm_fault, no_generator_proof
from sddroot.markov.dense.principal import SchurForm
from sddroot.markov.dense.report import EXACT, summary, warn_if_large
from sddroot.markov.dense.structure import reachable


@dataclass(frozen=True, eq=False)
class Generator:
    """A matrix of rates Q whose exponential is P, or near it.

    Attributes
    ----------
    matrix : ndarray or DataFrame
        Q: nonnegative off the diagonal, with rows that sum to 0. A DataFrame if P was one.
    error : float
        The Frobenius norm of exp(Q) − P, with the rows of P scaled to sum to 1.
    max_error : float
        The largest entry of ``|exp(Q) − P|``.
    exact : bool
        Whether the error is mere rounding.
    method : str
        The method asked for.
    labels : tuple or None
        The names of the states.
    notes : tuple of str
        The repairs made to P, and why the generator is not exact.
    """

    matrix: Any
    error: float
    max_error: float
    exact: bool
    method: str
    labels: Labels | None
    notes: tuple[str, ...]
    _chain: Chain = field(repr=False)

    def transition(self, t: float) -> Any:
        """The transition matrix exp(tQ) over t ≥ 0 periods of P; a DataFrame if P was one."""
        t = real_number(t, "t", least=0, hint="It is the horizon in periods of P: 0.125 for an eighth.")
        return self._chain.like_input(_exponential(np.asarray(self.matrix), t))

    def __str__(self) -> str:
        kind = "Exact" if self.exact else "Approximate"
        heading = [
            f"{kind} generator Q of a {len(self.matrix)}-state chain P (method '{self.method}')",
            f"exp(Q) - P: largest entry {self.max_error:.3g}, Frobenius norm {self.error:.3g}",
        ]
        return summary(heading, self.matrix, self.labels, self.notes)


def generator(P: Any, *, method: str = "nearest") -> Generator:
    """Find rates Q with exp(Q) near P, by repairing the negative rates of the principal logarithm.

    Absorbing states stay absorbing, and what P cannot reach stays out of reach.

    Parameters
    ----------
    P : array_like, sparse matrix or DataFrame
        A row-stochastic matrix of at most 500 states, or any result with ``.matrix``.
        Rows within 0.01 of summing to 1 are scaled, with a note.
    method : {"nearest", "diagonal", "weighted"}
        ``"nearest"`` is the generator nearest to the logarithm, in the Frobenius norm. The others set
        negative rates to zero and charge that to the diagonal, or to the whole row in proportion
        to the size of its entries.

    Returns
    -------
    Generator

    Raises
    ------
    InputError
        If an argument cannot be used.

    Warns
    -----
    AccuracyWarning
        If an entry of exp(Q) is more than 0.01 from that of P.

    Examples
    --------
    >>> generator([[0.25, 0.75], [0, 1]]).transition(0.5).round(6)
    array([[0.5, 0.5],
           [0. , 1. ]])
    """
    one_of(method, "method", GENERATOR_METHODS)
    chain = check_transitions(P, dense=True)
    P, notes = chain.matrix, list(chain.notes)

    spectrum = SchurForm(P)
    log = spectrum.log()
    moves = reachable(P) & ~np.eye(len(P), dtype=bool)
    Q = _REPAIRS[method](np.where(moves, log, 0.0), log.diagonal())
    Q = np.where(moves, Q, 0.0)
    Q -= np.diag(Q.sum(axis=1))

    residual = _exponential(Q, 1.0) - P
    error, max_error = float(np.linalg.norm(residual)), float(np.abs(residual).max())
    if error > EXACT or spectrum.ascent:
        notes.append(logarithm_fault(chain, spectrum, log))
    if error > EXACT and (proof := no_generator_proof(chain, spectrum)):
        notes.append(f"No exact generator exists: {proof}.")
    warn_if_large(max_error, "exp(Q)", notes)
    return Generator(
        chain.like_input(Q), error, max_error, error <= EXACT, method, chain.labels, tuple(notes), chain
    )


# A repair takes the logarithm as its off-diagonal part and its diagonal, and returns the new rates.


def _diagonal(rates: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    return np.maximum(rates, 0.0)


def _weighted(rates: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    kept = np.maximum(rates, 0.0)
    removed, gross = (kept - rates).sum(axis=1), kept.sum(axis=1) + np.abs(diagonal)
    share = np.divide(removed, gross, out=np.ones(len(rates)), where=gross > removed)
    return kept * (1 - share[:, None])


def _nearest(rates: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Lower each row by the τ that makes it sum to zero, with the rates stopping at zero."""
    descending = np.sort(rates, axis=1)[:, ::-1]
    partial_sums = np.column_stack([diagonal, descending]).cumsum(axis=1)
    threshold = (partial_sums / np.arange(1, len(rates) + 2)).max(axis=1, keepdims=True)
    return np.maximum(rates - threshold, 0.0)


_REPAIRS = {"nearest": _nearest, "diagonal": _diagonal, "weighted": _weighted}
GENERATOR_METHODS = tuple(_REPAIRS)


def _exponential(Q: np.ndarray, t: float) -> np.ndarray:
    """exp(tQ). Row sums are restored at each squaring, or their rounding would grow in proportion to t."""
    fastest = float(np.abs(Q).max())
    if t == 0 or fastest == 0:
        return np.eye(len(Q))
    squarings = max(0, math.ceil(math.log2(t) + math.log2(fastest)))
    X = np.where(reachable(Q), np.maximum(la.expm(math.ldexp(t, -squarings) * Q), 0.0), 0.0)
    for _ in range(squarings):
        X /= X.sum(axis=1, keepdims=True)
        X = X @ X
    return X / X.sum(axis=1, keepdims=True)
