"""``sddroot sample``."""

import contextlib
from collections.abc import Iterator
from typing import Any

import click

from sddroot.cli import main_input, options
from sddroot.cli.field_flags import FieldFlags, field_flags
from sddroot.cli.job import Job, job

# As in `GaussianField.variances`: a standard deviation from this many draws is within about 4%.
MOMENT_DRAWS = 256


@click.command(short_help="Draw Gaussian random fields.")
@options.source
@click.option("-n", "--draws", type=options.COUNT, default=1, help="How many fields to draw.")
@click.option(
    "--moments",
    is_flag=True,
    help="Give the mean and standard deviation in place of draws; with -n, from that many.",
)
@field_flags
@click.option("--scheduler", metavar="ADDRESS", help="Draw on this Dask cluster; the draws are the same.")
@options.positions
@job("The draws, one a row: .npy, .csv or .tsv. With --moments a table, also as .xlsx, .json or .npz.")
@options.reading(*options.GRAPH_FLAGS, "ids", "noise")
@options.one_file
def sample(
    job: Job,
    source: str,
    draws: int,
    moments: bool,
    scheduler: str | None,
    grid: tuple[int, ...] | None,
    coordinates: str | None,
    **described: Any,
) -> None:
    """Draw from the Gaussian field whose precision matrix M is in INPUT.

    INPUT may also be a saved factor, with --car or --icar a graph, or with --matern the sides of a grid. Draws go
    to the output as they are made, so memory does not grow with their number.
    """
    model = FieldFlags(**described)
    kind = model.kind_of(source)
    if moments:
        options.refuse(["scheduler"], "with --moments")
        draws = draws if options.is_given("draws") else MOMENT_DRAWS
    job.prepare(
        "table" if moments else "draws",
        input=(source, kind),
        potential=(model.potential, "vectors"),
        mean=(model.mean, "vectors"),
        observations=(model.observations, "observations"),
        coordinates=(coordinates, "vectors"),
    )
    found = main_input.read_input(job, kind)
    layout = main_input.layout(job, found, grid, coordinates)
    with contextlib.ExitStack() as stack:
        if scheduler is not None:
            from sddroot.cli import cluster

            client = stack.enter_context(cluster.connect(scheduler))
        field = model.field(job, found, kind, draws)
        if moments:
            _moments(job, found, field, draws, layout)
        elif scheduler is None:
            _draws(job, found, field.batches(draws, rng=job.seed, progress=job.progress), draws, layout)
        else:
            job.summary.add(scheduler=scheduler)
            _draws(job, found, cluster.batches(client, field, draws, job), draws, layout)


def _draws(job: Job, found: main_input.Input, batches: Any, size: int, layout: dict[str, Any]) -> None:
    from sddroot import io

    shown: list[Any] = []

    def noting_the_first() -> Iterator[Any]:
        for batch in batches:
            if job.plot is not None:
                from sddroot.plots.maps import MAX_PANELS

                shown.extend(draw.copy() for draw in batch[: MAX_PANELS - len(shown)])
            yield batch

    with contextlib.closing(batches):
        if job.output is not None:
            io.write_draws(job.output, noting_the_first(), size, found.n, found.labels)
        else:
            for _ in noting_the_first():
                pass
            job.summary.note(["The draws were not kept. Pass -o FILE to write them."])
    job.summary.add(draws=size)
    job.draw(lambda plots: plots.fields(shown, **layout))


def _moments(job: Job, found: main_input.Input, field: Any, draws: int, layout: dict[str, Any]) -> None:
    exact = False if options.is_given("draws") else None
    variances = field.variances(rng=job.seed, draws=draws, exact=exact, progress=job.progress)
    deviation, uncertainty = variances.deviations, variances.deviation_errors
    job.summary.add(largest_sd_standard_error=uncertainty.max())
    columns = {"mean": field.mean, "sd": deviation, "sd_standard_error": uncertainty}
    job.table({"id": found.ids(range(found.n))} | columns)
    job.draw(lambda plots: plots.moments(field.mean, deviation, **layout))
