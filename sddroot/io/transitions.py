"""Transition matrices from tables as people keep them."""

import re

import numpy as np
from scipy import sparse

from sddroot.core.atomic import PathLike
from sddroot.core.errors import InputError
from sddroot.io.formats.any_table import TABLE_KINDS, load_table
from sddroot.io.formats.cells import word
from sddroot.io.formats.messages import check_choice, flag, listing, show
from sddroot.io.formats.source import Source, reading
from sddroot.io.matrices import match_columns, stored_matrix
from sddroot.io.result import MatrixFile
from sddroot.io.tables import stochastic
from sddroot.io.tables.grid import Grid, find_grid
from sddroot.io.tables.stochastic import SHORT_ROW_RULES, StochasticTable

NOT_RATED_RULES = ("rescale", "diagonal", "keep")
ORIENTATIONS = ("rows", "columns")

_NOT_RATED = re.compile(r"nr|wr|wd|notrated|nonrated|unrated|withdrawn|withdrawals?|ratingwithdrawn")
_FINAL = re.compile(r"s?d|def|default(ed|s)?|dead|death|died|deceased|exit")
_TOTAL = re.compile(r"(row|column|grand)?(totals?|sums?)|all|check|summe|gesamt|σ")
_SIZES = re.compile(r"(count|issuers?|obligors|observations|number(of.*)?)")


