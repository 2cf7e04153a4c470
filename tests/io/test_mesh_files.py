"""Mesh files as Gmsh and modelling programs write them, and as they arrive cut short or with wrong sizes."""

import gzip
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from sddroot import InputError, io

#: Gmsh 4.15 wrote these. Each is the rectangle 2 × 1 or the box 2 × 1 × 1, in two halves.
GMSH = Path(__file__).parent / "gmsh"
TRIANGLE = "v 0 0 0\nv 1 0 0\nv 0 1 0\n"
SQUARE = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n"
HUGE = 10**12


@pytest.mark.parametrize(
    "name",
    [
        "overlapping_groups_22.msh",
        "overlapping_volumes_22_binary.msh",
        "save_all_41.msh",
        "partitioned_41_binary.msh",
        "second_order_quadrilaterals_40.msh",
        "plain.bdf",
        "plain.off",
    ],
)
def test_exports_of_gmsh_have_their_true_size(name):
    mesh = io.read_mesh(GMSH / name)
    assert mesh.lumped_mass.sum() == pytest.approx(2)
    assert ("repeated cells were counted once" in str(mesh.notes)) == name.startswith("overlapping")


@pytest.mark.parametrize(
    "name", ["parametric_41.msh", "version_1.msh", "second_order.inp", "second_order.obj"]
)
def test_other_exports_are_told_what_to_export(name):
    with pytest.raises(InputError, match=r"[Ee]xport") as refusal:
        io.read_mesh(GMSH / name)
    assert "damaged" not in str(refusal.value)


OBJ_FILES = {
    "colours.obj": ("v 0 0 0 1 0 0\nv 1 0 0 0 1 0\nv 0 1 0 0 0 1\nf 1 2 3\n", 0.5),
    "weights.obj": ("v 0 0 0 1\nv 1 0 0\nv 0 1 0 1\nf 1 2 3 # the only face\n", 0.5),
    "relative.obj": (TRIANGLE + "f -3 -2 -1\nv 2 0 0\nv 4 0 0\nv 2 1 0\nf -3 -2 -1\n", 1.5),
    "normals.obj": (SQUARE + "vn 0 0 1\nvt 0 0\nusemtl a\nf 1//1 2//1 3//1\nf 1/1/1 3/1/1 4/1/1\n", 1),
    "packed.obj.gz": (gzip.compress((TRIANGLE + "f 1 2 3\n").encode()), 0.5),
    "code_page.obj": (("# Łódź\no Łódź\n" + TRIANGLE + "f 1 2 3\n").encode("cp1250"), 0.5),
    "NOTEPAD.OBJ": ((TRIANGLE + "f 1 2 \\\n3\n").replace("\n", "\r\n").encode("utf-16"), 0.5),
    "two_sided.obj": (SQUARE + "f 1 2 3 4\nf 2 1 4 3\n", 1),
    "pentagon.obj": (SQUARE + "v 0.5 2 0\nf 1 2 3 5 4\n", 1.5),
    "dart.obj": ("v 0 0 0\nv 2 1 0\nv 4 0 0\nv 2 3 0\nf 1 2 3 4\n", 4),
}


@pytest.mark.parametrize("name", OBJ_FILES)
def test_ordinary_obj_files(name, save):
    content, area = OBJ_FILES[name]
    mesh = io.read_mesh(save(name, content))
    assert mesh.lumped_mass.sum() == pytest.approx(area)
    assert mesh.vertices.shape[1] == 2


def test_cells_keep_the_order_of_the_file(save):
    content = SQUARE + "v 2 0 0\nv -1 0 0\nf 2 5 3\nf 1 2 3 4\nf 3 2 5\nf 6 1 4\n"
    assert io.read_mesh(save("a.obj", content)).cells.tolist() == [[1, 4, 2], [0, 1, 2], [0, 2, 3], [5, 0, 3]]


def gmsh_22(nodes=3, tag=3):
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}\n1 0 0 0\n2 1 0 0\n{tag} 0 1 0\n$EndNodes\n"
        f"$Elements\n1\n1 2 2 1 1 1 2 {tag}\n$EndElements\n"
    )


WKT_TRIANGLES = ", ".join(
    f"(({k}.25 10.25 10.25, {k}.75 10.25 10.25, {k}.25 11.25 10.25, {k}.25 10.25 10.25))"
    for k in range(10, 13)
)
STL_FACET = "facet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\nendloop\nendfacet\n"
BAD_FILES = {
    "nodes.msh": (gmsh_22(nodes=HUGE), "wrong size"),
    "tag.msh": (gmsh_22(tag=600_000_000), "Renumber"),
    "grid.vtk": (
        "# vtk DataFile Version 4.2\nx\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 20000 20000 1\n"
        "ORIGIN 0 0 0\nSPACING 1 1 1\n",
        "wrong size",
    ),
    "cut.msh": (gmsh_22().removesuffix("\n$EndElements\n"), "cut short"),
    "cut.bdf": ("$ made by a mesher\nBEGIN BULK\n", "cut short"),
    "cut.stl": ("solid a\n" + STL_FACET, "cut short"),
    "cut.su2": ("NDIME= 2\nNPOIN= 3\n0 0\n1 0\n0 1\nNELEM= 2\n5 0 1 2\n", "states 2 cells and holds 1"),
    "cut.wkt": (f"TIN ({WKT_TRIANGLES}", "came to no end"),
    "cut.obj": (TRIANGLE + "f 1 2 3\nf 1 2", "line 5"),
}


@pytest.mark.parametrize("name", BAD_FILES)
def test_cut_files_and_wrong_sizes_are_refused(name, save, monkeypatch):
    monkeypatch.setattr("sddroot.io.outside.guard._LEAST_SECONDS", 1.0)
    content, message = BAD_FILES[name]
    if message in ("wrong size", "Renumber") and sys.platform != "linux":
        pytest.skip("only Linux limits the memory of a process")
    with pytest.raises(InputError, match=message):
        io.read_mesh(save(name, content))


def test_a_last_line_without_its_end_gets_a_note(save):
    assert "cut short" in io.read_mesh(save("a.obj", TRIANGLE + "f 1 2 3")).notes[0]


def test_threads_keep_their_streams(save, capfd, monkeypatch):
    class Watched(type(sys)):
        def __setattr__(self, name, value):
            assert name not in ("stdout", "stderr")
            super().__setattr__(name, value)

    # meshio prints a warning about the third tag.
    path = save("a.msh.gz", gzip.compress(gmsh_22().replace("1 2 2 1 1", "1 2 3 1 1 0").encode()))
    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(sys, "__class__", Watched)
        meshes = list(pool.map(io.read_mesh, [path] * 2))
    assert all(np.array_equal(mesh.cells, [[0, 1, 2]]) for mesh in meshes)
    assert capfd.readouterr() == ("", "")


def test_a_script_needs_no_main_guard(save, tmp_path):
    save("a.msh", gmsh_22())
    script = save("script.py", "import sddroot\nprint('once')\nprint(sddroot.io.read_mesh('a.msh').n)\n")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["once", "3"], "")
