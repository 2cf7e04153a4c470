"""What the Newton and the Maclaurin method share: the crude chain of M⁻¹, given their scheme."""

from collections.abc import Callable
from dataclasses import replace

from sddroot.chains.algorithm import Algorithm, Candidate
from sddroot.chains.kinds import Kind, sized
from sddroot.chains.request import Request
from sddroot.chains.walks.chain import ChainBudget, WalkChain, build_chain
from sddroot.chains.walks.scheme import Scheme
from sddroot.core.errors import AccuracyError
from sddroot.core.operators import BlockMap, SparseMap
from sddroot.core.split import Split

# Edges for each vertex. With these, cond(ZᵀMZ) is 5 to 15 on the grids of the benchmarks.
DENSITY = 20.0
# The last level and the outer series may each add a third to a half to that, which costs a few steps of refinement.
LAST_SPREAD, SERIES_TOL = 0.3, 0.4

_KINDS = {
    "walk_chain": Kind(
        WalkChain,
        "splits outers totals records matrix scale",
        lambda part: sized(len(part.totals), part.matrix, *part.splits),
    )
}


def walk_algorithm(scheme: Callable[[int], Scheme]) -> Algorithm:
    def build(split: Split, request: Request, boost: int) -> Candidate:
        lift: tuple[BlockMap, ...] = ()
        if (order := split.local_order()) is not None:
            split, lift = split.permuted(order), (SparseMap.placing(order),)
        rounded, unit = split.rounded()
        if rounded.floating.any():
            raise AccuracyError("the matrix is singular to the precision of float64. Add to its diagonal.")
        budget = ChainBudget(request.density or boost * DENSITY, LAST_SPREAD, SERIES_TOL, compact=True)
        chain, notes = build_chain(rounded, scheme(-1), budget, request.rng)
        return Candidate(replace(chain, matrix=split, scale=unit**-0.5), split, notes, lift)

    return Algorithm(build, sampled=True, scheme=scheme, kinds=_KINDS)
