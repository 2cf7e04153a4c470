"""The named arrays of a matrix file, and the choice among them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sddroot.core.errors import InputError, Remedy
from sddroot.io.formats.market import read_market
from sddroot.io.formats.matlab import read_mat
from sddroot.io.formats.messages import show
from sddroot.io.formats.numpyfiles import read_npy, read_npz
from sddroot.io.formats.source import Source, damaged
from sddroot.io.formats.sparse import real

_READERS = {"mtx": read_market, "mat": read_mat, "npy": read_npy, "npz": read_npz}
_POSITION_NAMES = (
    "coordinates",
    "coords",
    "coord",
    "vertices",
    "xy",
    "xyz",
    "pos",
    "positions",
    "points",
    "nodes",
)


def load_variables(source: Source) -> dict[str, Any]:
    """Arrays, sparse matrices and lists of strings by name."""
    return _READERS[source.kind](source)


def choose_variable(
    source: Source, variables: dict[str, Any], key: str | None, fits: Callable[[Any], bool], what: str
) -> Any:
    """The array named `key`, or else the only one that `fits`, which `what` puts in words."""
    arrays = {name: value for name, value in variables.items() if _is_numeric(value)}
    held = ", ".join(f"{show(name)} ({_shape(value)})" for name, value in list(arrays.items())[:20])
    held = held or "no array of numbers"
    if key is not None and source.kind in ("mat", "npz"):
        if key not in arrays:
            raise InputError(f"there is no array of numbers named {show(key)}. The file holds {held}.")
        if not fits(arrays[key]):
            raise InputError(f"{show(key)} is not a {what}. The file holds {held}.")
        return arrays[key]
    names = [name for name, value in arrays.items() if fits(value)]
    names = [name for name in names if max(arrays[name].shape) > 1] or names  # MATLAB's scalars are 1 × 1
    if not names:
        raise InputError(f"found no {what}. The file holds {held}.")
    if len(names) > 1:
        raise InputError(
            f"there is more than one {what}. The file holds {held}.",
            Remedy("Choose, as in {}.", key=names[0]),
        )
    if len(arrays) > 1:
        source.note(f"Read {show(names[0])}, the only {what} in the file.")
    return arrays[names[0]]


def stored_labels(variables: dict[str, Any], n: int) -> list[str] | None:
    """The variable "labels", if it gives each of n rows a name of its own."""
    labels = variables.get("labels")
    if isinstance(labels, np.ndarray) and labels.dtype.kind == "U" and labels.size == n:
        with damaged("list of labels"):
            labels = labels.ravel().tolist()
    return labels if isinstance(labels, list) and len(labels) == len(set(labels) - {""}) == n else None


def stored_coordinates(source: Source, variables: dict[str, Any], n: int) -> np.ndarray | None:
    """An n × 2 or n × 3 array whose name says that it holds positions, else the only one of fractions."""
    planar = {
        name: real(value)
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.shape[1:] in ((2,), (3,))
    }
    named = [name for name in planar if name.rpartition(".")[2].lower() in _POSITION_NAMES]
    fitting = [name for name, value in planar.items() if len(value) == n and np.isfinite(value).all()]
    # Whole numbers under another name are more likely the triangles of a mesh.
    guessed = [name for name in fitting if planar[name].shape[1] != n and (planar[name] % 1).any()]
    names = [name for name in named if name in fitting] or (guessed if len(guessed) == 1 else [])
    if names:
        source.note(f"Took {show(names[0])} as the positions of the vertices.")
        return planar[names[0]]
    if named:
        source.note(f"Left out {show(named[0])}: it does not give a finite position to each of the {n} rows.")
    return None


def _is_numeric(value: Any) -> bool:
    return sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc")


def _shape(value: Any) -> str:
    return " × ".join(map(str, value.shape)) or "a scalar"
