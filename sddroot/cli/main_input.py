"""A command's main input, from a file or from the gallery."""

import math
import os
import re
from dataclasses import dataclass
from typing import Any

from sddroot.cli import options
from sddroot.cli.files import in_gallery
from sddroot.cli.job import Job
from sddroot.core.errors import InputError


@dataclass(frozen=True)
class Input:
    """A matrix or a factor, with its ids and what a picture of it needs. A grid or a mesh has no matrix."""

    matrix: Any
    labels: list[str] | None = None
    shape: tuple[int, ...] | None = None
    coordinates: Any = None
    mesh: Any = None

    @property
    def n(self) -> int:
        if self.mesh is not None:
            return int(self.mesh.n)
        return math.prod(self.shape or ()) if self.matrix is None else int(self.matrix.shape[0])

    def ids(self, rows: Any) -> list[str]:
        """The user's names for these rows."""
        return [self.labels[row] if self.labels else str(row) for row in rows]

    def columns(self, name: str, values: Any) -> dict[str, Any]:
        """One or several vectors as the columns of a table, after the ids if there are any."""
        vectors = values.reshape(self.n, -1).T
        names = [name] if len(vectors) == 1 else [f"{name}{k + 1}" for k in range(len(vectors))]
        return ({"id": self.labels} if self.labels else {}) | dict(zip(names, vectors, strict=True))


def is_factor(path: str) -> bool:
    from sddroot.chains.storage import is_factor_file

    return is_factor_file(path)


def grid_shape(text: str) -> tuple[int, ...] | None:
    """The sides of a grid that is written as 120x80. A file of that name comes first."""
    if re.fullmatch(r"\d+(x\d+){0,2}", text) and not os.path.exists(text):
        return tuple(map(int, text.split("x")))
    return None


def read_input(job: Job, kind: str) -> Input:
    """The input as a "matrix", a "graph", "transitions", a "grid", a "mesh" or a saved "factor"."""
    from sddroot import gallery
    from sddroot.chains import factor

    path = job.files.path("input")
    if kind == "factor":
        found = Input(factor.load(path, threads=job.threads))
    elif kind == "grid":
        found = Input(None, shape=grid_shape(path))
    elif kind == "mesh":
        mesh = job.files.read("input")
        found = Input(None, coordinates=mesh.vertices, mesh=mesh)
    elif in_gallery(path):
        problem = gallery.from_name(path)
        if kind != "matrix" and "slack" in path:
            raise InputError(f"slack has no effect where {path} is read as {kind}.", "Leave it out.")
        matrix = problem.matrix if kind == "matrix" else problem.graph
        if kind == "transitions":
            matrix = as_transitions(job, matrix)
        found = Input(matrix, None, problem.shape, problem.coordinates)
    elif is_factor(path):
        raise InputError(
            f"{path} is a saved factor, which only sample and info take.", f"Pass the {kind} file."
        )
    elif ":" in path and not os.path.exists(path) and not os.path.dirname(path):
        raise InputError(f"{path} is neither a file nor in the gallery: {', '.join(gallery.GRAPHS)}.")
    else:
        file = job.files.read("input")
        found = Input(file.matrix, file.labels, None, file.coordinates)
    job.summary.add(input=path, n=found.n)
    return found


def as_transitions(job: Job, graph: Any) -> Any:
    """The transition matrix that a graph stands for."""
    from sddroot.markov.sparse import lazy

    job.summary.note(["P is the lazy walk on the graph: it stays put with probability 1/2."])
    return lazy.lazy_walk(graph)


def layout(job: Job, found: Input, grid: tuple[int, ...] | None, coordinates: str | None) -> dict[str, Any]:
    """Where a plot or a spatial output puts the vertices, as keywords of `plots.fields`."""
    options.at_most_one("grid", "coordinates")
    if job.plot is None:
        options.refuse(["coordinates"] if job.is_spatial else ["grid", "coordinates"], "without --plot")
    if grid is not None:
        if len(grid) > 3 or math.prod(grid) != found.n:
            raise InputError(
                f"--grid has {len(grid)} sides and {math.prod(grid):,} cells.",
                f"Give one to three sides whose product is {found.n:,}.",
            )
        return {"shape": grid}
    if coordinates is not None:
        points = job.files.read("coordinates", found.n, found.labels).reshape(found.n, -1)
        if points.shape[1] > 3:
            raise InputError(f"{coordinates} has {points.shape[1]} columns of numbers.", "Give one to three.")
        return {"coordinates": points}
    if job.plot is not None and found.shape is None and found.coordinates is None:
        job.summary.note(["The plot is by row number. For a map, pass --grid or --coordinates."])
    return {"shape": found.shape, "coordinates": found.coordinates}
