"""Writing named arrays together with their grid or mesh."""

import os
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sddroot.core import limits
from sddroot.core.atomic import PathLike, check_writable
from sddroot.core.errors import InputError
from sddroot.core.extensions import SPATIAL_FORMATS
from sddroot.io.columns import write_table
from sddroot.io.draws import check_room
from sddroot.io.formats.messages import show
from sddroot.io.formats.sheets import check_sheet_size
from sddroot.io.outputs import named_output, output_format
from sddroot.io.spatial import geotiff, netcdf, vtk
from sddroot.io.spatial.support import Layers, Support, unstacked

# What CF allows, and every format can hold.
_NAME = re.compile("[A-Za-z][A-Za-z0-9_]*")
# The arrays, a library's copy of them, and the bytes that it makes of that.
_COPIES_IN_MEMORY = 3


@dataclass(frozen=True)
class SpatialWriter:
    """How one of the `SPATIAL_FORMATS` is written, and what it can hold."""

    write: Callable[[Path, Support, Layers], None]
    holds: str = "any grid or mesh"
    suits: Callable[[Support], bool] = lambda support: True
    #: Raises if so many arrays cannot be written.
    check: Callable[[Support, int], None] = lambda support, count: None


_WRITERS = {
    "NetCDF": SpatialWriter(netcdf.write_netcdf, check=netcdf.check_netcdf),
    "VTK image": SpatialWriter(
        vtk.write_image, "an evenly spaced grid", lambda support: support.is_even_grid
    ),
    "VTK rectilinear grid": SpatialWriter(vtk.write_rectilinear, "a grid", lambda support: support.is_grid),
    "VTK mesh": SpatialWriter(vtk.write_unstructured, "a mesh", lambda support: not support.is_grid),
    "GeoTIFF": SpatialWriter(
        geotiff.write_geotiff,
        "an evenly spaced grid of two dimensions",
        lambda support: support.is_even_grid and len(support.shape) == 2,
        geotiff.check_geotiff,
    ),
}


