"""The method "schur": Cholesky's method with each clique of fill sampled as a tree (Kyng and Sachdeva, 2016)."""

import numpy as np

from sddroot.chains.algorithm import Algorithm, Candidate, Forecast, head_of
from sddroot.chains.kinds import Kind, is_permutation, rows_fit, sized
from sddroot.chains.methods.timings import forecast, seconds, sweep_counts
from sddroot.chains.request import Request
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.solvers.cg import Preconditioner
from sddroot.solvers.elimination import eliminate, fewest_samples
from sddroot.solvers.shifted import Shifted, eliminate_edges
from sddroot.solvers.sweeps import Sweeps
from sddroot.sparsifier.multiplication import estimate_edges

# A third sample an edge shortens the refinement by a fifth, and repays itself from this many draws on.
MANY_DRAWS, FEW_DRAWS = 32, 4
# From this many neighbours a vertex on, two samples an edge already leave a condition number of 3 to 5.
DENSE = 7.5
#: For 1, 2 and 3 samples an edge: the factor's entries and its condition number, over those for 3.
_BY_SAMPLES = {1: (0.52, 4.0), 2: (0.8, 1.5), 3: (1.0, 1.0)}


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
                return Candidate(Shifted(edges, split.slack[edges.order]), split)
        head = head_of(split, request.draws)
        factor = eliminate(head.rest, request.rng, boost * samples_for(head.rest, request.draws))
        return Candidate(factor.against(head.rest), split, head.notes, head=head)


def precondition(split: Split, request: Request, boost: int) -> Preconditioner:
    samples = samples_for(split, request.draws) if request.method == "auto" else 2
    return eliminate(split, request.rng, max(samples, boost)).precondition


def expected(split: Split, samples: int) -> tuple[float, float]:
    """The entries of the factor, and the condition number that it leaves."""
    # Fill follows the growth of neighbourhoods. Two steps reach 3 times as many vertices as one on a 2-D grid, 4 times
    # on a 3-D grid, and far more on a power-law graph. There a factor with three samples has 3.3, 5.8 and 10 entries
    # an edge, and its condition number is 4.6, 3.1 and 2.4.
    growth = estimate_edges(split, 2, -1, 6 * split.edges) / max(split.edges, 1)
    entries, condition = (
        np.interp(growth, (3, 4, 6), values) for values in ((3.3, 5.8, 10), (4.6, 3.1, 2.4))
    )
    return float(entries) * _BY_SAMPLES[samples][0] * split.edges, float(condition) * _BY_SAMPLES[samples][1]


def predict(split: Split, request: Request, rival: float) -> Forecast:
    entries, condition = expected(split, 3 if request.shifts > 1 else samples_for(split, request.draws))
    counts = sweep_counts(2 * (entries + split.edges) + split.n, split.n)
    return forecast(seconds("elimination", entries) / request.shifts, "sweeps", counts, condition, request)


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
    predict=predict,
    precondition=precondition,
    kinds={
        "sweeps": Kind(
            Sweeps,
            "indptr:i8 indices:index multipliers:f8 scale:f8 order:index parts:whole* matrix:split?",
            _fits,
        )
    },
)
