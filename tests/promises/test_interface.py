"""Programs keep working."""

import json
from pathlib import Path

import sddroot as sr
from tests.promises.interface import interface

RELEASES = [json.loads(path.read_text("utf-8")) for path in Path(__file__).parent.glob("released*.json")]


def lost():
    now, gone = interface(), {}
    for name, facts in (item for release in RELEASES for item in release.items()):
        if name not in now:
            gone[name] = "all"
        elif missing := set(facts) - set(now[name]):
            gone[name] = gone.get(name, set()) | missing
    return gone


def test_no_released_name_argument_or_flag_has_gone():
    assert len(RELEASES) >= 3 and not lost()


def test_a_loss_is_seen(monkeypatch):
    monkeypatch.setattr(sr.gallery.laplacian, "__code__", (lambda matrix: None).__code__)
    monkeypatch.delattr(sr.gallery, "is_name")
    monkeypatch.setattr("sddroot.cli.main.params", [])
    assert lost() == {
        "sddroot.gallery.laplacian": {"0:graph", "needs graph"},
        "sddroot.gallery.is_name": "all",
        "$ sddroot": {"--version takes 0"},
    }
