"""Writing matrices and graphs."""

import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from sddroot.core import limits
from sddroot.core.atomic import PathLike
from sddroot.core.errors import InputError
from sddroot.io.draws import check_room, write_npy
from sddroot.io.formats.market import LABEL_COMMENT
from sddroot.io.formats.sheets import delimiter_for, text_cell, write_lines, write_rows
from sddroot.io.formats.sparse import real
from sddroot.io.outputs import checked_labels, output, output_format

_ARRAY_FORMATS = (".mtx", ".npz", ".mat", ".npy")
_EDGE_HEADING = ("source", "target", "weight")
_BLOCK = 1 << 16
_MAT_BYTES = 2**31  # the level 5 format counts a variable's bytes in 32 bits


def write_matrix(path: PathLike, matrix: Any, labels: Sequence[object] | None = None) -> None:
    """Write a matrix so that it reads back exactly. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        Ends in .mtx, .npz or .mat, which keep a sparse matrix sparse, or in .npy, .csv, .tsv, .xlsx or .json.
    matrix : sparse matrix or array_like
        Real and two-dimensional.
    labels : sequence of str, optional
        A name for each row and column of a square matrix. Every format but .npy keeps them.

    Raises
    ------
    InputError
        If the extension is unknown, the file cannot be written, or the content does not suit the format.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.io.write_matrix("moves.xlsx", [[0.9, 0.1], [0.5, 0.5]], ["well", "ill"])
    >>> sr.io.read_transitions("moves.xlsx").labels
    ['well', 'ill']
    """
    suffix = output_format(path, "matrix")
    matrix = _checked(matrix)
    rows, columns = matrix.shape
    if labels is not None and rows != columns:
        raise InputError(f"labels need a square matrix, not {rows} × {columns}.", "Use write_table.")
    names = checked_labels(labels, rows)
    if suffix not in (".mtx", ".npz", ".mat"):
        check_room(
            path,
            (8 if suffix == ".npy" else 4) * rows * columns,
            "Write a sparse format: .mtx, .npz or .mat.",
        )
    with output(path) as file:
        if suffix == ".mtx":
            _write_market(file, matrix, names)
        elif suffix == ".npz":
            _write_npz(file, matrix, names)
        elif suffix == ".mat":
            _write_mat(file, matrix, names)
        elif suffix == ".npy":
            write_npy(file, _dense_blocks(matrix), matrix.shape)
        elif suffix == ".json":
            write_lines(file, _json_lines(matrix, names))
        else:
            body: Iterator[list[Any]] = _dense_rows(matrix)
            if names:
                body = itertools.chain(
                    [["", *names]], ([name, *row] for name, row in zip(names, body, strict=True))
                )
            write_rows(file, suffix, body, (rows + 1, columns + 1))


def write_graph(path: PathLike, adjacency: Any, labels: Sequence[object] | None = None) -> None:
    """Write an undirected graph. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        .csv, .tsv, .txt, .edges, .edgelist, .xlsx and .json list each edge once as source, target and
        weight, and an isolated vertex as a self-loop of weight 0. .mtx, .npz, .mat and .npy hold the matrix.
    adjacency : sparse matrix or array_like
        Symmetric.
    labels : sequence of str, optional
        The id of each vertex; by default its 0-based row.

    Raises
    ------
    InputError
        If the extension is unknown, the file cannot be written, or the content does not suit the format.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.io.write_graph("roads.csv", sr.gallery.path(2), ["Aachen", "Bonn"])
    >>> sr.io.read_graph("roads.csv").labels
    ['Aachen', 'Bonn']
    """
    suffix = output_format(path, "graph")
    matrix = sparse.csr_array(_checked(adjacency))
    n = matrix.shape[0]
    if matrix.shape != (n, n) or (abs(matrix - matrix.T) > 1e-12 * abs(matrix)).nnz:
        raise InputError("an adjacency matrix must be square and symmetric.", "Use write_matrix.")
    if suffix in _ARRAY_FORMATS:
        write_matrix(path, matrix, labels)
        return
    names = checked_labels(labels, n) or [str(k) for k in range(n)]
    upper, islands = sparse.triu(matrix, format="coo"), np.flatnonzero(np.diff(matrix.indptr) == 0)
    edges = itertools.chain(_triplets(upper), ((k, k, 0.0) for k in islands.tolist()))
    with output(path) as file:
        if suffix == ".xlsx":
            rows = itertools.chain([_EDGE_HEADING], ((names[u], names[v], w) for u, v, w in edges))
            write_rows(file, suffix, rows, (1 + upper.nnz + len(islands), 3))
        elif suffix == ".json":
            records = (
                json.dumps(dict(zip(_EDGE_HEADING, (names[u], names[v], w), strict=True)))
                for u, v, w in edges
            )
            write_lines(file, _json_list("[", records, "]"))
        else:
            cells, gap = [text_cell(name) for name in names], delimiter_for(suffix)
            lines = (f"{cells[u]}{gap}{cells[v]}{gap}{w}" for u, v, w in edges)
            write_lines(file, itertools.chain([gap.join(_EDGE_HEADING)], lines))


