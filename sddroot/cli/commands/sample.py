"""``sddroot sample``."""

import contextlib
from collections.abc import Iterator
from typing import Any

import click

from sddroot.cli import main_input, options
from sddroot.cli.field_flags import FieldFlags, field_flags
from sddroot.cli.job import Job, job
from sddroot.core.errors import InputError

# As in `GaussianField.variances`: a standard deviation from this many draws is within about 4%.
MOMENT_DRAWS = 256
_MOMENTS = ("mean", "sd", "sd_standard_error")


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
@job("The draws: {field}. With --moments: {map}.")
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

    INPUT may also be a saved factor, with --car or --icar a graph, or with --matern a mesh file or the sides of
    a grid. Draws go to .npy or text as they are made, one a row, so memory does not grow with their number. NetCDF,
    VTK and GeoTIFF keep the grid or mesh too, and are written from memory.
    """
    model = FieldFlags(**described)
    kind = model.kind_of(source)
    if moments:
        options.refuse(["scheduler"], "with --moments")
        draws = draws if options.is_given("draws") else MOMENT_DRAWS
    job.prepare(
        "map" if moments else "field",
        input=(source, kind),
        potential=(model.potential, "vectors"),
        mean=(model.mean, "vectors"),
        observations=(model.observations, "observations"),
        coordinates=(coordinates, "vectors"),
    )
    found = main_input.read_input(job, kind)
    layout = main_input.layout(job, found, grid, coordinates)
    if job.is_spatial:
        job.check_map(_domain(job, found, layout), len(_MOMENTS) if moments else draws)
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


def _domain(job: Job, found: main_input.Input, layout: dict[str, Any]) -> Any:
    """The mesh, or the axes of the grid: x counts its columns, y its rows, and z its layers."""
    if found.mesh is not None:
        return found.mesh
    if layout.get("shape") is None:
        raise InputError(
            f"{job.output} needs a grid or a mesh, and the input has neither.",
            "Pass --grid ROWSxCOLUMNS, or write .csv.",
        )
    return [range(side) for side in reversed(layout["shape"])]


def _x_first(values: Any, layout: dict[str, Any]) -> Any:
    """A copy of one field, laid out on the axes that `_domain` gives."""
    return values.reshape(layout.get("shape") or -1).T.copy()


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
        if job.is_spatial:
            stack = [_x_first(draw, layout) for batch in noting_the_first() for draw in batch]
            job.map({"draw": stack}, _domain(job, found, layout))
        elif job.output is not None:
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
    columns = dict(zip(_MOMENTS, (field.mean, deviation, uncertainty), strict=True))
    if job.is_spatial or found.mesh is not None:
        job.map(
            {name: _x_first(values, layout) for name, values in columns.items()}, _domain(job, found, layout)
        )
    else:
        job.table({"id": found.ids(range(found.n))} | columns)
    job.draw(lambda plots: plots.moments(field.mean, deviation, **layout))
