"""Whether a matrix is diagonally dominant or SDDM to the rounding of its entries, and if not, its worst row."""

import numpy as np
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.split import EPSILON, Split, summation_error

# Differences up to this share of the diagonal count as rounding. For float64 it covers text with 15 digits.
ROUNDING = 64 * EPSILON
SQUARE_HINT = "If this is the square of an SDDM matrix K, pass K with twice the power."


def rounding_of(split: Split) -> Array:
    """How far the rounding of the entries, and of their sum, can move each row's surplus."""
    diagonal = split.diagonal
    return max(ROUNDING, 4 * split.precision) * diagonal + summation_error(
        split.indptr, diagonal, split.precision
    )


def is_signed(split: Split) -> bool:
    """Whether there are positive off-diagonal entries that matter: larger than rounding, or the only link of a part.

    The others stay in the matrix that errors are measured against, but no chain needs them.
    """
    if split.weights.min(initial=0.0) >= 0:
        return False
    if split.cancels or (split.opposed > rounding_of(split)).any():
        return True
    return split.attractive().traversal.components > split.traversal.components


def require_sddm(split: Split, purpose: str) -> None:
    if reason := why_not_sddm(split):
        raise InputError(f"{reason}, and " + purpose + " needs an SDDM matrix or a Laplacian.", SQUARE_HINT)


def not_positive_definite(proof: str, obstacle: str) -> InputError:
    return InputError(
        f"the matrix is not positive definite ({proof}), and {obstacle}.",
        "Check its signs, or raise the diagonal until each entry is at least its row's off-diagonal sum.",
    )


def why_not_sddm(split: Split) -> str | None:
    """The worst row of a matrix that is not SDDM, in words."""
    if reason := why_not_dominant(split):
        return reason
    if is_signed(split):
        row, column, value = entry_of(split.graph, int(split.weights.argmin()))
        return f"row {row} has the positive off-diagonal entry {-value * split.unit:g} in column {column}"
    return None


def why_not_dominant(split: Split) -> str | None:
    """The worst row of a matrix that is not diagonally dominant, in words."""
    surplus = split.surplus if is_signed(split) else split.slack
    if surplus.min() >= 0:
        return None
    diagonal, allowed = split.diagonal, rounding_of(split)
    with np.errstate(over="ignore"):
        row = int(np.argmin((surplus + allowed) / np.where(diagonal > 0, diagonal, 1.0)))
    if surplus[row] >= -allowed[row]:
        return None
    return (
        f"row {row} is not diagonally dominant (diagonal {diagonal[row] * split.unit:.15g}, "
        f"off-diagonal sum {(diagonal[row] - surplus[row]) * split.unit:.15g})"
    )


def entry_of(matrix: sp.csr_array, index: int) -> tuple[int, int, float]:
    """The row, column and value of a stored entry."""
    row = int(np.searchsorted(matrix.indptr, index, side="right")) - 1
    return row, int(matrix.indices[index]), float(matrix.data[index])
