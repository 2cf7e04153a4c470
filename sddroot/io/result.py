"""What the readers return."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sddroot.saved import reducing, saved


@saved
@dataclass(frozen=True, eq=False)
class MatrixFile:
    r"""A matrix read from a file.

    Attributes
    ----------
    matrix : scipy.sparse.csr_array or numpy.ndarray
        Square, float64 and finite. Dense only for a table of transitions that is small or mostly filled.
    labels : list of str or None
        The name of each row, where the file gives names.
    notes : tuple of str
        Every repair and assumption made in reading.
    coordinates : numpy.ndarray or None
        Positions of shape (n, 2) or (n, 3), where a .mat or .npz file holds them.
    rounding : float
        For transitions, half a unit in the last digit that the file shows of a probability; else 0.
    totals : numpy.ndarray or None
        For transitions from counts, areas or other amounts, the total of each row.
    grouping : str
        For one of several matrices in a table, the heading of the column that tells them apart.
    amount_rounding : float
        For transitions from amounts with decimals, half a unit in their last digit; else 0.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("moves.csv").write_text(",well,ill\nwell,90,10\nill,50,50\n")
    >>> table = sr.io.read_transitions("moves.csv")
    >>> table.labels, table.matrix[0]
    (['well', 'ill'], array([0.9, 0.1]))
    """

    matrix: Any
    labels: list[str] | None = None
    notes: tuple[str, ...] = ()
    coordinates: np.ndarray | None = None
    rounding: float = 0.0
    totals: np.ndarray | None = None
    grouping: str = ""
    amount_rounding: float = 0.0


@reducing
class Resorted(list[str]):
    """Labels that were sorted into another order than that of their file."""


@saved
@dataclass(frozen=True, eq=False)
class Observations:
    r"""Values observed at some of the vertices.

    Attributes
    ----------
    indices : numpy.ndarray
        The 0-based row of each observation.
    values : numpy.ndarray
        What was observed there.
    noise_variance : numpy.ndarray or None
        The variance of each observation; None if the file has no such column.
    notes : tuple of str
        Every repair and assumption made in reading.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("seen.csv").write_text("id,value,sd\n2,1.5,0.5\n")
    >>> sr.io.read_observations("seen.csv", 3).noise_variance
    array([0.25])
    """

    indices: np.ndarray
    values: np.ndarray
    noise_variance: np.ndarray | None = None
    notes: tuple[str, ...] = ()


@saved
@dataclass(frozen=True)
class ColumnNames:
    r"""The headings of the columns that were read. A column without one is called "column 3" or the like.

    Attributes
    ----------
    coordinates, covariates : tuple of str
        In the order of the columns of those arrays.
    value, noise : str or None
        None where there is no such column.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("wells.csv").write_text("depth,North,East\n12.5,0.3,0.1\n")
    >>> sr.io.read_points("wells.csv").columns
    ColumnNames(coordinates=('East', 'North'), covariates=(), value='depth', noise=None)
    """

    coordinates: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    value: str | None = None
    noise: str | None = None


@saved
@dataclass(frozen=True, eq=False)
class Points:
    r"""Values observed at points in space.

    Attributes
    ----------
    coordinates : numpy.ndarray
        Of shape (k, d), in the order of the file.
    values : numpy.ndarray
        What was observed there.
    noise_variance : numpy.ndarray or None
        The variance of each observation; None if the file has no such column.
    notes : tuple of str
        Every repair and assumption made in reading.
    covariates : numpy.ndarray or None
        Of shape (k, p); None if none were asked for.
    geographic : bool
        Whether the first two coordinates are longitude and latitude in degrees, in that order.
    columns : ColumnNames
        The headings of the columns that were used.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("wells.csv").write_text("x,y,depth\n0.1,0.3,12.5\n0.4,0.9,14.0\n")
    >>> sr.io.read_points("wells.csv").values
    array([12.5, 14. ])
    """

    coordinates: np.ndarray
    values: np.ndarray
    noise_variance: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    covariates: np.ndarray | None = None
    geographic: bool = False
    columns: ColumnNames = ColumnNames()


@saved
@dataclass(frozen=True, eq=False)
class Places:
    r"""Points in space without values, such as those at which to predict.

    Attributes
    ----------
    coordinates : numpy.ndarray
        Of shape (k, d), in the order of the file.
    covariates : numpy.ndarray or None
        Of shape (k, p); None if none were asked for.
    geographic : bool
        Whether the first two coordinates are longitude and latitude in degrees, in that order.
    columns : ColumnNames
        The headings of the columns that were used.
    notes : tuple of str
        Every repair and assumption made in reading.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("sites.csv").write_text("y,x\n0.3,0.1\n")
    >>> sr.io.read_places("sites.csv").coordinates
    array([[0.1, 0.3]])
    """

    coordinates: np.ndarray
    covariates: np.ndarray | None = None
    geographic: bool = False
    columns: ColumnNames = ColumnNames()
    notes: tuple[str, ...] = ()
