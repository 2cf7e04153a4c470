"""``sddroot resistance``."""

import click

from sddroot.cli import main_input, options
from sddroot.cli.job import Job, job


@click.command(short_help="Effective resistances in a graph, or in its multi-step walk.")
@options.source
@click.option("--pair", nargs=2, multiple=True, metavar="U V", help="Two vertex ids; may be repeated.")
@click.option("--pairs", metavar="FILE", help="A table whose first two columns are vertex ids.")
@options.coefficients
@click.option("--eps", type=options.NUMBER, default=0.3, help="Answers are within a factor exp(eps).")
@job("The table of source, target and resistance: {table}.")
@options.reading(*options.GRAPH_FLAGS)
@options.one_file
def resistance(
    job: Job,
    source: str,
    pair: tuple[tuple[str, str], ...],
    pairs: str | None,
    alpha: tuple[float, ...] | None,
    window: int | None,
    eps: float,
) -> None:
    """Estimate effective resistances in the graph INPUT: of the given pairs, or else of all its edges.

    Vertices are named by the file's own ids, or by row numbers from 0 if it has none. The resistance between
    components is inf.
    """
    import sddroot as sr
    from sddroot.description import edge_ends

    options.at_most_one("pair", "pairs")
    alpha = options.alpha_of(alpha, window)
    job.prepare("table", input=(source, "graph"), pairs=(pairs, "pairs"))
    found = main_input.read_input(job, "graph")
    if pairs is not None:
        heads, tails = job.files.read("pairs", found.n, found.labels)
    elif pair:
        heads, tails = (sr.io.find_vertices(ids, found.n, found.labels) for ids in zip(*pair, strict=True))
    else:
        heads, tails = edge_ends(found.matrix)
    oracle = sr.resistances(found.matrix, alpha, eps=eps, **job.settings)
    values = oracle(heads, tails)
    job.summary.add(
        alpha=alpha,
        pairs=len(values),
        method="a sparsifier, then a random projection",
        dimensions=oracle.points.shape[1],
        error=oracle.error,
        eps=eps,
    )
    job.table({"source": found.ids(heads), "target": found.ids(tails), "resistance": values})
    job.draw(lambda plots: plots.resistances(values))
