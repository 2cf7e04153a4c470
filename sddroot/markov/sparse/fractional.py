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
    """

    matrix: sp.csr_array = field(repr=False)
    error: float
    stationary: Array = field(repr=False)
    labels: Labels | None = field(repr=False)

    def simulate(self, start: ArrayLike, steps: int, rng: RngLike = None) -> Array:
        """Random paths; see `markov.simulate`."""
        return simulate(self, start, steps, rng=rng)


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
    """I − (I − P)^γ for a reversible chain and 0 < γ ≤ 1, as a LinearOperator.

    Parameters
    ----------
    tol : float
        Bounds `error`, the spectral error of (I − P)^γ in the norm that the stationary distribution weighs.
    method : str
        "auto" is the rational route, and the other methods of `inverse_sqrt` name its shifted solves. For γ = 1/q,
        "newton" and "maclaurin" take the paper's chain of the root where that can meet `tol`.
    lump : bool
        As for `root_factor`.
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


def sparse_fractional_walk(
    P: Any,
    gamma: float,
    *,
    eps: float = 0.5,
    rng: RngLike = None,
    threads: int | None = None,
    progress: Progress = None,
) -> SparseWalk:
    """The fractional walk as a sparse transition matrix with P's stationary distribution.

    I − matrix lies within e^±eps of (I − P)^γ, and has 6n/eps² to 12n/eps² entries.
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
