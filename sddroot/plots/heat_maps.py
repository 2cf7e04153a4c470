"""Heat maps of matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure

from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.plots.canvas import LITERAL, canvas

# Up to these sizes a map shows each number, each label and each entry.
NUMBERED, LABELLED, RESOLVED = 20, 60, 400
DECADES = 6


def heat_map(
    matrix: Any,
    labels: Sequence[object] | None = None,
    *,
    title: str = "",
    axes: tuple[str, str] = ("from", "to"),
) -> Figure:
    """Draw a square matrix on a logarithmic colour scale, with its zeros blank.

    Parameters
    ----------
    matrix : sparse or dense (n, n)
        Above 400 rows, a cell shows the entry of largest size in its block.
    labels : sequence, optional
        The name of each row and column.
    title : str
        The heading of the figure.
    axes : tuple of two str
        What the rows and the columns are called.

    Returns
    -------
    matplotlib.figure.Figure
        The picture.

    Raises
    ------
    InputError
        If the matrix is not square, or the labels do not fit it.

    Examples
    --------
    >>> import sddroot as sr
    >>> figure = sr.plots.heat_map([[0.9, 0.1], [0.5, 0.5]], ["well", "ill"], title="One year")
    """
    entries = sp.coo_array(matrix if sp.issparse(matrix) else np.asarray(matrix, float))
    n = entries.shape[0]
    if entries.shape != (n, n) or (labels is not None and len(labels) != n):
        raise InputError(f"the matrix has shape {entries.shape}.", "Pass a square one, and one label a row.")
    cells = _pooled(entries)
    side = float(np.clip(2.2 + 0.55 * n, 4.5, 12)) if n <= NUMBERED else 8.5 if n <= LABELLED else 6.5
    figure = canvas(side + 1, side)
    panel = figure.subplots()
    image = panel.imshow(
        np.ma.masked_equal(cells, 0),
        extent=(-0.5, n - 0.5, n - 0.5, -0.5),
        interpolation="nearest",
        **_colours(cells),
    )
    figure.colorbar(image, shrink=0.75).outline.set_visible(False)
    panel.set_ylabel(axes[0], **LITERAL)
    panel.set_xlabel(axes[1], **LITERAL)
    panel.set_title(title, pad=10, **LITERAL)
    panel.xaxis.tick_top()
    panel.xaxis.set_label_position("top")
    panel.spines[:].set_color("0.8")
    if n <= (NUMBERED if labels is None else LABELLED):
        names = [_shortened(str(label)) for label in (range(n) if labels is None else labels)]
        crowded = max(map(len, names)) > (5 if n <= NUMBERED else 1)
        slanted: dict[str, Any] = {"rotation": 45, "ha": "left"} if crowded else {}
        panel.set_xticks(range(n), names, fontsize=9, rotation_mode="anchor", **LITERAL, **slanted)
        panel.set_yticks(range(n), names, fontsize=9, **LITERAL)
        panel.tick_params(length=0)
    if n <= NUMBERED:
        for row, column in np.argwhere(cells):
            value = cells[row, column]
            ink = "white" if np.mean(image.to_rgba(value)[:3]) < 0.5 else "black"
            text = (
                f"{value:.0e}" if abs(value) < 1e-4 else f"{value:.4f}" if abs(value) < 1 else f"{value:.4g}"
            )
            panel.text(column, row, text, ha="center", va="center", color=ink, fontsize=8)
    return figure


def _pooled(entries: sp.coo_array) -> Array:
    n = entries.shape[0]
    if n <= RESOLVED:
        return entries.toarray()
    places = tuple(index.astype(np.int64) * RESOLVED // n for index in (entries.row, entries.col))
    low, high = np.zeros((2, RESOLVED, RESOLVED))
    np.minimum.at(low, places, entries.data)
    np.maximum.at(high, places, entries.data)
    return np.where(high >= -low, high, low)


def _colours(cells: Array) -> dict[str, Any]:
    sizes = np.abs(cells[cells != 0])
    if not sizes.size:
        return {"cmap": "YlGnBu", "norm": Normalize(0, 1)}
    largest = sizes.max()
    least = float(np.clip(sizes.min(), largest / 10**DECADES, largest / 10))
    if cells.min() < 0:
        threshold = 10.0 ** np.floor(np.log10(least))
        return {"cmap": "RdBu", "norm": SymLogNorm(threshold, vmin=-largest, vmax=largest)}
    return {"cmap": "YlGnBu", "norm": LogNorm(least / 2, largest)}


def _shortened(label: str) -> str:
    return label if len(label) <= 24 else label[:23] + "…"
