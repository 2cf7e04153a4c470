"""Programs keep working."""

import json
from pathlib import Path

import sddroot as sr
from tests.promises.interface import interface

RELEASED = json.loads((Path(__file__).parent / "released.json").read_text("utf-8"))


def lost():
    now = interface()
    gone = {name: set(facts) - set(now[name]) if name in now else "all" for name, facts in RELEASED.items()}
    return {name: facts for name, facts in gone.items() if facts}


def test_no_released_name_argument_or_flag_has_gone():
    assert not lost()


def test_a_loss_is_seen(monkeypatch):
    monkeypatch.setattr(sr.gallery.laplacian, "__code__", (lambda matrix: None).__code__)
    monkeypatch.delattr(sr.gallery, "is_name")
    monkeypatch.setattr("sddroot.cli.main.params", [])
    assert lost() == {
        "sddroot.gallery.laplacian": {"0:graph", "needs graph"},
        "sddroot.gallery.is_name": "all",
        "$ sddroot": {"--version takes 0"},
    }
