"""Continuous-time generators of a small chain, and transitions over any horizon."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sddroot.core.arguments import one_of, real_array, real_number
from sddroot.core.errors import AccuracyWarning, InputError, Remedy, warn
from sddroot.core.spelling import joined, keyword, named
from sddroot.markov.checks import Chain, Labels, aligned_with
from sddroot.markov.dense.fit import Fit
from sddroot.markov.dense.functions import Logarithm
from sddroot.markov.dense.horizons import Exponential, exponential
from sddroot.markov.dense.losses import log_likelihood
from sddroot.markov.dense.obstacles import logarithm_fault, no_generator_proof
from sddroot.markov.dense.principal import SchurForm
from sddroot.markov.dense.projection import nearest_rates
from sddroot.markov.dense.ranges import Ranges, Uncertainty
from sddroot.markov.dense.report import EXACT, summary, warn_if_large
from sddroot.markov.dense.rules import Rules, checked_rules, small_chain
from sddroot.markov.dense.search import best_of, steps_for
from sddroot.markov.dense.structure import reachable
from sddroot.saved import saved

# The optimiser may make a rate this many times the fastest of the logarithm, up to this many moves a period.
ROOM, FASTEST = 4.0, 1024.0
# A start for the likelihood gives this share of its moves to all that are allowed, so that no count is impossible.
SPREAD = 1e-3
# A descent on the likelihood is taken up again, up to this many times, while its error falls by more than this share.
RESTARTS, GAIN = 8, 1e-6
# An error is the root of a loss, so one below this is the rounding of that loss.
SETTLED = 1e-7
# A smaller fall in the log-likelihood is not significant: half the 95% point of χ² with one degree of freedom.
INSIGNIFICANT = 1.92


@saved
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

    Examples
    --------
    >>> import sddroot as sr
    >>> rates = sr.markov.generator([[0.5, 0.5], [0, 1]])
    >>> rates.matrix[0].round(4), rates.exact
    (array([-0.6931,  0.6931]), True)
    """

    matrix: Any
    error: float
    max_error: float
    exact: bool
    method: str
    labels: Labels | None
    notes: tuple[str, ...]
    _chain: Chain = field(repr=False)
    _uncertainty: Uncertainty | None = field(default=None, repr=False)

    @cached_property
    def ranges(self) -> Ranges:
        """The ``low`` and ``high`` end of each rate: with 95% confidence for counts, and else from the digits of P."""
        if self._uncertainty is None:
            return Ranges(self.matrix, self.matrix)
        return Ranges(*map(self._chain.like_input, self._uncertainty.ranges()))

    def transition(self, t: float) -> Any:
        """Give the transition matrix exp(tQ) over any horizon.

        Parameters
        ----------
        t : float
            The horizon in periods of P, which is not negative.

        Returns
        -------
        ndarray or DataFrame
            A stochastic matrix. It is a DataFrame if P was one.

        Raises
        ------
        InputError
            If `t` is negative or not finite.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.markov.generator([[0.5, 0.5], [0, 1]]).transition(2)[0].round(6)
        array([0.25, 0.75])
        """
        t = real_number(t, "t", least=0, hint="It is the horizon in periods of P: 0.125 for an eighth.")
        return self._chain.like_input(exponential(np.asarray(self.matrix), t))

    def __str__(self) -> str:
        kind = "Exact" if self.exact else "Approximate"
        heading = [
            f"{kind} generator Q of a {len(self.matrix)}-state chain P (method '{self.method}')",
            f"exp(Q) - P: largest entry {self.max_error:.3g}, Frobenius norm {self.error:.3g}",
        ]
        return summary(heading, self.matrix, self.labels, self.notes)


