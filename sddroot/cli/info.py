"""``sddroot info``."""

import os
from typing import Any

import click

from sddroot.cli import inputs, options
from sddroot.cli.files import extension, in_gallery
from sddroot.cli.job import Job, job
from sddroot.cli.summary import Summary
from sddroot.core.errors import InputError

KINDS = ("matrix", "graph", "transitions")
_GRAPH_EXTENSIONS = (".graph", ".adj", ".adjacency", ".gal", ".gwt", ".edges", ".edgelist", ".el")


@click.command(short_help="Describe a matrix, a graph, a transition table or a saved factor.")
@options.source
@click.option("--as", "kind", type=click.Choice(KINDS), help="What INPUT is. By default its content decides.")
@job(None, random=False)
@options.reading(*options.GRAPH_FLAGS, *options.TRANSITION_FLAGS)
def info(job: Job, source: str, kind: str | None) -> None:
    """Describe INPUT as the other commands will read it."""
    kind = kind or _guess(job, source)
    job.prepare(None, input=(source, kind))
    found = inputs.load(job, kind)
    job.summary.add(kind=kind, labels=found.labels and found.labels[:13])
    if found.labels:
        job.summary.data["labels"] = found.labels
    if kind == "factor":
        job.summary.add(power=found.matrix.power, columns=found.matrix.shape[1])
        job.summary.add_factor(found.matrix, table=True)
        job.draw(lambda plots: plots.contraction({found.matrix.method: found.matrix.levels}))
        return
    {"matrix": _matrix, "graph": _graph, "transitions": _transitions}[kind](job.summary, found)
    axes = ("from", "to") if kind == "transitions" else ("row", "column")
    job.draw(
        lambda plots: plots.heat_map(found.matrix, found.labels, title=os.path.basename(source), axes=axes)
    )


def _guess(job: Job, source: str) -> str:
    from sddroot import io

    flags = job.files.flags
    if inputs.is_factor(source):
        return "factor"
    if in_gallery(source) or not os.path.isfile(source):
        return "matrix"
    if extension(source) in _GRAPH_EXTENSIONS or flags.keys() & options.GRAPH_FLAGS:
        return "graph"
    if flags.keys() & options.TRANSITION_FLAGS:
        return "transitions"
    kinds_by_failure: dict[str, list[str]] = {}
    for kind in ("matrix", "transitions", "graph"):
        try:
            matrix = getattr(io, f"read_{kind}")(source, **flags).matrix
        except InputError as error:
            kinds_by_failure.setdefault(str(error), []).append(kind)
        else:
            return _by_content(matrix) if kind == "matrix" else kind
    reasons = [f"\n  --as {' or '.join(kinds)}: {failure}" for failure, kinds in kinds_by_failure.items()]
    raise InputError("no reader takes this file." + "".join(reasons))


def _by_content(matrix: Any) -> str:
    if matrix.data.min(initial=0.0) < 0:
        return "matrix"
    if abs(matrix - matrix.T).max() > 1e-12 * matrix.max() or abs(matrix.sum(axis=1) - 1).max() < 1e-9:
        return "transitions"
    return "matrix" if matrix.diagonal().all() else "graph"


def _matrix(summary: Summary, found: inputs.Input) -> None:
    from sddroot.core.inputs import symmetric_split, why_not_dominant, why_not_sddm

    split = symmetric_split(found.matrix)
    if not (fault := why_not_sddm(split)):
        structure = "SDDM" if not split.nullity else "Laplacian" if split.floating.all() else "singular SDDM"
    elif not why_not_dominant(split):
        structure = "diagonally dominant, with positive off-diagonal entries"
    else:
        structure = "symmetric, but not diagonally dominant"
        summary.note(["Whether it is positive definite shows only when it is factored."])
    summary.add(
        nonzeros=found.matrix.nnz,
        structure=structure,
        not_sddm=fault,
        components=_components(split),
        nullity=None if fault else split.nullity,
        diagonal_range=_range(split.diagonal),
        row_sum_range=_range(split.slack),
    )


def _graph(summary: Summary, found: inputs.Input) -> None:
    import numpy as np

    from sddroot.core.inputs import graph_split

    split = graph_split(found.matrix)
    neighbours = np.diff(split.indptr)
    summary.add(
        edges=split.edges,
        self_loops=np.count_nonzero(split.loops),
        components=_components(split),
        islands=found.ids(np.flatnonzero(neighbours == 0)) or None,
        degree_range=_range(neighbours),
        weight_range=_range(split.weights),
    )


def _transitions(summary: Summary, found: inputs.Input) -> None:
    import numpy as np
    import scipy.sparse as sp
    from scipy.sparse.csgraph import connected_components

    from sddroot.markov import detailed_balance

    matrix, balance = sp.csr_array(found.matrix), detailed_balance(found)
    absorbing = (np.diff(matrix.indptr) == 1) & (matrix.diagonal() > 0)
    summary.add(
        nonzeros=matrix.nnz,
        communicating_classes=connected_components(matrix, connection="strong")[0],
        absorbing=found.ids(np.flatnonzero(absorbing)) or None,
        reversible=balance.reversible,
        diagonal_range=_range(matrix.diagonal()),
    )
    summary.note(balance.notes)


def _components(split: Any) -> int:
    return len(set(split.traversal.component.tolist()))


def _range(values: Any) -> list[Any] | None:
    return [values.min(), values.max()] if len(values) else None
