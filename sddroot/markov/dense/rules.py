"""What a root or a generator has to keep, and how its error is weighed: the user's arguments, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sddroot.core.arguments import real_array, true_or_false
from sddroot.core.errors import AccuracyWarning, InputError, Remedy, listed, warn
from sddroot.core.spelling import keyword, named
from sddroot.markov.balance import balance_of
from sddroot.markov.checks import Chain, TooManyStatesError, aligned_with, check_transitions
from sddroot.markov.dense.reversible import balancing_distribution
from sddroot.markov.dense.structure import closed_classes, reachable, stationary
from sddroot.markov.sparse.reversible import WIDE_RANGE, stationary_range

# In relative weights, no probability counts as smaller than this.
LEAST_PROBABILITY = 1e-6
# The default root warns if it moves a chance of absorption by more than this share of itself.
NOTABLE_SHARE = 0.1
# Smaller differences between probabilities are rounding.
INDISTINCT = 1e-12
# What a constraint does to absorption is judged over this many periods, the life of a long bond.
LONG_TERM = 30


@dataclass(frozen=True, eq=False)
class Rules:
    chain: Chain
    #: The moves that may happen, and whether the user narrowed them.
    allowed: np.ndarray
    masked: bool
    #: The moves that the user did not forbid, though P may never make them.
    possible: np.ndarray
    #: The distribution with which detailed balance is kept, if it is.
    reversing: np.ndarray | None
    #: The closed classes whose stationary distribution is kept, each with that distribution.
    balanced: list[tuple[np.ndarray, np.ndarray]]
    absorbing: np.ndarray
    keep_absorption: bool
    monotone: bool
    #: The factors on the entries of the error, of which the largest is 1.
    weights: np.ndarray | None
    notes: tuple[str, ...]

    @property
    def transient(self) -> np.ndarray:
        """All states that are not absorbing."""
        return np.setdiff1d(np.arange(len(self.allowed)), self.absorbing)

    def chances(self, X: np.ndarray) -> np.ndarray:
        """The chance of absorption from each state that is not absorbing."""
        return X[np.ix_(self.transient, self.absorbing)].sum(axis=1)

    def _falls(self) -> np.ndarray:
        """By how much P's chance of absorption falls from each row to the next."""
        falls = -np.diff(self.chances(self.chain.matrix))
        return np.where(falls > INDISTINCT, falls, 0.0)

    def warn_of_changed_model(self, whole: np.ndarray) -> None:
        """Say where a constraint contradicts P. `whole` is the result over a whole period."""
        if self.monotone and self._falls().any():
            self._warn_of_order(whole)
        if self.keep_absorption and len(self.transient):
            self._warn_of_long_run(whole)

    def _warn_of_order(self, whole: np.ndarray) -> None:
        name = self.chain.name
        transient = self.transient
        given, found = self.chances(self.chain.matrix), self.chances(whole)
        upper, lower = transient[self._falls().argmax() :][:2]
        k = np.argmax(np.abs(found - given) / np.maximum(given, LEAST_PROBABILITY))
        order = listed([name(state) for state in transient[np.argsort(given, kind="stable")]])
        warn(
            f"the rows are not in order of risk: the chance of absorption falls from {name(upper)} to {name(lower)}. "
            f"So monotone changes that of {name(transient[k])} in a period from {given[k]:.3g} to {found[k]:.3g}. "
            f"Unless that is meant, leave monotone out, or put the rows in order of risk, which in P is {order}.",
            AccuracyWarning,
        )

    def _warn_of_long_run(self, whole: np.ndarray) -> None:
        """A chance of about 0 can be kept only by cutting off the moves that lead to absorption later."""
        P = self.chain.matrix
        name = self.chain.name
        block = np.ix_(self.transient, self.absorbing)
        given, found = (np.linalg.matrix_power(matrix, LONG_TERM)[block] for matrix in (P, whole))
        moved = np.abs(found - given) / np.maximum(given, INDISTINCT)
        if moved.max() <= NOTABLE_SHARE:
            return
        row, column = np.unravel_index(moved.argmax(), moved.shape)
        i, j = self.transient[row], self.absorbing[column]
        cause = "A printed 0 is a rounded number, but it was kept as exact. " * bool(P[i, j] == 0)
        warn(
            named("keep_absorption")
            + f" changes the chance of moving from {name(i)} to {name(j)} within {LONG_TERM} periods from "
            f"{given[row, column]:.3g} to {found[row, column]:.3g}, to keep it at {P[i, j]:.3g} for one. {cause}"
            "Leave that option out, or give that chance with more digits.",
            AccuracyWarning,
        )

    def warn_of_absorption(self, X: np.ndarray, whole: np.ndarray) -> None:
        """Say what the least error has cost. `whole` is X over a whole period."""
        P = self.chain.matrix
        name = self.chain.name
        block = np.ix_(self.transient, self.absorbing)
        if not P[block].size:
            return
        moved = np.divide(
            np.abs(whole - P)[block], P[block], out=np.zeros(P[block].shape), where=P[block] > INDISTINCT
        )
        reordered = self.monotone and self._falls().any()
        if moved.max() > NOTABLE_SHARE and not (self.keep_absorption or reordered) and self.weights is None:
            row, column = np.unravel_index(moved.argmax(), moved.shape)
            i, j = self.transient[row], self.absorbing[column]
            first = (
                "" if self.chances(P).all() else ", once each chance of 0 has been replaced by a small one"
            )
            warn(
                f"the chance of moving from {name(i)} to {name(j)} in a period is {P[i, j]:.3g}, and comes back as "
                f"{whole[i, j]:.3g}. To keep it, pass " + keyword("keep_absorption", True) + f"{first}.",
                AccuracyWarning,
            )
        rises = np.diff(self.chances(P))
        falls = np.diff(self.chances(X)) < -INDISTINCT
        if falls.any() and rises.min() >= 0 < rises.max() and not self.monotone:
            upper, lower = self.transient[falls.argmax() :][:2]
            warn(
                "in P the chance of absorption never falls down the rows, but in the result it falls from "
                f"{name(upper)} to {name(lower)}. To keep the order, pass " + keyword("monotone", True) + ".",
                AccuracyWarning,
            )


