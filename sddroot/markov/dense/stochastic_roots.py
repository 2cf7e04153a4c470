"""Stochastic q-th roots of a small chain."""

import contextlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sddroot.core.arguments import one_of, real_number
from sddroot.core.docstrings import documented
from sddroot.core.errors import AccuracyError, AccuracyWarning, InputError, Remedy, warn
from sddroot.core.limits import MAX_STEPS
from sddroot.core.spelling import call, joined, keyword, named
from sddroot.markov.checks import Labels
from sddroot.markov.dense.branches import Branches, search_branches
from sddroot.markov.dense.fit import Fit
from sddroot.markov.dense.functions import PrincipalRoot
from sddroot.markov.dense.generators import optimal_rates
from sddroot.markov.dense.horizons import exponential, power_of
from sddroot.markov.dense.obstacles import no_root_proof, principal_fault
from sddroot.markov.dense.principal import EPS, SchurForm
from sddroot.markov.dense.ranges import Ranges, Uncertainty
from sddroot.markov.dense.report import EXACT, summary, warn_if_large
from sddroot.markov.dense.rules import checked_rules, small_chain
from sddroot.markov.dense.search import WIDE_SEARCH_STATES, best_of, best_root
from sddroot.markov.paths import simulate
from sddroot.saved import saved

ROOT_METHODS = ("optimize", "project", "principal")
# A projection that moves no entry further than this has only removed rounding.
UNMOVED = 1e-8
# A root with an entry this far from the projected principal root describes another kind of motion.
FAR = 0.25
# Up to this many states, the root is also held against the optimal generator's transitions.
GENERATOR_STATES = 100


@saved
@dataclass(frozen=True, eq=False)
class Root:
    """A stochastic matrix X whose matrix power X^q is P, or near it.

    Attributes
    ----------
    matrix : ndarray or DataFrame
        X: real, nonnegative, with rows that sum to 1. A DataFrame if P was one.
    q : int or float
        The number of steps of X in one step of P.
    error : float
        The Frobenius norm of X^q − P, with the rows of P scaled to sum to 1.
    max_error : float
        The largest entry of ``|X^q − P|``.
    exact : bool
        Whether the error is mere rounding. That does not make X the only root: see `ranges`.
    method : str
        The method asked for.
    labels : tuple or None
        The names of the states.
    notes : tuple of str
        The repairs made to P, and why the root is not exact.

    Examples
    --------
    >>> import sddroot as sr
    >>> half = sr.markov.root([[0.82, 0.18], [0.18, 0.82]], 2)
    >>> half.matrix[0].round(6), half.exact
    (array([0.9, 0.1]), True)
    """

    matrix: Any
    q: float
    error: float
    max_error: float
    exact: bool
    method: str
    labels: Labels | None
    notes: tuple[str, ...]
    _doubt: Uncertainty | None = field(default=None, repr=False)
    #: The ranges, if they were found with the root.
    _ranges: Ranges | None = field(default=None, repr=False)

    @cached_property
    def ranges(self) -> Ranges:
        """The ``low`` and ``high`` end of each entry: with 95% confidence for counts, and else from the digits of P."""
        if self._ranges is not None:
            return self._ranges
        if self._doubt is None:
            return Ranges(self.matrix, self.matrix)
        return Ranges(*map(self._doubt.rules.chain.like_input, self._doubt.ranges()))

    @property
    def certainty(self) -> str:
        """The widest of the `ranges`, in words."""
        if self._doubt is None or (self._ranges is None and "ranges" not in vars(self)):
            return f"not known, as above {WIDE_SEARCH_STATES} states the ranges are found only when asked for"
        return f"by {self._doubt.source}, {self._doubt.widest(Ranges(*map(np.asarray, self.ranges)))}"

    @documented(simulate)
    def simulate(self, start: ArrayLike, steps: int, rng: Any = None) -> np.ndarray:
        """Draw independent paths of X, in which a step is 1/q of a period.

        Parameters
        ----------
        steps : int
            The number of steps of X in a path.

        Returns
        -------
        ndarray of int, shape ``np.shape(start) + (steps + 1,)``
            The positions of the states visited, beginning with `start`.

        Raises
        ------
        InputError
            If a start is not a state of the chain, or `steps` is negative or not whole.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.markov.root([[0.9, 0.1], [0.3, 0.7]], 12).simulate([0] * 100, 24, rng=0).shape
        (100, 25)
        """
        return simulate(self, start, steps, rng=rng)

    def __str__(self) -> str:
        kind = "Exact" if self.exact else "Approximate"
        heading = [
            f"{kind} root X of a {len(self.matrix)}-state chain P (q = {self.q:.8g}, method '{self.method}')",
            f"X^{self.q:.8g} - P (matrix power, not entrywise): largest entry {self.max_error:.3g}, "
            f"Frobenius norm {self.error:.3g}",
        ]
        return summary([*heading, f"Least certain: {self.certainty}"], self.matrix, self.labels, self.notes)


