"""``sddroot markov root`` and ``generator``, for small chains."""

import os
import warnings
from collections import defaultdict
from collections.abc import Callable
from itertools import cycle, repeat
from typing import Any

import click

from sddroot.cli import main_input, options
from sddroot.cli.commands.walk import walk
from sddroot.cli.job import Job, job
from sddroot.cli.summary import aligned
from sddroot.cli.terms import shell_terms
from sddroot.core.errors import InputError, SddrootError

_OUTPUT = "The matrix: {matrix}. All but .npy keep its labels. By default it is printed."
_ranges_option = click.option(
    "--ranges", metavar="FILE", help="Write how low and how high the data allow each entry to be."
)


@click.group(commands=[walk])
def markov() -> None:
    """Markov chains over a fraction of their time step.

    INPUT is a table of probabilities, percentages or counts. A gallery name gives the lazy walk on that graph.
    """


def _rules(command: Any) -> Any:
    return options.together(
        click.option("--keep-stationary", is_flag=True, help="Keep the stationary distributions of P."),
        click.option("--keep-balance", is_flag=True, help="Keep a reversible chain reversible."),
        click.option(
            "--keep-reachability/--no-keep-reachability",
            default=True,
            help="Forbid moves that P can never make.",
        ),
        click.option(
            "--keep-absorption", is_flag=True, help="Keep each chance of absorption over a period exactly."
        ),
        click.option("--monotone", is_flag=True, help="Let the chance of absorption not fall down the rows."),
        click.option(
            "--allowed", metavar="FILE", help="A matrix that is 0 for each move that may not happen."
        ),
        click.option("--weights", metavar="relative|FILE", help="Weigh the error by 1/P, or by a matrix."),
    )(command)


@markov.command(short_help="A transition matrix of which q steps make one of P.")
@options.source
@click.option(
    "--q",
    type=options.NUMBER,
    required=True,
    help="Steps in a period: 12 turns years into months, 5/2 five into two.",
)
@click.option(
    "--method",
    type=click.Choice(options.ROOT_METHODS),
    default="optimize",
    help="Minimise the error, project the principal root, or insist on it.",
)
@_rules
@_ranges_option
@job(_OUTPUT, random=False)
@options.reading(*options.TRANSITION_FLAGS)
@options.one_file
def root(job: Job, source: str, q: float, method: str, ranges: str | None, **rules: Any) -> None:
    """Find a transition matrix X whose matrix power X^q is the chain P in INPUT, or as near it as possible.

    If a further column, such as age, gives several matrices, all are converted.
    """
    import sddroot as sr

    q = int(q) if q == int(q) else q
    chains = _chains(job, source, rules, ranges)
    results = _each(
        chains,
        f"{source} --horizon {1 / q:.10g}",
        lambda chain: sr.markov.root(chain, q, method=method, **rules),
    )
    job.summary.add(q=q)
    _report(job, results, f"X^{q:.8g} - P")
    job.summary.note([f"X^{q:.8g} is the matrix power ({q:.8g} steps of X), not the entrywise power."])
    bounds = None if ranges is None else _ranges(chains, results, "probability")
    job.summary.add(
        least_certain="; ".join(f"{name}: " * bool(name) + root.certainty for name, root in results.items())
    )
    _deliver(
        job, chains, [result.matrix for result in results.values()], f"Transitions over 1/{q:.8g} of a period"
    )
    if ranges is not None and bounds is not None:
        sr.io.write_table(ranges, bounds)


@markov.command(short_help="Continuous-time rates, and transitions over any horizon.")
@options.source
@click.option(
    "--method",
    type=click.Choice(options.GENERATOR_METHODS),
    default="nearest",
    help="Repair the negative rates of log P, minimise the error, or maximise the likelihood of counts.",
)
@click.option(
    "--horizon", type=options.NUMBER, metavar="T", help="Give exp(T Q), for T periods, in place of Q."
)
@_rules
@_ranges_option
@job(_OUTPUT, random=False)
@options.reading(*options.TRANSITION_FLAGS)
@options.one_file
def generator(
    job: Job, source: str, method: str, horizon: float | None, ranges: str | None, **rules: Any
) -> None:
    """Find rates Q whose exponential is the chain P in INPUT, or near it.

    --ranges is of the rates, with --horizon too.
    """
    import sddroot as sr

    chains = _chains(job, source, rules, ranges)
    results = _each(
        chains,
        f"{source} --horizon {horizon or 'T'}",
        lambda chain: sr.markov.generator(chain, method=method, **rules),
    )
    job.summary.add(result="the rates Q" if horizon is None else "exp(horizon * Q)", horizon=horizon)
    _report(job, results, "exp(Q) - P")
    bounds = None if ranges is None else _ranges(chains, results, "rate")
    matrices = [
        result.matrix if horizon is None else result.transition(horizon) for result in results.values()
    ]
    _deliver(
        job,
        chains,
        matrices,
        "Rates for one period" if horizon is None else f"Transitions over {horizon:.4g} periods",
    )
    if ranges is not None and bounds is not None:
        sr.io.write_table(ranges, bounds)


