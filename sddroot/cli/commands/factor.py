"""``sddroot factor``."""

from typing import Any

import click

from sddroot.cli import main_input, options
from sddroot.cli.job import Job, job


@click.command(short_help="Factor a root of a matrix, and save the factor.")
@options.source
@click.option("--q", type=options.NUMBER, default=-1, help="A non-zero integer; -1 factors the inverse.")
@options.tol
@options.method
@options.lump
@click.option("--draws", type=options.COUNT, default=100, help="How many vectors the factor is to serve.")
@click.option(
    "--refinement",
    type=click.Choice(options.REFINEMENTS),
    default="chebyshev",
    help="The series that takes the crude chain to --tol, for q = 1 or -1.",
)
@click.option("--density", type=float, help="Edges a vertex in a Newton or Maclaurin level; inf keeps all.")
@job("Save the factor here, for sample, solve and info.")
@options.reading()
def factor(
    job: Job,
    source: str,
    q: Any,
    tol: float,
    method: str,
    lump: bool,
    draws: int,
    refinement: str,
    density: float | None,
) -> None:
    """Find C with C C' near M^(1/q) for the matrix M in INPUT, and list its levels."""
    import sddroot as sr
    from sddroot.core.threads import owning_the_process

    if abs(q) != 1:
        options.refuse(["refinement"], "unless --q is 1 or -1")
    job.prepare(None, input=(source, "matrix"))
    found = main_input.read_input(job, "matrix")
    with owning_the_process():
        result = sr.root_factor(
            found.matrix, q, tol=tol, method=method, draws=draws, refinement=refinement, density=density,
            lump=lump, **job.settings,
        )  # fmt: skip
    job.summary.add(q=int(q))
    job.summary.add_factor(result, table=True)
    job.summary.add(tol=tol)
    if job.output is not None:
        result.save(job.output)
        if found.labels:
            job.summary.note(["A saved factor keeps the order of the rows, but not their ids."])
    job.draw(lambda plots: plots.contraction({result.method: result.levels}))
