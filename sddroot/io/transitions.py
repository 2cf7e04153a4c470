"""Transition matrices from tables as people keep them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from sddroot.core.atomic import PathLike
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError, Remedy
from sddroot.io.advice import with_tried_advice
from sddroot.io.formats.any_table import TABLE_KINDS, load_table
from sddroot.io.formats.cells import word
from sddroot.io.formats.messages import check_choice, show, show_some
from sddroot.io.formats.source import Source, reading
from sddroot.io.formats.sparse import to_csr
from sddroot.io.formats.table import is_mostly_absent
from sddroot.io.matrices import read_matrix, stored_matrix
from sddroot.io.result import MatrixFile
from sddroot.io.tables import stochastic
from sddroot.io.tables.direction import Direction, agreed, by_captions, by_labels
from sddroot.io.tables.grid import Grid, find_grid, match_columns
from sddroot.io.tables.listed import Moves, matrices
from sddroot.io.tables.margins import drop_margins, refuse_margins
from sddroot.io.tables.moves import listed_moves, split_groups
from sddroot.io.tables.pairing import FINAL, NOT_RATED, is_exit
from sddroot.io.tables.stochastic import SHORT_ROW_RULES, StochasticTable

NOT_RATED_RULES = ("rescale", "diagonal", "keep")
ORIENTATIONS = ("rows", "columns")


@with_tried_advice
@documented(read_matrix)
def read_transitions(
    path: PathLike,
    *,
    table: int | None = None,
    sheet: str | int | None = None,
    key: str | None = None,
    group: str | None = None,
    value: str | None = None,
    short_rows: str | None = None,
    not_rated: str | None = None,
    orientation: str | None = None,
    counts: bool | None = None,
    rates: bool = False,
    exact_names: bool = False,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> MatrixFile:
    r"""Read a row-stochastic matrix from probabilities, percentages or counts.

    Parameters
    ----------
    path : path
        Text, JSON, a workbook or .npy, which give a dense matrix; .mtx, .npz or .mat, which give a sparse one. A table
        is square, or lists one move a line or a column.
        From 1,000 states on, one that lists few of the moves stays sparse.
    group : str, optional
        Where a further column, such as age, gives a matrix for each of its values, the value to read.
    value : str, optional
        In a table with one move a line, the heading of the probabilities or counts.
    short_rows : {"rescale", "diagonal", "exit"}, optional
        Scale up a row that sums to less than 1, add its deficit to its diagonal, or send that to a further, absorbing
        state. By default a miss that rounding explains is rescaled. A larger one is refused, unless the sums show
        a life cycle by columns.
    not_rated : {"rescale", "diagonal", "keep"}, optional
        Spread a not-rated column over the rest of its row (the default), add it to the diagonal, or
        keep it as an absorbing state.
    orientation : {"rows", "columns"}, optional
        Where the starting states are. By default the headings decide, then the sums, and else it is the rows.
        In a list of moves, the rows are the column headed "from", or else the first column of states.
    counts : bool, optional
        Whether to divide each row by its total. By default whole numbers are counts, unless they sum to 100.
    rates : bool
        The table is a generator Q, and the result is exp(Q).
    exact_names : bool
        In a list of moves, take every spelling for a state of its own.

    Returns
    -------
    MatrixFile
        ``notes`` lists every repair.

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous. The message names the option that settles it.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("counts.csv").write_text("from,to,count\nwell,well,6\nwell,ill,2\nill,well,1\nill,ill,1\n")
    >>> sr.io.read_transitions("counts.csv").matrix
    array([[0.75, 0.25],
           [0.5 , 0.5 ]])
    """
    return next(iter(_read(several=False, **locals()).values()))


@with_tried_advice
def read_transition_groups(
    path: PathLike, *, group: str | None = None, **options: Any
) -> dict[str, MatrixFile]:
    r"""Read a table that holds a transition matrix for each value of a further column, such as age.

    Parameters
    ----------
    path : path
        A table with that column before the row labels, or with one move a line.
    group : str, optional
        Read only the matrix for this value.
    **options
        Those of `read_transitions`.

    Returns
    -------
    dict of str to MatrixFile
        By that column's values, in the order of the file. A file with one matrix gives it under the name "".

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("ages.csv").write_text("age,from,to,p\n60,alive,dead,0.01\n70,alive,dead,0.03\n")
    >>> sr.io.read_transition_groups("ages.csv")["70"].matrix
    array([[0.97, 0.03],
           [0.  , 1.  ]])
    """
    return _read(path, several=True, group=group, **options)


def _read(
    path: PathLike, *, several: bool, group: str | None, table: int | None = None, sheet: str | int | None = None,
    key: str | None = None, value: str | None = None, header: bool | None = None, delimiter: str | None = None,
    decimal: str | None = None, encoding: str | None = None, short_rows: str | None = None,
    not_rated: str | None = None, orientation: str | None = None, counts: bool | None = None, rates: bool = False,
    exact_names: bool = False,
) -> dict[str, MatrixFile]:  # fmt: skip
    check_choice("short_rows", short_rows, SHORT_ROW_RULES)
    check_choice("not_rated", not_rated, NOT_RATED_RULES)
    check_choice("orientation", orientation, ORIENTATIONS)

    def finished(
        chain: StochasticTable, given: int, said: Direction, dense: bool, percent_signs: bool = False
    ) -> MatrixFile:
        stochastic.check_entries(chain, rates)
        if orientation is None:
            stochastic.orient(chain, said, rates, counts)
        if rates:
            stochastic.exponentiate(chain)
        else:
            stochastic.normalize(chain, short_rows, counts, percent_signs)
        _remove_not_rated(chain, given, not_rated or "rescale")
        if len(missing := np.arange(given, chain.matrix.shape[0])):
            source.note(f"Added an absorbing row, as the table has none: {chain.states(missing)}.")
        stochastic.absorb_empty_rows(chain, given)
        matrix = chain.matrix.toarray() if dense or (rates and source.kind in TABLE_KINDS) else chain.matrix
        notes = tuple(source.notes)
        return MatrixFile(
            matrix,
            chain.labels,
            notes,
            None,
            chain.rounding,
            chain.totals,
            amount_rounding=chain.amount_rounding,
        )

    with reading(path, encoding, delimiter, decimal, sheet) as source:
        if source.kind not in TABLE_KINDS:
            _chosen({"": None}, group, several)
            stored = stored_matrix(source, key)
            chain = StochasticTable(source, stored.matrix, stored.labels)
            chain.transposed = False if orientation else None
            if orientation == "columns":
                chain.transpose("The table was transposed.")
            read = finished(chain, stored.matrix.shape[0], None, dense=source.kind == "npy")
            return {"": replace(read, coordinates=stored.coordinates)}
        cells = load_table(source, key, square=True)
        found = {}
        parts: Mapping[str, Moves | Grid]
        if table is None and (listing := listed_moves(cells, header, value)):
            parts = matrices(cells, listing, orientation, False if rates else counts, exact_names)
        else:
            tables = split_groups(cells, table) or {"": cells}
            parts = {name: find_grid(part, table, header, ragged=True) for name, part in tables.items()}
        dense = _are_dense(list(parts.values()))
        for name, part in _chosen(parts, group, several).items():
            if isinstance(part, Moves):
                said = part.direction
                chain = _listed_chain(source, part, dense)
                given = len(part.labels)
            else:
                said = _direction(part)
                chain, given = _square_chain(source, part, transposed=(orientation or said) == "columns")
            if (settled := orientation or said) in ORIENTATIONS:
                chain.transposed = settled == "columns"
            read = finished(chain, given, said, dense, part.percent_signs)
            found[name] = replace(read, grouping=part.grouping)
        return found


def _are_dense(parts: list[Moves | Grid]) -> bool:
    """Whether dense matrices are small, or in proportion to the numbers that the table gives."""
    arrays = [part.entries if isinstance(part, Moves) else part.values for part in parts]
    spanned = sum(max(array.shape) ** 2 for array in arrays)
    return not is_mostly_absent(spanned, sum(array.size for array in arrays))


def _listed_chain(source: Source, moves: Moves, dense: bool) -> StochasticTable:
    if dense:
        return replace(_square_chain(source, moves.grid(), transposed=False)[0], counted=moves.counted)
    rows, columns = moves.entries.coords
    unstated = np.ones(len(moves.labels), bool)
    unstated[rows[rows == columns]] = False
    matrix = to_csr(moves.entries)
    refuse_margins(matrix, moves.labels)
    return StochasticTable(source, matrix, moves.labels, moves.places, unstated, counted=moves.counted)


def _chosen(groups: Mapping[str, Any], group: str | None, several: bool) -> Mapping[str, Any]:
    if group is not None and str(group) not in groups:
        raise InputError(
            f"there is no group {show(group)}. The file has {show_some([*filter(None, groups)]) or 'none'}."
        )
    if group is None and len(groups) > 1 and not several:
        raise InputError(
            f"the table holds a matrix for each of {show_some(list(groups))}.",
            Remedy("Choose one, as in {}.", group=next(iter(groups))),
            Remedy("To read them all, use {}.", call="io.read_transition_groups"),
        )
    return groups if group is None else {str(group): groups[str(group)]}


def _direction(grid: Grid) -> Direction:
    """Where the starting states are, if the headings say so, or if default has a row and no column."""
    labelled = by_labels(grid.row_labels or [], grid.column_labels or [])
    if said := agreed([by_captions(grid.corner, *grid.captions), labelled]):
        return said
    rows, columns = grid.values.shape
    if rows <= columns or not grid.row_labels or not FINAL.fullmatch(word(grid.row_labels[columns])):
        return None
    sums = grid.values.clip(-1e9, 1e9).sum(axis=0)
    return "columns" if any(np.allclose(sums, total, rtol=0.01) for total in (1, 100)) else None


def _transposed(source: Source, grid: Grid) -> Grid:
    source.note("The starting states are in the columns, so the table was transposed.")
    places = [f"column {k + 1} of the numbers" for k in range(grid.values.shape[1])]
    labels = {"row_labels": grid.column_labels, "column_labels": grid.row_labels}
    return replace(grid, values=grid.values.T, blank=grid.blank.T, places=places, **labels)  # type: ignore[arg-type]


def _square_chain(source: Source, grid: Grid, transposed: bool) -> tuple[StochasticTable, int]:
    """A chain with a row for each column, and the number of rows that the file gave."""
    grid = _transposed(source, grid) if transposed else grid
    total_rows, total_columns = drop_margins(source, grid)
    totalled = total_columns or (transposed and total_rows)
    rows, columns = grid.values.shape
    shape = f"the table from {grid.places[0]} on has {rows} rows and {columns} columns of numbers"
    if rows > columns:
        raise InputError(
            f"{shape}.",
            "Give every state a column.",
            Remedy("If moves start from columns, pass {}.", orientation="columns"),
        )
    labels = match_columns(source, grid)
    # Without names, only a last state can be known to lack its row.
    if rows < columns and not (grid.row_labels and grid.column_labels) and _lacks_rows(grid):
        raise InputError(f"{shape}.", "Give every state a row; a row of zeros makes it absorbing.")
    if labels and len(labels) < columns:
        labels = [*labels, next(name for name in ("D", "Default", f"state {columns}") if name not in labels)]
        source.note(f"The last column has no label, and was named {show(labels[-1])}.")
    matrix = sparse.csr_array(grid.values)
    matrix.resize(columns, columns)
    unstated = np.pad(grid.blank.diagonal(), (0, columns - rows))
    return StochasticTable(source, matrix, labels, grid.places, unstated, totalled), rows


def _lacks_rows(grid: Grid) -> bool:
    rows, columns = grid.values.shape
    extra = (grid.column_labels or [""] * columns)[rows:]
    known = all(map(is_exit, extra))
    return not known and (len(extra) > 1 or rows == 1)


def _remove_not_rated(chain: StochasticTable, given: int, rule: str) -> None:
    """Take out the not-rated columns after the `given` rows. One with a row of its own is a state."""
    labels = chain.labels or []
    gone = [j for j in range(given, len(labels)) if NOT_RATED.fullmatch(word(labels[j]))]
    if not gone or rule == "keep":
        return
    kept = sorted(set(range(len(labels))) - set(gone))
    withdrawn = chain.matrix[kept][:, gone].sum(axis=1)
    chain.matrix = chain.matrix[kept][:, kept]
    chain.labels = [labels[j] for j in kept]
    if chain.totals is not None:
        chain.totals = chain.totals[kept] * (1 if rule == "diagonal" else 1 - withdrawn)
    if rule == "diagonal":
        chain.add_to_diagonal(withdrawn)
    chain.divide_rows(chain.sums)
    how = "added it to the diagonal" if rule == "diagonal" else "spread it over each row in proportion"
    chain.source.note(
        f"Removed the not-rated column {show_some([labels[j] for j in gone])} "
        f"(up to {withdrawn.max():.1%} of a row) and {how}.",
        Remedy("{} keeps it as a state.", not_rated="keep"),
    )