def small_chain(P: Any, counts: bool = False) -> Chain:
    """The dense chain. For one that is too large, markov.power is named only if it is sure to take it."""
    try:
        return check_transitions(P, dense=True, counts=counts)
    except TooManyStatesError as error:
        if counts:
            raise
        stays = getattr(getattr(P, "matrix", P), "nnz", np.inf) >= np.shape(getattr(P, "matrix", P))[0]
        stay = (chain := check_transitions(P)).matrix.diagonal().min() if stays else 0
        if stay > 0.501 or (stay >= 0.5 and stationary_range(balance_of(chain)) <= WIDE_RANGE):
            raise InputError(
                error.cause,
                *error.remedies,
                Remedy("To apply a fractional power without forming it, use {}.", call="markov.power"),
            ) from None
        raise


def checked_rules(
    chain: Chain, *, keep_reachability: Any, keep_stationary: Any, keep_absorption: Any, monotone: Any, allowed: Any,
    weights: Any, keep_balance: Any,
) -> Rules:  # fmt: skip
    P = chain.matrix
    n = len(chain.matrix)
    mask = reachable(P) if keep_reachability else np.ones((n, n), bool)
    classes = closed_classes(P)
    reversing = balancing_distribution(chain) if true_or_false(keep_balance, "keep_balance") else None
    for states in classes:
        if keep_stationary or keep_balance or len(states) == 1:
            mask[states] = np.isin(np.arange(n), states)
    balanced = [
        (states, stationary(P[np.ix_(states, states)]))
        for states in classes
        if keep_stationary and not keep_balance and len(states) > 1
    ]
    absorbing = np.array(sorted(states[0] for states in classes if len(states) == 1), int)
    notes = []
    for name, value in (("keep_absorption", keep_absorption), ("monotone", monotone)):
        if true_or_false(value, name) and not len(absorbing):
            raise InputError(
                keyword(name, True) + " needs an absorbing state, and P has none.", "Leave it out."
            )
    possible = np.ones((n, n), bool)
    if allowed is not None:
        possible = _entries(allowed, "allowed", chain) > 0
        if keep_balance:  # a move needs the move back
            possible = possible & possible.T
        mask &= possible
        if not mask.any(axis=1).all():
            raise InputError(
                f"allowed leaves state {chain.name(mask.any(axis=1).argmin())} no move that P can make.",
                "Allow it to stay where it is.",
            )
    if keep_absorption:
        notes += _close_off(chain, mask, absorbing)
    weights = None if weights is None else _weights(weights, chain)
    return Rules(
        chain,
        mask,
        allowed is not None,
        possible,
        reversing,
        balanced,
        absorbing,
        bool(keep_absorption),
        bool(monotone),
        weights,
        tuple(notes),
    )


def _close_off(chain: Chain, mask: np.ndarray, absorbing: np.ndarray) -> list[str]:
    """A state that P never takes to an absorbing one within a period may not move to a state that it does."""
    P = chain.matrix
    confined = np.zeros(len(mask), bool)
    for target in absorbing:
        moves = np.outer(P[:, target] == 0, P[:, target] > 0)
        confined |= (moves & (P > 0)).any(axis=1)
        mask &= ~moves
    stuck = ~mask.any(axis=1) | ((P[:, absorbing] > 0) & ~reachable(mask)[:, absorbing]).any(axis=1)
    if stuck.any():
        raise InputError(
            named("keep_absorption")
            + " and allowed cannot both be met: by the moves that are allowed, state "
            f"{chain.name(stuck.argmax())} cannot have the chances of absorption that it has in P.",
            "Allow more moves.",
        )
    names = listed([chain.name(state) for state in np.flatnonzero(confined)])
    note = f"To keep a chance of absorption of 0, {names} may not move to states that have one. Consider a small one."
    return [note] * bool(confined.any())


def _weights(weights: Any, chain: Chain) -> np.ndarray:
    P = chain.matrix
    if not isinstance(weights, str):
        weights = _entries(weights, "weights", chain)
    elif weights == "relative":
        weights = 1 / np.maximum(P, max(P[P > 0].min(), LEAST_PROBABILITY))
    else:
        raise InputError(
            keyword("weights", weights) + " is unknown.", "Pass 'relative', or a matrix with the shape of P."
        )
    if not weights.any():
        raise InputError("the weights are all 0.", "Give some entries a positive weight.")
    return weights / weights.max()


def _entries(given: Any, name: str, chain: Chain) -> np.ndarray:
    values = real_array(aligned_with(chain, given, name), name)
    if values.shape != chain.matrix.shape or values.min() < 0:
        raise InputError(
            f"{name} has shape {values.shape}, or a negative entry.",
            f"Pass a nonnegative matrix with P's shape, {chain.matrix.shape}.",
        )
    return values
