"""A user's matrix or graph, checked and turned into a split."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.compiled import kernel
from sddroot.core.errors import InputError
from sddroot.core.limits import MAX_ENTRIES, MAX_ROWS, require_memory
from sddroot.core.split import EPSILON, Split, summation_error

# Differences up to this share of the diagonal count as rounding. For float64 it covers text with 15 digits.
ROUNDING = 64 * EPSILON
# Squares of entries must stay inside the range of float64.
LARGEST, SMALLEST = 1e150, 1e-150


def graph_split(graph: Any) -> Split:
    """The split of a graph's Laplacian. The graph is an adjacency matrix or a NetworkX graph."""
    if is_networkx(graph):
        graph = _networkx_adjacency(graph)
    adjacency, epsilon = _square_matrix(graph, "graph")
    if adjacency.data.min(initial=0.0) < 0:
        row, column, value = _entry(adjacency, int(np.argmax(adjacency.data < 0)))
        looks_like_laplacian = (
            adjacency.diagonal()[row] > 0 and Split.from_adjacency(adjacency).weights.max() <= 0
        )
        remedy = (
            "This looks like a Laplacian or an SDDM matrix: pass its adjacency matrix, or call sparsify_sddm."
            if row != column and looks_like_laplacian
            else "Edge weights must be nonnegative."
        )
        raise InputError(
            f"the graph has the negative weight {value:g} at row {row}, column {column}. {remedy}"
        )
    return Split.from_adjacency(_symmetrized(adjacency, "graph", epsilon))


def symmetric_split(matrix: Any, name: str = "matrix") -> Split:
    """The split of a symmetric matrix that could be positive semidefinite. It need not be SDDM."""
    if is_networkx(matrix):
        raise InputError(f"the {name} is a graph, not a matrix. Pass its Laplacian, or call car or icar.")
    given, epsilon = _square_matrix(matrix, name)
    raw = Split.from_adjacency(_symmetrized(given, name, epsilon))
    diagonal, weights = raw.loops, np.negative(raw.weights, out=raw.weights)
    _check_diagonal(raw, name)
    slack = np.empty(raw.n)
    _exact_slack(raw.indptr, weights, diagonal, slack)
    split = replace(raw, loops=np.zeros(raw.n), slack=slack)
    if weights.min(initial=0.0) < 0:
        ends = np.minimum(np.repeat(diagonal, np.diff(split.indptr)), diagonal[split.indices])
        weights[(weights < 0) & (-weights <= _rounding(epsilon) * ends)] = 0
        split = Split.from_adjacency(split.graph, slack)
    return settle_rounding(replace(split, precision=epsilon))


def require_sddm(split: Split, purpose: str) -> None:
    if reason := why_not_sddm(split):
        raise InputError(f"{reason}. {purpose} needs an SDDM matrix or a Laplacian. {SQUARE_HINT}")


SQUARE_HINT = "If this is the square of an SDDM matrix K, pass K with twice the power."


def why_not_sddm(split: Split) -> str | None:
    """The worst row of a matrix that is not SDDM, in words."""
    if reason := why_not_dominant(split):
        return reason
    if split.weights.min(initial=0.0) < 0:
        row, column, value = _entry(split.graph, int(split.weights.argmin()))
        return f"row {row} has the positive off-diagonal entry {-value:g} in column {column}"
    return None


def why_not_dominant(split: Split) -> str | None:
    """The worst row of a matrix that is not diagonally dominant, in words."""
    surplus = dominance(split)
    if surplus.min() >= 0:
        return None
    diagonal = split.diagonal
    allowed = _rounding(split.precision) * diagonal + summation_error(split.indptr, diagonal, split.precision)
    row = int(np.argmin((surplus + allowed) / np.where(diagonal > 0, diagonal, 1.0)))
    if surplus[row] >= -allowed[row]:
        return None
    return (
        f"row {row} is not diagonally dominant (diagonal {diagonal[row]:.10g}, "
        f"off-diagonal sum {diagonal[row] - surplus[row]:.10g})"
    )


def dominance(split: Split) -> Array:
    """Each row's diagonal less the absolute sum of its other entries."""
    if split.weights.min(initial=0.0) >= 0:
        return split.slack
    return split.slack + 2 * (replace(split, weights=np.minimum(split.weights, 0)).degrees)


def is_networkx(graph: Any) -> bool:
    return any(kind.__module__.startswith("networkx.") for kind in type(graph).__mro__)


def vertex_labels(graph: Any) -> list[Any] | None:
    """The nodes of a NetworkX graph, in the order of its matrix's rows."""
    return list(graph) if is_networkx(graph) else None


def _networkx_adjacency(graph: Any) -> sp.csr_array:
    import networkx

    try:
        return networkx.to_scipy_sparse_array(graph, dtype=np.float64)
    except (networkx.NetworkXError, TypeError, ValueError) as error:
        raise InputError(
            f"the graph has no adjacency matrix: {error}. Give it nodes and numeric weights."
        ) from error


def _rounding(epsilon: float) -> float:
    return max(ROUNDING, 4 * epsilon)


