"""Stochastic q-th roots of a small chain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sddroot.core.arguments import one_of, whole_number
from sddroot.core.errors import AccuracyError
from sddroot.core.limits import MAX_STEPS
from sddroot.markov.checks import Labels, check_transitions
from sddroot.markov.dense.branches import Branches, search_branches
from sddroot.markov.dense.descent import root_error
from sddroot.markov.dense.obstacles import no_root_proof, principal_fault
from sddroot.markov.dense.principal import EPS, SchurForm
from sddroot.markov.dense.projection import FeasibleSet
from sddroot.markov.dense.report import EXACT, summary, warn_if_large
from sddroot.markov.dense.search import WIDE_SEARCH_STATES, best_root
from sddroot.markov.paths import simulate

ROOT_METHODS = ("optimize", "project", "principal")
# A projection that moves no entry further than this has only removed rounding.
UNMOVED = 1e-8
# A root with an entry this far from the projected principal root describes another kind of motion.
FAR = 0.25


@dataclass(frozen=True, eq=False)
class Root:
    """A stochastic matrix X whose matrix power X^q is P, or near it.

    Attributes
    ----------
    matrix : ndarray or DataFrame
        X: real, nonnegative, with rows that sum to 1. A DataFrame if P was one.
    q : int
        The number of steps of X in one step of P.
    error : float
        The Frobenius norm of X^q − P, with the rows of P scaled to sum to 1.
    max_error : float
        The largest entry of ``|X^q − P|``.
    exact : bool
        Whether the error is mere rounding.
    method : str
        The method asked for.
    labels : tuple or None
        The names of the states.
    notes : tuple of str
        The repairs made to P, and why the root is not exact.
    """

    matrix: Any
    q: int
    error: float
    max_error: float
    exact: bool
    method: str
    labels: Labels | None
    notes: tuple[str, ...]

    def simulate(self, start: ArrayLike, steps: int, rng: Any = None) -> np.ndarray:
        """Draw paths of X, each step 1/q of a period. See `sddroot.markov.simulate`."""
        return simulate(self, start, steps, rng=rng)

    def __str__(self) -> str:
        kind = "Exact" if self.exact else "Approximate"
        heading = [
            f"{kind} root X of a {len(self.matrix)}-state chain P (q = {self.q}, method '{self.method}')",
            f"X^{self.q} - P (matrix power, not entrywise): largest entry {self.max_error:.3g}, "
            f"Frobenius norm {self.error:.3g}",
        ]
        return summary(heading, self.matrix, self.labels, self.notes)


def root(
    P: Any, q: int, *, method: str = "optimize", keep_stationary: bool = False, keep_reachability: bool = True
) -> Root:
    """Find a transition matrix X of which q steps make one step of P, as nearly as possible.

    Absorbing states stay absorbing. The same input always gives the same result.

    Parameters
    ----------
    P : array_like, sparse matrix or DataFrame
        A row-stochastic matrix of at most 500 states, or any result with ``.matrix``.
        Rows within 0.01 of summing to 1 are scaled, with a note.
    q : int
        The number of steps in a period: 12 turns years into months.
    method : {"optimize", "project", "principal"}
        ``"principal"`` is the principal root, which has to be stochastic. ``"project"`` is the stochastic
        matrix nearest to it. ``"optimize"`` minimises ‖X^q − P‖ from there and from other starts; it finds
        a local minimum, and is never worse than ``"project"``.
    keep_stationary : bool
        Make every stationary distribution of P stationary for X.
    keep_reachability : bool
        Forbid moves from i to j where P never gets from i to j, in any number of steps.

    Returns
    -------
    Root

    Raises
    ------
    InputError
        If an argument cannot be used.
    AccuracyError
        If ``method="principal"`` and the principal root is not a stochastic root of P.

    Warns
    -----
    AccuracyWarning
        If an entry of X^q is more than 0.01 from that of P.

    Examples
    --------
    >>> root([[0.82, 0.18], [0.18, 0.82]], 2).matrix.round(6)
    array([[0.9, 0.1],
           [0.1, 0.9]])
    """
    one_of(method, "method", ROOT_METHODS)
    q = whole_number(
        q,
        "q",
        least=1,
        most=MAX_STEPS,
        hint="For an eighth of a period pass q=8; for any horizon, generator(P).transition(t).",
    )
    chain = check_transitions(P, dense=True)
    P, notes = chain.matrix, list(chain.notes)
    rounding = max(EXACT, 4 * q * len(P) * EPS)  # the power multiplies the rounding of X by q

    feasible = FeasibleSet(P, keep_reachability=keep_reachability, keep_stationary=keep_stationary)
    spectrum = SchurForm(P)
    principal = spectrum.root(q)
    X = projected = P if q == 1 else feasible.project(principal)
    is_exact = root_error(X, P, q) <= rounding
    is_principal = q == 1 or (not len(spectrum.negative) and np.abs(X - principal).max() <= UNMOVED)

    if not (is_exact and is_principal):
        fault = principal_fault(chain, spectrum, principal)
        if method == "principal":
            raise AccuracyError(
                f"{fault} The nearest stochastic matrix has error {root_error(X, P, q):.3g}. "
                "Use method='optimize' for a valid transition matrix."
            )
        notes.append(fault)
    if not is_exact:
        branches = search_branches(P, q) if len(P) <= WIDE_SEARCH_STATES else Branches([], False)
        if method == "optimize":
            X = best_root(projected, P, q, feasible, branches, rounding)
        if np.abs(X - projected).max() > FAR:
            notes.append("This root is far from the principal one; check that its moves make sense.")
        is_exact = root_error(X, P, q) <= rounding
        if not is_exact:
            notes.append(_verdict(no_root_proof(P, q, spectrum, branches)))

    residual = np.linalg.matrix_power(X, q) - P
    error, max_error = float(np.linalg.norm(residual)), float(np.abs(residual).max())
    warn_if_large(max_error, f"X^{q}", notes)
    return Root(chain.like_input(X), q, error, max_error, is_exact, method, chain.labels, tuple(notes))


def _verdict(proof: str | None) -> str:
    if proof is None:
        return "No exact stochastic root was found, which does not prove that there is none."
    return f"No exact stochastic root exists: {proof}."
