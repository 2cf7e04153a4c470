"""VTK's XML formats by PyEVTK. They always have three axes."""

from pathlib import Path

import numpy as np

from sddroot.io.spatial.support import Layers, Support, unstacked

# VTK's numbers for a line, a triangle and a tetrahedron, by their vertices.
_CELL_TYPES = {2: 3, 3: 5, 4: 10}


def write_image(path: Path, support: Support, layers: Layers) -> None:
    from pyevtk.hl import imageToVTK

    origin = [float(axis[0]) for axis in _padded(support, 1)]
    spacing = [*support.steps, 1.0, 1.0][:3]
    imageToVTK(_stem(path), origin=origin, spacing=spacing, pointData=_on_grid(support, layers))


def write_rectilinear(path: Path, support: Support, layers: Layers) -> None:
    from pyevtk.hl import gridToVTK

    gridToVTK(_stem(path), *_padded(support, 1), pointData=_on_grid(support, layers))


def write_unstructured(path: Path, support: Support, layers: Layers) -> None:
    from pyevtk.hl import unstructuredGridToVTK

    assert support.cells is not None
    count, corners = support.cells.shape
    unstructuredGridToVTK(
        _stem(path),
        *_padded(support, support.n),
        connectivity=support.cells.ravel(),
        offsets=corners * np.arange(1, count + 1),
        cell_types=np.full(count, _CELL_TYPES[corners], np.uint8),
        pointData=dict(unstacked(layers)),
    )


def _stem(path: Path) -> str:
    """PyEVTK adds the extension itself."""
    return str(path.with_suffix(""))


def _padded(support: Support, length: int) -> list[np.ndarray]:
    return [*map(np.ascontiguousarray, support.coordinates), np.zeros(length), np.zeros(length)][:3]


def _on_grid(support: Support, layers: Layers) -> Layers:
    shape = (*support.shape, 1, 1)[:3]
    return {name: values.reshape(shape) for name, values in unstacked(layers)}
