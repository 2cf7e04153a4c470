"""The restricted likelihood, as a product over groups of points. With all points in one group it is exact."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sddroot.core.blocks import Array
from sddroot.core.threads import parallel_map
from sddroot.fitting.covariance import CORRELATION_ERROR, Matern, forward
from sddroot.fitting.neighbours import Group
from sddroot.fitting.survey import Survey
from sddroot.gaussian.estimates.likelihood import LOG_TWO_PI


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The coefficients of the covariates are integrated out under a flat prior."""

    #: The R of the QR factorization of the survey's whitened basis and residuals.
    triangle: Array
    #: Of the covariance of the values, and of the precision of the coefficients.
    log_determinants: float
    degrees_of_freedom: int
    #: The relative error that rounding may leave in the variance of a point given the others.
    rounding: float

    @classmethod
    def of(cls, survey: Survey, covariance: Matern, noise: Array, groups: list[Group]) -> "Likelihood":
        places = covariance.scaled(survey.places)
        columns = np.c_[survey.basis, survey.residuals]

        def whitened(group: Group) -> Array:
            lower = covariance.cholesky(places[group.members], noise[group.members])
            return np.column_stack([forward(lower, columns[group.members]), lower.diagonal()])[group.given :]

        rows = np.vstack(parallel_map(whitened, groups))
        pivots, size = rows[:, -1], columns.shape[1]
        triangle = np.asarray(np.linalg.qr(np.vstack([rows[:, :-1], np.zeros(size)]), mode="r"))
        diagonal = np.r_[pivots, triangle.diagonal()[:-1], survey.triangle.diagonal()]
        rounding = CORRELATION_ERROR * covariance.variance / pivots.min() ** 2
        return cls(triangle, 2 * float(np.log(np.abs(diagonal)).sum()), len(rows) - size + 1, float(rounding))

    @property
    def best_scale(self) -> float:
        """The factor on the variance and the noise together that makes the values most probable."""
        return float(self.triangle[-1, -1] ** 2 / self.degrees_of_freedom)

    def logarithm(self, scale: float = 1.0) -> float:
        """With the variance and the noise both multiplied by `scale`."""
        spread = self.degrees_of_freedom * (LOG_TWO_PI + math.log(scale)) + self.log_determinants
        return -float(spread + self.triangle[-1, -1] ** 2 / scale) / 2

    @property
    def root(self) -> Array:
        """A factor of the covariance of the coefficients of the basis."""
        return scipy.linalg.solve_triangular(self.triangle[:-1, :-1], np.eye(len(self.triangle) - 1))

    @property
    def shift(self) -> Array:
        """What generalised least squares adds to the ordinary coefficients of the basis."""
        return self.root @ self.triangle[:-1, -1]