def root(
    P: Any, q: Any, *, method: str = "optimize", keep_stationary: bool = False, keep_reachability: bool = True,
    keep_absorption: bool = False, monotone: bool = False, allowed: Any = None, weights: Any = None,
    keep_balance: bool = False,
) -> Root:  # fmt: skip
    """Find a transition matrix X of which q steps make one step of P, as nearly as possible.

    Absorbing states stay absorbing. The same input always gives the same result.

    Parameters
    ----------
    P : array_like, sparse matrix or DataFrame
        A row-stochastic matrix of at most 2,000 states, or any result with ``.matrix``.
        Rows within 0.01 of summing to 1 are scaled, with a note.
    q : int, float or Fraction
        The number of steps in a period: 12 turns years into months, and 5/2 turns five years into two.
    method : {"optimize", "project", "principal"}
        ``"principal"`` is the principal root, which has to be stochastic. ``"project"`` is the stochastic
        matrix nearest to it. ``"optimize"`` minimises ‖X^q − P‖ from there and from other starts; it finds
        a local minimum, and is never worse than ``"project"``.
    keep_stationary : bool
        Make every stationary distribution of P stationary for X.
    keep_balance : bool
        Keep a reversible chain reversible, with the same stationary distribution.
    keep_reachability : bool
        Forbid moves from i to j where P never gets from i to j, in any number of steps.
    keep_absorption : bool
        Give X^q exactly P's chance of moving from each state to each absorbing state.
    monotone : bool
        Let the chance of absorption in a step of X not fall down the rows.
    allowed : array_like, optional
        A mask with the shape of P. X makes only the moves, the stays included, where it is not 0.
    weights : "relative" or array_like, optional
        Minimise the error with each entry multiplied by its weight. ``"relative"`` divides by the entry of P, and
        where that is 0 by P's smallest.

    Returns
    -------
    Root
        The transition ``.matrix``, with the ``.error`` of its q-th power and the ``.ranges`` of its entries.

    Raises
    ------
    InputError
        If P is no stochastic matrix, q is out of range, the method cannot take a constraint, `keep_balance` is asked of
        a chain that is not reversible, or no matrix keeps all that was asked for.
    AccuracyError
        If ``method="principal"`` and the principal root is not a stochastic root of P.

    Warns
    -----
    AccuracyWarning
        If an entry of X^q is more than 0.01 from that of P; if a chance of absorption is more than a tenth of itself
        off, or their order is broken; if `keep_absorption` or `monotone` contradicts P; or if the data leave
        an entry of X in wide doubt.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.markov.root([[0.82, 0.18], [0.18, 0.82]], 2).matrix.round(6)
    array([[0.9, 0.1],
           [0.1, 0.9]])
    """
    method = one_of(method, "method", ROOT_METHODS)
    q = _checked_steps(q)
    chain = small_chain(P)
    rules = checked_rules(
        chain, keep_reachability=keep_reachability, keep_stationary=keep_stationary, keep_absorption=keep_absorption,
        monotone=monotone, allowed=allowed, weights=weights, keep_balance=keep_balance,
    )  # fmt: skip
    fit = Fit(rules, power_of(q))
    P = chain.matrix
    if method != "optimize" and (len(fit.names) or weights is not None):
        names = [*dict.fromkeys(fit.names.tolist()), *["weights"] * (weights is not None)]
        listing = joined(" and ", map(named, names))
        raise InputError(
            keyword("method", method) + " cannot take " + listing + " into account.",
            Remedy("Use {}.", method="optimize"),
        )
    rounding = max(EXACT, 4 * q * len(P) * EPS)  # the power multiplies the rounding of X by q
    X, notes = _find(fit, method, rounding)

    whole = fit.horizon(X)[0]
    error = float(np.linalg.norm(whole - P))
    max_error = float(np.abs(whole - P).max())
    notes = [*chain.notes, *rules.notes, *notes]
    uncertainty = Uncertainty(rules, PrincipalRoot(q), X)
    warn_if_large(max_error, f"X^{q:.8g}", notes)
    rules.warn_of_changed_model(whole)
    if method == "optimize" and q != 1:
        rules.warn_of_absorption(X, whole)
    ranges = uncertainty.ranges() if len(P) <= WIDE_SEARCH_STATES else None
    if ranges and q != 1 and uncertainty.is_wide(ranges):
        notes.insert(0, f"The root is not determined by {uncertainty.source}: {uncertainty.widest(ranges)}.")
        warn(f"{notes[0]} See " + call(".ranges") + " for every entry.", AccuracyWarning)
    return Root(
        chain.like_input(X),
        q,
        error,
        max_error,
        error <= rounding,
        method,
        chain.labels,
        tuple(notes),
        uncertainty,
        Ranges(*map(chain.like_input, ranges)) if ranges else None,
    )


