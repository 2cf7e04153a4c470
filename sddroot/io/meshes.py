"""Meshes from every format that holds one."""

import os
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from sddroot.core.atomic import PathLike
from sddroot.core.errors import InputError, import_extra
from sddroot.gaussian.priors.mesh import Mesh
from sddroot.io.formats.source import Source, reading
from sddroot.io.formats.text import has_byte_order_mark
from sddroot.io.formats.wavefront import read_wavefront
from sddroot.io.outside.guard import guarded
from sddroot.io.outside.meshes import EXPORT_ADVICE, CellBlock, read_by_meshio
from sddroot.io.simplices import simplices

#: The files beside it in which a format may keep most of its data.
_COMPANIONS = {
    ".node": ("*.ele",),
    ".ele": ("*.node",),
    ".inp": ("*.inp",),
    ".xdmf": ("*.h5", "*.bin"),
    ".xmf": ("*.h5", "*.bin"),
}


def read_mesh(path: PathLike) -> Mesh:
    r"""Read a mesh from OBJ or, with the extra ``mesh``, any format that meshio knows, such as Gmsh, VTK, PLY or STL.

    Only the cells of the highest dimension are kept, since the others mark boundaries, and a cell that is listed twice
    counts once. Vertices that no cell uses are dropped, and so is a last coordinate that is the same everywhere. The
    mesh's ``.notes`` say what was left out.

    Parameters
    ----------
    path : path
        The extension gives the format.

    Returns
    -------
    Mesh
        The mesh, with each quadrilateral or convex polygon cut into triangles.

    Raises
    ------
    InputError
        If the file cannot be read, or holds cells that are degenerate or of another shape, such as hexahedra.
    MissingExtraError
        If the format needs meshio, and that is not installed.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("square.obj").write_text("v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4\n")
    >>> sr.io.read_mesh("square.obj")
    <Mesh of 4 vertices and 2 triangles>
    """
    with reading(path) as source:
        points, blocks = read_wavefront(source) if source.suffix == ".obj" else _by_meshio(source, path)
        if source.data[-1:].isdigit() and source.data.isascii():
            source.note(
                "The last line has no line end. If the file was cut short there, its last number is wrong."
            )
        cells = simplices(source, points, blocks)
        used, renumbered = np.unique(cells, return_inverse=True)
        if len(used) < len(points):
            source.note(
                f"Dropped {len(points) - len(used):,} vertices that no cell uses, and renumbered the rest."
            )
        vertices = points[used]
        while vertices.shape[1] >= cells.shape[1] and (vertices[:, -1] == vertices[0, -1]).all():
            vertices = vertices[:, :-1]
        mesh = Mesh(vertices, renumbered.reshape(cells.shape))
        mesh.notes = tuple(source.notes)
        return mesh


def _by_meshio(source: Source, path: PathLike) -> tuple[np.ndarray, list[CellBlock]]:
    if find_spec("meshio") is None:  # only the child needs to load it
        import_extra("meshio", "mesh")
    if has_byte_order_mark(source.data):
        raise InputError(
            "it starts with a byte-order mark, which meshio misreads.", "Save it as plain UTF-8 or ASCII."
        )
    companions = [
        file for pattern in _COMPANIONS.get(source.suffix, ()) for file in Path(path).parent.glob(pattern)
    ]
    size = len(source.data) + sum(file.stat().st_size for file in companions if file.is_file())
    return guarded(
        read_by_meshio, os.fspath(path), source.data, library="meshio", size=size, remedy=EXPORT_ADVICE
    )
