"""The flags of ``sddroot sample`` that describe a field, and the field that they give."""

import os
from dataclasses import dataclass
from typing import Any

import click

from sddroot.cli import main_input, options
from sddroot.cli.job import Job
from sddroot.cli.options import NUMBER
from sddroot.core.errors import InputError

field_flags = options.together(
    options.tol,
    options.method_or("spectral"),
    options.lump,
    click.option("--power", type=NUMBER, default=1.0, help="The covariance is M to minus this power."),
    click.option("--potential", metavar="FILE", help="A vector h: the mean is the covariance times h."),
    click.option("--mean", metavar="FILE", help="The mean itself."),
    click.option("--observations", metavar="FILE", help="Condition on a table of id, value and perhaps sd."),
    click.option("--noise-variance", type=NUMBER, help="Of observations whose table has none. By default 0."),
    click.option("--car", type=NUMBER, metavar="RHO", help="INPUT is a graph A, and M = tau (D - RHO A)."),
    click.option("--icar", is_flag=True, help="INPUT is a graph, and the field the intrinsic one."),
    click.option("--tau", type=NUMBER, default=1.0, help="The precision's factor, for --car and --icar."),
    click.option(
        "--scale", is_flag=True, help="Scale --icar to a geometric-mean variance of 1, as INLA does."
    ),
    click.option(
        "--matern",
        type=NUMBER,
        metavar="RANGE",
        help="A Matérn field on INPUT, a mesh or a grid like 120x80.",
    ),
    click.option("--smoothness", type=NUMBER, default=1.0, help="Matérn's nu, for --matern."),
    click.option("--variance", type=NUMBER, default=1.0, help="The variance of the field, for --matern."),
    click.option("--periodic", is_flag=True, help="Join the opposite sides of the grid, for --matern."),
)


@dataclass(frozen=True)
class FieldFlags:
    """The values of `field_flags`."""

    tol: float
    method: str
    lump: bool
    power: float
    potential: str | None
    mean: str | None
    observations: str | None
    noise_variance: float | None
    car: float | None
    icar: bool
    tau: float
    scale: bool
    matern: float | None
    smoothness: float
    variance: float
    periodic: bool

    def kind_of(self, source: str) -> str:
        """What the input is, once the flags are known to fit it and each other."""
        options.at_most_one("car", "icar", "matern")
        options.at_most_one("potential", "mean")
        if self.observations is None:
            options.refuse(["noise_variance"], "without --observations")
        if not self.icar:
            options.refuse(["scale"], "without --icar")
        if self.matern is not None:
            options.refuse(["power", "tau"], "with --matern")
            if main_input.grid_shape(source) is not None:
                return "grid"
            if not os.path.exists(source):
                raise InputError(
                    f"there is no file {source}.",
                    "--matern needs a mesh file, or the sides of a grid such as 120x80.",
                )
            options.refuse(["periodic", "grid"], "on a mesh")
            return "mesh"
        options.refuse(["smoothness", "variance", "periodic"], "without --matern")
        if self.method == "spectral":
            raise InputError(
                "--method spectral is for a Matérn field on a grid.", "Pass --matern, or another method."
            )
        if self.icar or self.car is not None:
            options.refuse(["power"], "with --car or --icar")
            return "graph"
        options.refuse(["tau"], "without --car or --icar")
        if main_input.is_factor(source):
            options.refuse(["tol", "method", "lump", "power"], "on a saved factor")
            if self.observations is not None:
                raise InputError(
                    "--observations needs the precision matrix.", "Pass that in place of the factor."
                )
            return "factor"
        return "matrix"

    def field(self, job: Job, found: main_input.Input, kind: str, draws: int) -> Any:
        """Read the other files, build the field for this many draws, and describe it."""
        from sddroot.core.threads import owning_the_process

        roles = [role for role in ("potential", "mean") if getattr(self, role) is not None]
        location = {role: _vector(job, found, role) for role in roles}
        observed = None if self.observations is None else self._observed(job, found)
        with owning_the_process():
            field = self._prior(job, found, kind, draws, location)
            if kind not in ("graph", "grid", "mesh"):
                job.summary.add(**{"prior_" * bool(observed) + "covariance": f"M^{-field.power:g}"})
            if observed is not None:
                indices, values, noise = observed
                field = field.condition(indices, values, noise_variance=noise, progress=job.progress)
                job.summary.add(observations=len(indices))
        job.summary.add_factor(field.factor)
        job.summary.add(error=field.error, tol=None if kind == "factor" else self.tol)
        job.summary.note(field.notes)
        return field

    def _prior(
        self, job: Job, found: main_input.Input, kind: str, draws: int, location: dict[str, Any]
    ) -> Any:
        import sddroot as sr

        if kind == "factor":
            if self.potential is not None:
                job.summary.note(["The mean comes from the saved factor, and is only as accurate as that."])
            return sr.GaussianField.from_factor(found.matrix, threads=job.threads, **location)
        settings = location | job.settings
        settings |= {"tol": self.tol, "method": self.method, "lump": self.lump}
        # The count steers the set-up. A named method does without it, so that draw i is the same for every -n.
        settings |= {"draws": draws} if self.method == "auto" else {}
        if self.matern is not None:
            settings |= {"smoothness": self.smoothness, "variance": self.variance, "periodic": self.periodic}
            return sr.matern(found.mesh or found.shape, range=self.matern, **settings)
        settings["labels"] = found.labels
        if self.icar:
            return sr.icar(found.matrix, tau=self.tau, scale=self.scale, **settings)
        if self.car is not None:
            return sr.car(found.matrix, self.car, tau=self.tau, **settings)
        return sr.GaussianField(found.matrix, power=self.power, **settings)

    def _observed(self, job: Job, found: main_input.Input) -> tuple[Any, Any, Any]:
        table = job.files.read("observations", found.n, found.labels)
        if table.noise_variance is not None:
            options.refuse(["noise_variance"], f"where {self.observations} gives the noise itself")
            return table.indices, table.values, table.noise_variance
        if self.noise_variance is None:
            job.summary.note(["The observations are taken as exact. For noisy ones, pass --noise-variance."])
        return table.indices, table.values, self.noise_variance or 0.0


def _vector(job: Job, found: main_input.Input, role: str) -> Any:
    values = job.files.read(role, found.n, found.labels)
    if values.ndim > 1:
        raise InputError(f"{job.files.path(role)} holds {values.shape[1]} vectors.", f"Give --{role} one.")
    return values
