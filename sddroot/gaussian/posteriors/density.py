"""Where a posterior lives, and its energy there. Neither depends on the route.

The coefficients of the covariates are integrated out. Those that the exact rows see follow from the field, and widen
its support. The others take the part of the noisy rows' misfit that they can explain.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sddroot.core.blocks import Array
from sddroot.core.threads import spans
from sddroot.gaussian.evidence import Evidence, largest_entries, scaled_rows
from sddroot.solvers.covariances import upper_triangle
from sddroot.solvers.null_spaces import RANK_TOL, unobservable


@dataclass(frozen=True, eq=False)
class Density:
    #: The null vectors that no row sees.
    null_space: sp.csr_array
    #: The exact rows, each with a largest entry of 1, and the noisy ones, whitened.
    exact: sp.csr_array
    noisy: sp.csr_array
    #: For the coefficients that the exact rows see: their covariates there and at the noisy rows, and the map that
    #: reads them off the exact rows.
    exact_design: Array
    noisy_design: Array
    reading: Array
    #: An orthonormal basis of the other covariates at the noisy rows.
    basis: Array
    #: What the scaling of the exact rows and that basis take from the log-determinant.
    log_scale: float

    @classmethod
    def of(cls, null: sp.csr_array, evidence: Evidence, covariates: Array, weights: Array) -> "Density":
        is_exact = evidence.is_exact
        sizes = largest_entries(evidence.rows[is_exact])
        _, values, right = np.linalg.svd(upper_triangle(covariates[is_exact] * weights[is_exact, None]))
        rank = int((values > RANK_TOL).sum())
        whitened = covariates[~is_exact] / np.sqrt(evidence.variances[~is_exact, None]) @ right.T
        basis, triangle = np.linalg.qr(whitened[:, rank:])
        design = covariates[is_exact] / sizes[:, None] @ right[:rank].T
        null = sp.csr_array(null @ unobservable(evidence.rows, null)) if null.shape[1] else null
        log_scale = 2 * float(np.log(np.r_[sizes, np.abs(triangle.diagonal())]).sum())
        exact = scaled_rows(evidence.rows[is_exact], 1 / sizes)
        return cls(
            null,
            exact,
            evidence.whitened,
            design,
            whitened[:, :rank],
            np.linalg.pinv(design),
            basis,
            log_scale,
        )

    @property
    def dimension(self) -> int:
        count, n = self.exact.shape
        return n - self.null_space.shape[1] - count + len(self.reading)

    def misses(self, offsets: Array) -> Array:
        """For each column of offsets from the mean, how far it lies off the support."""
        across = self.exact @ offsets
        across -= self.exact_design @ (self.reading @ across)
        across /= np.sqrt(self.exact.power(2).sum(axis=1))[:, None]
        return np.abs(np.vstack([across, self.null_space @ (self.null_space.T @ offsets)])).max(axis=0)

    def misfits(self, offsets: Array) -> Array:
        """B·offsets, where BᵀB is what the evidence adds to the precision."""
        misfits = self.noisy @ offsets - self.noisy_design @ (self.reading @ (self.exact @ offsets))
        for _ in range(2):  # the first round leaves its own rounding along the basis
            misfits -= self.basis @ (self.basis.T @ misfits)
        return misfits

    def pulls(self, misfits: Array) -> Array:
        """Bᵀ·misfits."""
        return self.noisy.T @ misfits - self.exact.T @ (self.reading.T @ (self.noisy_design.T @ misfits))

    def log_jacobian(self) -> float:
        """What the log-determinant loses by being per unit of volume on the support, with the coefficients left out."""
        lengths = np.diff(self.exact.indptr)
        shared = np.bincount(self.exact.indices, minlength=self.exact.shape[1]) > 1
        is_tied = (lengths > 1) | (abs(self.exact) @ shared > 0)
        columns = sp.csr_array(self.exact[is_tied].T)
        # Householder's method keeps the digits of small columns if the large ones come first.
        sizes = largest_entries(columns)
        columns, triangle = (
            columns[np.argsort(-sizes)[: np.count_nonzero(sizes)]],
            np.empty((0, columns.shape[1])),
        )
        for start, stop in spans(columns.shape[0], 4096 + 2 * columns.shape[1]):
            triangle = upper_triangle(np.vstack([triangle, columns[start:stop].toarray()]))
        tilted = scipy.linalg.solve_triangular(triangle, self.exact_design[is_tied], trans="T")
        widening = upper_triangle(np.vstack([tilted, self.exact_design[~is_tied]]))
        return self.log_scale + 2 * float(
            np.log(np.abs(np.r_[triangle.diagonal(), widening.diagonal()])).sum()
        )
