"""The code in the README, the docs and examples/ runs, and links lead somewhere."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_links_exist(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text("utf-8"), {"__name__": "page"}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, page.name, "exec"), namespace)
    for target in re.findall(r"\]\((?!http)([^)#]+)[^)]*\)", text):
        assert (page.parent / target).exists(), target
    if page.parent.name == "tutorials":
        shown = set(re.findall(r"images/([\w-]+\.png)", text))
        assert shown and shown == {picture.name for picture in tmp_path.glob("*.png")}


def test_the_map_of_the_paper_names_code_and_tests_that_exist():
    named = re.findall(r"\[`(\w+)`\]\(\.\./([\w/]+\.py)\)", (ROOT / "docs" / "newton.md").read_text("utf-8"))
    assert len(named) > 20
    for name, path in named:
        assert re.search(rf"(def|class) {name}\b", (ROOT / path).read_text("utf-8")), (name, path)


@pytest.mark.parametrize("name", ["network", "long_jumps"])
def test_an_example_draws_its_picture(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def test_the_rating_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "rating_eighths.py"), run_name="__main__")
    assert "BB borrower defaults" in capsys.readouterr().out


@pytest.mark.parametrize(
    "name",
    [
        "peers",
        "newton",
        "sparsifier",
        "roots",
        "markov",
        "fields",
        "meshes",
        "posteriors",
        pytest.param("readers", marks=pytest.mark.slow),
        "kriging",
        "kernels",
        "costs",
        pytest.param("paper", marks=pytest.mark.slow),
    ],
)
@pytest.mark.sweep
def test_a_benchmark_runs_on_toy_sizes(name):
    if name == "peers":
        for peer in ("sksparse", "apxchol", "approx_chol"):
            pytest.importorskip(peer, reason="needs the benchmark extra")
    script = ROOT / "examples" / "benchmarks" / f"{name}.py"
    done = subprocess.run(
        [sys.executable, script, "--small"], capture_output=True, encoding="utf-8", timeout=400
    )
    assert done.returncode == 0 and "| --- |" in done.stdout, done.stderr
