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
from sddroot.core.arguments import positive_number
from sddroot.core.blocks import Array, Block
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError
from sddroot.core.operators import BlockMap
from sddroot.core.progress import Progress, running
from sddroot.core.random import RngLike
from sddroot.markov.balance import balance_of
from sddroot.markov.checks import Labels, check_transitions
from sddroot.markov.paths import simulate
from sddroot.markov.sparse.reversible import Transition, flows_of
from sddroot.sparsifier.attempts import Target, sample_until_within
from sddroot.sparsifier.mixtures import fractional_drafter

WALK_METHODS = method_names()
_NEEDS_BALANCE = (
    "The fractional walk needs detailed balance. For a root, up to 2,000 states, call markov.root."
)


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
            If an argument cannot be used. The message gives the cause and the remedy.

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
        A reversible chain.
    gamma : float
        γ, above 0 and at most 1. A smaller one gives longer jumps.
    tol : float
        Bounds `error`, the spectral error of (I − P)^γ in the norm that the stationary distribution weighs.
    method : str
        "auto" is the rational route, and the other methods of `inverse_sqrt` name its shifted solves. For γ = 1/q,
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
        If P is not reversible, or another argument cannot be used.
    AccuracyError
        If `tol` is out of reach. The message says what was reached and what to change.

    References
    ----------
    Cheng, Cheng, Liu, Peng and Teng, "Spectral Sparsification of Random-Walk Matrix Polynomials", 2015. Section 1.1.

    Examples
    --------
    >>> import sddroot as sr
    >>> (sr.markov.fractional_walk([[0.875, 0.125], [0.125, 0.875]], 0.5, rng=0) @ [1, 0]).round(4)
    array([0.75, 0.25])
    """
    gamma, request = _checked(gamma), checked_request(method, tol, 16, rng, lump=lump)
    chain = check_transitions(P)
    chain.warn_if_moved(request.tol)
    split = flows_of(chain, balance_of(chain), _NEEDS_BALANCE).split
    found: MeasuredPower[BlockMap]
    with running(threads, progress):
        built, notes = try_walk_root(split, scheme_of(method), gamma, request)
        if built:
            found = MeasuredPower(Gram(built.block_map), built.error, method, built.notes)
        else:
            found = power_map(split, gamma, request, split.totals)
    return Transition(
        Complement(found.map, split.totals),
        found.error,
        found.method,
        chain.labels,
        threads,
        (*found.notes, *notes),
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
    eps : float
        I less the result lies within a factor e^±eps of (I − P)^γ. It has 6n/eps² to 12n/eps² entries.

    Returns
    -------
    SparseWalk
        The transition ``.matrix``, with its measured ``.error``.

    Raises
    ------
    InputError
        If P is not reversible, another argument cannot be used, or the result would not fit in memory.
    AccuracyError
        If `eps` is out of reach. The message says what was reached and what to change.

    Examples
    --------
    >>> import sddroot as sr
    >>> walk = sr.markov.sparse_fractional_walk([[0.9, 0.1], [0.3, 0.7]], 0.5, rng=0)
    >>> walk.matrix.sum(axis=1).round(6), walk.error <= 0.5
    (array([1., 1.]), True)
    """
    gamma, eps = _checked(gamma), positive_number(eps, "eps")
    request = checked_request("auto", eps / 100, 10, rng)
    chain = check_transitions(P)
    flows = flows_of(chain, balance_of(chain), _NEEDS_BALANCE)
    split, totals = flows.split, flows.split.totals
    with running(threads, progress):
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
            f"gamma={gamma:g} is above 1, where the result is no transition matrix. For 1/8, pass 0.125."
        )
    return float(gamma)
