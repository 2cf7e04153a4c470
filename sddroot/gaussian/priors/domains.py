"""The domain of a Matérn field as a stiffness and a lumped mass: from a grid, a mesh, or the user's own matrices.

An anisotropy H and a varying range are both a change of metric. Lengths along H^(1/2)·v count as |v|, and lengths where
the range is short count for more. The field is then the stationary and isotropic one of that metric.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.arguments import real_array, whole_number
from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.inputs import symmetric_split
from sddroot.core.limits import MAX_ROWS, require_memory
from sddroot.core.spelling import keyword
from sddroot.core.split import Split
from sddroot.gaussian.evidence import one_or_each
from sddroot.gaussian.precisions.spectral import Lattice
from sddroot.gaussian.priors.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Domain:
    operator: Split | Lattice
    masses: Array
    dimension: int
    #: The usual length of a side of a cell.
    side: float
    mesh: Mesh | None = None
    notes: tuple[str, ...] = ()

    @property
    def stiffness(self) -> Split:
        return self.operator.stiffness() if isinstance(self.operator, Lattice) else self.operator

    def stretched(self, factors: Array) -> "Domain":
        """With the lengths round each vertex multiplied by its factor."""
        d, stiffness = self.dimension, self.stiffness
        if d != 2 and self.mesh is not None:
            stiffness = self.mesh._assembled(np.exp((d - 2) * np.log(factors)[self.mesh.cells].mean(axis=1)))
        elif d != 2:
            edges = stiffness.with_weights(stiffness.weights_between(factors ** (d / 2 - 1)))
            stiffness = edges.with_slack(stiffness.slack * (factors ** (d - 2) - 1))
        masses = self.masses * factors**d
        return Domain(stiffness, masses, d, self.side * float(np.median(factors)), None, self.notes)


def domain_of(
    domain: Any, spacing: Any, mass: Any, dimension: Any, anisotropy: Any, periodic: bool
) -> Domain:
    if periodic and (isinstance(domain, Mesh) or mass is not None):
        raise InputError(
            keyword("periodic", True) + " joins the opposite sides of a grid.",
            "Pass a grid shape, or leave it out.",
        )
    if isinstance(domain, Mesh):
        if not (spacing is mass is dimension is None):
            raise InputError("a Mesh has its own spacing, mass and dimension.", "Leave these arguments out.")
        if anisotropy is not None:
            metric = np.linalg.inv(
                np.linalg.cholesky(checked_anisotropy(anisotropy, domain.vertices.shape[1]))
            )
            domain = Mesh(domain.vertices @ metric.T, domain.cells)
        return _with_usual_side(domain._split, domain.lumped_mass, domain.dimension, domain)
    if mass is None and dimension is None:
        return _grid(domain, 1.0 if spacing is None else spacing, anisotropy, periodic)
    if mass is None or dimension is None or spacing is not None:
        raise InputError(
            "these arguments describe neither a mesh nor a grid.",
            "Pass a stiffness matrix with both mass= and dimension=, or a grid shape with spacing=.",
        )
    if anisotropy is not None:
        raise InputError(
            "a stiffness matrix holds its own anisotropy.", "Assemble it with that, or pass a Mesh."
        )
    stiffness = symmetric_split(domain, "stiffness matrix")
    masses, notes = _lumped(mass, stiffness.n)
    return _with_usual_side(stiffness, masses, whole_number(dimension, "dimension", least=1), None, notes)


def _with_usual_side(
    stiffness: Split, masses: Array, d: int, mesh: Mesh | None, notes: tuple[str, ...] = ()
) -> Domain:
    return Domain(stiffness, masses, d, float(np.median(masses)) ** (1 / d), mesh, notes)


def checked_anisotropy(anisotropy: Any, d: int) -> Array:
    H = real_array(anisotropy, "anisotropy")
    if H.shape != (d, d):
        raise InputError(
            f"anisotropy has shape {H.shape}, and the domain {d} axes.", f"Pass shape ({d}, {d})."
        )
    if np.abs(H - H.T).max() > 1e-10 * np.abs(H).max() or np.linalg.eigvalsh(H)[0] <= 1e-14 * np.abs(H).max():
        raise InputError(
            f"anisotropy={H.tolist()} is not symmetric and positive definite.",
            "Pass R·diag(s²)·Rᵀ, where the columns of R are the principal directions, and s the factors on the range "
            "along them.",
        )
    return (H + H.T) / 2


def _grid(shape: Any, spacing: Any, anisotropy: Any, periodic: bool) -> Domain:
    """An axis of one cell is no dimension."""
    if sp.issparse(shape) or real_array(shape, "the grid's shape").ndim > 1:
        raise InputError(
            "a stiffness matrix needs mass= and dimension=.",
            "Pass them, a Mesh, or a grid shape such as (64, 64).",
        )
    sides = np.array([whole_number(side, "a side of the grid", least=1) for side in np.ravel(shape).tolist()])
    steps = one_or_each(spacing, "spacing", len(sides), "axis")
    if steps.min(initial=1.0) <= 0:
        raise InputError(f"spacing={spacing!r} is not positive.", "Pass the side of a cell.")
    H = np.eye(len(sides)) if anisotropy is None else checked_anisotropy(anisotropy, len(sides))
    sides, steps, H = sides[sides > 1], steps[sides > 1], H[sides > 1][:, sides > 1]
    n = whole_number(math.prod(sides.tolist()), "the number of cells", least=2, most=MAX_ROWS)
    require_memory(100.0 * n * len(sides), f"a grid of {n:,} cells", "Choose a smaller one.")
    volume = float(steps.prod() / np.sqrt(np.linalg.det(H)))
    grid = Lattice(tuple(sides.tolist()), volume * H / np.outer(steps, steps), periodic)
    return Domain(grid, np.full(n, volume), len(sides), float((steps / np.sqrt(H.diagonal())).max()))


def _lumped(mass: Any, n: int) -> tuple[Array, tuple[str, ...]]:
    """Row sums, or the diagonal where some of them vanish (Hinton, Rock and Zienkiewicz, 1976)."""
    notes: tuple[str, ...] = ()
    if getattr(mass, "shape", None) == (n, n):
        mass, diagonal = np.asarray(mass.sum(axis=1)).ravel(), np.asarray(mass.diagonal()).ravel()
        if (mass <= 1e-6 * diagonal).any() and diagonal.min() > 0 and mass.sum() > 0:
            mass = diagonal * (mass.sum() / diagonal.sum())
            notes = (
                "some row sums of the mass matrix are not positive, so it was lumped in proportion to its diagonal",
            )
    masses = one_or_each(mass, "mass", n, "vertex")
    if masses.min() <= 0:
        raise InputError(
            f"the mass of vertex {masses.argmin()} is {masses.min():g}.", "Pass positive masses."
        )
    return masses, notes
