"""``sddroot compare``."""

from dataclasses import replace
from typing import Any

import click

from sddroot.chains.methods import variants
from sddroot.cli import main_input, options
from sddroot.cli.files import in_gallery
from sddroot.cli.job import Job, job
from sddroot.cli.options import COUNT, NUMBER, Several
from sddroot.cli.terms import shell_terms


@click.command(short_help="Compare the methods on a matrix, or over a gallery sweep.")
@options.source
@click.option("--sizes", type=Several(COUNT), help="First arguments of a gallery name, such as 16,32,64.")
@click.option("--conditions", type=Several(NUMBER), help="Condition numbers for a gallery name: 1e2,1e4.")
@click.option("--q", type=Several(click.INT), default="-1", help="Roots, such as -1,-2,8.")
@click.option("--tol", type=Several(NUMBER), default="1e-6", help="Tolerances, such as 0.3,1e-3.")
@click.option(
    "--methods",
    "--method",
    type=Several(click.Choice(variants())),
    help=f"Some of {', '.join(variants())}. By default all that apply, except auto.",
)
@click.option("--seeds", type=COUNT, default=3, help="Runs of each case.")
@click.option("--draws", type=COUNT, default=16, help="Vectors that each factor is applied to.")
@job("The table: {table}.")
@options.reading()
def compare(job: Job, source: str, **sweep: Any) -> None:
    """Factor INPUT by each method, and report levels, nonzeros, times, memory and measured error.

    Lists are written with commas, and every combination runs. --plot draws the contraction by level, the error
    against the work, and the cost against the condition number.
    """
    from sddroot import comparison
    from sddroot.core.threads import owning_the_process

    job.prepare("table", input=(source, "matrix"))
    if in_gallery(source):
        problem = source
        job.summary.add(input=source)
    else:
        options.refuse(["sizes", "conditions"], "on a file, only on a gallery name")
        problem = main_input.read_input(job, "matrix").matrix
    with owning_the_process():
        result = comparison.compare(problem, **sweep, **job.settings)
    rows = [replace(row, failure=shell_terms().text(row.failure)) for row in result.rows]
    result = replace(result, rows=tuple(rows))
    job.summary.add(seeds=result.seeds, draws=result.draws)
    job.summary.data["rows"] = result.records()
    if job.output is not None:
        result.save(job.output)
    if job.output is None or not job.quiet:
        job.summary.result = str(result)
    job.draw(lambda plots: plots.comparison(result))
