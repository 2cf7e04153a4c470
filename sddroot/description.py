"""Facts about a matrix, a graph or a transition matrix, as ``sddroot info`` reports them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sddroot.core.blocks import Array
from sddroot.core.dominance import why_not_dominant, why_not_sddm
from sddroot.core.inputs import graph_split, symmetric_split
from sddroot.io.result import MatrixFile
from sddroot.markov.balance import detailed_balance

#: Named facts, of which None stands for one that does not apply, and notes.
Description = tuple[dict[str, Any], Sequence[str]]


def kind_by_content(matrix: Any) -> str:
    """Whether a square sparse matrix looks like a "matrix", a "graph" or "transitions"."""
    if matrix.data.min(initial=0.0) < 0:
        return "matrix"
    if abs(matrix - matrix.T).max() > 1e-12 * matrix.max() or abs(matrix.sum(axis=1) - 1).max() < 1e-9:
        return "transitions"
    return "matrix" if matrix.diagonal().all() else "graph"


def edge_ends(matrix: Any) -> tuple[Array, Array]:
    """The two ends of each edge of a symmetric sparse matrix, without self-loops."""
    return sp.triu(matrix, 1).nonzero()


def _matrix(matrix: Any, ids: list[str]) -> Description:
    split, notes = symmetric_split(matrix), []
    if not (fault := why_not_sddm(split)):
        structure = "SDDM" if not split.nullity else "Laplacian" if split.floating.all() else "singular SDDM"
    elif not why_not_dominant(split):
        structure = "diagonally dominant, with positive off-diagonal entries"
    else:
        structure = "symmetric, but not diagonally dominant"
        notes.append("Whether it is positive definite shows only when it is factored.")
    return {
        "nonzeros": matrix.nnz,
        "structure": structure,
        "not_sddm": fault,
        "components": split.traversal.components,
        "nullity": None if fault else split.nullity,
        "diagonal_range": _range(split.diagonal),
        "row_sum_range": _range(split.slack),
    }, notes


def _graph(matrix: Any, ids: list[str]) -> Description:
    split = graph_split(matrix)
    neighbours = np.diff(split.indptr)
    return {
        "edges": split.edges,
        "self_loops": np.count_nonzero(split.loops),
        "components": split.traversal.components,
        "islands": [ids[row] for row in np.flatnonzero(neighbours == 0)] or None,
        "degree_range": _range(neighbours),
        "weight_range": _range(split.weights),
    }, ()


def _transitions(matrix: Any, ids: list[str]) -> Description:
    matrix = sp.csr_array(matrix)
    balance = detailed_balance(MatrixFile(matrix, ids))
    absorbing = (np.diff(matrix.indptr) == 1) & (matrix.diagonal() > 0)
    return {
        "nonzeros": matrix.nnz,
        "communicating_classes": connected_components(matrix, connection="strong")[0],
        "absorbing": [ids[row] for row in np.flatnonzero(absorbing)] or None,
        "reversible": balance.reversible,
        "diagonal_range": _range(matrix.diagonal()),
    }, balance.notes


#: For each kind of input, a function of its matrix and the names of its rows.
DESCRIBERS = {"matrix": _matrix, "graph": _graph, "transitions": _transitions}


def _range(values: Array) -> list[Any] | None:
    return [values.min(), values.max()] if len(values) else None
