"""How near a sparsifier is to what it stands for, and the spread of resistances."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from sddroot.core import blocks
from sddroot.core.docstrings import documented
from sddroot.core.inputs import symmetric_split
from sddroot.core.random import RngLike, generator
from sddroot.plots.canvas import BLUE, RED, canvas, chart, say
from sddroot.sparsifier.measure import Distortion, generalized_spectrum, measure
from sddroot.sparsifier.sparsify import Sparsifier

# Two dense eigendecompositions of this size take about a second.
DENSE_ROWS = 1500


@documented()
def spectrum(sparsifier: Sparsifier, exact: Any, *, eps: float | None = None, rng: RngLike = 0) -> Figure:
    """Draw the eigenvalues of a sparsifier relative to the true matrix, within the band of its measured error.

    Up to 1,500 rows these are all the eigenvalues. Beyond that they are the two extreme Ritz values, step by step.

    Parameters
    ----------
    sparsifier : Sparsifier
        What `sddroot.sparsify` gave.
    exact : matrix or LinearOperator
        The true matrix, such as `sddroot.walk_polynomial` gives.
    eps : float, optional
        The error that was asked for, to be marked.

    Returns
    -------
    matplotlib.figure.Figure
        The chart.

    Examples
    --------
    >>> import sddroot as sr
    >>> graph, alpha = sr.gallery.power_law(100), (0.5, 0.5)
    >>> figure = sr.plots.spectrum(sr.sparsify(graph, alpha, rng=0), sr.walk_polynomial(graph, alpha))
    """
    figure = canvas(7.5, 4.4)
    axes = figure.subplots()
    if exact.shape[0] <= DENSE_ROWS:
        values = generalized_spectrum(sparsifier, exact)
        axes.plot(np.arange(1, len(values) + 1), values, ".", ms=3, color=BLUE, label="eigenvalues")
        x = "eigenvalue, in rising order"
    else:
        ends = _ritz_values(sparsifier, exact, rng)
        lines = axes.plot(np.arange(1, len(ends) + 1), ends, ".-", color=BLUE)
        lines[0].set_label("extreme Ritz values")
        x = "progress of the Lanczos iteration"
    error = sparsifier.error
    axes.axhspan(
        np.exp(-error), np.exp(error), color=BLUE, alpha=0.1, lw=0, label=f"measured error {error:.3g}"
    )
    if eps is not None:
        axes.axhline(np.exp(eps), color=RED, ls="--", lw=1, label=f"eps = {eps:g}")
        axes.axhline(np.exp(-eps), color=RED, ls="--", lw=1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    chart(
        axes, f"Generalized spectrum of a sparsifier with {sparsifier.edges:,} edges", x, "sparsifier / exact"
    )
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _ritz_values(sparsifier: Sparsifier, exact: Any, rng: RngLike) -> list[Any]:
    ends = []

    def record(seen: Distortion) -> bool:
        ends.append(np.exp([-seen.seen_high, -seen.seen_low]))  # measured the other way round
        return seen.error() <= 1.03 * seen.seen() + 1e-9

    split = symmetric_split(sparsifier.matrix)
    measure(split, lambda x: blocks.pack(np.asarray(exact @ x)), generator(rng), record)
    return ends


def resistances(values: Any) -> Figure:
    """Draw a histogram of effective resistances. The title counts those that are zero or infinite.

    Parameters
    ----------
    values : array_like
        The answers of a `sddroot.ResistanceOracle`.

    Returns
    -------
    matplotlib.figure.Figure
        The histogram.

    Examples
    --------
    >>> import sddroot as sr
    >>> figure = sr.plots.resistances(sr.resistances(sr.gallery.path(4), rng=0)(0, [1, 2, 3]))
    """
    values = np.ravel(values)
    shown = values[(values > 0) & np.isfinite(values)]
    figure = canvas(7, 4)
    axes = figure.subplots()
    if len(shown):
        wide = shown.max() > 100 * shown.min()
        spacing = np.geomspace if wide else np.linspace
        axes.hist(shown, spacing(shown.min() / 1.05, shown.max() * 1.05, 41).tolist(), color=BLUE, rwidth=0.9)
        axes.set_xscale("log" if wide else "linear")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        say(axes, "no finite, positive resistance")
    hidden = f" ({len(values) - len(shown):,} are zero or infinite)" * (len(shown) < len(values))
    chart(axes, f"{len(values):,} effective resistances{hidden}", "resistance", "pairs")
    return figure