def _checked_steps(q: Any) -> float:
    hint = Remedy("For an eighth of a period pass {}; for any horizon, take the generator's transition.", q=8)
    steps = np.inf if isinstance(q, int) and q > MAX_STEPS else real_number(q, "q", hint=hint)
    # One over a whole number is most likely the fraction of a period that is wanted.
    if not 0 < steps <= MAX_STEPS or (steps < 1 and abs(1 / steps - round(1 / steps)) < 0.02 / steps):
        raise InputError(
            f"q must be the number of steps in a period, up to the limit of {MAX_STEPS:,}, not {q!r}.", hint
        )
    return int(steps) if steps == int(steps) else steps


def _find(fit: Fit, method: str, rounding: float) -> tuple[np.ndarray, list[str]]:
    """The root, and why it is not the principal one or not exact."""
    P = fit.P
    q = fit.horizon.slope
    chain = fit.rules.chain
    notes = []

    def error(X: np.ndarray) -> float:
        return float(np.linalg.norm(fit.horizon(X)[0] - P))

    spectrum = SchurForm(P)
    principal = P if q == 1 else spectrum.root(q)
    X = projected = P if q == 1 and not fit.broken(P) else fit.project(principal)
    is_exact = error(X) <= rounding and not fit.broken(X)
    is_principal = q == 1 or (not len(spectrum.negative) and np.abs(X - principal).max() <= UNMOVED)
    if not (is_exact and is_principal):
        fault = principal_fault(
            chain, spectrum, principal, fit.broken(principal * (np.abs(principal) > UNMOVED))
        )
        if method == "principal":
            raise AccuracyError(
                f"{fault} The nearest stochastic matrix has error {error(X):.3g}.",
                Remedy("Use {} for a valid transition matrix.", method="optimize"),
            )
        notes.append(fault)
    if is_exact:
        return X, notes
    whole = q == int(q)
    branches = search_branches(P, int(q)) if whole and len(P) <= WIDE_SEARCH_STATES else Branches([], False)
    if method == "optimize":
        X = best_root(fit, [projected, *_further_starts(fit, spectrum, rounding)], branches, rounding)
        if error(X) > rounding and len(P) <= GENERATOR_STATES:
            with contextlib.suppress(InputError):  # the rules may leave no generator
                rival = exponential(optimal_rates(fit.rules, spectrum), 1 / q)
                X = best_of(
                    fit, [X, rival, *([fit.minimum(rival, 200)] if fit.error(rival) < fit.error(X) else [])]
                )
    X = best_of(fit, [X])  # a projection too can fail to keep the rules
    if np.abs(X - projected).max() > FAR:
        notes.append("This root is far from the principal one; check that its moves make sense.")
    if error(X) > rounding:
        notes.append(_verdict(no_root_proof(P, int(q), spectrum, branches) if whole else None))
    return X, notes


def _further_starts(fit: Fit, spectrum: SchurForm, rounding: float) -> list[np.ndarray]:
    """An eigenvalue that has sunk to rounding over a long period may have had any root up to a limit."""
    if len(spectrum.ascent) != 1 or len(fit.P) > WIDE_SEARCH_STATES:
        return []
    limit = (rounding / 100) ** (1 / fit.horizon.slope)
    starts = [fit.project(spectrum.root(fit.horizon.slope, size)) for size in np.linspace(0, limit, 65)]
    return [best] if fit.error(best := min(starts, key=fit.error)) < fit.error(starts[0]) / 2 else []


def _verdict(proof: str | None) -> str:
    if proof is None:
        return "No exact stochastic root was found, which does not prove that there is none."
    return f"No exact stochastic root exists: {proof}."
