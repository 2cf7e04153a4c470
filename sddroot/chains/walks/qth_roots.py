"""q-th roots by a walk chain alone. No refinement exists for them, so the edge budget must meet the tolerance.

The paper's introduction gives the identity, which `methods/newton.py` repeats.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sddroot.chains.factorization import Factorization
from sddroot.chains.powers.routes import power_map
from sddroot.chains.request import Request
from sddroot.chains.walks.chain import ChainBudget, WalkChain, build_chain, level_edges
from sddroot.chains.walks.scheme import Scheme
from sddroot.core import blocks
from sddroot.core.blocks import Block
from sddroot.core.dominance import require_sddm, why_not_sddm
from sddroot.core.errors import AccuracyError, Remedy
from sddroot.core.lanczos import Spectrum, first_spectrum, spectra, step_of
from sddroot.core.maps import BlockMap, Centering, Composition
from sddroot.core.spelling import keyword
from sddroot.core.split import Split
from sddroot.sparsifier.measure import Distortion

# On grids, a chain with e edges for each vertex has an error of about this over |q|·√e.
ERROR_CONSTANT = 3.0
# A level with fewer edges a vertex than this has vertices that sampling nearly cuts off.
LEAST_DENSITY = 8.0
# Each attempt takes 1.5 to 4 times the edges of the one before, so memory ends them if this does not.
ROOT_ATTEMPTS = 6
# Shares of the tolerance for the last level, the outer series, and the reference that the error is measured by.
LAST_SHARE, SERIES_SHARE, REFERENCE_SHARE = 0.2, 0.25, 0.03
# A level whose edges × steps are this many takes seconds and a gigabyte. Beyond it, shifted solves take over.
MOST_STEPS = 2e7
ROOT_NOTE = "the chain of the root itself, with all vertices at every level"


def try_walk_root(
    split: Split, scheme: Callable[[int], Scheme] | None, p: float, request: Request
) -> tuple[Factorization | None, tuple[str, ...]]:
    """The chain of the power p = 1/q, if the method has one and it can meet the tolerance; or else a note on why not.

    A request for no lumping, or for a density, is one for this chain. It raises where the chain fails.
    """
    q = round(1 / p) if abs(p) > 1e-300 else 0
    if not (scheme and q and abs(q * p - 1) < 1e-12):
        return None, ()
    if not request.lump or request.density:
        require_sddm(split, "the unlumped chain of " + keyword("method", request.method) + f" for q = {q}")
        return _walk_root(split, scheme(q), q, request, np.inf), ()
    try:
        if why_not_sddm(split):
            raise AccuracyError("it takes only SDDM matrices")
        return _walk_root(split, scheme(q), q, request, MOST_STEPS / len(scheme(q).alpha)), ()
    except AccuracyError as error:
        return None, ("shifted solves stand in for the chain of the root, as " + error.cause,)


def _walk_root(split: Split, scheme: Scheme, q: int, request: Request, most_edges: float) -> Factorization:
    """Z with Z Zᵀ ≈ (D⁻¹M)^(1/q)·D⁻¹ on the range of M, where D is the split's own and has no zero."""
    tol = request.tol
    totals = split.totals
    checking = replace(request, method="rational", tol=REFERENCE_SHARE * tol, density=None, draws=30)
    projection = (Centering.of(split, totals),) if split.floating.any() else ()
    density = request.density or max(LEAST_DENSITY, (ERROR_CONSTANT / (abs(q) * max(tol, 1e-20))) ** 2)
    crude = replace(split.attractive(), slack=np.maximum(split.slack, 0))
    reference = None
    best = np.inf
    for _ in range(ROOT_ATTEMPTS):
        if (edges := level_edges(split, density)) > most_edges:
            raise AccuracyError(f"it would need {edges:.2g} edges at each level")
        budget = ChainBudget(density, 2 * abs(q) * LAST_SHARE * tol, SERIES_SHARE * tol, compact=tol > 1e-4)
        chain, notes = build_chain(crude, scheme, budget, request.rng)
        try:
            reference = reference or power_map(split, -1 / q, checking, totals)
        except AccuracyError as cause:  # whose advice is for another tolerance than the user's
            raise AccuracyError(
                "rounding in float64 keeps the chain from being measured to " + keyword("tol", tol) + ".",
                Remedy("Pass {} and leave density out, or add to the diagonal.", lump=True),
            ) from cause
        distortion = _measure(chain, reference.map, projection, tol - reference.error, request.rng)
        if (error := distortion.error(centred=True) + reference.error) <= tol:
            scale = float(np.exp(-(distortion.low + distortion.high) / 4))
            return Factorization(
                Composition((*projection, chain), scale), error, request.method, (ROOT_NOTE, *notes)
            )
        best = min(best, error)
        if request.density or not any(level.sampled for level in chain.records):
            break
        density *= float(np.clip(1.4 * (distortion.seen(centred=True) / tol) ** 2, 1.5, 4))
    raise AccuracyError(
        f"the {request.method} chain reached an error of {best:.2g}, not " + keyword("tol", tol) + ".",
        Remedy("Use {}, or raise tol.", method="rational"),
    )


def _measure(
    chain: WalkChain,
    reference: BlockMap,
    projection: tuple[BlockMap, ...],
    tol: float,
    rng: np.random.Generator,
) -> Distortion:
    """The spectrum of Zᵀ·D·(D⁻¹M)^(−1/q)·Z, by the rational route, which shares no step with the chain."""
    totals = chain.totals
    root = np.sqrt(chain.totals)

    def deviation(x: Block) -> Block:
        for part in projection:
            x = blocks.scaled(part.apply(blocks.scaled(x, 1 / root)), root)
        return (
            chain.apply_transposed(
                blocks.scaled(reference.apply(blocks.scaled(chain.apply(x), totals)), totals)
            )
            - x
        )

    def settled(spectrum: Spectrum) -> bool:
        return Distortion.of(spectrum, shift=1.0).settles(tol, centred=True)

    estimates = spectra(step_of(deviation), rng.standard_normal((len(totals), 1)))
    return Distortion.of(first_spectrum(estimates, settled, 100, "measuring the error"), shift=1.0)
