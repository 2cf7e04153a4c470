"""The vertices and cells of a mesh file, by meshio."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from sddroot.core.errors import InputError

EXPORT_ADVICE = (
    "If the file is whole, export it as .vtk, or as .msh in version 4.1 or 2.2 with Mesh.ElementOrder = 1, "
    "Mesh.SaveParametric = 0 and Mesh.Renumber = 1. Otherwise fetch it again."
)
# Without this word meshio may return a part of the mesh, or take the digits that are left for a whole number.
_LAST_WORDS = {"gmsh": b"$EndElements", "nastran": b"ENDDATA"}
# Here meshio stops at the end of the file, however many cells were promised.
_STATED_CELLS = {"ply": rb"\nelement face +(\d+)", "su2": rb"NELEM *= *(\d+)"}


class CellBlock(NamedTuple):
    """Cells of one type, which has meshio's name, with a row of vertices for each."""

    type: str
    dimension: int
    vertices: Any


def read_by_meshio(name: str, data: bytes) -> tuple[Any, list[CellBlock]]:
    """The points and the cells in `data`, which is the uncompressed content of the file `name`."""
    import meshio

    plain_name = Path(name).name.lower().removesuffix(".gz")
    kinds = meshio.extension_to_filetypes.get(Path(plain_name).suffix)
    if not kinds or kinds == ["svg"]:
        raise InputError("meshio does not know this extension.", "Export as .msh, .vtk, .vtu or .obj.")
    kind = _msh_kind(data) if "gmsh" in kinds else kinds[0]
    read = getattr(meshio, kind.removesuffix("-xml")).read
    _check_end(kind, data)
    data = _as_meshio_expects(kind, data)
    try:
        # Some formats name other files in their folder, so a copy is read only where it must be.
        if os.path.isfile(name) and not name.lower().endswith(".gz") and Path(name).read_bytes() == data:
            found = read(name)
        else:
            with tempfile.TemporaryDirectory() as folder:
                copy = Path(folder, plain_name)
                copy.write_bytes(data)
                found = read(str(copy))
    except ModuleNotFoundError as error:
        raise InputError(
            f"meshio needs {error.name} for this format.", "Install that, or export the mesh as .msh or .vtk."
        ) from None
    _check_count(kind, data, sum(map(len, found.cells)))
    return found.points, [CellBlock(block.type, block.dim, block.data) for block in found.cells]


def _msh_kind(data: bytes) -> str:
    if data.lstrip().startswith(b"("):
        return "ansys"
    if b"$MeshFormat" in data:
        return "gmsh"
    if data.startswith(b"$NOD"):
        raise InputError("this is version 1 of Gmsh's format.", "Export it in version 4.1 or 2.2.")
    raise InputError("this is no mesh of Gmsh or ANSYS, or it is damaged.", "Save or fetch it again.")


def _check_end(kind: str, data: bytes) -> None:
    text_stl = kind == "stl" and data.isascii() and b"endfacet" in data
    last = b"endsolid" if text_stl else _LAST_WORDS.get(kind, b"")
    if last not in data:
        raise InputError(
            f"it lacks {last.decode()}, so it is cut short or holds no cells.", "Save or fetch it again."
        )


def _check_count(kind: str, data: bytes, cells: int) -> None:
    stated = re.search(_STATED_CELLS[kind], data) if kind in _STATED_CELLS else None
    if stated and cells < int(stated[1]):
        raise InputError(
            f"it states {int(stated[1]):,} cells and holds {cells:,}, so it is cut short.",
            "Save or fetch it again.",
        )


def _as_meshio_expects(kind: str, data: bytes) -> bytes:
    """Rewrite the sound forms that meshio fails on."""
    if kind == "gmsh" and (nodes := re.search(rb"^\$Nodes\s", data, re.MULTILINE)):
        # Groups and partitions have no use here, and meshio refuses those that leave some cells out.
        heading, mark, _ = data.partition(b"$EndMeshFormat")
        body, last, _ = data[nodes.start() :].rpartition(b"$EndElements")
        if re.match(
            rb"\$Nodes\s+\d+ \d+\r?\n", body
        ):  # Gmsh calls version 4.0 "4", and meshio takes that for 4.1
            heading = heading.replace(b"\n4 ", b"\n4.0 ")
        return b"".join([heading, mark, b"\n", body, last, b"\n"])
    if kind in ("nastran", "off", "tecplot"):  # a comment or a title may be in any code page
        data = re.sub(rb"[\x80-\xff]", b"?", data)
    if kind == "nastran" and b"BEGIN BULK" not in data:
        return b"BEGIN BULK\n" + data
    if kind == "off":
        return re.sub(rb"\AOFF +(?=\d)", b"OFF\n", data)
    return data