def generator(
    P: Any, *, method: str = "nearest", keep_stationary: bool = False, keep_reachability: bool = True,
    keep_absorption: bool = False, monotone: bool = False, allowed: Any = None, weights: Any = None,
    keep_balance: bool = False,
) -> Generator:  # fmt: skip
    """Find rates Q with exp(Q) near P, or the most likely rates for a table of counts.

    Absorbing states stay absorbing, and what P cannot reach stays out of reach.

    Parameters
    ----------
    P : array_like, sparse matrix or DataFrame
        A row-stochastic matrix of at most 2,000 states, or any result with ``.matrix``.
        Rows within 0.01 of summing to 1 are scaled, with a note. For ``"likelihood"``, the counts of the moves
        over one period, or what `sddroot.io.read_transitions` has read from them.
    method : {"nearest", "diagonal", "weighted", "optimize", "likelihood"}
        ``"nearest"`` is the generator nearest to the logarithm, in the Frobenius norm. The others set
        negative rates to zero and charge that to the diagonal, or to the whole row in proportion
        to the size of its entries. ``"optimize"`` goes on from these to a local minimum of ‖exp(Q) − P‖, and
        ``"likelihood"`` to a local maximum of Σ N_ij log exp(Q)_ij for the counts N. Only these two take
        `keep_stationary`, `keep_balance`, `keep_absorption` and `monotone`.
    keep_stationary : bool
        Make every stationary distribution of P stationary for Q.
    keep_balance : bool
        Keep a reversible chain reversible, with the same stationary distribution.
    keep_reachability : bool
        Forbid moves from i to j where P never gets from i to j, in any number of steps.
    keep_absorption : bool
        Give exp(Q) exactly P's chance of moving to each absorbing state.
    monotone : bool
        Let the rate of absorption not fall down the rows.
    allowed : array_like, optional
        A mask with the shape of P. Q has rates only where it is not 0.
    weights : "relative" or array_like, optional
        Multiply each entry of the error by its weight, or divide it by the entry of P. It needs ``method="optimize"``.

    Returns
    -------
    Generator
        The rates as ``.matrix``, with their ``.error`` and ``.ranges``, and ``transition(t)`` for any horizon.

    Raises
    ------
    InputError
        If P is no stochastic matrix (for the likelihood, no table of counts), the method cannot take a constraint,
        or no rates keep all that was asked for.

    Warns
    -----
    AccuracyWarning
        If an entry of exp(Q) is more than 0.01 from that of P, if `keep_absorption` or `monotone` contradicts P,
        or if the counts set no upper limit to a rate.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.markov.generator([[0.25, 0.75], [0, 1]]).transition(0.5).round(6)
    array([[0.5, 0.5],
           [0. , 1. ]])
    """
    one_of(method, "method", GENERATOR_METHODS)
    chain = small_chain(P, counts=method == "likelihood")
    staying = (
        None if allowed is None else _with_stays(aligned_with(chain, allowed, "allowed"), len(chain.matrix))
    )
    rules = checked_rules(
        chain, keep_reachability=keep_reachability, keep_stationary=keep_stationary, keep_absorption=keep_absorption,
        monotone=monotone, allowed=staying, weights=weights, keep_balance=keep_balance,
    )  # fmt: skip
    P = chain.matrix
    notes = [*chain.notes, *rules.notes]
    spectrum = SchurForm(chain.matrix)
    log = spectrum.log()
    ruled = keep_stationary or keep_balance or keep_absorption or monotone or weights is not None
    if method == "optimize":
        Q = optimal_rates(rules, spectrum)
    elif method == "likelihood":
        Q = _likeliest_rates(rules, spectrum)
    elif ruled:
        raise InputError(
            keyword("method", method)
            + " only repairs the logarithm, so it takes no weights and keeps nothing but allowed.",
            Remedy("Use {}.", method="optimize"),
        )
    else:
        Q = _repaired(log, rules.allowed, method)

    whole = exponential(Q, 1.0)
    residual = whole - P
    error = float(np.linalg.norm(residual))
    max_error = float(np.abs(residual).max())
    if error > EXACT or spectrum.ascent:
        notes.append(logarithm_fault(chain, spectrum, log, ruled or rules.masked))
    if error > EXACT and (proof := no_generator_proof(chain, spectrum)):
        notes.append(f"No exact generator exists: {proof}.")
    warn_if_large(max_error, "exp(Q)", notes)
    rules.warn_of_changed_model(whole)
    uncertainty = Uncertainty(rules, Logarithm(), Q)
    return Generator(
        chain.like_input(Q),
        error,
        max_error,
        error <= EXACT,
        method,
        chain.labels,
        tuple(notes),
        chain,
        uncertainty,
    )


def optimal_rates(rules: Rules, spectrum: SchurForm) -> np.ndarray:
    """A local minimum of the error, from the best of the repaired logarithms."""
    rules, horizon, starts = _starts(rules, spectrum)
    fit = Fit(rules, horizon)
    starts = [fit.project(X) for X in starts]
    best = fit.minimum(min(starts, key=fit.error), steps_for(len(fit.P)))
    return horizon.rates(best_of(fit, [*starts, best]))


