"""From points to a map: a grid round them, and a Matérn field with an unknown mean, fitted by maximum likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.progress import running, stage
from sddroot.gaussian.field import GaussianField
from sddroot.gaussian.priors.mesh import Mesh
from sddroot.gaussian.priors.whittle import matern

# The boundary inflates the variance, so a grid is extended by this share of its longest side, in ever wider cells.
MARGIN, WIDENING = 1.0, 1.4


@dataclass(frozen=True, eq=False)
class Map:
    """A mesh, and those of its vertices that are shown."""

    mesh: Mesh
    shown: Array
    #: For a grid, its sides.
    shape: tuple[int, ...] | None = None

    @classmethod
    def of_mesh(cls, mesh: Mesh) -> "Map":
        return cls(mesh, np.arange(mesh.n))

    @classmethod
    def of_grid(cls, shape: tuple[int, ...], bounds: tuple[float, ...] | None, points: Array) -> "Map":
        """A grid between the `bounds`, or else round the points, in a mesh that has a margin."""
        lower, upper = (
            (points.min(axis=0), points.max(axis=0)) if bounds is None else np.reshape(bounds, (-1, 2)).T
        )
        if min(shape) < 2 or not (lower < upper).all():
            raise InputError(
                "a grid needs 2 nodes and some extent on each axis. Give it a size and bounds that do."
            )
        axes, inner = [], []
        for low, high, side in zip(lower, upper, shape, strict=True):
            offsets = np.cumsum((high - low) / (side - 1) * WIDENING ** np.arange(60))
            offsets = offsets[: np.searchsorted(offsets, MARGIN * (upper - lower).max()) + 1]
            axes.append(np.r_[low - offsets[::-1], np.linspace(low, high, side), high + offsets])
            inner.append(len(offsets) + np.arange(side))
        sides = [len(axis) for axis in axes]
        cells = Mesh.box(lower, upper, sides).cells
        vertices = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(shape))
        return cls(Mesh(vertices, cells), np.ravel_multi_index(np.ix_(*inner), sides).ravel(), shape)

    @property
    def places(self) -> Array:
        return self.mesh.vertices[self.shown]

    @property
    def layout(self) -> dict[str, Any]:
        """Keywords for `plots.moments`."""
        if not self.mesh.dimension == self.places.shape[1] == 2:
            return (
                {"shape": self.shape} if self.shape and len(self.shape) == 3 else {"coordinates": self.places}
            )
        number = np.full(self.mesh.n, -1)
        number[self.shown] = np.arange(len(self.shown))
        cells = number[self.mesh.cells]
        return {"coordinates": self.places, "triangles": cells[(cells >= 0).all(axis=1)]}


@dataclass(frozen=True, eq=False)
class FittedField:
    #: The range, the variance and the noise's variance.
    parameters: dict[str, Any]
    posterior: GaussianField
    notes: tuple[str, ...]


def fit_matern(mesh: Mesh, A: sp.csr_array, y: Array, given: dict[str, Any], **options: Any) -> FittedField:
    """The posterior with an intercept. Those of the `given` parameters that are None maximise its evidence."""
    free = [name for name, value in given.items() if value is None]
    extent, spread = float(np.linalg.norm(np.ptp(A @ mesh.vertices, axis=0))), float(y.var())
    if free and not (len(y) > len(free) + 1 and extent and spread):
        raise InputError(
            f"{len(y)} points that differ so little cannot give the {' and '.join(free)}. Give a value."
        )
    cell = float(np.median(mesh.lumped_mass)) ** (1 / mesh.dimension)
    search = {  # the least, the first and the largest value
        "range": (min(cell, extent / 10), extent / 4, 3 * extent),
        "variance": (spread / 1e4, spread, spread * 1e4),
        "noise_variance": (spread / 1e6, spread / 10, spread * 10),
    }

    def posterior(logs: Array, **changes: Any) -> GaussianField:
        values = given | dict(zip(free, np.exp(logs), strict=True))
        noise = values.pop("noise_variance")
        return matern(mesh, **values, **options | changes).observe(A, y, noise_variance=noise, covariates=1)

    logs, notes = np.empty(0), list[str]()
    if free:
        low, first, high = np.log([search[name] for name in free]).T
        with running(options.get("threads"), options.get("progress")), stage("fitting") as advance:

            def loss(logs: Array) -> float:
                advance(1)
                return -posterior(logs, tol=1e-2, progress=None).log_evidence / len(y)

            found = scipy.optimize.minimize(
                loss, first, method="L-BFGS-B", bounds=np.c_[low, high], options={"eps": 1e-4, "ftol": 1e-7}
            )
        logs = found.x
        notes.append(f"fitted by restricted maximum likelihood: {', '.join(free)}")
        notes += [f"the fit did not converge: {found.message}"] * (not found.success)
        notes += [
            f"the {name} is at the end of its search, so the data do not determine it"
            for name, gap in zip(free, np.minimum(logs - low, high - logs), strict=True)
            if gap < 1e-3
        ]
    return FittedField(
        given | dict(zip(free, np.exp(logs).tolist(), strict=True)), posterior(logs), tuple(notes)
    )
