"""The exact determinant and variances of a posterior, from the covariance S = H·Q⁻¹·Hᵀ + noise of its observations.

This serves a fractional power, which has no sparse precision. It takes a product with Q⁻¹ for each observation, a few
at a time, so its memory is that of S.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError
from sddroot.core.limits import require_memory
from sddroot.core.operators import Operator
from sddroot.core.progress import stage
from sddroot.core.split import EPSILON
from sddroot.core.threads import spans
from sddroot.gaussian.posteriors.evidence import selection
from sddroot.gaussian.posteriors.updated import Updated

# Observations times variables, and observations, for which this takes some ten seconds.
AFFORDABLE_PRODUCT, AFFORDABLE_COUNT = 5e7, 4000
# Products with Q⁻¹ at a time.
AT_A_TIME = 64


def count_of(precision: Updated) -> int:
    return precision.rows.shape[0] + len(precision.fixed)


def applies(precision: Updated) -> bool:
    return not precision.prior.null_space.shape[1] and count_of(precision) <= precision.n


def is_affordable(precision: Updated) -> bool:
    count = count_of(precision)
    small = count <= AFFORDABLE_COUNT and count * precision.n <= AFFORDABLE_PRODUCT
    return small and applies(precision) and precision.prior.is_affordable


class Capacitance:
    """The Cholesky factor of S, and a bound on the relative error of S."""

    def __init__(self, precision: Updated) -> None:
        self.rows = sp.vstack([selection(precision.fixed, precision.n), precision.rows], "csr")
        count = self.rows.shape[0]
        require_memory(24.0 * count**2, f"the covariance of {count:,} observations", "Pass exact=False.")
        self.covariance, error = precision.prior.measured_inverse(count)
        matrix = np.diag(1.0 * (np.arange(count) >= len(precision.fixed)))
        for columns, images in self._images(sp.eye_array(count, format="csc")):
            matrix[:, columns] += self.rows @ images
        roots = np.sqrt(matrix.diagonal())
        lower, failed = scipy.linalg.lapack.dpotrf(scaled := matrix / np.outer(roots, roots), lower=True)
        if failed:
            raise AccuracyError(
                "the observations are nearly dependent. Give them more noise, or pass exact=False."
            )
        reciprocal = scipy.linalg.lapack.dpocon(lower, np.abs(scaled).sum(axis=0).max(), "L")[0]
        self.lower, self.error = roots[:, None] * lower, error + EPSILON / reciprocal

    def _images(self, mixtures: Array | sp.csc_array) -> Iterator[tuple[slice, Array]]:
        with stage("covariance of the observations", mixtures.shape[1]) as advance:
            for start, stop in spans(mixtures.shape[1], AT_A_TIME):
                yield (
                    slice(start, stop),
                    Operator(self.covariance).matmat(self.rows.T @ mixtures[:, start:stop]),
                )
                advance(stop - start)

    @property
    def log_determinant(self) -> float:
        """What the observations add to that of the precision."""
        return 2 * float(np.log(self.lower.diagonal()).sum())

    def explained(self) -> Array:
        """What they take from each variance."""
        whitening = scipy.linalg.lapack.dtrtri(self.lower, lower=True)[0].T
        return np.sum([np.einsum("ij,ij->i", part, part) for _, part in self._images(whitening)], axis=0)
