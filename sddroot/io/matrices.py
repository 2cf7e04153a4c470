"""Square matrices from every format that holds one."""

from typing import Any

from sddroot.core.atomic import PathLike
from sddroot.core.errors import InputError
from sddroot.io.advice import with_tried_advice
from sddroot.io.formats.any_table import TABLE_KINDS, load_table
from sddroot.io.formats.source import Source, reading
from sddroot.io.formats.sparse import to_csr
from sddroot.io.formats.variables import choose_variable, load_variables, stored_coordinates, stored_labels
from sddroot.io.result import MatrixFile
from sddroot.io.tables.grid import Grid, find_grid, match_columns


@with_tried_advice
def read_matrix(
    path: PathLike,
    *,
    key: str | None = None,
    table: int | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> MatrixFile:
    r"""Read a square real matrix.

    Parameters
    ----------
    path : path
        Matrix Market, .npz, .npy, .mat, or a dense table in text, JSON or a workbook; gzipped or not.
    key : str, optional
        The variable of a .mat, .npz or JSON file that holds several matrices.
    table : int, optional
        Which of several stacked tables to read, counted from 1.
    sheet : str or int, optional
        The sheet of a workbook, by name or counted from 1.
    header : bool, optional
        Whether the first row of the table holds column labels.
    delimiter, decimal, encoding : str, optional
        The cell separator, the decimal mark and the text encoding. By default they are detected.

    Returns
    -------
    MatrixFile
        With ``matrix`` a float64 ``csr_array``.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or ambiguous.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("matrix.csv").write_text("2;-0,5\n-0,5;2\n")
    >>> sr.io.read_matrix("matrix.csv").matrix.toarray()
    array([[ 2. , -0.5],
           [-0.5,  2. ]])
    """
    with reading(path, encoding, delimiter, decimal, sheet) as source:
        if source.kind not in TABLE_KINDS:
            return stored_matrix(source, key)
        return grid_matrix(source, find_grid(load_table(source, key, square=True), table, header))


def stored_matrix(source: Source, key: str | None) -> MatrixFile:
    """The square matrix of a Matrix Market, MATLAB or NumPy file."""
    variables = load_variables(source)
    matrix = to_csr(choose_variable(source, variables, key, _is_square, "square matrix"))
    n = matrix.shape[0]
    coordinates = stored_coordinates(source, variables, n)
    return MatrixFile(matrix, stored_labels(variables, n), tuple(source.notes), coordinates)


def grid_matrix(source: Source, grid: Grid) -> MatrixFile:
    """The square matrix in a block of numbers."""
    rows, columns = grid.values.shape
    if rows != columns:
        raise InputError(
            f"the table from {grid.places[0]} on has {rows} rows and {columns} columns of numbers, and a square "
            "matrix is needed.",
            "Check for a missing row or an extra column.",
        )
    labels = match_columns(source, grid)
    return MatrixFile(to_csr(grid.values), labels, tuple(source.notes))


def _is_square(array: Any) -> bool:
    return bool(array.ndim == 2 and array.shape[0] == array.shape[1] > 0)
