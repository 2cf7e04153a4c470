"""The examples of fields run."""

import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["disease_mapping", "image_gaps", "field_3d", "matern_fields", "terrain"])
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "out"), "--small"])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert (tmp_path / "out" / f"{name}.png").stat().st_size > 10_000