def _checked(matrix: Any) -> Any:
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.data = real(matrix.data)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    else:
        matrix = real(np.asarray(matrix))
    if matrix.ndim != 2 or not all(matrix.shape):
        raise InputError(
            f"a matrix has rows and columns, not the shape {matrix.shape}.", "Use write_table for vectors."
        )
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise InputError("the matrix holds NaN or infinity, and would not read back.", "Replace them.")
    return matrix


def _dense_blocks(matrix: Any) -> Iterator[np.ndarray]:
    step = max(_BLOCK // matrix.shape[1], 1)
    for start in range(0, matrix.shape[0], step):
        block = matrix[start : start + step]
        yield block.toarray() if sparse.issparse(block) else block


def _dense_rows(matrix: Any) -> Iterator[list[float]]:
    return (row for block in _dense_blocks(matrix) for row in block.tolist())


def _triplets(matrix: Any) -> Iterator[tuple[int, int, float]]:
    for start in range(0, matrix.nnz, _BLOCK):
        parts = (part[start : start + _BLOCK].tolist() for part in (matrix.row, matrix.col, matrix.data))
        yield from zip(*parts, strict=True)


def _write_market(file: BinaryIO, matrix: Any, labels: list[str] | None) -> None:
    from scipy.io import mmwrite

    symmetric = (
        sparse.issparse(matrix) and matrix.shape[0] == matrix.shape[1] and not (matrix != matrix.T).nnz
    )
    comment = "\n".join(LABEL_COMMENT[1:] + json.dumps(label) for label in labels or [])
    mmwrite(file, matrix, comment, "real", symmetry="symmetric" if symmetric else "general")


def _json_lines(matrix: Any, labels: list[str] | None) -> Iterator[str]:
    opening, closing = (f'{{"labels": {json.dumps(labels)}, "matrix": [', "]}") if labels else ("[", "]")
    return _json_list(opening, map(json.dumps, _dense_rows(matrix)), closing)


def _json_list(opening: str, items: Iterator[str], closing: str) -> Iterator[str]:
    yield opening
    previous = next(items)
    for item in items:
        yield f"  {previous},"
        previous = item
    yield f"  {previous}"
    yield closing


def _write_npz(file: BinaryIO, matrix: Any, labels: list[str] | None) -> None:
    """A sparse matrix in the layout that scipy.sparse.load_npz reads."""
    arrays: dict[str, Any] = {"matrix": matrix}
    if sparse.issparse(matrix):
        arrays = {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
        arrays |= {"format": b"csr", "_is_array": True}
    if labels:
        arrays["labels"] = np.array(labels)
    np.savez(file, **arrays)


def _write_mat(file: BinaryIO, matrix: Any, labels: list[str] | None) -> None:
    from scipy.io import savemat

    size = 12 * matrix.nnz if sparse.issparse(matrix) else matrix.nbytes
    if size >= _MAT_BYTES:
        raise InputError(
            f"a .mat variable holds under 2 GB, and this needs {limits.format_bytes(size)}.", "Write .npz."
        )
    savemat(
        file, {"A": matrix} | ({"labels": np.array(labels, dtype=object)} if labels else {}), oned_as="column"
    )
