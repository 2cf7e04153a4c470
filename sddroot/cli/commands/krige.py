"""``sddroot krige``."""

from dataclasses import dataclass
from typing import Any

import click

from sddroot.cli import main_input, options
from sddroot.cli.job import Job, job
from sddroot.cli.options import NUMBER
from sddroot.core.errors import InputError

LOG_NOTE = (
    "The field was fitted to the natural logarithms, so the parameters, the evidence and the cross-validation's scores "
    "are theirs, as are log_mean and log_sd. The mean, sd, median and draws are those of exp(surface), in the unit of "
    "the values and without the noise."
)


@dataclass(frozen=True)
class Targets:
    """Where the results are wanted."""

    places: Any
    covariates: Any
    #: A mesh or the axes of a grid, or None for listed places.
    domain: Any = None


def _anisotropy(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    return text if text in (None, "fit") else options.Several(NUMBER).convert(text, parameter, context)


@click.command(short_help="Map a field from values at points, and draw from it.")
@click.argument("domain")
@click.argument("points")
@click.option("-n", "--draws", type=options.COUNT, help="Add so many conditional draws to the map.")
@click.option("--at", metavar="FILE", help="Predict at the places in this table, and not on DOMAIN.")
@click.option("--cross-validate", is_flag=True, help="Predict each point from the others, and score that.")
@click.option(
    "--range", "reach", type=NUMBER, help="Where the correlation has fallen to 0.14. By default fitted."
)
@click.option("--variance", type=NUMBER, help="The variance of the field. By default fitted.")
@click.option("--noise-variance", type=NUMBER, help="Of values whose table has none. By default fitted.")
@click.option(
    "--smoothness", type=NUMBER, help="Matérn's nu. By default 1 in 2-D, 0.5 in 3-D and 1.5 in 1-D."
)
@click.option(
    "--anisotropy",
    callback=_anisotropy,
    metavar="A,B[,ANGLE]|fit",
    help="A factor on the range for each axis, and in 2-D the degrees by which they turn anticlockwise.",
)
@click.option("--log", is_flag=True, help="Fit the logarithms of positive values, and transform back.")
@click.option(
    "--bounds",
    type=options.Several(NUMBER),
    metavar="X0,X1,Y0,Y1",
    help="The ends of a grid on each axis. By default those of the points.",
)
@options.tol
@options.method
@job("The mean, sd and draws: {map}. With --at, only a table.")
@options.reading(*options.POINT_FLAGS, "covariates")
@options.one_file
def krige(
    job: Job, domain: str, points: str, draws: int | None, at: str | None, cross_validate: bool, log: bool,
    bounds: tuple[float, ...] | None, tol: float, method: str, **model: Any,
) -> None:  # fmt: skip
    """Map a Matérn field with an unknown mean, from the table of coordinates and values in POINTS.

    DOMAIN is a mesh file, or the size of a grid such as 120x80: 120 nodes along x, and 80 along y.
    The range and the variances that you leave out are fitted by restricted likelihood.
    """
    from sddroot.fitting import grids, lognormal, scores

    table, mesh, targets = _read(job, domain, points, at, bounds)
    if at is None:
        job.check_map(targets.domain, (6 if log else 3) + (draws or 0), geographic=table.geographic)
    values, noise = table.values, table.noise_variance
    if log:
        values, noise = lognormal.logarithms(values, noise)
        job.summary.note([LOG_NOTE])
    fit = _fit(job, table, values, noise, mesh, **model)
    job.summary.add(domain=domain, at=at, draws=draws, tol=tol)
    if cross_validate:
        found = scores.scores(values, fit.cross_validate(progress=job.progress), fit.noise_variance)
        job.summary.add(**{f"cross_validation_{name}": score for name, score in found.items()})
    if at is not None or (mesh is None and (method == "auto" or table.geographic)):
        arrays = _by_formula(job, fit, targets, draws)
    elif mesh is None:
        around, nodes = grids.mesh_around(targets.domain, table.coordinates)
        vertices = Targets(around.vertices, _covariates_at(around.vertices, table), around)
        on_vertices = _on_mesh(job, fit, vertices, draws, tol, method)
        arrays = {name: values[..., nodes] for name, values in on_vertices.items()}
    else:
        arrays = _on_mesh(job, fit, targets, draws, tol, method)
    _write(job, targets, lognormal.transformed_back(arrays) if log else arrays, table.geographic)


def _read(
    job: Job, domain: str, points: str, at: str | None, bounds: tuple[float, ...] | None
) -> tuple[Any, Any, Targets]:
    """The table of points, the mesh if there is one, and the targets."""
    from sddroot.fitting.grids import grid_axes, grid_nodes

    shape = main_input.grid_shape(domain)
    roles = {"mesh": (None if shape else domain, "mesh"), "points": (points, "points"), "at": (at, "places")}
    job.prepare("table" if at else "map", **roles)
    if at or not shape:
        options.refuse(["bounds"], "with --at" if at else "on a mesh")
    elif bounds is not None and len(bounds) != 2 * len(shape):
        raise InputError(
            f"--bounds has {len(bounds)} numbers.", f"Give {2 * len(shape)}: both ends of each axis in turn."
        )
    mesh: Any = None if shape else job.files.read("mesh")
    table = job.files.read("points", len(shape) if shape else mesh.vertices.shape[1])
    job.summary.add_columns(table)
    if table.noise_variance is not None:
        options.refuse(["noise_variance"], f"where {points} gives the noise itself")
    if at:
        listed = job.files.read("at", table)
        job.summary.add_columns(listed, "at_")
        job.summary.note([f"With --at, {domain} gives only the dimension."])
        return table, mesh, Targets(listed.coordinates, listed.covariates)
    if shape:
        axes = grid_axes(shape, bounds, table.coordinates, table.geographic)
        nodes = grid_nodes(axes)
        return table, None, Targets(nodes, _covariates_at(nodes, table), axes)
    return table, mesh, Targets(mesh.vertices, _covariates_at(mesh.vertices, table), mesh)


def _covariates_at(nodes: Any, table: Any) -> Any:
    """A node has only its coordinates. A longitude will not do, since it jumps where a grid's does not."""
    axes, names = table.columns.coordinates, table.columns.covariates
    if unknown := [name for name in names if name not in axes[table.geographic :]]:
        raise InputError(
            f"the covariate {unknown[0]} is not known at the nodes of a grid or a mesh.",
            "List the places with their covariates in a table, and pass it with --at.",
        )
    return nodes[:, [axes.index(name) for name in names]] if names else None


def _fit(
    job: Job, table: Any, values: Any, noise: Any, mesh: Any, *, reach: float | None, variance: float | None,
    noise_variance: float | None, smoothness: float | None, anisotropy: Any,
) -> Any:  # fmt: skip
    from sddroot.fitting.fit import fit_matern

    dimension = mesh.dimension if mesh else table.coordinates.shape[1]
    fit = fit_matern(
        table.coordinates, values, smoothness=2 - dimension / 2 if smoothness is None else smoothness,
        covariates=table.covariates, anisotropy=anisotropy, geographic=table.geographic, range=reach,
        variance=variance, noise_variance=noise_variance if noise is None else noise, threads=job.threads,
        progress=job.progress,
    )  # fmt: skip
    job.summary.add(
        observations=len(values), smoothness=fit.smoothness, range=fit.range, variance=fit.variance
    )
    job.summary.add(noise_variance=fit.noise_variance if noise is None else None, anisotropy=fit.anisotropy)
    means, errors = fit.coefficients
    count = len(table.columns.covariates)
    if len(means) > count:
        job.summary.add(overall_mean=means[0], its_standard_error=errors[0])
    if count:
        job.summary.add(coefficients=means[-count:], their_standard_errors=errors[-count:])
    job.summary.add(log_evidence=float(fit.log_evidence))
    job.summary.note(["The points are on the sphere, and the range is in kilometres."] * table.geographic)
    job.summary.note(fit.notes)
    return fit


def _moments(mean: Any, variances: Any) -> dict[str, Any]:
    return {"mean": mean, "sd": variances.deviations, "sd_standard_error": variances.deviation_errors}


def _by_formula(job: Job, fit: Any, targets: Targets, draws: int | None) -> dict[str, Any]:
    unused = [options.spelled(name) for name in ("tol", "method") if options.is_given(name)]
    job.summary.note(
        f"{flag} had no effect: this map comes from the Matérn formula, with no factor." for flag in unused
    )
    job.summary.add(method=fit.method, error=fit.error)
    predicted = fit.predict(targets.places, targets.covariates, progress=job.progress)
    arrays = _moments(predicted.mean, predicted)
    if draws:
        simulation = fit.simulation(targets.places, targets.covariates, job.progress)
        arrays["draw"] = simulation.sample(draws, job.seed, job.progress)
        job.summary.add(draws_sd_error=simulation.error)
    return arrays


def _on_mesh(
    job: Job, fit: Any, targets: Targets, draws: int | None, tol: float, method: str
) -> dict[str, Any]:
    settings = {"rng": job.seed, "progress": job.progress}
    field = fit.field(targets.domain, targets.covariates, tol=tol, method=method, **settings)
    job.summary.add(method=field.factor.method, error=field.error)
    job.summary.note(field.notes)
    arrays = _moments(field.mean, field.variances(**settings))
    return arrays | ({"draw": field.sample(draws, **settings)} if draws else {})


def _write(job: Job, targets: Targets, arrays: dict[str, Any], geographic: bool) -> None:
    from sddroot.fitting.grids import plot_layout
    from sddroot.io.spatial.support import unstacked

    job.summary.add(n=len(targets.places), largest_sd_standard_error=arrays["sd_standard_error"].max())
    if targets.domain is None:
        job.table(dict(zip("xyz", targets.places.T, strict=False)) | dict(unstacked(arrays)))
    else:
        job.map(arrays, targets.domain, geographic=geographic)
    job.draw(
        lambda plots: plots.moments(
            arrays["mean"], arrays["sd"], **plot_layout(targets.domain, targets.places)
        )
    )
