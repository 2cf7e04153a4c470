"""How far a function of a table of counts may lie from its true value, with 95% confidence for each entry.

The limits of Clopper and Pearson for a proportion are quantiles of the Bayesian bootstrap with one more observation,
which falls into the cell for the upper limit and outside it for the lower. Here the function is taken of each table
that is drawn, and the further observation enters through its derivative. So a count of 0 still has a range.
"""

import numpy as np

from sddroot.markov.dense.functions import MatrixFunction
from sddroot.markov.dense.principal import EPS, SchurForm

# The share of the draws beyond each end of a range.
TAIL = 0.025
# With the most draws, a tail is known to a fifth of itself. Larger chains get as many as fill a batch, or the fewest.
MOST_DRAWS, FEWEST_DRAWS, BATCH_ENTRIES = 1000, 100, 400_000
# This share of an observation is scattered over each row, which parts the eigenvalues of a defective table.
SCATTER = 1e-3
# Eigenvalues that are closer than this count as equal.
EQUAL = 1e-7


def confidence_limits(
    function: MatrixFunction, P: np.ndarray, totals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper limit of each entry of the function. A row without counts is taken as certain."""
    rng = np.random.default_rng(0)
    n = len(P)
    batch = int(np.clip(BATCH_ENTRIES // P.size, 1, MOST_DRAWS))
    batches = -(-FEWEST_DRAWS // batch)
    kept = max(int(TAIL * (batch * batches + 1)), 1)
    counted = (totals > 0)[:, None]
    lowest = highest = np.empty((0, n, n))
    for _ in range(batches):
        masses = rng.standard_gamma(totals[:, None] * P, (batch, n, n)) + SCATTER / n * rng.random(
            (batch, n, n)
        )
        masses = np.where(counted, masses, P)
        sums = masses.sum(axis=2, keepdims=True)
        further = counted * rng.standard_exponential((batch, n, 1))
        values, into, past = _with_slopes(function, masses / sums)
        moves = further / (sums + further) * np.array([into, past, np.zeros_like(into)])
        lowest = np.sort(np.concatenate([lowest, values + moves.min(axis=0)]), axis=0)[:kept]
        highest = np.sort(np.concatenate([highest, values + moves.max(axis=0)]), axis=0)[-kept:]
    # A motion that has died out within the period may have been of any speed.
    unbounded = SchurForm(P).singular_rows[:, None]
    return np.where(unbounded, -np.inf, lowest[-1]), np.where(unbounded, np.inf, highest[0])


def _with_slopes(function: MatrixFunction, tables: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The function of each table, and the slopes of its entry (i, j) as row i shifts into cell j, and to other cells.

    With P = VΛW, the derivative in a direction E is V·(D ∘ WEV)·W, for the divided differences D of the eigenvalues.
    """
    values, V = np.linalg.eig(tables)
    values = np.where(np.abs(values) > EPS, values, EPS) + 0j
    W = np.linalg.pinv(V)
    images, derivatives = function.scalar(values)
    results = (V * images[:, None] @ W).real
    gaps = values[:, :, None] - values[:, None]
    equal = np.abs(gaps) < EQUAL
    differences = np.where(
        equal, derivatives[:, None], (images[:, :, None] - images[:, None]) / (gaps + equal)
    )
    shares = V * W.swapaxes(1, 2)
    weighted = shares @ differences
    own_cell = (weighted @ shares.swapaxes(1, 2)).real
    whole_row = (weighted * V * values[:, None] @ W).real
    return results, own_cell - whole_row, -whole_row
