"""The method "diagonal": plain Chebyshev after a diagonal scaling. It wins on expanders, and with a large slack."""

import numpy as np

from sddroot.chains.algorithm import Algorithm, Candidate, Prediction
from sddroot.chains.kinds import Kind, sized
from sddroot.chains.methods.timings import refinement_seconds, sweep_counts
from sddroot.chains.request import Request
from sddroot.core.split import Split
from sddroot.solvers.diagonal import Diagonal

# Above this condition number, plain Chebyshev loses to the elimination factor on every graph measured.
DIAGONAL_LIMIT = 150.0


def build(split: Split, request: Request, boost: int) -> Candidate:
    return Candidate(Diagonal.of(split), split, ("plain Chebyshev on the matrix scaled by its diagonal",))


def predict(split: Split, request: Request, rival: float) -> Prediction | None:
    if not (condition := _condition(split, request.rng)):
        return None
    return Prediction(
        refinement_seconds(
            "sweeps", sweep_counts(len(split.indices) + 6 * split.n, split.n), condition, request
        )
    )


def _condition(split: Split, rng: np.random.Generator) -> float | None:
    """What the diagonal alone achieves, where a large slack or a small diameter gives it a chance."""
    if split.slack.min() > 0 and (bound := 2 * (split.diagonal / split.slack).max()) < DIAGONAL_LIMIT:
        return float(bound)
    found = split.traversal
    # Layers count on across components, so this is the mean depth of one.
    if found.layer.max() / found.components < 2 * np.log2(split.n):
        spectrum = Diagonal.of(split).spectrum_within(DIAGONAL_LIMIT, rng)
        return spectrum.seen_condition if spectrum else None
    return None


def _fits(part: Diagonal) -> bool:
    groups = np.array_equal(np.unique(part.component), np.arange(len(part.gains)))
    return (
        groups
        and sized(part.matrix.n, part.component)
        and min(part.gains.min(), part.matrix.diagonal.min()) > 0
    )


ALGORITHM = Algorithm(
    build,
    general=True,
    predict=predict,
    kinds={"diagonal": Kind(Diagonal, "matrix:split component:i4 gains:f8", _fits)},
)
