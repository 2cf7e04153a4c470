"""Meshes, through meshio."""

import codecs
import contextlib
import io
import os
from typing import Any

import numpy as np

from sddroot.core.atomic import PathLike
from sddroot.core.errors import InputError, import_extra
from sddroot.gaussian.priors.mesh import Mesh
from sddroot.io.formats.source import damaged, reading

#: For the start of each of meshio's names, the corners of the simplices that such a cell is cut into.
_SIMPLICES = {
    "line": [[0, 1]],
    "triangle": [[0, 1, 2]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "tetra": [[0, 1, 2, 3]],
}
#: The formats whose readers wait for ever in a file that is cut short, and whether they read text.
_ENDLESS = {"ansys": False, "mdpa": False, "ply": False, "off": True, "tecplot": True}


def read_mesh(path: PathLike) -> Mesh:
    r"""Read a mesh in any format that meshio knows, such as Gmsh, VTK, OBJ, PLY or STL. It needs the extra ``mesh``.

    Only the cells of the highest dimension are kept, since the others mark boundaries. Vertices that they do not use
    are dropped, and so is a last coordinate that is the same everywhere. The mesh's ``.notes`` say what was left out.

    Parameters
    ----------
    path : path
        The extension gives the format.

    Returns
    -------
    Mesh
        The mesh, with each quadrilateral cut into two triangles.

    Raises
    ------
    InputError
        If the file cannot be read, or holds cells that are degenerate or of another shape, such as hexahedra.
    MissingExtraError
        If meshio is not installed.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sddroot as sr
    >>> _ = Path("square.obj").write_text("v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4\n")
    >>> sr.io.read_mesh("square.obj")
    <Mesh of 4 vertices and 2 triangles>
    """
    meshio = import_extra("meshio", "mesh")
    with reading(path) as source:
        if source.data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise InputError(
                "it starts with a byte-order mark, which meshio misreads. Save it as plain UTF-8 or ASCII."
            )
        found = _parsed(meshio, os.fspath(path))
        dimension = max((block.dim for block in found.cells if len(block)), default=0)
        if not dimension:
            raise InputError("the file holds no cells. Save the mesh with its triangles or tetrahedra.")
        parts = []
        for block in found.cells:
            corners = _SIMPLICES.get(block.type.rstrip("0123456789"))
            if block.dim < dimension:
                source.note(f"Skipped the cells of type {block.type}, which have a lower dimension.")
            elif corners is None:
                raise InputError(
                    f"it has cells of type {block.type}. Mesh with triangles or tetrahedra instead."
                )
            else:
                parts.append(np.asarray(block.data)[:, corners].reshape(-1, dimension + 1))
                if block.data.shape[1] > dimension + 1:
                    source.note(f"Replaced the cells of type {block.type} by simplices on their corners.")
        cells, vertices = np.concatenate(parts).astype(np.int64), np.asarray(found.points)
        if vertices.ndim != 2 or not 0 <= cells.min() <= cells.max() < len(vertices):
            raise InputError("its cells name vertices that it does not hold. Save it again.")
        used, cells = np.unique(cells, return_inverse=True)
        if len(used) < len(vertices):
            source.note(
                f"Dropped {len(vertices) - len(used):,} vertices that no cell uses, and renumbered the rest."
            )
        vertices = vertices[used]
        while vertices.shape[1] > dimension and not np.ptp(vertices[:, -1]):
            vertices = vertices[:, :-1]
        mesh = Mesh(vertices, cells.reshape(-1, dimension + 1))
        mesh.notes = tuple(source.notes)
        return mesh


class _Finite(io.FileIO):
    """A file that raises when it is read at its end again and again."""

    _ends = 0

    def readinto(self, buffer: Any) -> int | None:
        self._ends += not (size := super().readinto(buffer))
        if self._ends > 100:
            raise EOFError("it ends early")
        return size


def _parsed(meshio: Any, name: str) -> Any:
    """By each format that has this extension. meshio prints why one does not fit, and then ends the program."""
    formats = [
        kinds for ending, kinds in meshio.extension_to_filetypes.items() if name.lower().endswith(ending)
    ]
    if not formats:
        raise InputError(
            "meshio does not know this extension. Give it that of its format, such as .msh, .vtu or .obj."
        )
    said = io.StringIO()
    with damaged("mesh file"), contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        for kind in formats[0][::-1]:
            with contextlib.suppress(SystemExit, meshio.ReadError), io.BufferedReader(_Finite(name)) as file:
                if kind not in _ENDLESS:
                    return meshio.read(name, kind)
                return meshio.read(io.TextIOWrapper(file, "latin-1") if _ENDLESS[kind] else file, kind)
        raise ValueError(f"it cannot be read as {' or '.join(formats[0])}")
