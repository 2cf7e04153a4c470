"""``sddroot info``."""

import os

import click

from sddroot.cli import main_input, options
from sddroot.cli.files import extension, in_gallery
from sddroot.cli.job import Job, job
from sddroot.cli.terms import shell_terms
from sddroot.core.errors import InputError

INPUT_KINDS = ("matrix", "graph", "transitions")
_GRAPH_EXTENSIONS = (".graph", ".adj", ".adjacency", ".gal", ".gwt", ".edges", ".edgelist", ".el")


@click.command(short_help="Describe a matrix, a graph, a transition table or a saved factor.")
@options.source
@click.option(
    "--as", "kind", type=click.Choice(INPUT_KINDS), help="What INPUT is. By default its content decides."
)
@job(None, random=False)
@options.reading(*options.GRAPH_FLAGS, *options.TRANSITION_FLAGS)
def info(job: Job, source: str, kind: str | None) -> None:
    """Describe INPUT as the other commands will read it."""
    from sddroot.description import DESCRIBERS

    kind = kind or _guess(job, source)
    job.prepare(None, input=(source, kind))
    found = main_input.read_input(job, kind)
    job.summary.add(kind=kind, labels=found.labels and found.labels[:13])
    if found.labels:
        job.summary.data["labels"] = found.labels
    if kind == "factor":
        job.summary.add(power=found.matrix.power, columns=found.matrix.shape[1])
        job.summary.add_factor(found.matrix, table=True)
        job.draw(lambda plots: plots.contraction({found.matrix.method: found.matrix.levels}))
        return
    facts, notes = DESCRIBERS[kind](found.matrix, found.ids(range(found.n)))
    job.summary.add(**facts)
    job.summary.note(notes)
    axes = ("from", "to") if kind == "transitions" else ("row", "column")
    job.draw(
        lambda plots: plots.heat_map(found.matrix, found.labels, title=os.path.basename(source), axes=axes)
    )


def _guess(job: Job, source: str) -> str:
    from sddroot import io
    from sddroot.description import kind_by_content
    from sddroot.io.graphs import is_long_list
    from sddroot.io.tables.moves import LONG_NOTE

    flags = job.files.flags
    if main_input.is_factor(source):
        return "factor"
    if in_gallery(source) or not os.path.isfile(source):
        return "matrix"
    if extension(source) in _GRAPH_EXTENSIONS or flags.keys() & options.GRAPH_FLAGS:
        return "graph"
    if flags.keys() & options.TRANSITION_FLAGS:
        return "transitions"
    kinds_by_failure: dict[str, list[str]] = {}
    listed = False
    # The reader of graphs takes a long list many times faster than the others find that it is none of theirs.
    long = "table" not in flags and is_long_list(source, flags.get("encoding"), flags.get("delimiter"))
    for kind in ("graph", "matrix", "transitions") if long else ("matrix", "transitions", "graph"):
        try:
            found = getattr(io, f"read_{kind}")(source, **flags)
        except InputError as error:
            kinds_by_failure.setdefault(shell_terms().error(error), []).append(kind)
        else:
            # A list of moves may as well be one of edges, and then is taken for that.
            if not (listed := LONG_NOTE in found.notes):
                return kind_by_content(found.matrix) if kind == "matrix" else kind
    if listed:
        return "transitions"
    reasons = [f"\n  --as {' or '.join(kinds)}: {failure}" for failure, kinds in kinds_by_failure.items()]
    raise InputError("no reader takes this file." + "".join(reasons))
