"""Factors of M⁻¹: a crude chain by the method asked for, then the refinement."""

from dataclasses import dataclass, replace

import numpy as np

from sddroot.chains.algorithm import Builder, Candidate
from sddroot.chains.factorization import Factorization
from sddroot.chains.methods import METHODS
from sddroot.chains.methods.choice import choose
from sddroot.chains.methods.exact import NO_ROOM
from sddroot.chains.refinement import (
    REFINEMENTS,
    RefinedInverse,
    chebyshev_power,
    measure_chain,
    refine,
    require_positive,
)
from sddroot.chains.request import Request
from sddroot.core.errors import InputError
from sddroot.core.inputs import SQUARE_HINT
from sddroot.core.lanczos import Spectrum
from sddroot.core.operators import Composition
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.solvers import cholesky
from sddroot.solvers.reduction import Reduction, reduce_to_sddm, sandwich

# A sampled chain usually has a cond(ZᵀMZ) of 3 to 15. At this one a draw costs twice as much, so the chain is
# built again, with twice and then four times the samples.
POOR_CONDITION = 40.0
BOOSTS = (1, 2, 4)


@dataclass(frozen=True, kw_only=True)
class MeasuredChain(Candidate):
    """A crude chain, the spectrum of its ZᵀMZ, and the method that made it."""

    spectrum: Spectrum
    method: str


def inverse_factor(split: Split, request: Request) -> Factorization:
    """C with C Cᵀ ≈ M⁺."""
    crude = measured_chain(reduce_to_sddm(split), request)
    settings = request.tol, request.draws, request.rng, REFINEMENTS[request.refinement]
    refined, error, single = refine(crude.chain, crude.split, crude.spectrum, *settings)
    return Factorization(Composition((*crude.lift, refined)), error, crude.method, crude.notes, single)


def inverse_map(split: Split, request: Request) -> Factorization:
    """A symmetric map near M⁺ that costs as much as one product with a factor. Its error leaves out rounding."""
    crude = measured_chain(reduce_to_sddm(split), request)
    require_positive(crude.spectrum)
    reciprocal, error = chebyshev_power(-1.0, crude.spectrum.low, crude.spectrum.high, request.tol)
    inverse = RefinedInverse(crude.chain, reciprocal, crude.spectrum.seen_condition)
    return Factorization(sandwich(crude.lift, inverse), error, crude.method, crude.notes)


def measured_chain(reduction: Reduction, request: Request) -> MeasuredChain:
    if reduction.obstacle:
        crude = _general(reduction.split, reduction.obstacle, request)
    elif request.method == "auto":
        crude = _chosen(reduction.split, request)
    else:
        crude = _named(reduction.split, request)
    return replace(crude, notes=(*crude.notes, *reduction.notes), lift=(*reduction.lift, *crude.lift))


def _general(split: Split, obstacle: str, request: Request) -> MeasuredChain:
    if request.method not in ("auto", "exact"):
        raise InputError(
            f"{obstacle}, and the matrix has positive off-diagonal entries, so method={request.method!r} "
            f'cannot take it. Use "auto" or "exact". {SQUARE_HINT}'
        )

    def build(split: Split, request: Request, boost: int) -> Candidate:
        with stage("exact factorization"):
            chain = cholesky.factor_general(split, obstacle).against(split)
        return Candidate(chain, split, (f"only an exact factorization applies: {obstacle}",))

    return _named(split, replace(request, method="exact"), build)


def _chosen(split: Split, request: Request) -> MeasuredChain:
    choice, reason = choose(split, request), "cancellation spoiled the exact factor"
    try:
        crude = _named(split, replace(request, method=choice.method), choice.build)
        if choice.method != "exact" or crude.spectrum.condition < POOR_CONDITION:
            return replace(crude, notes=(choice.reason, *crude.notes))
    except cholesky.PivotError:
        pass
    except cholesky.TooLargeError:
        reason = NO_ROOM
    return replace(_named(split, replace(request, method="schur")), notes=(f"chose schur: {reason}",))


def _named(split: Split, request: Request, build: Builder | None = None) -> MeasuredChain:
    algorithm = METHODS[request.method].algorithm
    build = build or algorithm.build
    assert build is not None
    boosts = BOOSTS if algorithm.sampled and request.density is None else BOOSTS[:1]
    for boost in boosts:
        candidate = build(split, request, boost)
        give_up = np.inf if boost == boosts[-1] else POOR_CONDITION
        spectrum = measure_chain(candidate.chain, request.tol, request.draws, request.rng, give_up)
        if spectrum.seen_condition <= give_up:
            break
    return MeasuredChain(**vars(candidate), spectrum=spectrum, method=request.method)
