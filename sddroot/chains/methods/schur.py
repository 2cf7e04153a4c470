"""The method "schur": Cholesky's method with each clique of fill sampled as a tree (Kyng and Sachdeva, 2016)."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from sddroot.chains.algorithm import Algorithm, Candidate, Forecast, head_of
from sddroot.chains.forecast import Crude
from sddroot.chains.kinds import is_permutation, rows_fit, sized
from sddroot.chains.request import Request
from sddroot.core import blocks, costs
from sddroot.core.lanczos import Spectrum
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.saved.kinds import checked
from sddroot.solvers.cg import Preconditioner
from sddroot.solvers.elimination import eliminate, fewest_samples
from sddroot.solvers.fill import Size
from sddroot.solvers.shifted import Shifted, eliminate_edges, spectra_together
from sddroot.solvers.sweeps import Sweeps
from sddroot.sparsifier.multiplication import estimate_edges

# A third sample an edge shortens the refinement by a fifth, and repays itself from this many draws on.
MANY_DRAWS, FEW_DRAWS = 32, 4
# From this many neighbours a vertex on, two samples an edge already leave a condition number of 3 to 5.
DENSE = 7.5
# The condition number of the factor hardly depends on the graph. One sample an edge raises it, and saves entries.
CONDITION, ONE_SAMPLE_CONDITION, ONE_SAMPLE_ENTRIES = 3.5, 12.0, 0.65
# On a mesh, the factor has about so many entries for each of the matrix.
USUAL_ENTRIES = 1.8
# A step on a block takes as long as two or three on a single vector.
FEWEST_TOGETHER = 3


def samples_for(split: Split, draws: float) -> int:
    is_sparse = len(split.indices) < DENSE * split.n
    return 3 if draws >= MANY_DRAWS and is_sparse else 2 if draws >= FEW_DRAWS else fewest_samples(split)


def build(split: Split, request: Request, boost: int) -> Candidate:
    with stage("elimination"):
        if request.shifts > 1 and boost == 1 and split.weights.min(initial=0.0) >= 0 <= split.slack.min():
            weights, edges = request.shared.get("schur") or (
                split.weights,
                eliminate_edges(split, request.rng),
            )
            request.shared["schur"] = weights, edges
            if weights is split.weights:
                chain = Shifted(edges, split.slack[edges.order])
                return Candidate(chain, split, estimates=_measured_together(split, edges, request))
        head = head_of(split, request)
        factor = eliminate(head.rest, request.rng, boost * samples_for(head.rest, request.draws))
        return Candidate(factor.against(head.rest), split, head.notes, head=head)


def _measured_together(split: Split, edges: Sweeps, request: Request) -> Iterator[Spectrum] | None:
    """The measurement of one shift's chain. It carries those of the next shifts along, where there are enough."""
    if split not in request.shared.get("spectra", {}):
        alike = [other for other in request.later if other.weights is split.weights]
        group = [split, *alike][: blocks.full_width()]
        request.shared["spectra"] = {}  # the blocks of the last group go before the next are made
        if len(group) >= FEWEST_TOGETHER:
            estimates = spectra_together(edges, [matrix.slack[edges.order] for matrix in group], request.rng)
            request.shared["spectra"].update(zip(group, estimates, strict=True))
    return cast(Iterator[Spectrum] | None, request.shared["spectra"].pop(split, None))


def precondition(split: Split, request: Request, boost: int) -> Preconditioner:
    samples = samples_for(split, request.draws) if request.method == "auto" else 2
    return eliminate(split, request.rng, max(samples, boost)).precondition


def expected_entries(split: Split) -> float:
    """About those of the factor: the lesser of two counts, which both tend to be too high.

    Where neighbourhoods overlap, as on a mesh, the factor is about as large as the graph's square. Elsewhere the
    sampled edges spread over the remaining vertices as in a random graph with these degrees, and merge at its hubs.
    """
    degrees = np.sort(np.diff(split.indptr))[::-1].astype(float)
    degrees = degrees[degrees > 0]
    remaining = np.cumsum(degrees)
    targets = remaining**2 / np.cumsum(degrees**2)
    at_random = float(targets @ -np.expm1(-degrees * degrees.sum() / remaining / targets))
    return min(at_random, estimate_edges(split, 2, -1, at_random))


def counts(matrix: costs.Sized, entries: float) -> tuple[float, tuple[float, ...]]:
    """What the times of the elimination and of a step depend on."""
    return entries + matrix.nonzeros - matrix.n, costs.step_counts(2 * entries + matrix.nonzeros, matrix)


def _crude(matrix: costs.Sized, entries: float, condition: float, request: Request) -> Crude:
    making, stepping = counts(matrix, entries)
    setup = costs.seconds("elimination", making) / request.shifts
    return Crude(costs.Timing(setup) + costs.step("sweeps", *stepping), condition, matrix.cancels)


def guess(size: Size, condition: float, request: Request) -> Crude:
    return _crude(size, min(USUAL_ENTRIES * size.nonzeros, size.fill.nonzeros), CONDITION, request)


def predict(split: Split, request: Request, rival: float) -> Forecast:
    is_rough = request.shifts == 1 and samples_for(split, request.draws) == 1
    entries = expected_entries(split) * (ONE_SAMPLE_ENTRIES if is_rough else 1)
    return Forecast.of(
        _crude(split, entries, ONE_SAMPLE_CONDITION if is_rough else CONDITION, request), request
    )


def _fits(part: Sweeps) -> bool:
    n = len(part.order)
    bounds = np.array([*part.parts, n])
    parted = bounds[0] == 0 and (bounds[1:] >= bounds[:-1]).all()
    if not (
        parted
        and rows_fit(part.indptr, part.indices, part.multipliers, n, n)
        and is_permutation(part.order, n)
    ):
        return False
    # A row refers to later ones only: those of its own part, or of the rest.
    rows = np.repeat(np.arange(n, dtype=np.int32), np.diff(part.indptr))
    ends = np.repeat(bounds[1:].astype(np.int32), np.diff(part.indptr[bounds]))
    triangular = ((part.indices > rows) & ((part.indices < ends) | (part.indices >= part.parts[-1]))).all()
    return bool(triangular and sized(n, part.scale, part.matrix) and part.scale.min() > 0)


ALGORITHM = Algorithm(
    build,
    sampled=True,
    guess=guess,
    predict=predict,
    precondition=precondition,
    kinds=checked(sweeps=_fits),
)
