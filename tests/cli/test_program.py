"""The help, the copied choices, the progress bar, the manual and the demo."""

import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import sddroot as sr
from sddroot.chains.refinement import REFINEMENTS
from sddroot.cli import options
from sddroot.core import limits
from sddroot.sparsifier.sparsify import SAMPLERS

ROOT = Path(__file__).parents[2]

ALL_HELP = """
import sys
from sddroot.cli import main

def show(command, words):
    main([*words, "--help"], standalone_mode=False)
    for name, child in getattr(command, "commands", {}).items():
        show(child, [*words, name])

show(main, [])
sys.exit(", ".join({"numpy", "scipy", "numba", "matplotlib"} & set(sys.modules)) or 0)
"""


def test_help_imports_nothing_heavy():
    done = subprocess.run([sys.executable, "-c", ALL_HELP], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Usage:") == 13


def test_a_plain_draw_does_not_wait_for_scipys_optimizers():
    code = (
        "import gc, sys; from sddroot.cli import main; usual = gc.get_threshold()\n"
        "main(['sample', 'grid2d:8', '--quiet'], standalone_mode=False)\n"
        "print({'scipy.optimize', 'scipy.spatial'} & set(sys.modules), gc.get_threshold() == usual)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set() True"


def test_version(run):
    assert sr.__version__ in run("--version").stdout


def test_copied_choices_are_the_librarys():
    homes = {
        sr.markov: "ROOT_METHODS GENERATOR_METHODS",
        sr.io: "GRAPH_FORMATS GRAPH_ORDERS DUPLICATE_RULES SHORT_ROW_RULES NOT_RATED_RULES ORIENTATIONS NOISE_KINDS",
        limits: "MAX_DEGREE",
    }
    for home, names in homes.items():
        for name in names.split():
            assert getattr(options, name) == getattr(home, name)
    assert (tuple(REFINEMENTS), SAMPLERS) == (options.REFINEMENTS, options.SAMPLERS)


def test_every_keyword_of_a_reader_is_a_flag():
    readers = [getattr(sr.io, name) for name in sr.io.__all__ if name.startswith("read_")]
    parameters = [p for reader in readers for p in inspect.signature(reader).parameters.values()]
    assert {p.name for p in parameters if p.kind is p.KEYWORD_ONLY} == set(options.READER_FLAGS)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_shows_only_on_a_terminal(run):
    import termios

    assert run("sample path:8").stderr == ""
    ours, theirs = os.openpty()
    try:
        termios.tcsetwinsize(theirs, (24, 80))
        os.set_blocking(ours, False)
        command = [sys.executable, "-m", "sddroot", "sample", "path:8"]
        subprocess.run(command, stderr=theirs, stdout=subprocess.DEVNULL, check=True)
        assert b"drawing" in os.read(ours, 65536)
    finally:
        os.close(ours)
        os.close(theirs)


def test_the_manual_runs(run):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/cli.md").read_text(encoding="utf-8"), re.DOTALL)
    lines = re.findall(r"^sddroot (.*)", "".join(blocks), re.MULTILINE)
    assert len(lines) > 15
    for line in lines:
        run(line)
        assert all(Path(name).stat().st_size for name in re.findall(r" (?:-o|--plot) (\S+)", line))


def test_the_demo(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples/demo.py"))["main"](tmp_path / "output", side=128)
    assert re.findall(r"(\d+)x\d+ Factor .* by (\w+)", capsys.readouterr().out) == [
        ("16384", "newton"),
        ("260", "newton"),
    ]
    assert (tmp_path / "output/fields.png").read_bytes().startswith(b"\x89PNG")
