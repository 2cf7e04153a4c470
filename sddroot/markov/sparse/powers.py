"""P^t for a large sparse chain, as an operator."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.chains.methods import method_names
from sddroot.chains.powers.routes import MeasuredPower, power_map
from sddroot.chains.request import Request
from sddroot.chains.roots import checked_request
from sddroot.core import blocks
from sddroot.core.arguments import one_of, real_number
from sddroot.core.blocks import Array, Block
from sddroot.core.docstrings import documented
from sddroot.core.dominance import why_not_dominant
from sddroot.core.errors import AccuracyError, InputError, Remedy
from sddroot.core.lanczos import Spectrum, first_spectrum, spectra
from sddroot.core.limits import MAX_DEGREE
from sddroot.core.maps import Composition, SparseMap
from sddroot.core.plain import split_with_diagonal
from sddroot.core.progress import Progress, running
from sddroot.core.random import RngLike
from sddroot.core.singular import settle_rounding
from sddroot.core.spelling import keyword
from sddroot.core.split import EPSILON, Split
from sddroot.core.threads import checkpoint
from sddroot.markov.balance import balance_of
from sddroot.markov.checks import Chain, check_transitions
from sddroot.markov.sparse.directed_power import principal_power
from sddroot.markov.sparse.real_power import ZERO, deflated_power, dense_power, refuse_oscillation
from sddroot.markov.sparse.reversible import WIDE_RANGE, WIDEST_RANGE, Transition, flows_of, stationary_range
from sddroot.markov.sparse.rounded import restore_balance

POWER_METHODS = (*method_names(), "series", "dense", "deflated", "krylov")
# Up to this many terms, the binomial series is the cheapest route as well as the most general one.
SHORT_SERIES, MAX_BINOMIAL_TERMS = 40, 200_000
# A chain with eigenvalues at or below zero that the graph does not give away is decomposed densely, up to this size.
DENSE_STATES = 4000


@dataclass(frozen=True, eq=False)
class PowerSeries(SparseMap):
    """Σ coefficients[k]·matrix^k, by Horner's rule."""

    coefficients: Array

    def apply(self, x: Block) -> Block:
        return self._horner(self.matrix, x)

    def apply_transposed(self, x: Block) -> Block:
        return self._horner(self.matrix.T, x)

    def _horner(self, matrix: sp.sparray, x: Block) -> Block:
        total = blocks.scaled(x, self.coefficients[-1])
        for coefficient in self.coefficients[-2::-1]:
            checkpoint()
            total = matrix @ total
            blocks.combine(total, coefficient, x)
        return total


