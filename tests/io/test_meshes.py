"""Mesh files, and tables of points."""

import meshio
import numpy as np
import pytest

import sddroot as sr
from sddroot import io

SQUARE, CUBE = sr.Mesh.box([0, 0], [2, 1], (4, 3)), sr.Mesh.box([0] * 3, [1] * 3, (3, 2, 2))


def write(path, mesh, extra=()):
    points, kind = (
        np.pad(mesh.vertices, ((0, 0), (0, 3 - mesh.vertices.shape[1]))),
        ["triangle", "tetra"][mesh.dimension - 2],
    )
    options = {"file_format": "gmsh22", "binary": False} if path.suffix == ".msh" else {}
    meshio.write_points_cells(path, np.vstack([points, [9, 9, 9]]), [*extra, (kind, mesh.cells)], **options)
    return path


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.vtk", "a.mesh", "a.obj", "a.off", "a.ply", "a.inp"])
def test_formats(name, tmp_path, capsys):
    for mesh in (SQUARE,) if name[2:] in ("obj", "off", "ply") else (SQUARE, CUBE):
        path = write(tmp_path / name, mesh, [("line", [[0, 1]])] * (mesh is CUBE))
        capsys.readouterr()
        found = io.read_mesh(path)
        assert np.array_equal(found.cells, mesh.cells) and np.allclose(found.vertices, mesh.vertices)
        assert "Dropped 1 vertices" in found.notes[-1] and capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.msh", "not a mesh\n", "damaged"),
        ("a.unknown", "v 0 0 0\n", "extension"),
        ("a.obj", "v 0 0 0\nv 1 0 0\n", "no cells"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 4\n", "does not hold"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 2 0 0\nv 0 1 0\nf 1 2 4\nf 1 2 3\n", r"a.obj: cells 1 .* degenerate"),
        ("a.off", "OFF\n", "damaged"),
        ("a.ply", "ply\nformat ascii 1.0\n", "damaged"),
    ],
)
def test_bad_files(name, content, message, tmp_path, monkeypatch):
    monkeypatch.setattr("sddroot.io.outside.guard._LEAST_SECONDS", 0.5)
    (tmp_path / name).write_text(content)
    with pytest.raises(sr.InputError, match=message):
        io.read_mesh(tmp_path / name)


@pytest.mark.parametrize(
    "content, options",
    [
        ("0.5 1 7\n2 3 8\n", {}),
        ("x,y,z\n0.5,1,7\n2,3,8\n", {}),
        ("x,y,z\n0.5,1,7\n2,3,8\n", {"dimension": 2}),
        ("Site;Latitude;Longitude;Zinc\nA;1;0,5;7\nB;3;2;8\n", {}),
        (",east,north,value,lead\n0,0.5,1,7,1\n1,2,3,8,1\n", {}),
        ("id,u,v,zinc\n1,0.5,1,7\n2,2,3,8\n", {"axes": "u,v"}),
        ("x,y,zinc,lead\n0.5,1,7,1\n2,3,8,1\n", {"value": "zinc"}),
    ],
)
def test_points(content, options, tmp_path):
    (tmp_path / "a.csv").write_text(content)
    found = io.read_points(tmp_path / "a.csv", **options)
    assert (found.coordinates.tolist(), found.values.tolist()) == ([[0.5, 1], [2, 3]], [7, 8])


@pytest.mark.parametrize(
    "content, message",
    [
        ("x,y,zinc,lead\n0.5,1,7,1\n2,3,8,1\n", 'value="lead"'),
        ("x,y\n0.5,1\n2,3\n", "cannot find a value"),
        ("x,y,value\n0.5,1,7\n2,3,high\n1,1,1\n", "line 3, column 3"),
        ("x,y,value,sd\n0.5,1,7,1\n2,3,8,-1\n", "line 3: the sd is negative"),
    ],
)
def test_bad_points(content, message, tmp_path):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(sr.InputError, match=message):
        io.read_points(tmp_path / "a.csv", 2)
