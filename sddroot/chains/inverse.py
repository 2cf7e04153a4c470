"""Factors of M⁻¹: a crude chain by the method asked for, then the refinement."""

from dataclasses import dataclass, replace

import numpy as np

from sddroot.chains.choice import choose
from sddroot.chains.factor import Built
from sddroot.chains.refinement import RefinedInverse, chebyshev_power, measure_chain, refine, require_positive
from sddroot.chains.request import WALK_METHODS, Request
from sddroot.chains.walk_chain import build_chain
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.inputs import SQUARE_HINT
from sddroot.core.lanczos import Spectrum
from sddroot.core.operators import BlockMap, Composition, SparseMap
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.core.whitening import Whitening
from sddroot.solvers import cholesky
from sddroot.solvers.diagonal import Diagonal
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.reduction import Reduction, reduce_to_sddm, sandwich

# A sampled chain whose cond(ZᵀMZ) is above this is built again, with twice the samples.
POOR_CONDITION = 40.0
ATTEMPTS = 3
# Edges for each vertex in a walk chain that will be refined.
DENSITY = 20.0
# Such a chain ends at a level with this log cond(D⁻¹M), and allows its outer series this error in all.
LAST_SPREAD, SERIES_TOL = 0.3, 0.4


@dataclass(frozen=True)
class Crude:
    """A chain Z, its measured spectrum, and the maps T with M⁺ ≈ T Z Zᵀ Tᵀ."""

    chain: Whitening
    split: Split
    spectrum: Spectrum
    method: str
    notes: tuple[str, ...] = ()
    lift: tuple[BlockMap, ...] = ()


def inverse_factor(split: Split, request: Request) -> Built:
    """C with C Cᵀ ≈ M⁺."""
    crude = crude_chain(reduce_to_sddm(split), request)
    settings = request.tol, request.draws, request.rng, request.expansion
    refined, error, single = refine(crude.chain, crude.split, crude.spectrum, *settings)
    return Built(Composition((*crude.lift, refined)), error, crude.method, crude.notes, single)


def inverse_map(split: Split, request: Request) -> tuple[BlockMap, float]:
    """A symmetric map near M⁺ that costs as much as one product with a factor, and its error before rounding."""
    crude = crude_chain(reduce_to_sddm(split), request)
    require_positive(crude.spectrum)
    reciprocal, error = chebyshev_power(-1.0, crude.spectrum.low, crude.spectrum.high, request.tol)
    inverse = RefinedInverse(crude.chain, reciprocal, crude.spectrum.seen_condition)
    return sandwich(crude.lift, inverse), error


def crude_chain(reduction: Reduction, request: Request) -> Crude:
    split, method, notes = reduction.split, request.method, reduction.notes
    if reduction.obstacle:
        if method not in ("auto", "exact"):
            raise InputError(
                f"{reduction.obstacle}, and the matrix has positive off-diagonal entries, so method={method!r} "
                f'cannot take it. Use "auto" or "exact". {SQUARE_HINT}'
            )
        with stage("exact factorization"):
            chain = cholesky.factor_general(split, reduction.obstacle).against(split)
        crude = _measured(
            chain, split, request, "exact", f"only an exact factorization applies: {reduction.obstacle}"
        )
    elif method == "auto":
        crude = _chosen(split, request)
    else:
        crude = _named(split, request)
    return replace(crude, notes=(*crude.notes, *notes), lift=(*reduction.lift, *crude.lift))


def _chosen(split: Split, request: Request) -> Crude:
    try:
        choice = choose(split, request.tol, request.draws, request.rng)
        crude = _named(split, replace(request, method=choice.method), choice.analysis)
        if choice.method != "exact" or crude.spectrum.condition < POOR_CONDITION:
            return replace(crude, notes=(choice.reason, *crude.notes))
        reason = "cancellation spoiled the exact factor"
    except cholesky.PivotError:
        reason = "cancellation spoiled the exact factor"
    except cholesky.TooLargeError:
        reason = "an exact factor would not fit in memory"
    return replace(_named(split, replace(request, method="schur")), notes=(f"chose schur: {reason}",))


def _named(split: Split, request: Request, analysis: cholesky.Analysis | None = None) -> Crude:
    if request.method == "exact":
        with stage("exact factorization"):
            chain = (analysis or cholesky.Analysis(split)).factor().against(split)
        return _measured(chain, split, request, "exact", f"factored by {cholesky.library()}")
    if request.method == "rational":
        plain = Diagonal.of(split)
        return _measured(
            plain, split, request, "rational", "plain Chebyshev on the matrix scaled by its diagonal"
        )
    lift: tuple[BlockMap, ...] = ()
    if request.method in WALK_METHODS and (order := split.local_order()) is not None:
        split, lift = split.permuted(order), (SparseMap.placing(order),)
    attempts = ATTEMPTS if request.density is None else 1
    for attempt in range(attempts):
        sampled = _sampled(split, request, 2**attempt)
        give_up = POOR_CONDITION if attempt + 1 < attempts else np.inf
        spectrum = measure_chain(sampled, request.tol, request.draws, request.rng, give_up)
        if spectrum.seen_condition <= give_up:
            break
    return Crude(sampled, split, spectrum, request.method, (), lift)


def _sampled(split: Split, request: Request, boost: int) -> Whitening:
    if request.method == "schur":
        # A third sample an edge shortens the refinement by a fifth, and repays itself over enough draws.
        with stage("elimination"):
            return eliminate(split, request.rng, boost * (3 if request.draws >= 32 else 2)).against(split)
    rounded, unit = split.rounded()
    if rounded.floating.any():
        raise AccuracyError("the matrix is singular to the precision of float64. Add to its diagonal.")
    density = request.density or boost * DENSITY
    chain = build_chain(
        rounded, request.scheme(-1), density, LAST_SPREAD, SERIES_TOL, request.rng, compact=True
    )
    return replace(chain, matrix=split, scale=unit**-0.5)


def _measured(chain: Whitening, split: Split, request: Request, method: str, note: str) -> Crude:
    return Crude(chain, split, measure_chain(chain, request.tol, request.draws, request.rng), method, (note,))