def read_transitions(
    path: PathLike,
    *,
    table: int | None = None,
    sheet: str | int | None = None,
    key: str | None = None,
    short_rows: str | None = None,
    not_rated: str | None = None,
    orientation: str | None = None,
    counts: bool | None = None,
    rates: bool = False,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> MatrixFile:
    """Read a row-stochastic matrix from probabilities, percentages or counts.

    Parameters
    ----------
    path : path
        CSV, TSV, JSON, .xlsx or .npy, which give a dense matrix; .mtx, .npz or .mat, which give a sparse one.
    short_rows : {"rescale", "diagonal"}, optional
        Scale up a row that sums to less than 1, or add its deficit to its diagonal. By default a miss
        that rounding explains is rescaled, and a larger one is refused.
    not_rated : {"rescale", "diagonal", "keep"}, optional
        Spread a not-rated column over the rest of its row (the default), add it to the diagonal, or
        keep it as an absorbing state.
    orientation : {"rows", "columns"}, optional
        Where the starting states are. By default the rows, unless only the columns sum to 1.
    counts : bool, optional
        Whether to divide each row by its total. By default whole numbers are counts, unless they sum to 100.
    rates : bool
        The table is a generator Q, and the result is exp(Q).
    table, sheet, key, header, delimiter, decimal, encoding : optional
        As in `read_matrix`.

    Returns
    -------
    MatrixFile
        ``notes`` lists every repair.

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous. The message names the option that settles it.
    """
    check_choice("short_rows", short_rows, SHORT_ROW_RULES)
    check_choice("not_rated", not_rated, NOT_RATED_RULES)
    check_choice("orientation", orientation, ORIENTATIONS)
    with reading(path, encoding, delimiter, decimal, sheet) as source:
        coordinates, percent_signs = None, False
        if source.kind in TABLE_KINDS:
            grid = find_grid(load_table(source, key, square=True), table, header, ragged=True)
            if orientation == "columns" or (orientation is None and _has_final_row_only(grid)):
                grid, orientation = _transposed(source, grid), "rows"
            chain, given = _square_chain(source, grid)
            percent_signs = grid.percent_signs
        else:
            stored = stored_matrix(source, key)
            chain, given = StochasticTable(source, stored.matrix, stored.labels), stored.matrix.shape[0]
            coordinates = stored.coordinates
        stochastic.check_entries(chain, rates)
        stochastic.orient(chain, orientation, rates)
        if rates:
            stochastic.exponentiate(chain)
        else:
            stochastic.normalize(chain, short_rows, counts, percent_signs)
        _remove_not_rated(chain, given, not_rated or "rescale")
        if chain.matrix.shape[0] > given:
            missing = np.arange(given, chain.matrix.shape[0])
            source.note(f"Added an absorbing row, as the table has none: {chain.states(missing)}.")
        stochastic.absorb_empty_rows(chain, given)
        dense = source.kind in (*TABLE_KINDS, "npy")
        matrix = chain.matrix.toarray() if dense else chain.matrix
        return MatrixFile(matrix, chain.labels, tuple(source.notes), coordinates)


def _has_final_row_only(grid: Grid) -> bool:
    """Whether default has a row and no column, and the columns sum to 1 or 100."""
    rows, columns = grid.values.shape
    if rows <= columns or not grid.row_labels or not _FINAL.fullmatch(word(grid.row_labels[columns])):
        return False
    return any(np.allclose(grid.values.clip(-1e9, 1e9).sum(axis=0), total, rtol=0.01) for total in (1, 100))


def _transposed(source: Source, grid: Grid) -> Grid:
    source.note("The starting states are in the columns, so the table was transposed.")
    places = [f"column {k + 1} of the numbers" for k in range(grid.values.shape[1])]
    return Grid(grid.values.T, grid.column_labels, grid.row_labels, places, grid.percent_signs)


def _square_chain(source: Source, grid: Grid) -> tuple[StochasticTable, int]:
    """A chain with a row for each column, and the number of rows that the file gave."""
    _drop_margins(source, grid)
    rows, columns = grid.values.shape
    shape = f"the table from {grid.places[0]} on has {rows} rows and {columns} columns of numbers"
    if rows > columns:
        raise InputError(
            f"{shape}. Give every state a column, "
            f"or pass {flag('orientation', 'columns')} if moves start from columns."
        )
    labels = match_columns(source, grid)
    if labels and len(labels) < columns:
        labels = [*labels, next(name for name in ("D", "Default", f"state {columns}") if name not in labels)]
        source.note(f"The last column has no label, and was named {show(labels[-1])}.")
    extra = labels[rows:] if labels and grid.column_labels else [""] * (columns - rows)
    unknown = [
        name for name in extra if not (_FINAL.fullmatch(word(name)) or _NOT_RATED.fullmatch(word(name)))
    ]
    # One final state of any name may lack its row, but only the last: a gap is more likely a slip.
    last = grid.column_labels[-1] if grid.column_labels else ""
    if unknown and (unknown != [last] or len(extra) > 1 or rows == 1):
        which = f" There is no row for {listing(unknown)}." if all(unknown) else ""
        raise InputError(f"{shape}.{which} Give every state a row; a row of zeros makes it absorbing.")
    values = np.vstack([grid.values, np.zeros((columns - rows, columns))])
    return StochasticTable(source, sparse.csr_array(values), labels, grid.places), rows


def _drop_margins(source: Source, grid: Grid) -> None:
    """Drop a row and a column of totals, and a column of sample sizes."""
    if len(grid.values) > 1 and grid.row_labels and _TOTAL.fullmatch(word(grid.row_labels[-1])):
        is_state = grid.row_labels[-1] in (grid.column_labels or []) and not _ends_in_totals(grid.values)
        if not is_state:
            source.note(f"Skipped the row {show(grid.row_labels.pop())}.")
            grid.values = grid.values[:-1]
    for j in reversed(range(grid.values.shape[1])):
        rows, columns = grid.values.shape
        name = grid.column_labels[j] if grid.column_labels else ""
        if columns <= rows or name in (grid.row_labels or []):
            continue
        named = _TOTAL.fullmatch(word(name)) or _SIZES.fullmatch(word(name)) or name in ("n", "N")
        if named or (j == columns - 1 and not _FINAL.fullmatch(word(name)) and _ends_in_totals(grid.values)):
            source.note(f"Skipped the column {show(name or j + 1)}, which holds totals.")
            grid.values = np.delete(grid.values, j, axis=1)
            if grid.column_labels:
                del grid.column_labels[j]


def _ends_in_totals(values: np.ndarray) -> bool:
    return bool(np.allclose(values[:, :-1].clip(-1e290, 1e290).sum(axis=1), values[:, -1], rtol=0.01, atol=0))


def _remove_not_rated(chain: StochasticTable, given: int, rule: str) -> None:
    """Take out the not-rated columns after the `given` rows. One with a row of its own is a state."""
    labels = chain.labels or []
    gone = [j for j in range(given, len(labels)) if _NOT_RATED.fullmatch(word(labels[j]))]
    if not gone or rule == "keep":
        return
    kept = [j for j in range(len(labels)) if j not in gone]
    withdrawn = chain.matrix[kept][:, gone].sum(axis=1)
    chain.matrix, chain.labels = chain.matrix[kept][:, kept], [labels[j] for j in kept]
    if rule == "diagonal":
        chain.add_to_diagonal(withdrawn)
    chain.divide_rows(chain.sums)
    how = "added it to the diagonal" if rule == "diagonal" else "spread it over each row in proportion"
    chain.source.note(
        f"Removed the not-rated column {listing([labels[j] for j in gone])} "
        f"(up to {withdrawn.max():.1%} of a row) and {how}; "
        f" {flag('not_rated', 'keep')} keeps it as a state."
    )
