"""``sddroot krige``."""

import click

from sddroot.cli import main_input, options
from sddroot.cli.job import Job, job
from sddroot.cli.options import NUMBER
from sddroot.core.errors import InputError


@click.command(short_help="Map the mean and standard deviation of a field from values at points.")
@click.argument("domain")
@click.argument("points")
@click.option(
    "--range", "reach", type=NUMBER, help="Where the correlation has fallen to 0.14. By default fitted."
)
@click.option("--variance", type=NUMBER, help="The variance of the field. By default fitted.")
@click.option("--noise-variance", type=NUMBER, help="Of values whose table has none. By default fitted.")
@click.option(
    "--smoothness", type=NUMBER, help="Matérn's nu. By default 1 in 2-D, 0.5 in 3-D and 1.5 in 1-D."
)
@click.option(
    "--bounds",
    type=options.Several(NUMBER),
    metavar="X0,X1,Y0,Y1",
    help="The ends of a grid on each axis. By default those of the points.",
)
@options.tol
@options.method
@job("The map, as a table of coordinates, mean and sd: {table}.")
@options.reading(*options.POINT_FLAGS)
def krige(
    job: Job, domain: str, points: str, reach: float | None, variance: float | None, noise_variance: float | None,
    smoothness: float | None, bounds: tuple[float, ...] | None, tol: float, method: str,
) -> None:  # fmt: skip
    """Map a Matérn field with an unknown mean, from the table of coordinates and values in POINTS.

    DOMAIN is a mesh file, or the size of a grid such as 120x80: 120 nodes along x, and 80 along y.
    """
    from sddroot.gaussian.fitting import Map, fit_matern

    shape = main_input.grid_shape(domain)
    job.prepare("table", mesh=(None if shape else domain, "mesh"), points=(points, "points"))
    if shape:
        if bounds is not None and len(bounds) != 2 * len(shape):
            raise InputError(
                f"--bounds has {len(bounds)} numbers. Give {2 * len(shape)}: both ends of each axis in turn."
            )
        table = job.files.read("points", len(shape))
        region = Map.of_grid(shape, bounds, table.coordinates)
    else:
        options.refuse(["bounds"], "on a mesh")
        region = Map.of_mesh(job.files.read("mesh"))
        table = job.files.read("points", region.places.shape[1])
    mesh, shown = region.mesh, region.shown
    if table.noise_variance is not None:
        options.refuse(["noise_variance"], f"where {points} gives the noise itself")
    noise = noise_variance if table.noise_variance is None else table.noise_variance
    smoothness = 2 - mesh.dimension / 2 if smoothness is None else smoothness
    given = {"range": reach, "variance": variance, "noise_variance": noise}
    settings = job.settings | {"smoothness": smoothness, "tol": tol, "method": method}
    fit = fit_matern(mesh, mesh.projector(table.coordinates), table.values, given, **settings)
    field, (level,), (spread,) = fit.posterior.with_trend(1), *fit.posterior.coefficients
    variances = field.variances(rng=job.seed, progress=job.progress)

    job.summary.add(domain=domain, n=len(shown), observations=len(table.values), smoothness=smoothness)
    job.summary.add_columns(table)
    job.summary.add(**{name: value for name, value in fit.parameters.items() if isinstance(value, float)})
    job.summary.add(
        overall_mean=level, its_standard_error=spread, log_evidence=float(fit.posterior.log_evidence)
    )
    job.summary.add(method=field.factor.method, error=field.error, tol=tol)
    job.summary.add(largest_sd_standard_error=variances.deviation_errors[shown].max())
    job.summary.note([*fit.notes, *field.notes])
    mean, deviation = field.mean[shown], variances.deviations[shown]
    columns = {"mean": mean, "sd": deviation, "sd_standard_error": variances.deviation_errors[shown]}
    job.table(dict(zip("xyz", region.places.T, strict=False)) | columns)
    job.draw(lambda plots: plots.moments(mean, deviation, **region.layout))