@documented()
def power(
    P: Any,
    t: float,
    *,
    tol: float = 1e-6,
    method: str = "auto",
    lump: bool = True,
    rng: RngLike = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> Transition:
    """Give the principal power P^t of a large chain as an operator. Like the true power, it can have negative entries.

    Parameters
    ----------
    P : sparse matrix, array or DataFrame
        A chain with no eigenvalue on the closed negative axis. A reversible one may also have the eigenvalue 0, and a
        few down to −0.1, for which the result is the real part of the principal power.
    t : float
        From 0 to 10,000. A whole number works for every chain.
    tol : float
        Bounds `error`. With ``method == "series"`` that is the largest absolute row sum of the difference from
        P^t, and "krylov" holds each product to what such a bound implies.
        Otherwise it is the relative spectral error, in the norm that the stationary distribution weighs.
        Above t = 1 that is the error of the fraction of a step, and it bounds the norm of the difference from P^t.
        The whole steps can shrink a mode below the rounding of float64, where no relative error can hold.
        With negative eigenvalues `error` is the norm of the difference from the complex power, and may exceed `tol`.
    method : str
        "series" is the binomial series, for a heavy diagonal, and "krylov" takes any chain. For a reversible one,
        "dense" is an eigendecomposition and "deflated" finds only the eigenvalues at or below 0. The methods of
        `inverse_sqrt` name the shifted solves of the rational route. A whole `t` takes plain products.
    lump : bool
        Whether a Newton or Maclaurin chain merges neighbouring states after each step. False is as in the paper.

    Returns
    -------
    Transition
        P^t, with its measured ``.error`` and the ``.method`` that ran.

    Raises
    ------
    InputError
        If P is not stochastic, `t` is out of range, `method` does not suit P, or an eigenvalue rules the power out.
        The message names the eigenvalue.
    AccuracyError
        If `tol` is out of reach. The message says what was reached and what to change.

    Warns
    -----
    AccuracyWarning
        If P has negative eigenvalues, some states are so rare that their rows are less accurate, or P had to be moved
        by more than `tol`.

    Examples
    --------
    >>> import sddroot as sr
    >>> (sr.markov.power([[0.82, 0.18], [0.18, 0.82]], 0.5) @ [1, 0]).round(4)
    array([0.9, 0.1])
    """
    t = real_number(t, "t", least=0, hint="It is the horizon in periods of P.")
    method = one_of(method, "method", POWER_METHODS)
    request = checked_request(method if method in method_names() else "auto", tol, 16, rng, lump=lump)
    if t > MAX_DEGREE:
        raise InputError(
            keyword("t", t) + f" is above the limit of {MAX_DEGREE:,}.",
            "Apply a smaller power several times.",
        )
    chain = check_transitions(P)
    chain.warn_if_moved(request.tol)
    matrix = sp.csr_array(chain.matrix)
    fraction = t % 1
    whole = PowerSeries(matrix, np.eye(1, int(t) + 1, int(t))[0])
    if not fraction:
        return Transition(whole, 0.0, "series", chain.labels, threads)
    with running(threads, progress):
        found = _fraction_of_a_step(chain, fraction, method, request)
    return Transition(
        Composition((whole, found.map)), found.error, found.method, chain.labels, threads, found.notes
    )


def _fraction_of_a_step(chain: Chain, t: float, method: str, request: Request) -> MeasuredPower[Any]:
    """P^t for 0 < t < 1, by the route that `method` names or that suits the chain."""
    if method == "krylov":
        return principal_power(chain, t, request.tol, request.rng)
    matrix = sp.csr_array(chain.matrix)
    binomial = _binomial_series(matrix, t, request.tol) if method in ("auto", "series") else None
    if binomial and (method == "series" or len(binomial.map.coefficients) <= SHORT_SERIES):
        return binomial
    if method == "series":
        state = matrix.diagonal().argmin()
        raise InputError(
            keyword("method", "series") + " reaches tol only if the diagonal is clearly above ½; "
            f"state {chain.name(state)} has {matrix[state, state]:.7g}.",
            Remedy("Use {}.", method="auto"),
        )
    balance = balance_of(chain)
    if binomial and stationary_range(balance) > WIDE_RANGE:
        return binomial
    balanced, balance, repairs = restore_balance(chain, balance, request.tol)
    if method == "auto" and stationary_range(balance) > WIDEST_RANGE:
        return principal_power(chain, t, request.tol, request.rng)
    flows = flows_of(
        balanced, balance, Remedy(f"The {method} method needs symmetric flows. Use {{}}.", method="auto")
    ).split
    if method == "dense":
        found = dense_power(flows, t, request.tol)
    elif method == "deflated":
        found = deflated_power(flows, t, request.tol, request.rng)
    else:
        found = _reversible_power(flows, t, request)
    return replace(found, notes=(*found.notes, *repairs))


def _binomial_series(matrix: sp.csr_array, t: float, tol: float) -> MeasuredPower[PowerSeries] | None:
    """P = d·I + (1 − d)·Q for a stochastic Q, so P^t = d^t·(I + rQ)^t with r = (1 − d)/d, which is below 1."""
    stay = min(float(matrix.diagonal().min()), 0.999)
    if stay <= 0.5:
        return None
    ratio = (1 - stay) / stay
    k = np.arange(min(MAX_BINOMIAL_TERMS, int(np.log(tol * (1 - ratio) / 4) / np.log(ratio)) + 2))
    terms = stay**t * np.cumprod(np.r_[1.0, ratio * (t - k) / (k + 1)])
    # The terms shrink at least as fast as r^k, and the sum of all that is left out goes to the diagonal.
    tails = 2 * np.abs(terms[1:]) / (1 - ratio) + 16 * EPSILON
    if tails[-1] > tol:
        return None
    last = int(np.argmax(tails <= tol))
    terms = terms[: last + 1]
    terms[0] += 1 - terms.sum()
    moves = sp.csr_array(matrix - stay * sp.eye_array(matrix.shape[0])) / (1 - stay)
    return MeasuredPower(PowerSeries(moves, terms), float(tails[last]), "series")


def _reversible_power(flows: Split, t: float, request: Request) -> MeasuredPower[Composition]:
    """P = D⁻¹A, so this is a power of the matrix A with the mass D."""
    mass = flows.totals
    signs = _bipartite_signs(flows)
    # Flipping the signs of one side turns a bipartite component of a lazy walk into a plain Laplacian.
    weights = -flows.weights_between(signs)
    split = settle_rounding(
        split_with_diagonal(replace(flows, weights=weights, loops=np.zeros(flows.n)), flows.loops)
    )
    ends = None
    if why_not_dominant(split):
        spectrum = _walk_spectrum(split, mass, request.rng)
        refuse_oscillation(spectrum.seen_low)
        if spectrum.seen_low < -1e3 * ZERO:
            if request.method != "auto":
                raise InputError(
                    f"P has an eigenvalue of {spectrum.seen_low:.3g} or less, which "
                    + keyword("method", request.method)
                    + " cannot take.",
                    Remedy("Use {}, which looks for the nearest real power.", method="auto"),
                )
            return _by_eigenvalues(flows, t, request)
        ends = (spectrum.low, 1.0) if spectrum.low > 0 else None
    try:
        middle = power_map(split, t, request, mass, ends=ends)
    except (InputError, AccuracyError):
        if request.method not in ("auto", "rational") or (
            flows.n > DENSE_STATES and not why_not_dominant(split)
        ):
            raise
        return _by_eigenvalues(flows, t, request)
    maps = SparseMap.diagonal(signs), middle.map, SparseMap.diagonal(signs * mass)
    return MeasuredPower(Composition(maps), middle.error, middle.method, middle.notes)


def _by_eigenvalues(flows: Split, t: float, request: Request) -> MeasuredPower[Composition]:
    if flows.n <= DENSE_STATES:
        return dense_power(flows, t, request.tol)
    return deflated_power(flows, t, request.tol, request.rng)


def _bipartite_signs(split: Split) -> Array:
    """−1 on one side of each component that is bipartite apart from its loops, and +1 elsewhere."""
    found = split.traversal
    side = found.layer % 2
    clashes = np.repeat(side, np.diff(split.indptr)) == side[split.indices]
    odd = np.bincount(found.component[split.indices[clashes]], minlength=found.components) > 0
    return np.where(odd[found.component], 1.0, 1.0 - 2 * side)


def _walk_spectrum(split: Split, mass: Array, rng: np.random.Generator) -> Spectrum:
    start = blocks.scaled(rng.standard_normal((split.n, 1)), mass**-0.5)
    estimates = spectra(split.stepper(1 / mass), start, lambda x: blocks.scaled(x, mass))
    return first_spectrum(estimates, lambda s: s.low > 0.7 * s.seen_low or s.seen_low < -1e3 * ZERO, 401)
