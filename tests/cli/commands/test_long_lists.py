"""``sddroot info`` on long lists."""

import gzip
from pathlib import Path

import pytest

from sddroot import io


@pytest.fixture
def only_graphs(monkeypatch):
    for name in ("read_matrix", "read_transitions"):
        monkeypatch.setattr(io, name, lambda *_, **__: pytest.fail("a slower reader was tried first"))


def test_a_long_edge_list_goes_straight_to_its_reader(run, only_graphs):
    Path("a.csv").write_text("node_1,node_2\n" + "".join(f"{k},{k + 1}\n" for k in range(1000)))
    found = run.json("info a.csv")
    assert (found["kind"], found["edges"]) == ("graph", 1000)


def test_a_social_network(run, only_graphs, data):
    Path("a.csv").write_bytes(gzip.decompress((data / "graphs" / "deezer_hu_edges.csv.gz").read_bytes()))
    found = run.json("info a.csv")
    assert (found["n"], found["edges"]) == (47_538, 222_887)


def test_a_long_list_of_moves_is_still_a_chain(run):
    lines = (f"s{k},s{(k + 1) % 1000},0.75\ns{k},s{(k - 1) % 1000},0.25\n" for k in range(1000))
    Path("a.csv").write_text("from,to,p\n" + "".join(lines))
    found = run.json("info a.csv")
    assert (found["kind"], found["nonzeros"]) == ("transitions", 2000)
