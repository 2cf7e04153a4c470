"""Factors of M⁻¹: a crude chain by the method asked for, then the refinement."""

from dataclasses import dataclass, replace

import numpy as np

from sddroot.chains.algorithm import Builder, Candidate
from sddroot.chains.factorization import Factorization
from sddroot.chains.methods import METHODS
from sddroot.chains.methods.choice import choose
from sddroot.chains.methods.exact import NO_ROOM, exact_candidate
from sddroot.chains.refinement import (
    RefinedInverse,
    chebyshev_power,
    measure_chain,
    refine,
    require_positive,
)
from sddroot.chains.request import HOPELESS_CONDITION, Request
from sddroot.chains.triangular import Triangular
from sddroot.core.dominance import SQUARE_HINT, not_positive_definite
from sddroot.core.errors import AccuracyError, Remedy, SddrootError, rounding_error
from sddroot.core.lanczos import Spectrum, first_spectrum
from sddroot.core.maps import Composition, SplitMap
from sddroot.core.noise import noise_level, probes, rounding_gap
from sddroot.core.singular import has_round_entries
from sddroot.core.spelling import keyword
from sddroot.core.split import Split
from sddroot.core.whitening import Borrowed
from sddroot.solvers import cholesky
from sddroot.solvers.null_spaces import incomplete
from sddroot.solvers.reduction import Reduction, nearby_sddm, reduce_to_sddm, sandwich

# A sampled chain usually has a cond(ZᵀMZ) of 3 to 20. At this one a draw costs twice as much, so the chain is
# built again, with twice and then four times the samples.
POOR_CONDITION = 80.0
BOOSTS = (1, 2, 4)
# With this share of slack in every row, a product with M adds less rounding than the refinement has allowed for.
ROUNDING_IS_SMALL = 1e-8


@dataclass(frozen=True, kw_only=True)
class MeasuredChain(Candidate):
    """A crude chain, the spectrum of its ZᵀMZ, and the method that made it."""

    spectrum: Spectrum
    method: str
    #: The error that an inexact null space adds, with the `rounding`.
    null_error: float = 0.0
    triangular: Triangular | None = None


def inverse_factor(split: Split, request: Request) -> Factorization:
    """C with C Cᵀ ≈ M⁺."""
    reduction = reduce_to_sddm(split)
    try:
        return _refined(reduction, replace(request, refuses=request.refuses or reduction.is_covered))
    except AccuracyError as error:
        if not reduction.is_covered:
            raise
        # The double cover also holds M with its signs flipped, which can be far worse conditioned.
        try:
            return _refined(reduce_to_sddm(split, cover=False), request)
        except SddrootError:
            raise error from None


def matrix_factor(split: Split, request: Request) -> Factorization:
    """M·C, whose square is M. That last product must be in float64, and its rounding can be the largest of all."""
    at_risk = split.cancels or split.slack.min() < ROUNDING_IS_SMALL * split.diagonal.max()
    inverse = inverse_factor(
        split, replace(request, draws=min(request.draws, 31), tol=request.tol / (1 + at_risk))
    )
    if not at_risk:
        return inverse.after(SplitMap(split))
    x = inverse.block_map.apply(probes(inverse.block_map.shape[1], request.rng))
    rounding = noise_level(inverse.block_map.apply_transposed(rounding_gap(split.__matmul__, x, request.rng)))
    if not inverse.error + rounding <= request.tol:
        raise rounding_error("a factor of this matrix", rounding, request.tol)
    return replace(inverse, error=inverse.error + rounding).after(SplitMap(split))


def _refined(reduction: Reduction, request: Request) -> Factorization:
    crude = measured_chain(reduction, request)
    refined, error, single = refine(
        Composition(crude.around(crude.chain)),
        crude.split,
        crude.spectrum,
        request,
        reduction.original,
        crude.null_error,
        crude.lift,
    )
    return Factorization(refined, error, crude.method, crude.notes, single, crude.triangular)


def inverse_map(split: Split, request: Request) -> Factorization:
    """A symmetric map near M⁺ that costs as much as one product with a factor. Its error leaves out rounding."""
    crude = measured_chain(reduce_to_sddm(split), replace(request, draws=2 * request.draws))  # not in pairs
    require_positive(crude.spectrum)
    reciprocal, error = chebyshev_power(-1.0, crude.spectrum.low, crude.spectrum.high, request.tol)
    *head, middle = crude.around(RefinedInverse(crude.chain, reciprocal, crude.spectrum.seen_condition))
    inverse = sandwich((*crude.lift, *head), middle)
    return Factorization(
        inverse, error + crude.null_error, crude.method, crude.notes, triangular=crude.triangular
    )


