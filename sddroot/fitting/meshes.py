"""The posterior on a mesh. What the mesh cannot resolve counts as noise of the observations."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.threads import checkpoint, spans
from sddroot.fitting.kriging import Kriging
from sddroot.fitting.sphere import EARTH_RADIUS
from sddroot.fitting.survey import Survey
from sddroot.gaussian.field import GaussianField
from sddroot.gaussian.priors.mesh import Mesh
from sddroot.gaussian.priors.whittle import matern

# At most so many points of a cell have their remainders' covariance counted together.
CELL_POINTS = 512
# A remainder is a difference of covariances, so less than this share of the variance is rounding.
LEAST_REMAINDER = 1e-10
# Vertices at which the mesh is compared with the formula, and the ratio of deviations that gets a note.
COMPARED_VERTICES, NOTED_RATIO = 400, 1.2


def posterior_on(mesh: Mesh, kriging: Kriging, design: Array, **options: Any) -> GaussianField:
    """With the trend of this `design` at the vertices, and notes on how it differs from the formula."""
    survey, covariance = kriging.survey, kriging.covariance
    vertices, projector = _located(mesh, survey)
    prior = matern(
        Mesh(vertices @ covariance.metric.T, mesh.cells), range=covariance.range,
        smoothness=covariance.smoothness, variance=covariance.variance, **options,
    )  # fmt: skip
    vertices = covariance.scaled(vertices)
    rotation, noise = _independent_errors(kriging, vertices, projector)
    field = prior.observe(
        rotation @ projector, rotation @ survey.values, noise_variance=noise,
        covariates=rotation @ survey.design, progress=options["progress"],
    ).with_trend(design)  # fmt: skip
    field._notes += _differences(field, mesh, kriging, vertices, survey.in_basis(design))
    return field


def _located(mesh: Mesh, survey: Survey) -> tuple[Array, sp.csr_array]:
    """The vertices as places of the survey, and the projector to its points."""
    if not survey.geographic:
        return survey.placed(mesh.vertices, "the mesh's vertices"), mesh.projector(survey.points)
    if mesh.vertices.shape[1] == 2:
        points = survey.points.copy()
        middle = (mesh.vertices[:, 0].min() + mesh.vertices[:, 0].max()) / 2
        points[:, 0] -= 360 * np.round((points[:, 0] - middle) / 360)
        if np.abs(mesh.vertices[:, 1]).max() == 90:
            raise InputError(
                "a mesh in longitude and latitude collapses at a pole.",
                "Pass a mesh of the sphere's surface, with three coordinates.",
            )
        return survey.placed(mesh.vertices, "the mesh's vertices"), mesh.projector(points)
    radii = np.linalg.norm(mesh.vertices, axis=1, keepdims=True)
    if mesh.vertices.shape[1] != 3 or radii.min() < 0.99 * radii.max():
        raise InputError(
            "the points are geographic, and the mesh does not lie on a sphere round the origin.",
            "Pass one that does, or one in longitude and latitude.",
        )
    vertices = EARTH_RADIUS * mesh.vertices / radii
    return vertices, Mesh(vertices, mesh.cells).projector(survey.places)


def _independent_errors(
    kriging: Kriging, vertices: Array, projector: sp.csr_array
) -> tuple[sp.csr_array, Array]:
    """An orthogonal matrix that makes the errors of the observations independent, and their variances then.

    An error is the noise plus the remainder: the field less its interpolant. Points in one cell share much of that.
    Without their covariance, deviations are up to a quarter too small. With it alone, close points force slopes on the
    whole cell that leave the range of the formula's map. So each remainder's own variance is added once more.
    """
    cells: dict[bytes, list[int]] = {}
    for point, corners in enumerate(np.split(projector.indices, projector.indptr[1:-1])):
        cells.setdefault(corners.tobytes(), []).append(point)
    order, rotations, variances = [], [], []
    for members in cells.values():
        checkpoint()
        for start, stop in spans(len(members), CELL_POINTS):
            points = np.array(members[start:stop])
            entries = projector.indptr[points, None] + np.arange(
                np.diff(projector.indptr[points[0] :][:2])[0]
            )
            places = np.vstack([kriging.places[points], vertices[projector.indices[entries[0]]]])
            difference = np.hstack([np.eye(len(points)), -projector.data[entries]])
            remainder = difference @ kriging.covariance.between(places, places) @ difference.T
            values, vectors = np.linalg.eigh(
                remainder + np.diag(remainder.diagonal() + kriging.noise[points])
            )
            order.append(points)
            rotations.append(vectors.T)
            variances.append(values)
    rotation = sp.csr_array(sp.block_diag(rotations, "csr"))[:, np.argsort(np.concatenate(order))]
    return rotation, np.maximum(np.concatenate(variances), LEAST_REMAINDER * kriging.covariance.variance)


def _differences(
    field: GaussianField, mesh: Mesh, kriging: Kriging, vertices: Array, basis: Array
) -> tuple[str, ...]:
    """Notes on the edge and on the rest of the mesh, where the deviations are not those of the formula."""
    edge = _edge_vertices(mesh)
    one_range = np.sqrt(8 * kriging.covariance.smoothness)
    inside = np.flatnonzero(KDTree(vertices[edge]).query(vertices)[0] > one_range)
    causes = {
        "at the mesh's edge": (
            edge,
            "the edge reflects the field. Unless the field ends there, let the mesh reach one range beyond the part "
            "that you use",
        ),
        "inside the mesh": (inside, "its cells are coarse or its surface is folded"),
    }
    notes = []
    for where, (members, cause) in causes.items():
        if not len(chosen := np.random.default_rng(0).permutation(members)[: COMPARED_VERTICES // 2]):
            continue
        own = field.predict(sp.eye_array(mesh.n, format="csr")[chosen], rng=0).values
        ratios = np.sqrt(
            kriging.floored(own) / kriging.floored(kriging.moments(vertices[chosen], basis[chosen])[1])
        )
        if max(ratios.max(), 1 / ratios.min()) > NOTED_RATIO:
            notes.append(
                f"{where} the deviations are {ratios.min():.2g} to {ratios.max():.2g} times those of the Matérn "
                f"formula, because {cause}"
            )
    return tuple(notes)


def _edge_vertices(mesh: Mesh) -> Array:
    """Those of the faces that belong to one cell only."""
    corners = np.sort(mesh.cells, axis=1)
    faces = np.vstack([np.delete(corners, corner, axis=1) for corner in range(corners.shape[1])])
    faces = faces[np.lexsort(faces.T)]
    is_new = np.r_[True, (faces[1:] != faces[:-1]).any(axis=1), True]
    return np.unique(faces[is_new[:-1] & is_new[1:]])
