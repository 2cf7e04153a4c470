"""Values at the vertices: on a grid, at coordinates, or by row number."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from sddroot.core.arguments import real_array
from sddroot.core.blocks import Array
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError
from sddroot.plots.canvas import BLUE, LITERAL, canvas, chart, legend

MAX_PANELS = 6
Shape = tuple[int, ...] | None


def fields(
    values: Any,
    *,
    shape: Shape = None,
    coordinates: Any = None,
    name: str = "draw",
    logarithmic: bool = False,
    floor: float = 1e-12,
) -> Figure:
    """Draw the first six of some fields, on one colour scale.

    Parameters
    ----------
    values : array of shape (n,) or (k, n)
        One field, or one in each row.
    shape : tuple of int, optional
        A grid of one to three sides, in row-major order. A 3-D grid is shown by three of its faces.
    coordinates : array of shape (n, d), optional
        Positions; the first three columns count. Without these or a shape, values go by row number.
    name : str
        What one field is called.
    logarithmic : bool
        Use a logarithmic colour scale.
    floor : float
        On that scale, smaller values look like this one.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each field.

    Raises
    ------
    InputError
        If the shape or the coordinates do not fit the values.

    Examples
    --------
    >>> import sddroot as sr
    >>> figure = sr.plots.fields(sr.matern((40, 60), range=10).sample(2, rng=0), shape=(40, 60))
    """
    rows = np.atleast_2d(real_array(values, "values"))
    if rows.ndim != 2 or not rows.size:
        raise InputError(f"values has shape {rows.shape}.", "Pass one field, or several as rows.")
    rows = np.maximum(rows[:MAX_PANELS], floor) if logarithmic else rows[:MAX_PANELS]
    dimensions = _dimensions(rows.shape[1], shape, coordinates)
    if dimensions < 2:
        figure = canvas(8, 4)
        axes = figure.subplots()
        for k, row in enumerate(rows):
            axes.plot(
                *_along_a_line(row, coordinates), label=f"{name} {k + 1}", **_stroke(dimensions, len(row))
            )
        chart(axes, "", "row" if coordinates is None else "position", name)
        axes.set_yscale("log" if logarithmic else "linear")
        if len(rows) > 1:
            legend(
                figure, axes.lines, [str(line.get_label()) for line in axes.lines], loc="outside right upper"
            )
        return figure
    columns = 2 if len(rows) == 4 else min(len(rows), 3)
    lines = math.ceil(len(rows) / columns)
    side = 5.0 if len(rows) == 1 else 3.4
    figure = canvas(side * columns + 1, (side + 0.2) * lines)
    colours = {"cmap": "magma", "norm": LogNorm(rows.min(), rows.max())} if logarithmic else _colours(rows)
    for k, row in enumerate(rows):
        axes = _panel(figure, (lines, columns, k + 1), shape, dimensions)
        image = draw_field(axes, row, shape=shape, coordinates=coordinates, **colours)
        axes.set_title(f"{name} {k + 1}" if len(rows) > 1 else name, fontsize=11, **LITERAL)
    figure.colorbar(image, ax=figure.axes, shrink=0.8, aspect=20 * lines).outline.set_visible(False)
    return figure


@documented(fields)
def moments(
    mean: Any, deviation: Any, *, shape: Shape = None, coordinates: Any = None, triangles: Any = None
) -> Figure:
    """Draw a field's mean and standard deviation side by side.

    Parameters
    ----------
    mean, deviation : array of shape (n,)
        The values of the two maps.
    triangles : integer array of shape (m, 3), optional
        The cells of a mesh that join the coordinates.

    Returns
    -------
    matplotlib.figure.Figure
        The two maps.

    Raises
    ------
    InputError
        If the shape or the coordinates do not fit the values.

    Examples
    --------
    >>> import sddroot as sr
    >>> field = sr.matern((40, 60), range=10).condition([1230], [2.0])
    >>> figure = sr.plots.moments(field.mean, field.variances().deviations, shape=(40, 60))
    """
    mean, deviation = real_array(mean, "mean"), real_array(deviation, "deviation")
    if mean.ndim != 1 or mean.shape != deviation.shape:
        raise InputError(
            f"the shapes are {mean.shape} and {deviation.shape}.", "Pass two vectors of one length."
        )
    dimensions = _dimensions(len(mean), shape, coordinates)
    if dimensions < 2:
        figure = canvas(8, 4)
        axes = figure.subplots()
        (x, centre), (_, spread) = _along_a_line(mean, coordinates), _along_a_line(deviation, coordinates)
        band = axes.fill_between if dimensions else axes.vlines
        band(x, centre - spread, centre + spread, color=BLUE, alpha=0.25, label="± standard deviation")
        axes.plot(x, centre, color=BLUE, label="mean", **_stroke(dimensions, len(x)))
        chart(axes, "", "row" if coordinates is None else "position", "value")
        figure.legend(loc="outside upper center", ncols=2, frameon=False)
        return figure
    figure = canvas(10.4, 4.4)
    panels = ("mean", mean, _colours(mean)), ("standard deviation", deviation, {"cmap": "magma"})
    for k, (title, values, colours) in enumerate(panels):
        axes = _panel(figure, (1, 2, k + 1), shape, dimensions)
        image = draw_field(axes, values, shape=shape, coordinates=coordinates, triangles=triangles, **colours)
        axes.set_title(title, fontsize=11)
        figure.colorbar(image, ax=axes, shrink=0.85).outline.set_visible(False)
    return figure


@documented(moments)
def draw_field(
    axes: Any,
    values: Array,
    *,
    shape: Shape = None,
    coordinates: Any = None,
    triangles: Any = None,
    **colours: Any,
) -> Any:
    """Draw one field in two or three dimensions on axes of your own.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw. Points in space need axes with a 3-D projection.
    values : array of shape (n,)
        The field.
    **colours
        matplotlib's ``cmap`` and ``norm``.

    Returns
    -------
    matplotlib.cm.ScalarMappable
        What a colour bar needs.

    Examples
    --------
    >>> import numpy as np
    >>> import sddroot as sr
    >>> from matplotlib.figure import Figure
    >>> figure = Figure()
    >>> bar = figure.colorbar(sr.plots.draw_field(figure.subplots(), np.arange(6.0), shape=(2, 3)))
    """
    colours = colours or _colours(values)
    colours.setdefault("norm", Normalize(values.min(), values.max()))
    if shape is not None:
        cells = values.reshape([side for side in shape if side > 1])
        axes.set_axis_off()
        if cells.ndim == 3:
            return _cube(axes, cells, colours)
        return axes.imshow(
            cells, aspect="equal" if max(cells.shape) < 8 * min(cells.shape) else "auto", **colours
        )
    points = np.asarray(coordinates, float)[:, :3]
    if triangles is not None and points.shape[1] == 2:
        axes.set_aspect("equal")
        axes.margins(0)
        return axes.tripcolor(*points.T, triangles, values, shading="gouraud", rasterized=True, **colours)
    size = float(np.clip(25_000 / len(values), 0.5, 90))
    style = {"linewidths": 0, "rasterized": True}
    if colours.get("cmap") == "RdBu_r":  # its white middle would hide the points
        colours["cmap"] = "coolwarm"
    if points.shape[1] == 3:
        axes.tick_params(labelsize=7, pad=0)
        return axes.scatter(*points.T, c=values, s=size, depthshade=False, **style, **colours)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return axes.scatter(*points.T, c=values, s=size, **style, **colours)


def _cube(axes: Any, cells: Array, colours: dict[str, Any]) -> Any:
    """The three faces that meet at cell (0, 0, 0), in an isometric view."""
    down, left, right = np.array([[0, -1], [-(0.75**0.5), 0.5], [0.75**0.5, 0.5]])
    for face, first, second in (
        (cells[0], left, right),
        (cells[:, 0], down, right),
        (cells[:, :, 0], down, left),
    ):
        slant = (
            Affine2D(np.array([[second[0], first[0], 0], [second[1], first[1], 0], [0, 0, 1]]))
            + axes.transData
        )
        image = axes.pcolormesh(face, transform=slant, rasterized=True, **colours)
        rows, columns = face.shape
        axes.plot([0, columns, columns, 0, 0], [0, 0, rows, rows, 0], color="0.2", lw=0.7, transform=slant)
    axes.set_aspect("equal")
    axes.margins(0.02)
    return image


def _dimensions(n: int, shape: Shape, coordinates: Any) -> int:
    """1, 2 or 3, or 0 if the vertices have no places."""
    if shape is not None and coordinates is not None:
        raise InputError("both a shape and coordinates were given.", "Pass one of them.")
    if shape is not None:
        if not 1 <= len(shape) <= 3 or math.prod(shape) != n:
            raise InputError(f"the shape {shape} does not hold {n:,} values.", "Pass 1 to 3 sides that do.")
        return sum(side > 1 for side in shape)
    if coordinates is None:
        return 0
    points = real_array(coordinates, "coordinates")
    if points.ndim not in (1, 2) or len(points) != n:
        raise InputError(
            f"coordinates has shape {points.shape}.", f"Pass one row for each of {n:,} vertices."
        )
    return min(points.size // n, 3)


def _panel(figure: Figure, place: tuple[int, int, int], shape: Shape, dimensions: int) -> Any:
    return figure.add_subplot(*place, projection="3d" if shape is None and dimensions == 3 else None)


def _along_a_line(values: Array, coordinates: Any) -> tuple[Array, Array]:
    x = np.arange(len(values)) if coordinates is None else np.ravel(coordinates)
    return np.sort(x), values[np.argsort(x)]


def _stroke(dimensions: int, n: int) -> dict[str, Any]:
    """Rows that follow each other need not be neighbours, so without places no line joins them."""
    dots = {
        "linestyle": "",
        "marker": ".",
        "markersize": float(np.clip(80 / n**0.5, 1, 8)),
        "rasterized": True,
    }
    return {"linewidth": 1.1} if dimensions else dots


def _colours(values: Array) -> dict[str, Any]:
    """A scale centred on zero where the values lie on both sides of it."""
    low, high = values.min(), values.max()
    reach = max(-low, high)
    if min(-low, high) >= 0.1 * reach:
        return {"cmap": "RdBu_r", "norm": Normalize(-(reach or 1), reach or 1)}
    return {"cmap": "viridis", "norm": Normalize(low, high)}
