"""``sddroot solve``."""

import os
from typing import Any

import click

from sddroot.chains.methods import preconditioner_names
from sddroot.cli import main_input, options
from sddroot.cli.job import Job, job
from sddroot.core.errors import InputError


@click.command(short_help="Solve M x = b, and check the residual.")
@options.source
@click.argument("rhs")
@click.option("--rtol", type=options.NUMBER, default=1e-8, help="The largest relative residual to accept.")
@click.option(
    "--preconditioner",
    default="auto",
    metavar=f"[{'|'.join(preconditioner_names())}|FILE]",
    help="A method, or a saved factor of the inverse.",
)
@options.positions
@job("The solutions, one a column: {table}.")
@options.reading("ids")
@options.one_file
def solve(
    job: Job,
    source: str,
    rhs: str,
    rtol: float,
    preconditioner: str,
    grid: tuple[int, ...] | None,
    coordinates: str | None,
) -> None:
    """Solve M x = b for the matrix M in INPUT and each column b of the file RHS."""
    import sddroot as sr
    from sddroot.core.threads import owning_the_process

    saved = None if preconditioner in preconditioner_names() else preconditioner
    job.prepare(
        "table",
        input=(source, "matrix"),
        rhs=(rhs, "vectors"),
        coordinates=(coordinates, "vectors"),
        preconditioner=(saved, "factor"),
    )
    found = main_input.read_input(job, "matrix")
    b = job.files.read("rhs", found.n, found.labels)
    layout = main_input.layout(job, found, grid, coordinates)
    chosen = preconditioner if saved is None else _crude_inverse(saved, job.threads)
    with owning_the_process():
        solver = sr.Solver(found.matrix, rtol=rtol, preconditioner=chosen, **job.settings)
        x = solver.solve(b)
    job.summary.add(
        systems=x.size // found.n,
        method=f"conjugate gradients, preconditioned by {saved or solver.method}",
        iterations=solver.iterations,
        residual=solver.residual,
        rtol=rtol,
    )
    if job.output is not None:
        sr.io.write_table(job.output, found.columns("x", x))
    else:
        job.summary.note(["The solution was not kept. Pass -o FILE to write it."])
    job.draw(lambda plots: plots.fields(x.T, name="solution", **layout))


def _crude_inverse(path: str, threads: int | None) -> Any:
    import sddroot as sr

    if not os.path.exists(path):
        raise InputError(
            f"--preconditioner {path} is not a file.",
            f"Pass a saved factor, or one of {', '.join(preconditioner_names())}.",
        )
    factor = sr.load(path, threads=threads)
    if factor.power != -1:
        raise InputError(f"{path} factors M^{factor.power:g}, not the inverse.", "Save it with --q -1.")
    return factor.aspreconditioner(refined=False)
