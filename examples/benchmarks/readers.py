"""Every reader, and the guess of a file's kind, at a usual size and at ten times that, in rows and in columns.

A reader that is linear in its file has ratios near 10, or lower where a fixed cost shows.
"""

import json
import os
import tempfile
from collections.abc import Callable, Iterable
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from click.testing import CliRunner
from harness import SMALL, isolated, peak_gb, publish

import sddroot as sr
from sddroot.cli import main

TOY = 20


def text(name: str, heading: str, lines: Iterable[str]) -> str:
    Path(name).write_text("\n".join([heading, *lines, ""]), encoding="utf-8")
    return name


def edges(n: int) -> str:
    pairs = np.sort(np.random.default_rng(0).integers(0, n // 5, (n, 2)), axis=1)
    return text("edges.csv", "node_1,node_2", (f"{u},{v}" for u, v in pairs.tolist()))


def ring(n: int) -> str:
    lines = (f"s{i},s{(i + step) % (n // 2)},{p}" for i in range(n // 2) for step, p in [(0, 0.7), (1, 0.3)])
    return text("ring.csv", "from,to,p", lines)


def ring_as_json(n: int) -> str:
    moves = {f"s{i}": {f"s{i}": 0.7, f"s{(i + 1) % (n // 2)}": 0.3} for i in range(n // 2)}
    return text("ring.json", json.dumps(moves), [])


def groups(n: int) -> str:
    return text("ages.csv", "age,from,to,p", (f"{age},alive,dead,{1 / (age + 2):.8f}" for age in range(n)))


def square(n: int) -> str:
    side = round(n**0.5)
    names = [f"s{k}" for k in range(side)]
    counts = np.random.default_rng(0).integers(1, 999, (side, side)).astype(str)
    return text("square.csv", ",".join(["", *names]), map(",".join, np.c_[names, counts]))


def records(heading: str, rows: int, further: int) -> str:
    """The first columns count the rows, and all others hold fractions."""
    names = heading.split(",")
    ids = sum(name in ("id", "from", "to") for name in names)
    numbers = np.random.default_rng(0).random((rows, len(names) - ids + further)).round(4).astype(str)
    lines = (",".join([str(k)] * ids + list(row)) for k, row in enumerate(numbers))
    return text("records.csv", ",".join(names + [f"c{k}" for k in range(further)]), lines)


def neighbours(n: int) -> str:
    return text("ring.gal", str(n), (f"{i} 2\n{(i - 1) % n} {(i + 1) % n}" for i in range(n)))


def matrix(name: str) -> Callable[[int], str]:
    def write(n: int) -> str:
        sr.io.write_matrix(name, sr.gallery.sddm(sr.gallery.path(n)))
        return name

    return write


def workbook(rows: int, further: int) -> str:
    names = ["x", "y", "value", *(f"c{k}" for k in range(further))]
    columns = np.random.default_rng(0).random((len(names), rows))
    sr.io.write_table("points.xlsx", dict(zip(names, columns, strict=True)))
    return "points.xlsx"


def mesh(name: str, **options: Any) -> Callable[[int], str]:
    def write(n: int) -> str:
        box = sr.Mesh.box([0, 0], [1, 1], [round(n**0.5)] * 2)
        meshio.write_points_cells(
            name, np.c_[box.vertices, np.zeros(box.n)], [("triangle", box.cells)], **options
        )
        return name

    return write


def info(name: str, n: int) -> None:
    CliRunner().invoke(main, ["info", name], catch_exceptions=False)


def reader(kind: str) -> Callable[[str, int], Any]:
    return lambda name, n: getattr(sr.io, f"read_{kind}")(name)


def refusal(kind: str) -> Callable[[str, int], Any]:
    def read(name: str, n: int) -> None:
        with suppress(sr.InputError):
            reader(kind)(name, n)

    return read


#: The usual size, the function that writes a file of some size, and the one that reads it.
CASES: dict[str, tuple[int, Callable[[int], str], Callable[[str, int], Any]]] = {
    "`info`, lines of edges": (220_000, edges, info),
    "`info`, lines of moves": (20_000, ring, info),
    "`info`, cells of a square table": (40_000, square, info),
    "`info`, columns beside edges": (1_000, lambda n: records("from,to,weight", 10, n), info),
    "`read_graph`, lines of edges": (220_000, edges, reader("graph")),
    "`read_graph`, regions of GAL": (20_000, neighbours, reader("graph")),
    "`read_matrix`, rows of Matrix Market": (50_000, matrix("m.mtx"), reader("matrix")),
    "`read_matrix`, rows of .mat": (100_000, matrix("m.mat"), reader("matrix")),
    "`read_matrix`, rows of .npz": (100_000, matrix("m.npz"), reader("matrix")),
    "`read_matrix`, cells of a square table": (40_000, square, reader("matrix")),
    "`read_matrix`, refusing lines of edges": (20_000, edges, refusal("matrix")),
    "`read_transitions`, lines of moves": (20_000, ring, reader("transitions")),
    "`read_transitions`, moves in JSON": (20_000, ring_as_json, reader("transitions")),
    "`read_transitions`, columns beside moves": (
        1_000,
        lambda n: records("from,to,p", 10, n),
        lambda name, n: sr.io.read_transitions(name, short_rows="rescale"),
    ),
    "`read_transitions`, refusing lines of edges": (20_000, edges, refusal("transitions")),
    "`read_transition_groups`, groups": (100, groups, reader("transition_groups")),
    "`read_points`, rows": (10_000, lambda n: records("x,y,value", n, 0), reader("points")),
    "`read_points`, columns": (1_000, lambda n: records("x,y,value", 10, n), reader("points")),
    "`read_points`, rows of .xlsx": (3_000, lambda n: workbook(n, 0), reader("points")),
    "`read_points`, columns of .xlsx": (1_000, lambda n: workbook(10, n), reader("points")),
    "`read_vectors`, rows": (10_000, lambda n: records("id,b", n, 0), sr.io.read_vectors),
    "`read_vectors`, columns": (
        1_000,
        lambda n: records("id,b", 10, n),
        lambda name, n: sr.io.read_vectors(name, 10),
    ),
    "`read_observations`, rows": (10_000, lambda n: records("id,value,sd", n, 0), sr.io.read_observations),
    "`read_observations`, columns": (1_000, lambda n: records("id,value,sd", 10, n), sr.io.read_observations),
    "`read_pairs`, rows": (10_000, lambda n: records("from,to", n, 0), sr.io.read_pairs),
    "`read_pairs`, columns": (1_000, lambda n: records("from,to", 10, n), sr.io.read_pairs),
    "`read_mesh`, vertices of OBJ": (10_000, mesh("m.obj"), reader("mesh")),
    "`read_mesh`, vertices of Gmsh": (
        10_000,
        mesh("m.msh", file_format="gmsh", binary=False),
        reader("mesh"),
    ),
}


def processor_seconds() -> float:
    """Of this process, and of the children in which other libraries' parsers have run."""
    return sum(os.times()[:4])


def costs(case: str, n: int, toy: Path, file: Path) -> tuple[float, float]:
    """Seconds, and the megabytes by which the peak of this process rises."""
    read = CASES[case][2]
    read(str(toy), TOY)  # so that no time includes imports or compiling
    start, before = processor_seconds(), peak_gb()
    read(str(file), n)
    seconds = max(processor_seconds() - start, 0.01)  # the clock ticks in hundredths
    return seconds, 1e3 * (peak_gb() - before)


def written(case: str, n: int, folder: str) -> Path:
    place = Path(folder, str(n))
    place.mkdir()
    with chdir(place):
        return place / CASES[case][1](n)


def compare(case: str) -> list[Any]:
    n = 2 * TOY if SMALL else CASES[case][0]
    with tempfile.TemporaryDirectory() as folder:
        toy = written(case, TOY, folder)
        seconds, megabytes = isolated(costs, case, n, toy, written(case, n, folder))
        longer, larger = isolated(costs, case, 10 * n, toy, written(case, 10 * n, folder))
    return [case, n, seconds, longer, longer / seconds, round(megabytes), round(larger)]


if __name__ == "__main__":
    header = ["reader, and what grows", "n", "CPU s", "at 10 n", "ratio", "MB", "at 10 n"]
    publish("readers", header, map(compare, CASES))