def _chains(job: Job, source: str, rules: dict[str, Any], ranges: str | None = None) -> dict[str, Any]:
    """The matrices of the input by their groups. The files that the `rules` name are replaced by their content."""
    from sddroot import io

    files = {
        role: (rules[role], "matrix")
        for role in ("allowed", "weights")
        if rules[role] not in (None, "relative")
    }
    job.prepare("matrix", {"--ranges": ranges}, input=(source, "transitions"), **files)
    if ranges is not None:
        io.check_output(ranges, "table")
    rules |= {role: job.files.read(role) for role in files}
    if not os.path.exists(source) or main_input.is_factor(source):
        return {"": main_input.read_input(job, "transitions")}
    chains = job.files.read("input", reader=io.read_transition_groups)
    last = [*chains.values()][-1]
    job.summary.add(input=source, n=last.matrix.shape[0], groups=list(chains) if len(chains) > 1 else None)
    job.summary.note(last.notes)
    if len(chains) > 1 and job.output is not None:
        io.check_output(job.output, "table")
    return chains


def _each(chains: dict[str, Any], walk: str, convert: Callable[[Any], Any]) -> dict[str, Any]:
    """Errors and warnings say which group they are of. `walk` is the same job for ``markov walk``."""
    results = {}
    terms = shell_terms()
    terms.commands["markov.power"] = f"sddroot markov walk {walk} with --start STATE or --distribution FILE"
    for name, chain in chains.items():
        prefix = f"{chain.grouping} {name}: " if len(chains) > 1 else ""
        try:
            with warnings.catch_warnings(record=True) as caught:
                results[name] = convert(chain)
        except SddrootError as error:
            error.restated(prefix + error.cause, *error.remedies)
            raise
        for warning in caught:
            warnings.warn(prefix + terms.warning(warning.message), warning.category, stacklevel=1)
    return results


def _report(job: Job, results: dict[str, Any], residual: str) -> None:
    """Of several matrices, the worst."""
    job.summary.add(
        method=next(iter(results.values())).method,
        exact=all(result.exact for result in results.values()),
        error_of=residual,
        largest_error=max(result.max_error for result in results.values()),
        frobenius_error=max(result.error for result in results.values()),
    )
    for name, result in results.items():
        job.summary.note(f"{name}: " + note if len(results) > 1 else note for note in result.notes)


def _names(chain: Any) -> list[str]:
    return chain.labels or [str(state) for state in range(chain.matrix.shape[0])]


def _ranges(chains: dict[str, Any], results: dict[str, Any], entry: str) -> dict[str, Any]:
    """One move a line."""
    columns = defaultdict[str, list[Any]](list)
    for (name, chain), result in zip(chains.items(), results.values(), strict=True):
        names = _names(chain)
        if len(chains) > 1:
            columns[chain.grouping] += [name] * len(names) ** 2
        columns["from"] += [state for state in names for _ in names]
        columns["to"] += names * len(names)
        for heading, values in zip((entry, "low", "high"), (result.matrix, *result.ranges), strict=True):
            columns[heading] += values.ravel().tolist()
    return columns


def _deliver(job: Job, chains: dict[str, Any], matrices: list[Any], title: str) -> None:
    from sddroot import io

    group, first = next(iter(chains.items()))
    names = _names(next(iter(chains.values())))
    keys = [[first.grouping], *([name] for name in chains for _ in names)] if len(chains) > 1 else None
    if any(_names(chain) != names for chain in chains.values()):
        raise InputError(
            "the matrices do not all have the same states in the same order.", "Convert each by --group."
        )
    rows = [row for matrix in matrices for row in matrix]
    if keys:
        job.summary.data |= {"labels": first.labels, "matrices": dict(zip(chains, matrices, strict=True))}
    else:
        job.summary.data |= {"labels": first.labels, "matrix": matrices[0]}
    if job.output is None:
        lines = [
            ["", *names],
            *([name, *map(_cell, row)] for name, row in zip(cycle(names), rows, strict=False)),
        ]
        job.summary.result = aligned(
            [key + line for key, line in zip(keys or repeat([]), lines, strict=False)]
        )
    elif keys:
        columns = {first.grouping: [key[0] for key in keys[1:]], "from": names * len(chains)}
        io.write_table(job.output, columns | dict(zip(names, zip(*rows, strict=True), strict=True)))
    else:
        io.write_matrix(job.output, matrices[0], first.labels)
    title += f", {first.grouping} {group}" if keys else ""
    job.draw(lambda plots: plots.heat_map(matrices[0], first.labels, title=title))


def _cell(value: float) -> str:
    """Six decimals, but never a zero for a move that can happen."""
    return "0" if not value else f"{value:.6f}" if abs(value) >= 1e-5 else f"{value:.2e}"