def measured_chain(reduction: Reduction, request: Request) -> MeasuredChain:
    split = reduction.split
    null = reduction.original.null
    try:
        if reduction.obstacle:
            crude = _general(split, reduction.obstacle, request)
        else:
            crude = _chosen(split, request) if request.method == "auto" else _named(split, request)
    except cholesky.SingularError as error:
        if null is None:
            raise
        raise incomplete(null.shape[1]) from error
    inexact = reduction.null_error(Composition(crude.maps), request.rng) + crude.rounding
    null_error = inexact / max(crude.spectrum.low, 1e-300)
    rank = split.n - (reduction.original.nullity if null is None else null.shape[1])
    triangular = Triangular.of(
        crude.chain, crude.spectrum, reduction.scaling, reduction.ungrounding, rank, null_error
    )
    return replace(
        crude, notes=(*crude.notes, *reduction.notes), lift=(*reduction.lift, *crude.lift), null_error=null_error,
        triangular=None if reduction.is_covered else triangular,
    )  # fmt: skip


def _general(split: Split, obstacle: str, request: Request) -> MeasuredChain:
    """A positive definite matrix that is not SDDM. Only the measurement shows whether a chain suits it."""

    def exactly(*notes: str) -> MeasuredChain:
        def build(split: Split, request: Request, boost: int) -> Candidate:
            found = exact_candidate(split, request, lambda split: cholesky.factor_general(split, obstacle))
            return replace(found, notes=(*notes, *found.notes, obstacle))

        try:
            crude = _named(split, replace(request, method="exact"), build)
            if crude.spectrum.condition <= HOPELESS_CONDITION:
                return crude
            raise cholesky.singular("a pivot is mere rounding", obstacle)
        except cholesky.SingularError:
            if shifted := _by_shifted_factor(split, request, (*notes, obstacle)):
                return shifted
            raise

    if request.method == "exact":
        return exactly()
    choice = choose(split, request) if request.method == "auto" else None
    if choice and choice.method == "exact":
        return exactly(choice.reason)
    method, limit = (choice.method, choice.limit) if choice else (request.method, HOPELESS_CONDITION)
    crude = _borrowed(
        split, obstacle, replace(request, method=method), limit, choice.build if choice else None
    )
    if crude.spectrum.seen_condition <= limit and crude.spectrum.condition <= HOPELESS_CONDITION:
        reasons = (choice.at(crude.spectrum.condition).reason,) if choice else ()
        return replace(crude, notes=(*reasons, *crude.notes))
    poor = keyword("method", method) + f" leaves a condition number above {limit:.3g}"
    if choice:
        return exactly("chose exact: " + poor)
    raise AccuracyError(f"{obstacle}, and " + poor + ".", Remedy("Use {}.", method="exact"), SQUARE_HINT)


def _by_shifted_factor(split: Split, request: Request, notes: tuple[str, ...]) -> MeasuredChain | None:
    """A matrix of round numbers can be positive definite beyond what Cholesky's method sees. Its products show it."""
    if not (has_round_entries(split) and (factor := cholesky.factor_with_shift(split))):
        return None
    chain = Borrowed(Composition((factor,)), split)
    spectrum = measure_chain(chain, request.tol, request.draws, request.rng, HOPELESS_CONDITION)
    if spectrum.condition > HOPELESS_CONDITION:
        return None
    notes = (
        *notes,
        "the pivots are as small as their rounding, so the factor is that of a slightly larger diagonal",
    )
    return MeasuredChain(chain, split, notes, spectrum=spectrum, method="exact")


def _borrowed(
    split: Split, obstacle: str, request: Request, give_up: float, build: Builder | None
) -> MeasuredChain:
    algorithm = METHODS[request.method].algorithm
    build = build or algorithm.build
    assert build is not None
    if algorithm.general:
        candidate = build(split, request, 1)
    else:
        nearby, lift = nearby_sddm(split)
        own = build(nearby, request, 1)
        maps = *lift, *own.maps
        chain = Borrowed(Composition(maps), split) if len(maps) > 1 else own.chain.near(split)
        candidate = Candidate(
            chain, split, (*own.notes, f"the chain is that of a nearby SDDM matrix, as {obstacle}")
        )
    spectrum = measure_chain(
        candidate.chain, request.tol, request.draws, request.rng, give_up, candidate.estimates
    )
    if spectrum.low <= 0 and give_up == HOPELESS_CONDITION:
        estimates = candidate.chain.spectra(request.rng)
        if _is_indefinite(first_spectrum(estimates, _is_indefinite, spectrum.steps + 100)):
            raise not_positive_definite("x·Mx < 0 for some x", obstacle)
    return MeasuredChain(**vars(candidate), spectrum=spectrum, method=request.method)


def _is_indefinite(spectrum: Spectrum) -> bool:
    return spectrum.seen_low < -spectrum.seen_high / HOPELESS_CONDITION


def _chosen(split: Split, request: Request) -> MeasuredChain:
    choice = choose(split, request)
    reason = "cancellation spoiled the exact factor"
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
        spectrum = measure_chain(
            candidate.chain, request.tol, request.draws, request.rng, give_up, candidate.estimates
        )
        if spectrum.seen_condition <= give_up:
            break
    return MeasuredChain(**vars(candidate), spectrum=spectrum, method=request.method)
