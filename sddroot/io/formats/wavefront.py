"""The vertices and faces of a Wavefront OBJ file.

meshio misreads colours and relative indices, and refuses a file whose normals or texture coordinates are not one to a
vertex. Most programs write such files.
"""

from itertools import groupby

import numpy as np

from sddroot.core.errors import InputError
from sddroot.io.formats.messages import show
from sddroot.io.formats.source import Source
from sddroot.io.formats.text import has_byte_order_mark
from sddroot.io.outside.meshes import CellBlock

_FACE_TYPES = {3: "triangle", 4: "quad"}


def read_wavefront(source: Source) -> tuple[np.ndarray, list[CellBlock]]:
    """The positions and the faces. Every other statement, such as a normal or a material, is passed over."""
    # Names and comments may be in any code page, so the bytes are not decoded.
    data = source.text.encode() if has_byte_order_mark(source.data) else source.data
    points: list[list[float]] = []
    faces: list[list[int]] = []
    words: list[bytes] = []
    for number, line in enumerate(data.splitlines(), 1):
        statement = line.partition(b"#")[0].rstrip()
        words += statement.removesuffix(b"\\").split()
        if statement.endswith(b"\\") and words[:1] in ([b"v"], [b"f"]):
            continue
        try:
            if words[:1] == [b"v"]:
                points.append(_position(words[1:], points))
            elif words[:1] == [b"f"]:
                faces.append(_corners(words[1:], len(points)))
        except ValueError:
            raise InputError(
                f"line {number}: {show(line.decode(errors='replace'))} is no whole vertex or face.",
                "Correct it, or fetch the file again if it is cut short.",
            ) from None
        words = []
    if words:
        raise InputError("its last line is continued, so it is cut short.", "Save or fetch it again.")
    blocks = [
        CellBlock(_FACE_TYPES.get(size, "polygon"), 2, np.array(list(run)))
        for size, run in groupby(faces, len)
    ]
    return np.array(points), blocks


def _position(words: list[bytes], earlier: list[list[float]]) -> list[float]:
    """A weight or a colour may follow the three coordinates."""
    position = [float(word) for word in words[:3]]
    if len(position) < 2 or (earlier and len(position) != len(earlier[0])):
        raise ValueError
    return position


def _corners(words: list[bytes], count: int) -> list[int]:
    """Indices count from 1, and negative ones back from the latest of the `count` vertices so far."""
    indices = [int(word.partition(b"/")[0]) for word in words]
    if len(indices) < 3 or max(map(abs, indices)) >= 2**62:
        raise ValueError
    return [index + count if index < 0 else index - 1 for index in indices]
