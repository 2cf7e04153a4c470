"""Whittle–Matérn fields: solutions of (κ² − Δ)^(α/2) x = white noise, on a grid or a finite-element mesh.

The discretisation is that of Lindgren, Rue and Lindström (2011).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sddroot.chains.methods import method_names
from sddroot.chains.powers.power import MAX_POWER
from sddroot.core.arguments import one_of, positive_number, real_array, true_or_false
from sddroot.core.blocks import Array
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError, Remedy
from sddroot.core.plain import as_plain
from sddroot.core.progress import Progress
from sddroot.core.random import RngLike
from sddroot.core.spelling import keyword
from sddroot.gaussian.evidence import one_or_each
from sddroot.gaussian.field import GaussianField
from sddroot.gaussian.keywords import checked_options, checked_power, precision_of
from sddroot.gaussian.precisions.base import PowerPrecision
from sddroot.gaussian.precisions.spectral import Lattice, Spectral
from sddroot.gaussian.priors.domains import domain_of

# With fewer cells than this in a range, the lattice's variance is off by a tenth or more at smoothness 1.
FEWEST_CELLS = 8


@documented(GaussianField)
def matern(
    domain: Any, *, range: Any, smoothness: float = 1.0, variance: float = 1.0, spacing: Any = None,
    mass: Any = None, dimension: int | None = None, anisotropy: Any = None, periodic: bool = False,
    potential: Any = None, mean: Any = None, tol: float = 1e-6, method: str = "auto", draws: int = 100,
    lump: bool = True, rng: RngLike = None, threads: int | None = None, progress: Progress = None, **unknown: Any,
) -> GaussianField:  # fmt: skip
    """Make a field that has nearly the Matérn covariance, away from the boundary.

    Parameters
    ----------
    domain : Mesh, tuple of int, or a sparse or dense (n, n) matrix
        A mesh; the shape of a grid, whose cells are the variables in row-major order; or a stiffness matrix.
    range : float, or one for each variable
        √(8ν)/κ, the distance at which the correlation has fallen to about 0.14.
    smoothness : float
        ν > 0. The field's power is ν + dimension/2, and a whole power is the cheapest.
    variance : float
        The variance of a variable far from the boundary.
    spacing : float, or one for each axis
        For a grid, the side of a cell in the unit of `range`; 1 by default.
    mass : array of shape (n,), or a mass matrix
        For a stiffness matrix, the lumped mass. A matrix is lumped by its row sums.
    dimension : int
        For a stiffness matrix, the dimension of the mesh: 2 for a surface.
    anisotropy : array of shape (d, d), optional
        A positive definite H on the axes of the mesh or grid. Along an eigenvector of H, the range is multiplied by
        the square root of the eigenvalue. The variance stays as it is.
    periodic : bool
        Join the opposite sides of a grid.
    method : str
        "spectral" is exact, by the cosine or Fourier transform, and "auto" takes it on a regular grid. The others are
        "schur", "exact", "newton", "maclaurin", "diagonal" and "rational", as in `inverse_sqrt`.
    **unknown
        Any other keyword is refused.

    Returns
    -------
    GaussianField
        A field with one variable for each vertex or cell.

    Raises
    ------
    InputError
        If the range, the smoothness or the variance is not positive, the anisotropy is not positive definite, or an
        option or the method does not suit this kind of domain.
    AccuracyError
        If `tol` is out of reach. The message says what was reached and what to change.

    Notes
    -----
    The boundary reflects, which doubles the variance at an edge. Extend the domain by one range to avoid that.

    References
    ----------
    Lindgren, Rue and Lindström (2011).

    Examples
    --------
    >>> import sddroot as sr
    >>> field = sr.matern((100, 100), range=20, variance=4)
    >>> print(field.variances().values.reshape(100, 100)[50, 50].round(), field.factor.method)
    4.0 spectral
    """
    nu, variance = positive_number(smoothness, "smoothness"), positive_number(variance, "variance")
    reach = (
        None
        if np.ndim(range)
        else positive_number(range[()] if isinstance(range, np.ndarray) else range, "range")
    )
    found = domain_of(domain, spacing, mass, dimension, anisotropy, true_or_false(periodic, "periodic"))
    described = f"{reach or 0:g}"
    if reach is None:
        ranges = _checked_ranges(range, found.operator.n, domain)
        reach = float(np.median(ranges))
        described = f"{ranges.min():g} to {ranges.max():g}"
        found = found.stretched(reach / ranges)
    operator = found.operator
    masses = found.masses
    d = found.dimension
    kappa = math.sqrt(8 * nu) / reach
    method = one_of(method, "method", (*method_names(), "spectral"))
    options = checked_options(
        operator.n, potential, mean=mean, tol=tol, method="auto" if method == "spectral" else method, draws=draws,
        lump=lump, rng=rng, threads=threads, progress=progress, **unknown,
    )  # fmt: skip
    alpha = nu + d / 2
    volume = float(masses.mean())
    if alpha > MAX_POWER:
        raise InputError(
            keyword("smoothness", nu) + " is above the limit.", f"Pass at most {MAX_POWER - d / 2:g}."
        )
    # The precision is c·W·(I + W⁻¹K/κ²)^α, with c = Γ(ν)·κ^d / (Γ(α)·(4π)^(d/2)·variance).
    log_c = math.lgamma(nu) - math.lgamma(alpha) + d * math.log(kappa / math.sqrt(4 * math.pi))
    log_scale = (log_c + math.log(volume) - math.log(variance)) / alpha
    log_coupling = -2 * math.log(kappa) - math.log(volume)
    if max(abs(log_scale), abs(log_coupling), abs(log_scale + log_coupling)) > 500:
        raise InputError("this range, variance and size of cell overflow float64.", "Choose other units.")
    notes = (f"Matérn field: range {described}, smoothness {nu:g}, variance {variance:g}", *found.notes)
    if reach < FEWEST_CELLS * found.side:
        notes += (
            f"the range spans only {reach / found.side:.2g} cells, so the variance is inexact: refine the mesh",
        )
    if method in ("auto", "spectral") and isinstance(operator, Lattice) and operator.is_diagonalised:
        grid = replace(operator, weights=operator.weights * math.exp(log_coupling + log_scale))
        checked_power(alpha, 2 * grid.weights.trace() + math.exp(log_scale))
        prior: PowerPrecision = Spectral(grid, math.exp(log_scale), alpha, options.settings.tol)
    elif method == "spectral":
        raise InputError(
            keyword("method", "spectral")
            + " needs a grid shape, one range, and unless it is periodic an anisotropy along its axes.",
            Remedy("Use {}.", method="auto"),
        )
    else:
        split = (
            found.stiffness.scaled(math.exp(log_coupling))
            .with_slack(masses / volume)
            .scaled(math.exp(log_scale))
        )
        mass_shares = None if alpha == 1 or masses.min() == masses.max() else masses / volume
        # A stiffness that was assembled here is positive semidefinite, and has the constants as null vectors.
        least = math.exp(log_scale) if mass is None and alpha != 1 else None
        prior = precision_of(as_plain(split) if split.cancels else split, alpha, options, mass_shares, least)
    return GaussianField._of(prior, options, notes=(*notes, *getattr(operator, "notes", ())))


def _checked_ranges(given: Any, n: int, domain: Any) -> Array:
    """On a grid, they may have its shape."""
    ranges = real_array(given, "range")
    gridded = isinstance(domain, tuple | list) and ranges.shape == tuple(domain)
    ranges = one_or_each(ranges.ravel() if gridded else ranges, "range", n, "variable")
    if ranges.min() <= 1e-30 * ranges.max() or ranges.min() <= 0:
        raise InputError(
            f"the range at variable {ranges.argmin()} is {ranges.min():g}.",
            "Pass positive ranges of like size.",
        )
    return ranges
