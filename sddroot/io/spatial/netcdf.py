"""NetCDF by SciPy: a grid after the CF conventions, and a mesh after those of UGRID."""

from pathlib import Path
from typing import Any

import numpy as np

from sddroot.core import limits
from sddroot.core.errors import InputError
from sddroot.io.spatial.support import Layers, Support

# SciPy states the size of a variable as a signed 32-bit number.
_VARIABLE_BYTES = 2**31
_LENGTHS: dict[str, dict[str, str]] = {name: {"axis": name.upper()} for name in "xyz"}
_ANGLES = {
    "lon": {"axis": "X", "standard_name": "longitude", "units": "degrees_east"},
    "lat": {"axis": "Y", "standard_name": "latitude", "units": "degrees_north"},
    "z": {"axis": "Z"},
}
_WGS84 = {
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": np.float64(6378137),
    "inverse_flattening": np.float64(298.257223563),
    "crs_wkt": (
        'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
        'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
    ),
}
# UGRID's words for a cell of two, three and four vertices.
_CELL_WORDS = {2: "edge", 3: "face", 4: "volume"}

#: The variables and dimensions that describe the places, and so cannot name an array.
TAKEN_NAMES = (*_LENGTHS, "lon", "lat", "crs", "mesh", "cells", "cell_shapes", "node", "cell", "corner")


def check_netcdf(support: Support, count: int) -> None:
    if (size := 8 * count * support.n) >= _VARIABLE_BYTES:
        raise InputError(
            f"a NetCDF file is written with under 2 GB of values, and these take {limits.format_bytes(size)}.",
            "Write fewer draws to a file, or write .npy.",
        )


def write_netcdf(path: Path, support: Support, layers: Layers) -> None:
    from scipy.io import netcdf_file

    axes = dict(list((_ANGLES if support.geographic else _LENGTHS).items())[: len(support.coordinates)])
    with netcdf_file(path, "w", version=2) as file:
        file.Conventions = "CF-1.8" if support.is_grid else "CF-1.8 UGRID-1.0"
        for (name, attributes), values in zip(axes.items(), support.coordinates, strict=True):
            _add(file, name, (name if support.is_grid else "node",), values, attributes)
        shared = {} if support.cells is None else _add_mesh(file, support.cells, " ".join(axes))
        if support.geographic:
            _add(file, "crs", (), np.array(0, np.int32), _WGS84)
            shared["grid_mapping"] = "crs"
        # CF puts x last, and any other dimension first.
        dimensions = tuple(reversed(axes)) if support.is_grid else ("node",)
        for name, values in layers.items():
            stack = np.moveaxis(values.reshape(-1, *support.shape).T, -1, 0)
            if values.ndim == 1:
                _add(file, name, dimensions, stack[0], shared)
            else:
                _add(file, name, (f"{name}_number", *dimensions), stack, shared)


def _add_mesh(file: Any, cells: np.ndarray, coordinates: str) -> dict[str, str]:
    """Describe the cells, and return the attributes that tie an array to their vertices."""
    word = _CELL_WORDS[cells.shape[1]]
    role = f"{word}_node_connectivity"
    topology = {
        "cf_role": "mesh_topology",
        "topology_dimension": cells.shape[1] - 1,
        "node_coordinates": coordinates,
        role: "cells",
    }
    _add(file, "cells", ("cell", "corner"), cells, {"cf_role": role, "start_index": 0})
    if word == "volume":
        topology["volume_shape_type"] = "cell_shapes"
        meaning = {"cf_role": "volume_shape_type", "flag_values": np.int8(0), "flag_meanings": "tetrahedron"}
        _add(file, "cell_shapes", ("cell",), np.zeros(len(cells), np.int8), meaning)
    _add(file, "mesh", (), np.array(0, np.int32), topology)
    return {"mesh": "mesh", "location": "node", "coordinates": coordinates}


def _add(
    file: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray, attributes: dict[str, Any]
) -> None:
    for dimension, length in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, length)
    variable = file.createVariable(name, values.dtype, dimensions)
    variable[...] = values
    for attribute, value in attributes.items():
        setattr(variable, attribute, value)
