"""Covariates with a flat prior on their coefficients β: generalised least squares, or universal kriging.

Given β the field is the usual posterior, with its mean moved by −U·β, where U holds the responses to the covariates.
So the uncertainty of β adds one column to the factor for each covariate. All of it is worked out for combinations of
the covariates that are orthonormal at the observations, so that a large offset costs no digits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.operators import Operator
from sddroot.core.plain import compensated_matmul
from sddroot.core.split import EPSILON
from sddroot.gaussian.evidence import Evidence, largest_entries, scaled_rows
from sddroot.gaussian.posteriors.law import Law
from sddroot.gaussian.precisions.base import PowerPrecision
from sddroot.saved import reducing
from sddroot.solvers.covariances import upper_triangle
from sddroot.solvers.null_spaces import RANK_TOL, unobservable


@reducing
class Coefficients(NamedTuple):
    """The posterior of the covariates' coefficients.

    Attributes
    ----------
    mean, standard_errors : ndarray of shape (p,)
        The posterior mean and standard deviation of each coefficient.

    Examples
    --------
    >>> import sddroot as sr
    >>> posterior = sr.GaussianField([[1.0]]).observe([[1]], [7], noise_variance=3, covariates=1)
    >>> posterior.coefficients.mean.round(6), posterior.coefficients.standard_errors.round(6)
    (array([7.]), array([2.]))
    """

    mean: Array
    standard_errors: Array


@dataclass(frozen=True, eq=False)
class Basis:
    """The combinations covariates·unmix, which are orthonormal when each row has its weight."""

    unmix: Array
    weights: Array

    @staticmethod
    def weights_of(evidence: Evidence, scale: Array) -> Array:
        sizes = np.maximum(evidence.sizes(scale), np.sqrt(evidence.variances))
        return 1 / np.where(sizes > 0, sizes, 1)

    @classmethod
    def of(cls, evidence: Evidence, scale: Array) -> "Basis":
        weights = cls.weights_of(evidence, scale)
        count = evidence.covariates.shape[1]
        triangle = upper_triangle(evidence.covariates * weights[:, None])
        pivots = np.pad(np.abs(triangle.diagonal()), (0, count - len(triangle)))
        if (dependent := pivots <= RANK_TOL * np.abs(triangle).max(axis=0, initial=0)).any():
            raise InputError(
                f"covariate {dependent.argmax()} (counting from 0) is 0, or a combination of those before it, at "
                f"these {len(evidence)} observations.",
                "Drop it.",
            )
        return cls(scipy.linalg.solve_triangular(triangle, np.eye(count)), weights)

    def combined(self, covariates: Array) -> Array:
        """The combinations. Each has only its own rounding, however much of the covariates cancels in it."""
        return compensated_matmul(covariates, self.unmix)


@dataclass(frozen=True, eq=False)
class Regression:
    """The combinations' coefficients are estimate + root·e, for white noise e. It moves x by −responses·root·e."""

    basis: Basis
    estimate: Array
    root: Array
    responses: Array
    #: How far the field's mean has moved from the prior's.
    shift: Array
    #: The least energy that explains the data, and its error.
    energy: float
    energy_error: float
    #: The relative error of the coefficients' covariance.
    error: float

    @classmethod
    def of(cls, law: Law, basis: Basis, gaps: Array) -> "Regression":
        """For values that lie these `gaps` from the prior's mean. Ordinary least squares takes their bulk first."""
        columns = law.evidence.covariates
        rounding = EPSILON * np.abs(columns)
        first = np.linalg.lstsq(columns * basis.weights[:, None], gaps * basis.weights)[0]
        shifts, gram, gram_error = law.respond(np.c_[columns, gaps - columns @ first])
        lower, failed = scipy.linalg.lapack.dpotrf(gram[:-1, :-1], lower=True)
        if failed:
            raise AccuracyError(
                "the field explains a combination of the covariates to rounding.",
                "Drop one of them, or add noise.",
            )
        root = scipy.linalg.solve_triangular(lower.T, np.eye(len(lower)))
        load = root.T @ gram[:-1, -1]
        mixture = np.r_[-root @ load, 1.0]
        gram_error = gram_error + 4 * EPSILON * np.abs(gram)
        energy = float(gram[-1, -1] - load @ load)
        # The data are rounded where the first fit is taken from them, and so are the combinations.
        shaken = np.linalg.norm((EPSILON * np.abs(gaps) + rounding @ np.abs(first)) * basis.weights)
        energy_error = float(
            np.abs(mixture) @ gram_error @ np.abs(mixture) + 2 * shaken * abs(energy) ** 0.5 + shaken**2
        )
        error = np.linalg.norm(np.abs(root).T @ gram_error[:-1, :-1] @ np.abs(root))
        error += 2 * np.linalg.norm(rounding * basis.weights[:, None] @ np.abs(root))
        return cls(
            basis,
            first + root @ load,
            root,
            shifts[:, :-1],
            shifts @ mixture,
            energy,
            energy_error,
            float(error),
        )

    @property
    def coefficients(self) -> Coefficients:
        unmix = self.basis.unmix
        return Coefficients(unmix @ self.estimate, np.linalg.norm(unmix @ self.root, axis=1))

    @property
    def log_information(self) -> float:
        """The log-determinant of the precision of the combinations' coefficients."""
        return -2 * float(np.log(np.abs(self.root.diagonal())).sum())

    def measured_error(self, law: Law, prior: PowerPrecision) -> float:
        """That of the factor's further columns, against the true precision of the field and the coefficients together.

        Each column should minimise the energy, so the gradient there, weighed by the covariance, is its error.
        """
        if not self.root.size:
            return 0.0
        evidence = law.evidence
        moves = self.responses @ self.root
        noisy, rows = ~evidence.is_exact, evidence.whitened
        goals = evidence.covariates[noisy] @ self.root / np.sqrt(evidence.variances[noisy, None])
        gradient = Operator(prior.product) @ prior.project(moves) - rows.T @ (goals - rows @ moves)
        return self.error + 2 * float(np.linalg.norm(Operator(law.factor.block_map).rmatmat(gradient)))


def confounded(null: sp.csr_array, evidence: Evidence, basis: Basis) -> sp.csr_array:
    """As rows, the null vectors of the prior that the covariates can mimic."""
    count = evidence.covariates.shape[1]
    n, nullity = null.shape
    if not (count and nullity):
        return sp.csr_array((0, n))
    largest = largest_entries(evidence.rows)
    units = 1 / np.where(largest > 0, largest, 1)
    rows = scaled_rows(evidence.rows, units)
    # Null vectors have entries of about 1/√n, and the covariates are made alike.
    covariates = np.linalg.qr(basis.combined(evidence.covariates) * units[:, None])[0]
    covariates[~evidence.covariates.any(axis=1)] = 0
    covariates *= abs(rows[evidence.covariates.any(axis=1)] @ null).max() / np.abs(covariates).max() or 1.0
    found = unobservable(
        sp.hstack([rows, sp.csr_array(covariates)], "csr"), sp.block_diag([null, sp.eye_array(count)], "csr")
    )
    _, values, right = np.linalg.svd(found[nullity:].toarray(), full_matrices=False)
    return sp.csr_array((null @ (found[:nullity] @ right[values > 1e-6].T)).T)
