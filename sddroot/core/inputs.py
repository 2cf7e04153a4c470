"""A user's matrix or graph, checked and turned into a split."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.dominance import entry_of
from sddroot.core.errors import InputError, Remedy
from sddroot.core.limits import MAX_ENTRIES, MAX_ROWS, require_memory
from sddroot.core.plain import split_with_diagonal
from sddroot.core.singular import settle_rounding
from sddroot.core.split import EPSILON, Split

# Assembly and inversion leave asymmetries of some thousand roundings. A real one is far larger.
ASYMMETRY = 1e-11
# Squares of entries must stay inside the range of float64.
LARGEST, SMALLEST = 1e150, 1e-150


def graph_split(graph: Any) -> Split:
    """The split of a graph's Laplacian. The graph is an adjacency matrix or a NetworkX graph."""
    if is_networkx(graph):
        graph = _networkx_adjacency(graph)
    adjacency, epsilon = _square_matrix(graph, "graph")
    if adjacency.data.min(initial=0.0) < 0:
        row, column, value = entry_of(adjacency, int(np.argmax(adjacency.data < 0)))
        looks_like_laplacian = (
            adjacency.diagonal()[row] > 0 and Split.from_adjacency(adjacency).weights.max() <= 0
        )
        cause = f"the graph has the negative weight {value:g} at row {row}, column {column}."
        if row != column and looks_like_laplacian:
            wording = "This looks like a Laplacian or an SDDM matrix: pass its adjacency matrix, or use {}."
            raise InputError(cause, Remedy(wording, call="sparsify_sddm"))
        raise InputError(cause, "Edge weights must be nonnegative.")
    return Split.from_adjacency(_symmetrized(adjacency, "graph", epsilon))


def symmetric_split(matrix: Any, name: str = "matrix") -> Split:
    """The split of a symmetric matrix that could be positive semidefinite. It need not be SDDM."""
    return split_and_skew(matrix, name)[0]


def split_and_skew(matrix: Any, name: str = "matrix") -> tuple[Split, sp.csr_array | None]:
    """The split of a matrix's symmetric part, and the rest, which is no more than rounding."""
    if is_networkx(matrix):
        remedies = [Remedy("Pass its Laplacian, or use {}.", call=model) for model in ("car", "icar")]
        raise InputError(f"the {name} is a graph, not a matrix.", *remedies)
    given, epsilon = _square_matrix(matrix, name)
    symmetric = _symmetrized(given, name, epsilon)
    raw = Split.from_adjacency(symmetric)
    np.negative(raw.weights, out=raw.weights)
    _check_diagonal(raw, name)
    split = split_with_diagonal(replace(raw, loops=np.zeros(raw.n), precision=epsilon), raw.loops)
    return settle_rounding(split), None if symmetric is given else given - symmetric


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
            f"the graph has no adjacency matrix: {error}.", "Give it nodes and numeric weights."
        ) from error


def _square_matrix(matrix: Any, name: str) -> tuple[sp.csr_array, float]:
    """A private, canonical float64 copy, and the precision that the values came in."""
    matrix = getattr(matrix, "matrix", matrix)  # what sddroot.io reads
    if np.ma.is_masked(matrix):
        raise InputError(f"the {name} has masked entries.", "Fill them in, with 0 for no entry.")
    if not sp.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
        except ValueError as error:
            raise InputError(f"the {name} has rows of different lengths.", "Pass a square matrix.") from error
    if matrix.dtype.kind not in "biuf":
        raise InputError(
            f"the {name} holds values of type {matrix.dtype}.",
            "Pass real numbers, as a SciPy sparse matrix or a NumPy array (read a file with sddroot.io).",
        )
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(
            f"the {name} has shape {matrix.shape}.", "Pass a square matrix with at least one row."
        )
    n = matrix.shape[0]
    entries = matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)
    if n > MAX_ROWS or entries > MAX_ENTRIES:
        raise InputError(
            f"the {name} has {n:,} rows and {entries:,} entries.",
            f"The limits are {MAX_ROWS:,} and {MAX_ENTRIES:,}: pass a smaller one.",
        )
    require_memory(80 * n + 40 * entries, f"checking a {name} of {n:,} rows", "Pass a smaller one.")
    epsilon = max(EPSILON, float(np.finfo(matrix.dtype).eps)) if matrix.dtype.kind == "f" else EPSILON
    copy = _float64_copy(matrix)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    if not np.isfinite(copy.data).all():
        row, column, value = entry_of(copy, int(np.argmin(np.isfinite(copy.data))))
        raise InputError(
            f"the {name} holds {value} at row {row}, column {column}.", "Replace it with a finite number."
        )
    largest = max(copy.data.max(initial=0.0), -copy.data.min(initial=0.0))
    if largest and not SMALLEST <= largest <= LARGEST:
        raise InputError(f"the {name}'s largest entry is {largest:g}.", "Scale it to lie within 1e±150.")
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


def _symmetrized(matrix: sp.csr_array, name: str, epsilon: float) -> sp.csr_array:
    mirror = matrix.T.tocsr()
    if all(
        np.array_equal(getattr(matrix, part), getattr(mirror, part)) for part in ("indptr", "indices", "data")
    ):
        return matrix
    gap = (matrix - mirror).tocoo()
    size = np.maximum(*(abs(side).max(axis=1).toarray().ravel() for side in (matrix, mirror)))
    scale = np.minimum(size[gap.row], size[gap.col])
    if (
        root := np.sqrt(np.abs(matrix.diagonal()))
    ).all() and name != "graph":  # which does not depend on units
        scale = root[gap.row] * root[gap.col]
    excess = np.abs(gap.data) / scale
    if excess.max() > max(ASYMMETRY, 4 * epsilon):
        row, column = int(gap.row[excess.argmax()]), int(gap.col[excess.argmax()])
        raise InputError(
            f"the {name} is not symmetric: row {row}, column {column} holds {matrix[row, column]:.15g}, but row "
            f"{column}, column {row} holds {matrix[column, row]:.15g}.",
            "Pass (A + A.T) / 2 if that is what you mean; if one triangle alone is stored, add its mirror image.",
        )
    return sp.csr_array((matrix + mirror) / 2)


def _check_diagonal(raw: Split, name: str) -> None:
    bad = (raw.loops < 0) | ((raw.loops == 0) & (np.diff(raw.indptr) > 0))
    if bad.any():
        row = int(bad.argmax())
        cause = f"the {name} is not positive definite: row {row} has the diagonal entry {raw.loops[row]:g}."
        if raw.loops[row] == 0 and raw.weights.max() <= 0:
            wording = "This looks like an adjacency matrix: pass diag(degrees) - A plus a positive diagonal, or use {}."
            raise InputError(cause, Remedy(wording, call="car"), Remedy(wording, call="icar"))
        raise InputError(cause, "Check its sign: a precision matrix has a positive diagonal.")
