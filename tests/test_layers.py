"""Imports point down the list of layers, never up, and never in a circle."""

import ast
import re
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import sddroot
from sddroot.chains.methods import TABLE

PACKAGE = Path(sddroot.__file__).parent
LAYERS = [
    ["core", "saved"],
    ["solvers"],
    ["sparsifier"],
    ["chains"],
    ["gaussian", "markov"],
    ["fitting"],
    ["io", "plots", "comparison", "description", "gallery"],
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


MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def import_graph():
    """Who needs whom at run time: imports inside functions count, and so do the rows of the table of methods."""
    graph = {name: set() for name in MODULES}
    for name, path in MODULES.items():
        tree = ast.parse(path.read_text(encoding="utf-8"))
        tree.body = [node for node in tree.body if not ast.unparse(node).startswith("if TYPE_CHECKING")]
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                full = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {target if target in MODULES else node.module for target in full}
            elif isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
    graph["sddroot.chains.methods"] |= {method.module for method in TABLE.values()}
    return graph


def test_there_is_no_import_circle():
    graph = import_graph()
    TopologicalSorter(graph).prepare()
    graph["sddroot.chains.storage"].add("sddroot.chains.factor")
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()


def test_core_names_no_file_above_it():
    above = "|".join(name for name, height in HEIGHT.items() if height)
    for path in PACKAGE.glob("core/*.py"):
        assert not re.search(rf"\b({above})(/\w|\.py)", path.read_text(encoding="utf-8")), path.name


def test_the_command_line_does_no_mathematics():
    for name, needs in import_graph().items():
        if name.startswith("sddroot.cli"):
            assert not {need.split(".")[0] for need in needs} & {"numpy", "scipy", "numba"}, name


def test_no_two_classes_or_constants_share_a_name():
    counts = Counter()
    for name, path in MODULES.items():
        if name != "sddroot.cli.options":  # its copies are held to their originals
            counts.update(
                re.findall(r"^(?:class )?([A-Z]\w+)(?=[(:]| =)", path.read_text("utf-8"), re.MULTILINE)
            )
    assert {name for name, count in counts.items() if count > 1} <= {"ALGORITHM", "ROUTE", "References"}
