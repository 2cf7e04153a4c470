"""The code in the README, the docs, the docstrings and examples/ runs, and links lead somewhere."""

import doctest
import importlib
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_DOCTESTS = [
    path for path in sorted((ROOT / "sddroot").rglob("*.py")) if ">>>" in path.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_links_exist(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {"__name__": "page"}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, page.name, "exec"), namespace)
    for target in re.findall(r"\]\((?!http)([^)#]+)[^)]*\)", text):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("path", WITH_DOCTESTS, ids=lambda path: path.stem)
def test_docstring_examples(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)))
    assert result.attempted and not result.failed


@pytest.mark.parametrize("name", ["network", "long_jumps"])
def test_an_example_draws_its_picture(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def test_the_rating_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "rating_eighths.py"), run_name="__main__")
    assert "BB borrower defaults" in capsys.readouterr().out


@pytest.mark.parametrize(
    "name", ["peers", "newton", "sparsifier", "roots", "markov", "fields", "meshes", "kernels", "timings"]
)
def test_a_benchmark_runs_on_toy_sizes(name):
    if name == "peers":
        for peer in ("sksparse", "apxchol", "approx_chol"):
            pytest.importorskip(peer, reason="needs the benchmark extra")
    script = ROOT / "examples" / "benchmarks" / f"{name}.py"
    done = subprocess.run(
        [sys.executable, script, "--small"], capture_output=True, encoding="utf-8", timeout=400
    )
    assert done.returncode == 0 and "| --- |" in done.stdout, done.stderr
