"""Graphs from every format that holds one."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from sddroot.core.atomic import PathLike
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError, Remedy, either
from sddroot.core.spelling import keyword
from sddroot.io.advice import with_tried_advice
from sddroot.io.formats.any_table import TABLE_KINDS, load_table
from sddroot.io.formats.cells import is_integer
from sddroot.io.formats.delimited import find_delimiter, split_table
from sddroot.io.formats.messages import check_choice
from sddroot.io.formats.source import Source, reading
from sddroot.io.formats.table import Table
from sddroot.io.formats.text import pieces
from sddroot.io.matrices import grid_matrix, read_matrix, stored_matrix
from sddroot.io.result import MatrixFile
from sddroot.io.tables.arcs import DUPLICATE_RULES, arc_matrix, check_weights, undirected
from sddroot.io.tables.collections import is_marked, read_marked
from sddroot.io.tables.edge_lists import ATTRIBUTES, edge_text, read_edges, take_attributes
from sddroot.io.tables.grid import find_grid
from sddroot.io.tables.ids import in_order_of_appearance
from sddroot.io.tables.layout import is_edge_heading
from sddroot.io.tables.neighbours import read_gwt, read_neighbour_lists

GRAPH_FORMATS = ("edges", "adjacency", "gal", "gwt", "matrix")
GRAPH_ORDERS = ("sorted", "file")

_SUFFIXES = {
    ".graph": "adjacency",
    ".adj": "adjacency",
    ".adjacency": "adjacency",
    ".gal": "gal",
    ".gwt": "gwt",
}
_SUFFIXES |= dict.fromkeys((".edges", ".edgelist", ".el"), "edges")
# More than any titles, and few enough to lie within the first piece of a text.
_LONG_LIST_ROWS = 200


@with_tried_advice
@documented(read_matrix)
def read_graph(
    path: PathLike,
    *,
    symmetrize: bool = False,
    directed: bool = False,
    format: str | None = None,
    order: str = "sorted",
    key: str | None = None,
    weight: str | int | None = None,
    duplicates: str | None = None,
    table: int | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> MatrixFile:
    r"""Read a graph as its adjacency matrix, which is symmetric unless the graph is `directed`.

    Parameters
    ----------
    path : path
        An edge list (NetworkX's, KONECT's and DIMACS too), an INLA or spam adjacency file, GAL, GWT, or any
        file that `read_matrix` takes.
    symmetrize : bool
        Where the two directions of an edge differ, give both the larger weight instead of refusing.
    directed : bool
        Keep each edge in the direction in which it is listed: row i holds the edges out of vertex i.
    format : {"edges", "adjacency", "gal", "gwt", "matrix"}, optional
        How to read a text file or a table. By default the extension and the content decide.
    order : {"sorted", "file"}
        The order of vertices whose ids are all integers: numeric, or that in which the file lists them.
    weight : str or int, optional
        The weight column of an edge list, by heading or counted from 1; ``"none"`` for unit weights.
    duplicates : {"sum", "max"}, optional
        How to combine an edge that is listed repeatedly. By default equal repeats count once.

    Returns
    -------
    MatrixFile
        ``labels`` holds the ids as written: in the `order` asked for if all are integers, else in order of
        appearance. A matrix keeps its own order, and has no labels unless the file gives them.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or ambiguous, or the graph is not symmetric.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("roads.csv").write_text("source,target,weight\nAachen,Bonn,2\nBonn,Celle,3\n")
    >>> graph = sr.io.read_graph("roads.csv")
    >>> graph.labels, graph.matrix.toarray()[1]
    (['Aachen', 'Bonn', 'Celle'], array([2., 0., 3.]))
    """
    check_choice("format", format, GRAPH_FORMATS)
    check_choice("duplicates", duplicates, DUPLICATE_RULES)
    check_choice("order", order, GRAPH_ORDERS)
    if directed and symmetrize:
        both = keyword("directed", True) + " and " + keyword("symmetrize", True)
        raise InputError(both + " exclude each other.", "Pass one of them.")
    unweighted = weight is not None and str(weight).lower() == "none"
    with reading(path, encoding, delimiter, decimal, sheet) as source:
        found = None
        marked = False
        if source.kind not in TABLE_KINDS:
            found = stored_matrix(source, key)
        elif not (marked := format in (None, "edges") and is_marked(source)):
            format = format or _text_format(source) or (None if table is None else "matrix")
            if format in (None, "matrix"):
                found = _dense_matrix(source, key, table, header, certain=format is not None)
        listed_once = found is None and format in (None, "edges")
        if found is None:
            if marked:
                ids, arcs = read_marked(source, not unweighted)
            elif listed_once:
                weight = take_attributes(source, weight)
                ids, arcs = in_order_of_appearance(*read_edges(*_first_rows(source, key), header, weight))
            else:
                ids, arcs = (
                    read_gwt(source, not unweighted) if format == "gwt" else read_neighbour_lists(source)
                )
            found = MatrixFile(*arc_matrix(source, ids, *arcs, duplicates, order == "sorted"))
        elif unweighted:
            found.matrix.data = np.sign(found.matrix.data)
        check_weights(source, found.matrix, found.labels)
        matrix = found.matrix
        if not directed:
            matrix = undirected(source, matrix, found.labels, symmetrize, listed_once)
        return dataclasses.replace(found, matrix=matrix, notes=tuple(source.notes))


def is_long_list(path: PathLike, encoding: str | None = None, delimiter: str | None = None) -> bool:
    """Whether a text starts with far more rows than a square table of its width has."""
    try:
        with reading(path, encoding, delimiter) as source:
            rows = _first_rows(source, None)[0].content if source.kind == "text" else []
    except InputError:
        return False
    return len(rows) > _LONG_LIST_ROWS + 2 * max((len(row.cells) for row in rows), default=0)


def _first_rows(source: Source, key: str | None) -> tuple[Table, Iterator[tuple[int, str]]]:
    """The start of a text as a table, and the rest of it in pieces."""
    if source.kind != "text":
        return load_table(source, key), iter(())
    rest = pieces(edge_text(source))
    delimiter = find_delimiter(source)
    for line, piece in rest:
        if (first := split_table(source, piece, delimiter, line)).content:
            return first, rest
    raise InputError("the file holds no data, only blanks or comments.")


def _text_format(source: Source) -> str | None:
    if source.kind != "text" or source.suffix in _SUFFIXES:
        return _SUFFIXES.get(source.suffix)
    if ATTRIBUTES.search(source.text, 0, 100_000):
        return "edges"
    rows = [row.filled for row in _first_rows(source, None)[0].content[:200]]
    counted = len(rows) > 1 and len(rows[0]) == 1 and is_integer(rows[0][0])
    if counted and all(len(cells) > 1 and cells[1] == str(len(cells) - 2) for cells in rows[1:]):
        source.note("Read as an INLA or spam adjacency file.")
        return "adjacency"
    return None


def _dense_matrix(
    source: Source, key: str | None, which: int | None, header: bool | None, certain: bool
) -> MatrixFile | None:
    """The table as a matrix, or None if it is rather an edge list."""
    if certain:
        return grid_matrix(source, find_grid(load_table(source, key, square=True), which, header))
    first, _ = _first_rows(source, key)
    width = max(len(row.cells) for row in first.content)
    # A square table has about as many lines as columns; allow for titles and for blank lines between rows.
    lines = source.text.count("\n") if source.kind == "text" else len(first.rows)
    if lines > 2 * width + 40 or any(is_edge_heading(row.cells) for row in first.content[:30]):
        return None
    trial = dataclasses.replace(source, notes=list(source.notes))
    try:
        grid = find_grid(load_table(trial, key, square=True), which, header)
        found = grid_matrix(trial, grid)
    except InputError:
        if (
            len(first.content[-1].filled) > 5
        ):  # too wide for edges with no heading, so the fault is the matrix's
            raise
        return None
    values = grid.values
    n = len(grid.values)
    if (
        grid.row_labels
        and grid.column_labels
        and not set(grid.row_labels) & set(grid.column_labels)
        and n <= 3
    ):
        return None
    if n <= 3 and not (grid.row_labels and grid.column_labels) and not (values[:, :2] % 1).any():
        symmetric = (values == values.T).all()
        if n < 3:
            plausible = n == 2 and symmetric and not grid.row_labels and not values.diagonal().any()
        else:
            plausible = symmetric or not values[:, -1].all()
        if not plausible:
            source.note("Read the rows as edges.", Remedy("For a dense matrix pass {}.", format="matrix"))
            return None
        if not grid.row_labels:
            raise InputError(
                f"the {n} × {n} table from {grid.places[0]} on may be a matrix or a list of edges.",
                *either("Say which with {}.", format=["matrix", "edges"]),
            )
    source.notes[:] = [*trial.notes, "Read the square table as an adjacency matrix."]
    return found
