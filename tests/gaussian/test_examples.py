"""The examples, the benchmark and the manual run."""

import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["disease_mapping", "image_gaps", "field_3d", "matern_fields"])
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "out"), "--small"])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert (tmp_path / "out" / f"{name}.png").stat().st_size > 10_000


def test_benchmark(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["fields", "--small"])
    runpy.run_path(str(ROOT / "examples/benchmarks/fields.py"), run_name="__main__")
    assert "| first `logpdf`" in capsys.readouterr().out


def test_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/fields.md").read_text("utf-8"), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})
