"""The method "schur": Cholesky's method with each clique of fill sampled as a tree (Kyng and Sachdeva, 2016)."""

import numpy as np

from sddroot.chains.algorithm import Algorithm, Candidate, Prediction
from sddroot.chains.kinds import Kind, rows_fit, sized
from sddroot.chains.methods.timings import refinement_seconds, seconds
from sddroot.chains.request import Request
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.sweeps import Sweeps

# A third sample an edge shortens the refinement by a fifth, and repays itself from this many draws on.
MANY_DRAWS = 32


def build(split: Split, request: Request, boost: int) -> Candidate:
    with stage("elimination"):
        samples = boost * (3 if request.draws >= MANY_DRAWS else 2)
        return Candidate(eliminate(split, request.rng, samples).against(split), split)


def predict(split: Split, request: Request, rival: float) -> Prediction:
    # The sampled factor has 3 entries an edge on a 2-D grid, 4.6 on a 3-D grid, and 7 on a power-law graph.
    entries = split.edges * min(7.0, max(2.5, 1.5 * split.edges / split.n))
    condition = 5.0 if request.draws >= MANY_DRAWS else 7.0
    return Prediction(
        seconds("elimination", entries)
        + refinement_seconds(split, entries, condition, request.tol, request.draws)
    )


def _fits(part: Sweeps) -> bool:
    n = len(part.order)
    permutes = np.array_equal(np.sort(part.order), np.arange(n))
    parted = part.parts[0] == 0 and (np.diff([*part.parts, n]) >= 0).all()
    rows = rows_fit(part.indptr, part.indices, part.multipliers, n, n)
    return bool(rows and permutes and parted and sized(n, part.scale, part.matrix))


ALGORITHM = Algorithm(
    build,
    sampled=True,
    predict=predict,
    kinds={"sweeps": Kind(Sweeps, "indptr indices multipliers scale order parts matrix", _fits)},
)
