"""``sddroot sparsify``."""

from typing import Any

import click

from sddroot.cli import main_input, options
from sddroot.cli.job import Job, job


@click.command(short_help="Sparsify a graph, or its multi-step random walk.")
@options.source
@options.coefficients
@click.option("--steps", type=options.COUNT, help="Walks of exactly this many steps, by repeated squaring.")
@click.option("--eps", type=options.NUMBER, default=0.5, help="The largest measured error to accept.")
@click.option(
    "--sampler",
    type=click.Choice(options.SAMPLERS),
    default="resistance",
    help="How the first edge of a walk is drawn.",
)
@click.option("--sddm", is_flag=True, help="INPUT and the output are SDDM matrices, not graphs.")
@job("The sparse graph: {graph}. With --sddm: {matrix}.")
@options.reading(*options.GRAPH_FLAGS)
def sparsify(
    job: Job,
    source: str,
    alpha: tuple[float, ...] | None,
    window: int | None,
    steps: int | None,
    eps: float,
    sampler: str,
    sddm: bool,
) -> None:
    """Find a sparse graph whose Laplacian is within exp(eps) of D - sum_r alpha_r D (D^-1 A)^r.

    INPUT is the graph A. The output keeps its vertex ids.
    """
    import sddroot as sr
    from sddroot.description import edge_ends

    options.at_most_one("alpha", "window", "steps")
    options.at_most_one("steps", "sddm")
    if steps:
        options.refuse(["sampler"], "with --steps")
    kind = "matrix" if sddm else "graph"
    alpha = options.alpha_of(alpha, window)
    job.prepare(kind, input=(source, kind))
    found = main_input.read_input(job, kind)
    if steps:
        result = sr.sparsify_power(found.matrix, steps, eps=eps, **job.settings)
    else:
        function = sr.sparsify_sddm if sddm else sr.sparsify
        result = function(found.matrix, alpha, eps=eps, sampler=sampler, **job.settings)
    job.summary.add(
        input_edges=len(edge_ends(found.matrix)[0]),
        steps=steps,
        alpha=None if steps else alpha,
        method="sampled walks" if result.walks else "multiplied out, and thinned where needed",
        route=result.route,
        walks=result.walks,
        attempts=result.attempts,
        edges=result.edges,
        error=result.error,
        eps=eps,
    )
    if job.output is None:
        job.summary.note(["The result was not kept. Pass -o FILE to write it."])
    elif sddm:
        sr.io.write_matrix(job.output, result.matrix, found.labels)
    else:
        sr.io.write_graph(job.output, result.adjacency, found.labels)
    job.draw(lambda plots: plots.spectrum(result, _exact(found.matrix, alpha, steps, sddm), eps=eps))


def _exact(matrix: Any, alpha: tuple[float, ...], steps: int | None, sddm: bool) -> Any:
    """The operator that the sparsifier stands for."""
    from sddroot.core.inputs import graph_split, symmetric_split
    from sddroot.sparsifier.polynomial import exact_operator

    return exact_operator(symmetric_split(matrix) if sddm else graph_split(matrix), alpha, steps)
