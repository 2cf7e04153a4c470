"""The reversible chain that was meant by one whose entries are rounded to float32 or to 8 decimals."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sddroot.chains.solver import solve
from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError, AccuracyWarning, warn
from sddroot.markov.balance import Balance, balance_of, forest_imbalances
from sddroot.markov.checks import Chain

# Half a unit in the eighth decimal, and in the last bit of float32 as a share of the number.
DECIMAL_ROUNDING = 5e-9
BINARY_ROUNDING = 2.0**-24
# Least squares spreads the errors unevenly, so an entry may have to move this many times its own rounding.
MAX_ROUNDINGS = 4
# Roundings add up round a cycle, but never to this defect. Chains beyond it are spared the solve.
MAX_DEFECT = 0.9


def restore_balance(chain: Chain, balance: Balance, tol: float) -> tuple[Chain, Balance, tuple[str, ...]]:
    """The chain in detailed balance that is within rounding of this one, its balance, and a note of the change.

    A chain that is in balance already, or further from it than rounding explains, comes back as it is.
    """
    if balance.reversible or balance.defect > MAX_DEFECT:
        return chain, balance, ()
    given = sp.csr_array(chain.matrix)
    rows = np.repeat(np.arange(given.shape[0]), np.diff(given.indptr))
    # Scaling a row to sum to 1 has passed the rounding of all its entries on to each.
    shares = (
        DECIMAL_ROUNDING / given.data + 2 * BINARY_ROUNDING + DECIMAL_ROUNDING * np.diff(given.indptr)[rows]
    )
    try:
        restored = _balanced(given, rows, shares)
    except AccuracyError:
        return chain, balance, ()
    changes = np.abs(restored.data / given.data - 1)
    if not (changes <= MAX_ROUNDINGS * shares).all():
        return chain, balance, ()
    note = (
        f"P is reversible up to rounding, and its entries were moved by up to {changes.max():.1g} of themselves to "
        "restore the balance. The error is measured against the balanced chain"
    )
    if changes.max() > tol:
        warn(f"{note}. Pass P with more digits, or raise tol.", AccuracyWarning)
    chain = replace(chain, matrix=restored)
    return chain, balance_of(chain), (note,)


def _balanced(given: sp.csr_array, rows: Array, shares: Array) -> sp.csr_array:
    """Fit log π to the ratios of opposite moves by weighted least squares, and let each pair share its misfit."""

    def like_given(data: Array) -> sp.csr_array:
        return sp.csr_array((data, given.indices, given.indptr), shape=given.shape)

    def opposite(data: Array) -> Array:
        return like_given(data).T.tocsr().data

    is_move = rows != given.indices
    variances = shares**2 + opposite(shares) ** 2
    weights = is_move * variances.min() / variances
    laplacian = sp.diags_array(like_given(weights).sum(axis=1)) - like_given(weights)
    # The misfits of a spanning forest are as small as the rounding, so a rough solve for the correction will do.
    misfits = forest_imbalances(given, given.T.tocsr())[0]
    potential = solve(laplacian, like_given(weights * misfits).sum(axis=1), rtol=1e-6)
    misfits -= potential[rows] - potential[given.indices]
    moves = is_move * given.data * np.exp(-misfits * shares**2 / variances)

    # Scaling the moves of a row keeps the chain reversible. A lazy walk gets back its diagonal of exactly ½,
    # below which its eigenvalue 0 would turn negative.
    stay = given.diagonal()
    stay[np.abs(stay - 0.5) <= np.bincount(rows, ~is_move * shares * given.data)] = 0.5
    leave = np.where(stay == 0.5, 0.5, np.bincount(rows, is_move * given.data))
    sums = np.bincount(rows, moves)
    return like_given(np.where(is_move, moves * (leave / (sums + (sums == 0)))[rows], stay[rows]))