def write_map(path: PathLike, arrays: Mapping[str, Any], domain: Any, *, geographic: bool = False) -> None:
    """Write named arrays with the grid or mesh on which they lie. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        .nc is NetCDF. VTK is .vti for an evenly spaced grid, .vtr for any grid and .vtu for a mesh. .tif is GeoTIFF,
        for an evenly spaced grid in the plane, and needs the extra ``geotiff``. The extensions of `write_table` give
        a table with the columns x, y and z before those of the arrays.
    arrays : dict of str to array_like
        Each has one value for each of the n vertices or nodes, or is a stack of shape (k, n), such as k draws. On a
        grid the shape (len(x), len(y), len(z)) may stand for n, and flat values are in that row-major order. NetCDF
        keeps a stack whole, and the other formats number its rows from 1, as in draw_1.
    domain : Mesh, or sequence of 1 to 3 arrays
        A mesh, or the increasing coordinates of a grid's nodes along x, y and z.
    geographic : bool
        Whether x and y are longitude and latitude in degrees. NetCDF and GeoTIFF then state EPSG:4326.

    Raises
    ------
    InputError
        If `check_map` does, an array has another shape, or a name is taken or is not a letter followed by letters,
        digits and underscores.
    MissingExtraError
        If GeoTIFF is asked for without rasterio.

    Examples
    --------
    >>> import sddroot as sr
    >>> draws = sr.matern((30, 20), range=5).sample(4, rng=0)
    >>> sr.io.write_map("field.nc", {"draw": draws}, [range(30), range(20)])
    """
    support = Support.of(domain, geographic)
    layers = _layers(arrays, support)
    writer = _checked_writer(path, support, sum(values.size for values in layers.values()) // support.n)
    if writer is None:
        write_table(path, map_table(arrays, domain))
        return
    with named_output(path) as scratch:
        writer.write(scratch, support, layers)


def check_map(path: PathLike, domain: Any, count: int = 1, *, geographic: bool = False) -> None:
    """Raise now, before any long work, if `write_map` could not write `count` arrays on this domain.

    Parameters
    ----------
    path : path
        The file to be written. Nothing is left behind.
    domain : Mesh, or sequence of 1 to 3 arrays
        A mesh, or the increasing coordinates of a grid's nodes along x, y and z.
    count : int
        The number of arrays, in which each row of a stack counts.
    geographic : bool
        Whether x and y are longitude and latitude in degrees.

    Raises
    ------
    InputError
        If the extension is unknown, the format cannot hold this domain or so many values, the folder cannot be
        written to, or the memory or the disk has too little room.
    MissingExtraError
        If GeoTIFF is asked for without rasterio.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.io.check_map("field.vtu", sr.Mesh.box([0, 0], [1, 1], (3, 3)), 100)
    """
    support = Support.of(domain, geographic)
    _checked_writer(path, support, count)
    limits.require_memory(
        _COPIES_IN_MEMORY * 8 * count * support.n,
        f"a map of {count:,} arrays at {support.n:,} places",
        "Ask for fewer draws, or for a smaller map.",
    )


def map_table(arrays: Mapping[str, Any], domain: Any) -> dict[str, np.ndarray]:
    """A map as the columns of a table, with one row a place."""
    support = Support.of(domain, geographic=False)
    return dict(zip("xyz", support.places(), strict=False)) | dict(unstacked(_layers(arrays, support)))


def _checked_writer(path: PathLike, support: Support, count: int) -> SpatialWriter | None:
    """The writer of the format that can take all this, or None for a table."""
    suffix = output_format(path, "map")
    check_writable(path)
    if suffix == ".xlsx":
        check_sheet_size((support.n + 1, count + len(support.coordinates)))
    if suffix not in SPATIAL_FORMATS:
        return None
    writer = _WRITERS[SPATIAL_FORMATS[suffix]]
    if not writer.suits(support):
        others = [other for other, name in SPATIAL_FORMATS.items() if _WRITERS[name].suits(support)]
        raise InputError(
            f"cannot write {os.fspath(path)}: a {suffix} file holds only {writer.holds}.",
            f"Write {' or '.join(others)}.",
        )
    writer.check(support, count)
    # The file is there twice for a moment: as the library wrote it, and as it is put in place.
    check_room(path, 2 * 8 * count * support.n, "Ask for fewer draws, or write to another disk.")
    return writer


def _layers(arrays: Mapping[str, Any], support: Support) -> Layers:
    if not arrays:
        raise InputError("there is nothing to write.", "Pass at least one array.")
    layers = {name: _flattened(name, values, support) for name, values in arrays.items()}
    stacks = [name for name, values in layers.items() if values.ndim > 1]
    uses = Counter([*netcdf.TAKEN_NAMES, *stacks, *(f"{name}_number" for name in stacks)])
    uses.update(name for name, _ in unstacked(layers))
    for name in [*layers, *uses]:
        if uses[name] > 1 or not _NAME.fullmatch(str(name)):
            raise InputError(
                f"{show(name)} cannot name an array of a map.",
                "Use a letter and then letters, digits or underscores, once each, and none of "
                f"{', '.join(netcdf.TAKEN_NAMES)}.",
            )
    return layers


def _flattened(name: str, values: Any, support: Support) -> np.ndarray:
    array = np.asarray(values)
    single = (support.shape, (support.n,))
    if (
        array.dtype.kind not in "biuf"
        or not array.size
        or (array.shape not in single and array.shape[1:] not in single)
    ):
        raise InputError(
            f"{show(name)} holds {array.dtype} in the shape {array.shape}.",
            f"Pass real numbers in the shape {support.shape}, or a stack of such arrays.",
        )
    shape = (support.n,) if array.shape in single else (-1, support.n)
    return np.ascontiguousarray(array, np.float64).reshape(shape)
