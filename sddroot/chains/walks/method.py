"""What the Newton and the Maclaurin method share: the crude chain of M⁻¹, given their scheme."""

from collections.abc import Callable
from dataclasses import replace

from sddroot.chains.algorithm import Algorithm, Candidate
from sddroot.chains.forecast import Crude
from sddroot.chains.kinds import is_permutation, sized
from sddroot.chains.request import Request
from sddroot.chains.walks.chain import ChainBudget, WalkChain, build_chain, positive_rounded
from sddroot.chains.walks.lumped import Lumped, LumpedChain, build_lumped_chain
from sddroot.chains.walks.scheme import Scheme
from sddroot.core import costs
from sddroot.core.maps import BlockMap, SparseMap
from sddroot.core.split import Split
from sddroot.saved.kinds import checked
from sddroot.solvers.fill import Size
from sddroot.solvers.independent import FOR_MANY, eliminate_independent_sets

# Edges for each vertex of an unlumped level. With these, cond(ZᵀMZ) is 5 to 15 on the grids of the benchmarks.
DENSITY = 20.0
# The most for a lumped one. From 8 to 18 the work hardly differs on meshes, and below 12 it rises on random graphs.
LUMPED_DENSITY = 12.0
# The last level and the outer series may each add a third to a half to the condition number: a few steps.
LAST_SPREAD, SERIES_TOL = 0.3, 0.4
# On a mesh, a step reads about so many entries for each of the matrix, and the chain leaves this condition number.
LUMPED_WORK, UNLUMPED_WORK, USUAL_CHAIN_CONDITION = 12.0, 500.0, 12.0


def walk_algorithm(scheme: Callable[[int], Scheme]) -> Algorithm:
    def build(split: Split, request: Request, boost: int) -> Candidate:
        return (_lumped if request.lump else _unlumped)(split, scheme(-1), request, boost)

    return Algorithm(build, sampled=True, guess=_guess, scheme=scheme, kinds=_KINDS)


def lumped_crude(matrix: costs.Sized, making: float, stepping: float, condition: float) -> Crude:
    """For a chain whose levels hold so many entries, and whose step reads so many."""
    setup = costs.seconds("lumping", *costs.irregular_counts(making, matrix), 1)
    return Crude(
        costs.Timing(setup) + costs.step("lumped chain", *costs.step_counts(stepping, matrix)), condition
    )


def _guess(size: Size, condition: float, request: Request) -> Crude:
    work = (LUMPED_WORK if request.lump else UNLUMPED_WORK) * size.nonzeros
    return lumped_crude(size, work, work, USUAL_CHAIN_CONDITION)


def _lumped(split: Split, scheme: Scheme, request: Request, boost: int) -> Candidate:
    # A given density gets only one attempt, so it gets the safe one.
    density, eliminating = request.density or boost * LUMPED_DENSITY, boost > 1 or request.density is not None
    head = eliminate_independent_sets(split, FOR_MANY)
    chain, notes = build_lumped_chain(head, scheme, density, request.rng, eliminating=eliminating)
    if head.degrees:
        chain = replace(chain, source=split, degrees=head.degrees)
    return Candidate(chain, split, (*head.notes, "vertices were lumped after each step", *notes), head=head)


def _unlumped(split: Split, scheme: Scheme, request: Request, boost: int) -> Candidate:
    lift: tuple[BlockMap, ...] = ()
    if (order := split.local_order()) is not None:
        split = split.permuted(order)
        lift = (SparseMap.placing(order),)
    rounded, unit = positive_rounded(split)
    budget = ChainBudget(request.density or boost * DENSITY, LAST_SPREAD, SERIES_TOL, compact=True)
    chain, notes = build_chain(rounded, scheme, budget, request.rng)
    return Candidate(replace(chain, matrix=split, scale=unit**-0.5), split, notes, lift)


def levels_fit(part: Lumped) -> bool:
    """What every kind of lumped chain from a file must pass."""
    is_sound = part.source is not None and part.source.weights.min(initial=1) > 0 <= part.source.slack.min()
    lines = (is_sound or not part.degrees) and (part.inner is None or len(part.inner) == 2)
    # Each refined level triples the visits to those below it.
    chain = part
    visits = 1
    while chain.coarse:
        chain, visits = chain.coarse, visits * (3 if chain.inner else 1)
    is_ordered = is_permutation(part.order, part.matrix.n)
    return bool(lines and part.matrix.diagonal.min() > 0 and is_ordered and visits <= part.nonzeros)


def _lumped_fits(part: LumpedChain) -> bool:
    starts = part.starts
    grouped = starts[0] == 0 and (starts[1:] > starts[:-1]).all() and starts[-1] <= part.matrix.n
    below = part.coarse.shape[0] if isinstance(part.coarse, LumpedChain) else 0
    return bool(grouped and below == len(starts) - 1 and len(part.outer) == 2 and levels_fit(part))


def _unlumped_fits(part: WalkChain) -> bool:
    sizes_fit = sized(len(part.totals), part.matrix, *part.splits) and len(part.outers) == len(part.splits)
    return sizes_fit and part.totals.min() > 0


_KINDS = checked(walk_chain=_unlumped_fits, lumped_chain=_lumped_fits)
