"""New figures, their common look, and their files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sddroot.core.atomic import PathLike, atomic_write, check_writable
from sddroot.core.errors import InputError

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
BLUE, RED = "#2166ac", "#b2182b"
#: For text that may be the user's. Matplotlib would take what stands between two $ for a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def canvas(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def chart(axes: Any, title: str, x: str, y: str) -> None:
    """Label a chart of lines or bars."""
    axes.set_xlabel(x, **LITERAL)
    axes.set_ylabel(y, **LITERAL)
    axes.set_title(title, fontsize=11, **LITERAL)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")


def legend(figure: Figure, lines: Sequence[Any], names: Sequence[str], **placing: Any) -> None:
    """Name the lines. The names go in afterwards, since Matplotlib drops one that starts with an underscore."""
    box = figure.legend(lines, ["line"] * len(lines), frameon=False, **placing)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **LITERAL)


def say(axes: Any, text: str) -> None:
    """Fill a chart that has nothing to show with the reason."""
    axes.text(0.5, 0.5, text, ha="center", va="center", color="0.4", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def check_path(path: PathLike) -> None:
    """Raise now if `save` could not write `path` later.

    Parameters
    ----------
    path : path
        The file to be written. Nothing is left behind.

    Raises
    ------
    InputError
        If the extension is not that of a picture, or the folder is missing or cannot be written to.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.plots.check_path("map.png")
    """
    _format(path)
    check_writable(path)


def save(figure: Figure, path: PathLike) -> None:
    """Write a figure. The file appears whole or not at all.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        What a function of this module gave.
    path : path
        Ends in .png, .pdf, .svg or .jpg.

    Raises
    ------
    InputError
        If the extension is unknown, or the file cannot be written.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.plots.save(sr.plots.heat_map([[0.9, 0.1], [0.5, 0.5]]), "moves.svg")
    """
    kind = _format(path)
    with atomic_write(path) as file:
        figure.savefig(file, format=kind)


def _format(path: PathLike) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"cannot write {os.fspath(path)}: a plot's name must end in .{', .'.join(FORMATS)}.")
    return kind
