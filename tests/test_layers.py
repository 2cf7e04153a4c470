"""Imports point down the list of layers, never up."""

import ast
from pathlib import Path

import pytest

import sddroot

PACKAGE = Path(sddroot.__file__).parent
LAYERS = [
    ["core"],
    ["solvers"],
    ["sparsifier"],
    ["chains"],
    ["gaussian", "markov"],
    ["io", "plots", "comparison", "gallery"],
    ["cli", "__main__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "use absolute imports"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        # A name from the top level could come from any layer below the command line.
        yield from ([*name.split("."), ""][1] for name in names if name.split(".")[0] == "sddroot")


@pytest.mark.parametrize("part", HEIGHT)
def test_no_import_points_up(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for target in imported_parts(path):
            assert HEIGHT.get(target, HEIGHT["io"]) <= HEIGHT[part], f"{path.name} imports {target}"
            assert {part, target} != {"gaussian", "markov"}, f"{path.name} imports {target}"


def test_every_part_has_a_layer_and_every_public_name_loads():
    parts = {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}
    assert parts == {*HEIGHT, "__init__"}
    assert all(getattr(sddroot, name) for name in sddroot.__all__)