def _likeliest_rates(rules: Rules, spectrum: SchurForm) -> np.ndarray:
    """A local maximum of the likelihood, from the likeliest of the repaired logarithms."""
    _check_likelihood(rules)
    rules, horizon, starts = _starts(rules, spectrum)
    fit = Fit(rules, horizon, rules.chain.totals)
    steps = steps_for(len(rules.allowed))
    uniform, share = rules.allowed / rules.allowed.sum(axis=1, keepdims=True), SPREAD / horizon.slope
    X = min((fit.project((1 - share) * start + share * uniform) for start in starts), key=fit.error)
    X = best_of(fit, [fit.minimum(X, steps)])
    for _ in range(RESTARTS):
        if X.diagonal().min() < 1 / ROOM:  # a rate is near the most that the horizon can hold
            Q = horizon.rates(X)
            horizon = Exponential(min(ROOM * horizon.slope, FASTEST))
            fit = replace(fit, horizon=horizon)
            X = np.eye(len(Q)) + Q / horizon.slope
        before = fit.error(X)
        X = best_of(fit, [X, fit.minimum(X, steps)])
        if has_settled := fit.error(X) >= (1 - GAIN) * before - SETTLED:
            break
    _warn_if_unsettled(fit, Q := horizon.rates(X), has_settled)
    return Q


def _warn_if_unsettled(fit: Fit, Q: np.ndarray, has_settled: bool) -> None:
    """A rate has no upper limit if the counts allow it to be far larger, with all others or with those of its row."""
    fastest = int(Q.diagonal().argmin())
    hastened = [FASTEST * Q, np.where(np.arange(len(Q))[:, None] == fastest, FASTEST * Q, Q)]
    best, *others = (log_likelihood(fit.rules.chain, exponential(rates, 1.0)) for rates in (Q, *hastened))
    if Q.any() and max(others) >= best - INSIGNIFICANT:
        warn(
            f"the counts set no upper limit to the rate of leaving {fit.rules.chain.name(fastest)}, which is given as "
            f"{-Q[fastest, fastest]:.3g}. Count the moves over a shorter period, or merge that state with another.",
            AccuracyWarning,
        )
    elif not has_settled:
        warn(
            "the likelihood was still rising when the search ended, so the rates may be off. Merge states that have "
            "few counts, or drop a constraint.",
            AccuracyWarning,
        )


def _check_likelihood(rules: Rules) -> None:
    chain = rules.chain
    if rules.weights is not None:
        raise InputError(
            keyword("method", "likelihood") + " weighs each entry by its count.", "Leave the weights out."
        )
    if len(impossible := np.argwhere((chain.matrix > 0) & ~reachable(rules.allowed))):
        i, j = impossible[0]
        names = ["allowed"] * rules.masked + ["keep_absorption"] * rules.keep_absorption
        raise InputError(
            f"moves from {chain.name(i)} to {chain.name(j)} were counted, but no path is left for them under "
            + joined(" and ", map(named, names))
            + ".",
            "Drop that constraint.",
        )


def _starts(rules: Rules, spectrum: SchurForm) -> tuple[Rules, Exponential, list[np.ndarray]]:
    """The rules and horizon under which stochastic matrices stand for rates, and the repaired logarithms as such."""
    P = rules.chain.matrix
    identity = np.eye(len(rules.allowed))
    log = spectrum.log()
    rates = [*(_repaired(log, rules.allowed, method) for method in _REPAIRS), P - identity]
    fastest = max(-Q.diagonal().min() for Q in rates)
    horizon = Exponential(min(ROOM * max(fastest, 1.0), FASTEST))
    starts = [identity + Q / max(horizon.slope, -Q.diagonal().min()) for Q in rates]
    return replace(rules, allowed=rules.allowed | (identity > 0)), horizon, starts


def _with_stays(allowed: Any, n: int) -> np.ndarray:
    """In continuous time every state stays for a while."""
    mask = real_array(allowed, "allowed")
    return mask + np.eye(n) if mask.shape == (n, n) else mask


def _repaired(log: np.ndarray, allowed: np.ndarray, method: str) -> np.ndarray:
    moves = allowed & ~np.eye(len(log), dtype=bool)
    Q = np.where(moves, _REPAIRS[method](np.where(moves, log, 0.0), log.diagonal()), 0.0)
    return Q - np.diag(Q.sum(axis=1))


# A repair takes the logarithm as its off-diagonal part and its diagonal, and returns the new rates.


def _diagonal(rates: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    return np.maximum(rates, 0.0)


def _weighted(rates: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    kept = np.maximum(rates, 0.0)
    removed = (kept - rates).sum(axis=1)
    gross = kept.sum(axis=1) + np.abs(diagonal)
    share = np.divide(removed, gross, out=np.ones(len(rates)), where=gross > removed)
    return kept * (1 - share[:, None])


_REPAIRS = {"nearest": nearest_rates, "diagonal": _diagonal, "weighted": _weighted}
GENERATOR_METHODS = (*_REPAIRS, "optimize", "likelihood")
