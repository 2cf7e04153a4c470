"""The fractional walk I − (I − P)^γ: a transition matrix with long jumps. It is not a root of P."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sddroot.chains.factor import Gram
from sddroot.chains.methods import method_names
from sddroot.chains.powers.routes import MeasuredPower, power_map
from sddroot.chains.roots import checked_request, scheme_of
from sddroot.chains.walks.qth_roots import try_walk_root
from sddroot.core import blocks
from sddroot.core.arguments import one_of, positive_number
from sddroot.core.blocks import Array, Block
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError, Remedy
from sddroot.core.maps import BlockMap
from sddroot.core.progress import Progress, running
from sddroot.core.random import RngLike
from sddroot.core.spelling import keyword
from sddroot.markov.balance import balance_of
from sddroot.markov.checks import Labels, check_transitions
from sddroot.markov.paths import simulate
from sddroot.markov.sparse.directed_walk import laplacian_power
from sddroot.markov.sparse.reversible import WIDEST_RANGE, Transition, flows_of, stationary_range
from sddroot.markov.sparse.rounded import restore_balance
from sddroot.saved import saved
from sddroot.sparsifier.attempts import Target, sample_until_within
from sddroot.sparsifier.mixtures import fractional_drafter

WALK_METHODS = (*method_names(), "krylov")


@dataclass(frozen=True, eq=False)
class Complement(BlockMap):
    """I − F·D, for a symmetric F."""

    symmetric: BlockMap
    mass: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.symmetric.shape

    @property
    def nonzeros(self) -> int:
        return self.symmetric.nonzeros

    def apply(self, x: Block) -> Block:
        return x - self.symmetric.apply(blocks.scaled(x, self.mass))

    def apply_transposed(self, x: Block) -> Block:
        return x - blocks.scaled(self.symmetric.apply(x), self.mass)


@dataclass(frozen=True, eq=False)
class IdentityLess(BlockMap):
    """I − F, for any square F."""

    part: BlockMap

    @property
    def shape(self) -> tuple[int, int]:
        return self.part.shape

    @property
    def nonzeros(self) -> int:
        return self.part.nonzeros

    def apply(self, x: Block) -> Block:
        return x - self.part.apply(x)

    def apply_transposed(self, x: Block) -> Block:
        return x - self.part.apply_transposed(x)


@saved
@dataclass(frozen=True, eq=False)
class SparseWalk:
    """An explicit fractional walk.

    Attributes
    ----------
    matrix : csr_array
        Nonnegative and row-stochastic, in detailed balance with `stationary`.
    error : float
        The spectral error of I − matrix against (I − P)^γ.
    stationary : ndarray
        That of P.
    labels : tuple or None
        The names of the states.

    Examples
    --------
    >>> import sddroot as sr
    >>> walk = sr.markov.sparse_fractional_walk([[0.9, 0.1], [0.3, 0.7]], 0.5, rng=0)
    >>> (walk.stationary @ walk.matrix).round(6)
    array([0.75, 0.25])
    """

    matrix: sp.csr_array = field(repr=False)
    error: float
    stationary: Array = field(repr=False)
    labels: Labels | None = field(repr=False)

    @documented(simulate)
    def simulate(self, start: ArrayLike, steps: int, rng: RngLike = None) -> Array:
        """Draw independent paths of the walk.

        Parameters
        ----------
        steps : int
            The number of jumps in a path.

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
        >>> sr.markov.sparse_fractional_walk([[0.9, 0.1], [0.3, 0.7]], 0.5, rng=0).simulate(0, 10, rng=0).shape
        (11,)
        """
        return simulate(self, start, steps, rng=rng)


@documented()
def fractional_walk(
    P: Any,
    gamma: float,
    *,
    tol: float = 1e-6,
    method: str = "auto",
    lump: bool = True,
    rng: RngLike = None,
    threads: int | None = None,
    progress: Progress = None,
) -> Transition:
    """Give the fractional walk I − (I − P)^γ as an operator. It is a chain with long jumps, and not a root of P.

    Parameters
    ----------
    P : sparse matrix, array or DataFrame
        Any chain: it may be directed, periodic, reducible or absorbing.
    gamma : float
        γ, above 0 and at most 1. A smaller one gives longer jumps.
    tol : float
        Bounds `error`. With ``method == "krylov"``, a product misses by at most `error` times the size of its
        vector: the sum of absolute entries for a distribution, and the largest for values. Otherwise it is the
        spectral error of (I − P)^γ in the norm that the stationary distribution weighs.
    method : str
        "auto" is the rational route for a reversible chain, and "krylov" for any other. The other methods of
        `inverse_sqrt` name the shifted solves of the rational route. For γ = 1/q,
        "newton" and "maclaurin" take the paper's chain of the root where that can meet `tol`.
    lump : bool
        Whether a Newton or Maclaurin chain merges neighbouring states after each step. False is as in the paper.

    Returns
    -------
    Transition
        The walk, with its measured ``.error`` and the ``.method`` that ran.

    Raises
    ------
    InputError
        If P is not stochastic, `gamma` is not in (0, 1], or `method` is unknown or needs a reversible chain.
    AccuracyError
        If `tol` is out of reach, as for a chain that mixes too slowly for float64. With "krylov" a product raises
        it too, if it cannot bound its error.

    Warns
    -----
    AccuracyWarning
        If some states are so rare that their rows are less accurate, or P had to be moved by more than `tol`.

    References
    ----------
    Cheng, Cheng, Liu, Peng and Teng (2015). Section 1.1.

    Examples
    --------
    >>> import sddroot as sr
    >>> (sr.markov.fractional_walk([[0.875, 0.125], [0.125, 0.875]], 0.5, rng=0) @ [1, 0]).round(4)
    array([0.75, 0.25])
    """
    gamma = _checked(gamma)
    method = one_of(method, "method", WALK_METHODS)
    request = checked_request("auto" if method == "krylov" else method, tol, 16, rng, lump=lump)
    chain = check_transitions(P)
    chain.warn_if_moved(request.tol)
    balance = balance_of(chain)
    found: MeasuredPower[BlockMap]
    with running(threads, progress):
        if method == "krylov" or (method == "auto" and stationary_range(balance) > WIDEST_RANGE):
            found = laplacian_power(sp.csr_array(chain.matrix), gamma, request.tol)
            return Transition(
                IdentityLess(found.map), found.error, found.method, chain.labels, threads, found.notes
            )
        chain, balance, repairs = restore_balance(chain, balance, request.tol)
        split = flows_of(chain, balance, Remedy("Use {}, which takes any chain.", method="auto")).split
        factorization, notes = try_walk_root(split, scheme_of(method), gamma, request)
        if factorization:
            found = MeasuredPower(
                Gram(factorization.block_map), factorization.error, method, factorization.notes
            )
        else:
            found = power_map(split, gamma, request, split.totals)
    return Transition(
        Complement(found.map, split.totals),
        found.error,
        found.method,
        chain.labels,
        threads,
        (*found.notes, *notes, *repairs),
    )


@documented(fractional_walk)
def sparse_fractional_walk(
    P: Any,
    gamma: float,
    *,
    eps: float = 0.5,
    rng: RngLike = None,
    threads: int | None = None,
    progress: Progress = None,
) -> SparseWalk:
    """Give the fractional walk I − (I − P)^γ as a sparse transition matrix with P's stationary distribution.

    Parameters
    ----------
    P : sparse matrix, array or DataFrame
        A reversible chain. Its entries may be rounded to float32 or to 8 decimals.
    eps : float
        I less the result lies within a factor e^±eps of (I − P)^γ. It has 6n/eps² to 12n/eps² entries.

    Returns
    -------
    SparseWalk
        The transition ``.matrix``, with its measured ``.error``.

    Raises
    ------
    InputError
        If P is not a reversible transition matrix, `gamma` is outside (0, 1], `eps` is not positive, or the result
        would not fit in memory.
    AccuracyError
        If `eps` is out of reach. The message says what was reached and what to change.

    Examples
    --------
    >>> import sddroot as sr
    >>> walk = sr.markov.sparse_fractional_walk([[0.9, 0.1], [0.3, 0.7]], 0.5, rng=0)
    >>> walk.matrix.sum(axis=1).round(6), walk.error <= 0.5
    (array([1., 1.]), True)
    """
    gamma = _checked(gamma)
    eps = positive_number(eps, "eps")
    request = checked_request("auto", eps / 100, 10, rng)
    chain = check_transitions(P)
    with running(threads, progress):
        chain, balance, _ = restore_balance(chain, balance_of(chain), request.tol)
        flows = flows_of(chain, balance, _use_operator())
        split = flows.split
        totals = flows.split.totals
        exact = power_map(split, gamma, request, totals)

        def laplacian(tol: float) -> tuple[Callable[[Block], Block], float]:
            return lambda x: blocks.scaled(exact.map.apply(blocks.scaled(x, totals)), totals), exact.error

        target = Target(split.slack, split.nullity, laplacian, cap=totals)
        outcome = sample_until_within(
            target,
            fractional_drafter(split, gamma, exact.map.polynomial.low, eps, request.rng),
            eps,
            request.rng,
        )
    sampled = replace(outcome.split, loops=np.maximum(totals - outcome.split.degrees, 0))
    matrix = sp.csr_array(sp.diags_array(sampled.inverse_totals) @ sampled.adjacency())
    matrix.sort_indices()
    return SparseWalk(matrix, outcome.error, flows.stationary, chain.labels)


def _checked(gamma: float) -> float:
    if positive_number(gamma, "gamma") > 1:
        raise InputError(
            keyword("gamma", gamma) + " is above 1, where the result is no transition matrix.",
            "For 1/8, pass 0.125.",
        )
    return float(gamma)


def _use_operator() -> Remedy:
    wording = "A sparse matrix needs symmetric flows. {} takes any chain, given vectors to apply it to."
    return Remedy(wording, call="markov.fractional_walk")
