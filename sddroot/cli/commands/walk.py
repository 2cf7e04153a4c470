"""``sddroot markov walk``, for large sparse chains."""

from dataclasses import replace

import click

from sddroot.cli import main_input, options
from sddroot.cli.job import Job, job
from sddroot.core.errors import InputError


@click.command(short_help="Fractional walks and powers of a large sparse chain.")
@options.source
@click.option("--gamma", type=options.NUMBER, help="The fractional walk I - (I - P)^gamma, with long jumps.")
@click.option("--horizon", type=options.NUMBER, metavar="T", help="The power P^T, such as 1/8.")
@click.option("--start", multiple=True, metavar="STATE", help="Move on from this state; may be repeated.")
@click.option("--distribution", metavar="FILE", help="Move these distributions on, one a column.")
@click.option("--values", metavar="FILE", help="Take the expectation of these values after the move.")
@click.option("--eps", type=options.NUMBER, default=0.5, help="The error to accept in a sparse matrix.")
@click.option("--tol", type=options.NUMBER, default=1e-6, help="The error to accept in vectors.")
@click.option(
    "--method",
    type=click.Choice(options.POWER_METHODS),
    default="auto",
    help="How to apply the result to vectors; series, dense and deflated are for --horizon.",
)
@options.lump
@click.option("--graph", is_flag=True, help="INPUT is a graph, and P the lazy walk on it.")
@options.positions
@job("The sparse matrix ({matrix}), or the table of vectors ({table}).")
@options.reading(*options.TRANSITION_FLAGS, *options.GRAPH_FLAGS, "directed", "ids")
@options.one_file
def walk(
    job: Job,
    source: str,
    gamma: float | None,
    horizon: float | None,
    start: tuple[str, ...],
    distribution: str | None,
    values: str | None,
    eps: float,
    tol: float,
    method: str,
    lump: bool,
    graph: bool,
    grid: tuple[int, ...] | None,
    coordinates: str | None,
) -> None:
    """Take the fractional walk (--gamma) or a power (--horizon) of the chain P in INPUT.

    With --start, --distribution or --values it is applied to vectors, and never formed. --gamma alone gives
    an explicit sparse transition matrix. The fractional walk is not a root of P.
    """
    import sddroot as sr
    from sddroot.core.threads import owning_the_process
    from sddroot.markov.sparse.lazy import point_masses

    applied = bool(start) or distribution is not None or values is not None
    _check_flags(gamma, horizon, applied)
    graph = graph or options.is_given("directed")
    kind = "graph" if graph else "transitions"
    job.prepare(
        "table" if applied else "matrix",
        input=(source, kind),
        distribution=(distribution, "vectors"),
        values=(values, "vectors"),
        coordinates=(coordinates, "vectors"),
    )
    found = main_input.read_input(job, kind)
    if graph:
        found = replace(found, matrix=main_input.as_transitions(job, found.matrix))
    job.summary.add(gamma=gamma, horizon=horizon)
    if gamma is not None:
        job.summary.note(["This is the fractional walk I - (I - P)^gamma, not a root or a power of P."])
        if not applied:
            _explicit(job, found, gamma, eps)
            return
    layout = main_input.layout(job, found, grid, coordinates)
    role = "distribution" if values is None else "values"
    if start:
        vectors = point_masses(found.n, sr.io.find_vertices(start, found.n, found.labels))
    else:
        vectors = job.files.read(role, found.n, found.labels)
    with owning_the_process():
        if gamma is not None:
            operator = sr.markov.fractional_walk(
                found, gamma, tol=tol, method=method, lump=lump, **job.settings
            )
        elif horizon is not None:
            operator = sr.markov.power(found, horizon, tol=tol, method=method, lump=lump, **job.settings)
    moved = (operator.T if values is None else operator) @ vectors
    name = "probability" if values is None else "expectation"
    job.summary.add(method=operator.method, why=operator.reason or None, error=operator.error, tol=tol)
    job.table({"id": found.ids(range(found.n))} | found.columns(name, moved))
    job.draw(lambda plots: plots.fields(moved.T, name=name, logarithmic=bool(start), floor=tol, **layout))


def _check_flags(gamma: float | None, horizon: float | None, applied: bool) -> None:
    options.at_most_one("gamma", "horizon")
    options.at_most_one("start", "distribution", "values")
    vectors = "--start, --distribution or --values"
    if gamma is None and horizon is None:
        raise InputError(
            "no operator is named.", "Pass --gamma for the fractional walk, or --horizon for a power of P."
        )
    if horizon is not None and not applied:
        raise InputError(
            f"a power of P is dense, so --horizon needs {vectors}.",
            "For the whole matrix of a small chain, use sddroot markov root.",
        )
    if options.is_given("directed") and not applied:
        raise InputError(
            "the fractional walk on a directed graph is not made as a matrix.", f"Pass {vectors}."
        )
    if applied:
        options.refuse(["eps"], f"with {vectors}, whose accuracy is --tol")
    else:
        options.refuse(["tol", "method", "lump", "grid", "coordinates"], f"without {vectors}")


def _explicit(job: Job, found: main_input.Input, gamma: float, eps: float) -> None:
    import sddroot as sr

    result = sr.markov.sparse_fractional_walk(found, gamma, eps=eps, **job.settings)
    job.summary.add(method="sparsifier", nonzeros=result.matrix.nnz, error=result.error, eps=eps)
    if job.output is not None:
        sr.io.write_matrix(job.output, result.matrix, found.labels)
    else:
        job.summary.note(["The matrix was not kept. Pass -o FILE to write it."])
    title = f"Fractional walk, gamma = {gamma:.4g}"
    job.draw(lambda plots: plots.heat_map(result.matrix, found.labels, title=title))
