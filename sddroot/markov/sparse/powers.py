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
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.lanczos import Spectrum, first_spectrum, spectra
from sddroot.core.limits import MAX_DEGREE, require_memory
from sddroot.core.operators import Composition, SparseMap
from sddroot.core.plain import split_with_diagonal
from sddroot.core.progress import Progress, running
from sddroot.core.random import RngLike
from sddroot.core.singular import settle_rounding
from sddroot.core.split import EPSILON, Split
from sddroot.core.threads import checkpoint
from sddroot.markov.balance import balance_of
from sddroot.markov.checks import check_transitions
from sddroot.markov.sparse.reversible import WIDE_RANGE, Transition, flows_of, stationary_range

POWER_METHODS = (*method_names(), "series", "dense")
# Up to this many terms, the binomial series is the cheapest route as well as the most general one.
SHORT_SERIES, MAX_BINOMIAL_TERMS = 40, 200_000
# A singular chain whose null space the graph does not give away is decomposed densely, up to this size.
DENSE_STATES = 4000
# Eigenvalues of such a chain that are smaller than this count as zero.
ZERO = 1e-13
_OTHERWISE = (
    "For up to 2,000 states call markov.root; for a larger chain, consider the lazy chain 0.6·I + 0.4·P."
)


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
        A reversible chain with no negative eigenvalue, or any chain whose diagonal exceeds ½.
    t : float
        From 0 to 10,000. A whole number works for every chain.
    tol : float
        Bounds `error`. With ``method == "series"`` that is the largest absolute row sum of the difference from
        P^t. Otherwise it is the relative spectral error, in the norm that the stationary distribution weighs.
        Above t = 1 that is the error of the fraction of a step, and it bounds the norm of the difference from P^t.
        The whole steps can shrink a mode below the rounding of float64, where no relative error can hold.
    method : str
        "series" is the binomial series, for a heavy diagonal, and "dense" an eigendecomposition. The methods of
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
        If an argument cannot be used, or P is not a chain of these kinds. The message names a call that takes it.
    AccuracyError
        If `tol` is out of reach. The message says what was reached and what to change.

    Warns
    -----
    AccuracyWarning
        If some states are so rare that their rows are less accurate, or the rows of P had to be scaled.

    Examples
    --------
    >>> import sddroot as sr
    >>> (sr.markov.power([[0.82, 0.18], [0.18, 0.82]], 0.5) @ [1, 0]).round(4)
    array([0.9, 0.1])
    """
    t, method = (
        real_number(t, "t", least=0, hint="It is the horizon in periods of P."),
        one_of(method, "method", POWER_METHODS),
    )
    request = checked_request(method if method in method_names() else "auto", tol, 16, rng, lump=lump)
    if t > MAX_DEGREE:
        raise InputError(
            f"t={t:g} is above the limit of {MAX_DEGREE:,}. Apply a smaller power several times."
        )
    chain = check_transitions(P)
    chain.warn_if_moved(request.tol)
    matrix, fraction = sp.csr_array(chain.matrix), t % 1
    whole = PowerSeries(matrix, np.eye(1, int(t) + 1, int(t))[0])
    if not fraction:
        return Transition(whole, 0.0, "series", chain.labels, threads)
    state = matrix.diagonal().argmin()
    heavy = f"its diagonal must be clearly above ½; state {chain.name(state)} has {matrix[state, state]:.7g}."
    binomial = _binomial_series(matrix, fraction, request.tol) if method in ("auto", "series") else None
    if method == "series" and not binomial:
        raise InputError(f'for method="series" to reach tol, {heavy} Use method="auto".')
    settled = binomial and (method == "series" or len(binomial[0].coefficients) <= SHORT_SERIES)
    balance = None if settled else balance_of(chain)
    if binomial and (balance is None or stationary_range(balance) > WIDE_RANGE):
        return Transition(Composition((whole, binomial[0])), binomial[1], "series", chain.labels, threads)
    assert balance is not None
    remedy = (
        f"Then {heavy} {_OTHERWISE}" if method == "auto" else f'method="{method}" needs that. Use "auto".'
    )
    flows = flows_of(chain, balance, remedy).split
    with running(threads, progress):
        found = (
            _dense_power(flows, fraction, request.tol)
            if method == "dense"
            else _reversible_power(flows, fraction, request)
        )
    return Transition(
        Composition((whole, *found.map.maps)), found.error, found.method, chain.labels, threads, found.notes
    )


def _binomial_series(matrix: sp.csr_array, t: float, tol: float) -> tuple[PowerSeries, float] | None:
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
    return PowerSeries(moves, terms), float(tails[last])


def _reversible_power(flows: Split, t: float, request: Request) -> MeasuredPower[Composition]:
    """P = D⁻¹A, so this is a power of the matrix A with the mass D."""
    mass, signs = flows.totals, _bipartite_signs(flows)
    # Flipping the signs of one side turns a bipartite component of a lazy walk into a plain Laplacian.
    weights = -flows.weights_between(signs)
    split = settle_rounding(
        split_with_diagonal(replace(flows, weights=weights, loops=np.zeros(flows.n)), flows.loops)
    )
    ends = None
    if why_not_dominant(split):
        spectrum = _walk_spectrum(split, mass, request.rng)
        if spectrum.seen_low < -1e3 * ZERO:
            raise _negative(spectrum.seen_low)
        ends = (spectrum.low, 1.0) if spectrum.low > 0 else None
    try:
        middle = power_map(split, t, request, mass, ends=ends)
    except (InputError, AccuracyError) as failure:
        if request.method not in ("auto", "rational"):
            raise
        if flows.n > DENSE_STATES:
            raise InputError(
                f"P has eigenvalues at or below zero, or too near it for float64 ({failure}) {_OTHERWISE}"
            ) from failure
        return _dense_power(flows, t, request.tol)
    maps = SparseMap.diagonal(signs), middle.map, SparseMap.diagonal(signs * mass)
    return MeasuredPower(Composition(maps), middle.error, middle.method, middle.notes)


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


def _negative(eigenvalue: float) -> InputError:
    return InputError(
        f"P has an eigenvalue of {eigenvalue:.3g} or less, so its fractional powers are not real. {_OTHERWISE} "
        "markov.fractional_walk takes every reversible chain."
    )


def _dense_power(flows: Split, t: float, tol: float) -> MeasuredPower[Composition]:
    require_memory(40.0 * flows.n**2, f"a dense power of {flows.n:,} states", 'Use method="auto".')
    root = np.sqrt(flows.totals)
    values, vectors = np.linalg.eigh(flows.adjacency().toarray() / np.outer(root, root))
    if values[0] < -ZERO:
        raise _negative(values[0])
    values, vectors = values[values > ZERO], vectors[:, values > ZERO]
    error = 4 * t * EPSILON / values[0]
    if error > tol:
        raise AccuracyError(
            f"P has the eigenvalue {values[0]:.2g}, whose power float64 gives to {error:.1g} only. Raise tol."
        )
    matrix = (vectors * values**t / root[:, None]) @ (vectors.T * root)
    return MeasuredPower(Composition((SparseMap(sp.csr_array(matrix)),)), error, "dense")
