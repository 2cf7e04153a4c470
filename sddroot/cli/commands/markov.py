"""``sddroot markov root`` and ``generator``, for small chains."""

from typing import Any

import click

from sddroot.cli import main_input, options
from sddroot.cli.commands.walk import walk
from sddroot.cli.job import Job, job
from sddroot.cli.summary import aligned
from sddroot.core.errors import InputError

_OUTPUT = (
    "The matrix with its labels: .csv, .tsv, .xlsx, .json, .mtx, .npz or .mat. By default it is printed."
)


@click.group(commands=[walk])
def markov() -> None:
    """Markov chains over a fraction of their time step.

    INPUT is a table of probabilities, percentages or counts. A gallery name gives the lazy walk on that graph.
    """


@markov.command(short_help="A transition matrix of which q steps make one of P.")
@options.source
@click.option("--q", type=options.COUNT, required=True, help="Steps in a period: 12 turns years into months.")
@click.option(
    "--method",
    type=click.Choice(options.ROOT_METHODS),
    default="optimize",
    help="Minimise the error, project the principal root, or insist on it.",
)
@click.option("--keep-stationary", is_flag=True, help="Keep the stationary distributions of P.")
@click.option(
    "--keep-reachability/--no-keep-reachability", default=True, help="Forbid moves that P can never make."
)
@job(_OUTPUT, random=False)
@options.reading(*options.TRANSITION_FLAGS)
def root(job: Job, source: str, q: int, method: str, keep_stationary: bool, keep_reachability: bool) -> None:
    """Find a transition matrix X whose matrix power X^q is the chain P in INPUT, or as near it as possible."""
    import sddroot as sr

    found = _small_chain(job, source, f"1/{q}")
    result = sr.markov.root(
        found, q, method=method, keep_stationary=keep_stationary, keep_reachability=keep_reachability
    )
    job.summary.add(q=q)
    _report(job, result, f"X^{q} - P")
    job.summary.note([f"X^{q} is the matrix power ({q} steps of X), not the entrywise power."])
    _deliver(job, found, result.matrix, f"Transitions over 1/{q} of a period")


@markov.command(short_help="Continuous-time rates, and transitions over any horizon.")
@options.source
@click.option(
    "--method",
    type=click.Choice(options.GENERATOR_METHODS),
    default="nearest",
    help="How to repair the negative rates of log P.",
)
@click.option(
    "--horizon", type=options.NUMBER, metavar="T", help="Give exp(T Q), for T periods, in place of Q."
)
@job(_OUTPUT, random=False)
@options.reading(*options.TRANSITION_FLAGS)
def generator(job: Job, source: str, method: str, horizon: float | None) -> None:
    """Find rates Q whose exponential is the chain P in INPUT, or near it."""
    import sddroot as sr

    found = _small_chain(job, source, "T" if horizon is None else f"{horizon:g}")
    result = sr.markov.generator(found, method=method)
    job.summary.add(result="the rates Q" if horizon is None else "exp(horizon * Q)", horizon=horizon)
    _report(job, result, "exp(Q) - P")
    if horizon is None:
        _deliver(job, found, result.matrix, "Rates for one period")
    else:
        _deliver(job, found, result.transition(horizon), f"Transitions over {horizon:.4g} periods")


def _small_chain(job: Job, source: str, horizon: str) -> main_input.Input:
    from sddroot.markov.checks import MAX_DENSE_STATES

    job.prepare("matrix", input=(source, "transitions"))
    found = main_input.read_input(job, "transitions")
    if found.n > MAX_DENSE_STATES:
        raise InputError(
            f"the chain has {found.n:,} states. Its root or generator is dense, and takes at most "
            f"{MAX_DENSE_STATES}. To apply the power without forming it, use sddroot markov walk {source} "
            f"--horizon {horizon} with --start STATE or --distribution FILE. With --gamma, that command gives "
            "the sparse fractional walk, which is another matrix than the root."
        )
    return found


def _report(job: Job, result: Any, residual: str) -> None:
    job.summary.add(
        method=result.method,
        exact=result.exact,
        error_of=residual,
        largest_error=result.max_error,
        frobenius_error=result.error,
    )
    job.summary.note(result.notes)


def _deliver(job: Job, found: main_input.Input, matrix: Any, title: str) -> None:
    from sddroot import io

    names = found.ids(range(found.n))
    job.summary.data |= {"labels": found.labels, "matrix": matrix}
    if job.output is not None:
        io.write_matrix(job.output, matrix, found.labels)
    else:
        rows = [[name, *map(_cell, row)] for name, row in zip(names, matrix, strict=True)]
        job.summary.result = aligned([["", *names], *rows])
    job.draw(lambda plots: plots.heat_map(matrix, found.labels, title=title))


def _cell(value: float) -> str:
    """Six decimals, but never a zero for a move that can happen."""
    return "0" if not value else f"{value:.6f}" if abs(value) >= 1e-5 else f"{value:.2e}"