def _square_matrix(matrix: Any, name: str) -> tuple[sp.csr_array, float]:
    """A private, canonical float64 copy, and the precision that the values came in."""
    matrix = getattr(matrix, "matrix", matrix)  # what sddroot.io reads
    if np.ma.is_masked(matrix):
        raise InputError(f"the {name} has masked entries. Fill them in, with 0 for no entry.")
    if not sp.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
        except ValueError as error:
            raise InputError(f"the {name} has rows of different lengths. Pass a square matrix.") from error
    if matrix.dtype.kind not in "biuf":
        raise InputError(
            f"the {name} holds values of type {matrix.dtype}. Pass real numbers, as a SciPy sparse matrix or "
            "a NumPy array (read a file with sddroot.io)."
        )
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(f"the {name} has shape {matrix.shape}. Pass a square matrix with at least one row.")
    n, entries = matrix.shape[0], matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)
    if n > MAX_ROWS or entries > MAX_ENTRIES:
        raise InputError(
            f"the {name} has {n:,} rows and {entries:,} entries. "
            f"The limits are {MAX_ROWS:,} and {MAX_ENTRIES:,}: pass a smaller one."
        )
    require_memory(80 * n + 40 * entries, f"checking a {name} of {n:,} rows", "Pass a smaller one.")
    epsilon = max(EPSILON, float(np.finfo(matrix.dtype).eps)) if matrix.dtype.kind == "f" else EPSILON
    copy = _float64_copy(matrix)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    if not np.isfinite(copy.data).all():
        row, column, value = _entry(copy, int(np.argmin(np.isfinite(copy.data))))
        raise InputError(
            f"the {name} holds {value} at row {row}, column {column}. Replace it with a finite number."
        )
    largest = max(copy.data.max(initial=0.0), -copy.data.min(initial=0.0))
    if largest and not SMALLEST <= largest <= LARGEST:
        raise InputError(f"the {name}'s largest entry is {largest:g}. Scale it to lie within 1e±150.")
    return copy, epsilon


def _float64_copy(matrix: Any) -> sp.csr_array:
    """Convert the values before duplicates are summed, which could overflow small integers."""
    if not sp.issparse(matrix):
        return sp.csr_array(matrix.astype(np.float64, copy=False))
    if matrix.format == "csr":
        parts = matrix.data.astype(np.float64), matrix.indices.copy(), matrix.indptr.copy()
        return sp.csr_array(parts, shape=matrix.shape)
    entries = matrix.tocoo()
    return sp.csr_array((entries.data.astype(np.float64), (entries.row, entries.col)), shape=matrix.shape)


def _entry(matrix: sp.csr_array, index: int) -> tuple[int, int, float]:
    row = int(np.searchsorted(matrix.indptr, index, side="right")) - 1
    return row, int(matrix.indices[index]), float(matrix.data[index])


def _symmetrized(matrix: sp.csr_array, name: str, epsilon: float) -> sp.csr_array:
    mirror = matrix.T.tocsr()
    if all(
        np.array_equal(getattr(matrix, part), getattr(mirror, part)) for part in ("indptr", "indices", "data")
    ):
        return matrix
    gap = (matrix - mirror).tocoo()
    size = np.maximum(*(abs(side).max(axis=1).toarray().ravel() for side in (matrix, mirror)))
    excess = np.abs(gap.data) / np.minimum(size[gap.row], size[gap.col])
    if excess.max() > _rounding(epsilon):
        row, column = int(gap.row[excess.argmax()]), int(gap.col[excess.argmax()])
        raise InputError(
            f"the {name} is not symmetric: row {row}, column {column} holds {matrix[row, column]:.10g}, but "
            f"row {column}, column {row} holds {matrix[column, row]:.10g}. Pass (A + A.T) / 2 if that is what "
            "you mean; if one triangle alone is stored, add its mirror image."
        )
    return sp.csr_array((matrix + mirror) / 2)


def _check_diagonal(raw: Split, name: str) -> None:
    bad = (raw.loops < 0) | ((raw.loops == 0) & (np.diff(raw.indptr) > 0))
    if bad.any():
        row = int(bad.argmax())
        remedy = (
            "This looks like an adjacency matrix: pass diag(degrees) - A plus a positive diagonal, or call car or icar."
            if raw.loops[row] == 0 and raw.weights.max() <= 0
            else "Check its sign: a precision matrix has a positive diagonal."
        )
        raise InputError(
            f"the {name} is not positive definite: row {row} has the diagonal entry {raw.loops[row]:g}. {remedy}"
        )


def settle_rounding(split: Split) -> Split:
    """Decide which components are singular, and leave them no slack to spare.

    Elsewhere a slack that rounding made negative stays, so that errors are measured against the matrix as given.
    """
    summed = summation_error(split.indptr, split.diagonal, split.precision)
    allowed = _rounding(split.precision) * split.diagonal + summed
    for excess in (dominance, lambda split: split.slack):
        surplus = excess(split)
        small = np.abs(surplus) <= allowed
        if (small & (surplus != 0)).any():
            component = split.traversal.component
            tight = (np.bincount(component, ~small) == 0) & (np.bincount(component, surplus - summed) <= 0)
            split = split.with_slack(np.where(tight[component], -surplus, 0.0))
    return split


@kernel
def _exact_slack(indptr: Array, weights: Array, diagonal: Array, slack: Array) -> None:
    """Row sums of M by compensated summation, which loses nothing to cancellation."""
    for u in range(len(diagonal)):
        total, lost = diagonal[u], 0.0
        for k in range(indptr[u], indptr[u + 1]):
            new = total - weights[k]
            taken = new - total
            lost += (total - (new - taken)) - (weights[k] + taken)
            total = new
        slack[u] = total + lost
