"""Levels of chains, and the pictures of a comparison."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sddroot.chains.methods import METHODS, variants
from sddroot.comparison import Comparison, Row
from sddroot.core.whitening import Level
from sddroot.plots.canvas import LITERAL, canvas, chart, legend, say

_AUTO_COLOUR = "#e69f00"
# A method itself, and then its variants by their endings in alphabetical order.
_LINES = (("-", "o"), (":", "^"), ("--", "s"), ("-.", "D"))


def contraction(chains: Mapping[str, Sequence[Level]]) -> Figure:
    """Draw the progress and the edges of chains, level by level.

    Parameters
    ----------
    chains : dict of str to sequence of Level
        The ``.levels`` of each factor, under the name that the legend gives it.

    Returns
    -------
    matplotlib.figure.Figure
        The two charts.

    Examples
    --------
    >>> import sddroot as sr
    >>> factor = sr.inverse_sqrt(sr.gallery.sddm(sr.gallery.grid2d(10)), method="newton", rng=0)
    >>> figure = sr.plots.contraction({"newton": factor.levels})
    """
    figure = canvas(10, 4.2)
    progress, fill = figure.subplots(1, 2)
    _by_level(progress, fill, chains)
    _legend(figure, list(chains))
    return figure


def comparison(result: Comparison) -> Figure:
    """Contraction and fill by level, error against work, and cost against condition number.

    The sweep is seen from its hardest case: the largest n and condition number, the first q and the least
    tolerance. The lower charts each vary one of these.

    Parameters
    ----------
    result : Comparison
        What `sddroot.compare` gave.

    Returns
    -------
    matplotlib.figure.Figure
        The four charts.

    Examples
    --------
    >>> import sddroot as sr
    >>> figure = sr.plots.comparison(sr.compare("grid2d:4", methods=["exact", "schur"], seeds=1))
    """
    figure = canvas(11, 8.6)
    (gaps, fill), (work, cost) = figure.subplots(2, 2)
    rows = [row for row in result.rows if row.q == result.rows[0].q]
    hardest = max(rows, key=lambda row: (row.n, row.condition, -row.tol))
    rows = [row for row in rows if row.problem == hardest.problem and not row.failure]
    same_matrix = [row for row in rows if not row.condition < hardest.condition]
    _by_level(gaps, fill, {row.method: row.chain for row in same_matrix if row.tol == hardest.tol})
    _curves(
        work, same_matrix, lambda row: (1e3 * row.apply_seconds, max(row.error, 1e-16)), lambda row: row.tol
    )
    chart(work, "Error against work", "milliseconds an application", "measured error")
    _curves(
        cost,
        [row for row in rows if row.tol == hardest.tol],
        lambda row: (row.condition, row.setup_seconds + result.draws * row.apply_seconds),
        lambda row: row.condition,
    )
    chart(
        cost,
        "Cost against condition number",
        "condition number",
        f"seconds: set-up and {result.draws} vectors",
    )
    figure.suptitle(
        f"{hardest.problem}: n = {hardest.n:,}, q = {hardest.q}, condition number up to {hardest.condition:.3g}, "
        f"tol down to {hardest.tol:g}",
        **LITERAL,
    )
    _legend(figure, list(dict.fromkeys(row.method for row in rows)))
    return figure


def _by_level(progress: Any, fill: Any, chains: Mapping[str, Sequence[Level]]) -> None:
    """Walk chains close a gap, and eliminations shed vertices. Where both are given, the gaps are shown."""
    chains = {name: levels for name, levels in chains.items() if levels}
    walks = any(levels[0].gap is not None for levels in chains.values())
    for k, (name, levels) in enumerate(chains.items()):
        if not walks or levels[0].gap is not None:
            progress.semilogy([level.gap if walks else level.vertices for level in levels], **_style(name, k))
        fill.plot([level.edges / max(level.vertices, 1) for level in levels], **_style(name, k))
    chart(progress, "Contraction by level", "level", "1 − contraction" if walks else "vertices left")
    chart(fill, "Fill by level", "level", "edges a vertex")
    fill.set_ylim(bottom=0)
    for axes in progress, fill:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if not chains:
            say(axes, "no levels")


def _curves(axes: Any, rows: list[Row], point: Callable[[Any], Any], order: Callable[[Row], float]) -> None:
    points = defaultdict(list)
    for row in sorted(rows, key=order):
        points[row.method].append(point(row))
    for name, curve in points.items():
        axes.loglog(*zip(*curve, strict=True), **_style(name, 0))
    if not points:
        say(axes, "no method succeeded")


def _style(name: str, index: int) -> dict[str, Any]:
    if name not in variants():
        return {"color": f"C{index}", "marker": "o", "markersize": 4}
    method, _, ending = name.partition("-")
    endings = sorted({other.partition("-")[2] for other in variants()})
    line, marker = _LINES[endings.index(ending) % len(_LINES)]
    hollow = {"markerfacecolor": "none"} if ending else {}
    return {
        "color": _AUTO_COLOUR if method == "auto" else METHODS[method].colour,
        "linestyle": line,
        "marker": marker,
        "markersize": 4.5,
        "lw": 1.3,
        **hollow,
    }


def _legend(figure: Figure, names: list[str]) -> None:
    if names:
        handles = [Line2D([], [], **_style(name, k)) for k, name in enumerate(names)]
        legend(figure, handles, names, loc="outside lower center", ncols=4)
