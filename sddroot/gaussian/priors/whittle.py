"""Whittle–Matérn fields: solutions of (κ² − Δ)^(α/2) x = white noise, on a grid or a finite-element mesh.

The discretisation is that of Lindgren, Rue and Lindström (2011).
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.chains.powers.power import MAX_POWER
from sddroot.core.arguments import positive_number, real_array, whole_number
from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.inputs import symmetric_split
from sddroot.core.limits import MAX_ROWS, require_memory
from sddroot.core.split import Split
from sddroot.gaussian.field import GaussianField
from sddroot.gaussian.keywords import checked_options
from sddroot.gaussian.posteriors.evidence import one_or_each

# With fewer cells than this in a range, the lattice's variance is off by a tenth or more at smoothness 1.
FEWEST_CELLS = 8


def matern(
    domain: Any, *, range: float, smoothness: float = 1.0, variance: float = 1.0, spacing: Any = None,
    mass: Any = None, dimension: int | None = None, **field_options: Any,
) -> GaussianField:  # fmt: skip
    """A field with nearly the Matérn covariance, away from the boundary.

    Parameters
    ----------
    domain : tuple of int, or a sparse or dense (n, n) matrix
        The shape of a grid, whose cells are the variables in row-major order; or a stiffness matrix.
    range : float
        √(8ν)/κ, the distance at which the correlation has fallen to about 0.14.
    smoothness : float
        ν > 0. The field's power is ν + dimension/2.
    variance : float
    spacing : float, or one for each axis
        For a grid, the side of a cell in the unit of `range`; 1 by default.
    mass : array of shape (n,), or a mass matrix
        For a stiffness matrix, the lumped mass. A matrix is lumped by its row sums.
    dimension : int
        For a stiffness matrix, the dimension of the mesh: 2 for a surface.
    **field_options
        potential, mean, tol, method, draws, lump, rng, threads and progress, as for `GaussianField`.

    Notes
    -----
    The boundary reflects, which doubles the variance at an edge. Extend the domain by one range to avoid that.
    """
    reach, nu = positive_number(range, "range"), positive_number(smoothness, "smoothness")
    variance, kappa = positive_number(variance, "variance"), math.sqrt(8 * nu) / reach
    if mass is None and dimension is None:
        stiffness, masses, d, side = _grid(domain, 1.0 if spacing is None else spacing)
    elif mass is None or dimension is None or spacing is not None:
        raise InputError(
            "pass a stiffness matrix with both mass= and dimension=, or a grid shape with spacing=."
        )
    else:
        stiffness, d = (
            symmetric_split(domain, "stiffness matrix"),
            whole_number(dimension, "dimension", least=1),
        )
        masses = _lumped(mass, stiffness.n)
        side = float(np.median(masses)) ** (1 / d)
    options, alpha, volume = checked_options(stiffness.n, **field_options), nu + d / 2, float(masses.mean())
    if alpha > MAX_POWER:
        raise InputError(f"smoothness={nu:g} is above the limit. Pass at most {MAX_POWER - d / 2:g}.")
    # The precision is c·W·(I + W⁻¹K/κ²)^α, with c = Γ(ν)·κ^d / (Γ(α)·(4π)^(d/2)·variance).
    log_c = math.lgamma(nu) - math.lgamma(alpha) + d * math.log(kappa / math.sqrt(4 * math.pi))
    log_scale = (log_c + math.log(volume) - math.log(variance)) / alpha
    log_coupling = -2 * math.log(kappa) - math.log(volume)
    if max(abs(log_scale), abs(log_coupling), abs(log_scale + log_coupling)) > 500:
        raise InputError("this range, variance and size of cell overflow float64. Choose other units.")
    split = stiffness.scaled(math.exp(log_coupling)).with_slack(masses / volume).scaled(math.exp(log_scale))
    notes: tuple[str, ...] = (f"Matérn field: range {reach:g}, smoothness {nu:g}, variance {variance:g}",)
    if reach < FEWEST_CELLS * side:
        notes += (
            f"the range spans only {reach / side:.2g} cells, so the variance is inexact: refine the mesh",
        )
    uniform = alpha == 1 or masses.min() == masses.max()
    return GaussianField.from_split(
        split, options, power=alpha, mass=None if uniform else masses / volume, notes=notes
    )


def _grid(shape: Any, spacing: Any) -> tuple[Split, Array, int, float]:
    """A grid's stiffness, masses, dimension and longest side of a cell. An axis of one cell is no dimension."""
    if sp.issparse(shape) or real_array(shape, "the grid's shape").ndim > 1:
        raise InputError(
            "a stiffness matrix needs mass= and dimension=. Pass them, or a grid shape such as (64, 64)."
        )
    sides = np.array([whole_number(side, "a side of the grid", least=1) for side in np.ravel(shape).tolist()])
    steps = one_or_each(spacing, "spacing", len(sides), "axis")
    if steps.min(initial=1.0) <= 0:
        raise InputError(f"spacing={spacing!r} is not positive. Pass the side of a cell.")
    sides, steps = sides[sides > 1], steps[sides > 1]
    n = whole_number(math.prod(sides.tolist()), "the number of cells", least=2, most=MAX_ROWS)
    require_memory(100.0 * n * len(sides), f"a grid of {n:,} cells", "Choose a smaller one.")
    volume, graph = float(steps.prod()), sp.csr_array((1, 1))
    for side, step in zip(sides.tolist(), steps, strict=True):
        line = sp.diags_array([volume / step**2] * 2, offsets=[-1, 1], shape=(side, side))
        graph = sp.csr_array(sp.kronsum(line, graph, "csr"))
    return Split.from_adjacency(graph), np.full(n, volume), len(sides), float(steps.max())


def _lumped(mass: Any, n: int) -> Array:
    if getattr(mass, "shape", None) == (n, n):
        mass = np.asarray(mass.sum(axis=1)).ravel()
    masses = one_or_each(mass, "mass", n, "vertex")
    if masses.min() <= 0:
        raise InputError(f"the mass of vertex {masses.argmin()} is {masses.min():g}. Pass positive masses.")
    return masses
