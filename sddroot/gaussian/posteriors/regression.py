"""Covariates with a flat prior on their coefficients β: generalised least squares, or universal kriging.

Given β the field is the usual posterior, with its mean moved by −U·β, where U holds the responses to the covariates.
So the uncertainty of β adds one column to the factor for each covariate.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.operators import Operator
from sddroot.gaussian.posteriors.evidence import Readings
from sddroot.gaussian.precision import Precision
from sddroot.solvers.null_spaces import RANK_TOL, unseen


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
class Regression:
    """β = coefficients + root·e, for white noise e, and the field moves by −responses·β."""

    coefficients: Array
    root: Array
    responses: Array
    #: An orthonormal basis of the whitened covariates, and the log-determinant of their Gram matrix.
    basis: Array
    log_gram: float

    @property
    def log_gain(self) -> float:
        """What not knowing β adds to the log-determinant of the field's precision."""
        return -2 * float(np.linalg.slogdet(self.root)[1]) - self.log_gram


def regress(prior: Precision, shift: Array, noisy: Readings, gaps: Array, responses: Array) -> Regression:
    """From the `shift` of the mean at β = 0, and the `gaps` that it leaves to all noisy observations.

    The normal equations are sums of energies, which an error in the responses changes only to second order.
    """
    basis, triangle = _orthonormal(noisy)
    unmix = scipy.linalg.solve_triangular(triangle, np.eye(len(triangle)))
    moves = responses @ unmix
    misfits, pulls = basis - noisy.whitened @ moves, Operator(prior.product).matmat(moves)
    try:
        lower = np.linalg.cholesky(misfits.T @ misfits + (moves.T @ pulls + pulls.T @ moves) / 2)
    except np.linalg.LinAlgError as error:
        raise AccuracyError(
            "the field explains a combination of the covariates to rounding. Drop one of them, or add noise."
        ) from error
    root = unmix @ scipy.linalg.solve_triangular(lower.T, np.eye(len(lower)))
    load = scipy.linalg.solve_triangular(
        lower, misfits.T @ (gaps / noisy.variances**0.5) + pulls.T @ shift, lower=True
    )
    return Regression(
        root @ load, root, responses, basis, 2 * float(np.log(np.abs(triangle.diagonal())).sum())
    )


def confounded(levels: sp.csr_array, noisy: Readings, exact: sp.csr_array) -> Array:
    """As rows, the null vectors of the prior that the covariates can mimic, and that no `exact` row sees."""
    count, (n, nullity) = noisy.covariates.shape[1], levels.shape
    if not (count and nullity):
        return np.empty((0, n))
    # Null vectors have entries of about 1/√n, and the covariates are made alike.
    covariates = np.linalg.qr(_orthonormal(noisy)[0] * noisy.variances[:, None] ** 0.5)[0]
    covariates *= abs(noisy.rows @ levels).max() / np.abs(covariates).max() or 1.0
    evidence = sp.block_array([[noisy.rows, sp.csr_array(covariates)], [exact, None]], format="csr")
    found = unseen(evidence, sp.block_diag([levels, sp.eye_array(count)], "csr"))
    _, values, right = np.linalg.svd(found[nullity:].toarray(), full_matrices=False)
    return (levels @ (found[:nullity] @ right[values > 1e-6].T)).T


def _orthonormal(noisy: Readings) -> tuple[Array, Array]:
    whitened = noisy.covariates / noisy.variances[:, None] ** 0.5
    basis, triangle = np.linalg.qr(whitened)
    pivots = np.pad(np.abs(triangle.diagonal()), (0, whitened.shape[1] - len(triangle)))
    if (dependent := pivots <= RANK_TOL * np.abs(triangle).max(axis=0)).any():
        raise InputError(
            f"covariate {dependent.argmax()} (counting from 0) is 0, or a combination of those before it, at these "
            f"{len(whitened)} observations. Drop it."
        )
    return basis, triangle
