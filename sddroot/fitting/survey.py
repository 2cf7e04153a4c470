"""The points, values, covariates and noise of a fit, checked once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from sddroot.core.arguments import real_array
from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.fitting.sphere import on_sphere
from sddroot.gaussian.evidence import checked_covariates, one_or_each

# A covariate counts as a combination of those before it if less than this share of it is left.
COLLINEAR = 1e-11


@dataclass(frozen=True, eq=False)
class Survey:
    """An exact value that was given several times is held once."""

    points: Array
    values: Array
    #: The covariates, after a column of ones unless one of them is constant.
    design: Array
    #: None where it is to be fitted.
    noise: Array | None
    geographic: bool
    has_intercept: bool
    #: For each point that was given, its row here.
    rows: Array

    @classmethod
    def of(cls, points: Any, values: Any, covariates: Any, noise_variance: Any, geographic: bool) -> "Survey":
        points, values = real_array(points, "points"), real_array(values, "values")
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or not points.size or values.shape != (len(points),):
            raise InputError(
                f"points has shape {points.shape}, and values {values.shape}.",
                "Pass shapes (k, d) and (k,): a row of coordinates and a value for each point.",
            )
        if geographic and points.shape[1] != 2:
            raise InputError(
                f"the points have {points.shape[1]} coordinates, and geographic ones have 2.",
                "Pass longitude and latitude alone, or project the points to a plane first.",
            )
        count = len(points)
        design = (
            np.empty((count, 0)) if covariates is None else checked_covariates(covariates, count, "point")
        )
        has_intercept = not ((np.ptp(design, axis=0) == 0) & (design[0] != 0)).any()
        design = np.c_[np.ones((count, int(has_intercept))), design]
        noise = None if noise_variance is None else _checked_noise(noise_variance, count)
        places = on_sphere(points, "points") if geographic else points
        kept, rows = np.unique(_first_of_repeats(places, np.c_[values, design], noise), return_inverse=True)
        noise = None if noise is None else noise[kept]
        survey = cls(points[kept], values[kept], design[kept], noise, geographic, has_intercept, rows)
        survey._check_rank()
        return survey

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def places(self) -> Array:
        return self.placed(self.points, "points")

    def placed(self, points: Any, name: str) -> Array:
        """Points in a space where distances are Euclidean, and where a far origin costs no digits."""
        d = self.points.shape[1]
        points = real_array(points, name)
        points = points.reshape(-1, d) if points.shape == (d,) or points.ndim == 1 == d else points
        if points.ndim != 2 or points.shape[1] != d:
            raise InputError(
                f"{name} has shape {points.shape}.", f"Pass shape (m, {d}), like the fitted points."
            )
        return on_sphere(points, name) if self.geographic else points - self.points[0]

    def design_at(self, covariates: Any, count: int, each: str) -> Array:
        given = np.empty((count, 0)) if covariates is None else checked_covariates(covariates, count, each)
        if given.shape[1] != (fitted := self.design.shape[1] - self.has_intercept):
            raise InputError(
                f"the fit has {fitted} covariates, and {given.shape[1]} were passed here.",
                f"Pass covariates of shape ({count}, {fitted}): the same ones, for each {each}.",
            )
        return np.c_[np.ones((count, int(self.has_intercept))), given]

    @cached_property
    def triangle(self) -> Array:
        """The R of the design's QR factorization."""
        return np.asarray(np.linalg.qr(self.design, mode="r"))

    def in_basis(self, design: Array) -> Array:
        """The combinations of the covariates that are orthonormal at the points."""
        return scipy.linalg.solve_triangular(self.triangle, design.T, trans="T").T

    @cached_property
    def basis(self) -> Array:
        return np.ascontiguousarray(self.in_basis(self.design))

    @cached_property
    def least_squares(self) -> Array:
        """The ordinary coefficients of the basis."""
        return np.linalg.lstsq(self.basis, self.values)[0]

    @cached_property
    def residuals(self) -> Array:
        """The values less their ordinary regression, so that a large offset costs no digits."""
        return self.values - self.basis @ self.least_squares

    def _check_rank(self) -> None:
        count, columns = self.design.shape
        if count < columns:
            raise InputError(f"{count} points cannot give {columns} coefficients.", "Use fewer covariates.")
        left = np.abs(self.triangle.diagonal()) <= COLLINEAR * np.linalg.norm(self.design, axis=0)
        if left.any():
            raise InputError(
                f"covariate {left.argmax() - self.has_intercept} (counting from 0) is a combination of the overall "
                "mean and the covariates before it.",
                "Leave it out.",
            )


def _checked_noise(noise_variance: Any, count: int) -> Array:
    noise = one_or_each(noise_variance, "noise_variance", count, "point")
    if noise.min() < 0:
        raise InputError(
            f"the noise variance of point {noise.argmin()} is {noise.min():g}.",
            "Pass 0 or a positive number.",
        )
    return noise


def _first_of_repeats(places: Array, columns: Array, noise: Array | None) -> Array:
    """For each exact point the first exact one at its place, and for any other point itself."""
    first = np.arange(len(places))
    if noise is None:
        return first
    exact = np.flatnonzero(noise == 0)
    _, index, inverse = np.unique(places[exact] + 0.0, axis=0, return_index=True, return_inverse=True)
    first[exact] = exact[index[inverse.ravel()]]
    if len(clashes := np.flatnonzero((columns != columns[first]).any(axis=1))):
        raise InputError(
            f"points {first[clashes[0]]} and {clashes[0]} (counting from 0) are at one place and have no noise, yet "
            "their values or covariates differ.",
            "Give a positive noise variance, let it be fitted, or average them.",
        )
    return first
