"""The method "schur": Cholesky's method with each clique of fill sampled as a tree (Kyng and Sachdeva, 2016)."""

import numpy as np

from sddroot.chains.algorithm import Algorithm, Candidate, Prediction
from sddroot.chains.kinds import Kind, is_permutation, rows_fit, sized
from sddroot.chains.methods.timings import refinement_seconds, seconds, sweep_counts
from sddroot.chains.request import Request
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.sweeps import Sweeps
from sddroot.sparsifier.multiplication import estimate_edges

# A third sample an edge shortens the refinement by a fifth, and repays itself from this many draws on.
MANY_DRAWS = 32


def build(split: Split, request: Request, boost: int) -> Candidate:
    with stage("elimination"):
        samples = boost * (3 if request.draws >= MANY_DRAWS else 2)
        return Candidate(eliminate(split, request.rng, samples).against(split), split)


def predict(split: Split, request: Request, rival: float) -> Prediction:
    # Fill follows the growth of neighbourhoods. Two steps reach 3 times as many vertices as one on a 2-D grid, 4 times
    # on a 3-D grid, and far more on a power-law graph. There the factor has 3.3, 5.8 and 10 entries an edge, and
    # its condition number is 4.6, 3.1 and 2.4. With two samples it has a fifth less, and 1.5 times the condition.
    growth = estimate_edges(split, 2, -1, 6 * split.edges) / max(split.edges, 1)
    entries, condition = (
        np.interp(growth, (3, 4, 6), values) for values in ((3.3, 5.8, 10), (4.6, 3.1, 2.4))
    )
    entries, condition = (
        (entries, condition) if request.draws >= MANY_DRAWS else (0.8 * entries, 1.5 * condition)
    )
    counts = sweep_counts(2 * float(entries + 1) * split.edges, split.n)
    refining = refinement_seconds("sweeps", counts, float(condition), request)
    return Prediction(seconds("elimination", float(entries) * split.edges) + refining)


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
    kinds={
        "sweeps": Kind(
            Sweeps,
            "indptr:i8 indices:index multipliers:f8 scale:f8 order:index parts:whole* matrix:split?",
            _fits,
        )
    },
)
