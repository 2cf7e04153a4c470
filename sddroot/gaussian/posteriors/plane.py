"""Evidence as a plane in a joint space, and the gain that moves a point onto it.

Write the field as x + V·c, where the columns of V span the null vectors that the rows see, and the noise as √R·e. With
u = (x, e, c) the evidence reads P·u = targets. Give u the covariance J = diag(Σ, I, I). The rows then have the
covariance S = P·J·Pᵀ, and the gain is K = J·Pᵀ·S⁻¹. That c has variance 1 here only keeps S regular: it is made flat
by least squares afterwards, and nothing depends on that variance.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.refinement import RefinedInverse
from sddroot.core.blocks import Array
from sddroot.core.maps import Beside, BlockMap, Composition, SparseMap
from sddroot.core.series import Series
from sddroot.core.whitening import Borrowed
from sddroot.gaussian.evidence import Evidence, scaled_rows, selection
from sddroot.gaussian.precisions.base import Precision
from sddroot.solvers.covariances import upper_triangle
from sddroot.solvers.null_spaces import observable

ONE = Series(np.ones(1), 1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Gain:
    #: K.
    map: BlockMap
    #: S⁻¹, and a Z with Z Zᵀ near that.
    inverse: RefinedInverse
    #: J·Pᵀ·Z, whose squares are the variances that the evidence explains.
    explaining: BlockMap
    #: −log det Z Zᵀ.
    log_determinant: float
    #: The relative error of S: from its products with Σ, and from rounding. Z is crude if it has a series.
    error: float
    rounding: float
    #: That of a product with ZᵀSZ, which is the larger where Z was found without S.
    product_rounding: float
    note: str


@dataclass(frozen=True, eq=False)
class Plane:
    precision: Precision
    factor: Factorization
    evidence: Evidence
    #: Each row is divided by a power of two near its size, so that the unit of an observation does not matter.
    units: Array
    #: P and V.
    matrix: sp.csr_array
    baselines: Array
    #: What the units and the lengths of V take from the log-determinant of the rows' covariance.
    log_scale: float
    #: Whether Σ is wanted as accurately as float64 allows, and not just for draws.
    accurate: bool

    @classmethod
    def of(cls, precision: Precision, factor: Factorization, evidence: Evidence, accurate: bool) -> "Plane":
        deviations = np.sqrt(evidence.variances)
        units = np.ldexp(1.0, np.frexp(np.maximum(evidence.sizes(precision.scale), deviations))[1])
        rows = scaled_rows(evidence.rows, 1 / units)
        noise = sp.diags_array(deviations / units, format="csc")[:, ~evidence.is_exact]
        baselines = observable(evidence.rows, precision.null_space)
        triangle = upper_triangle(rows @ baselines)
        baselines = scipy.linalg.solve_triangular(triangle, baselines.T, trans="T").T
        log_scale = 2 * float(np.log(np.r_[units, np.abs(triangle.diagonal())]).sum())
        matrix = sp.hstack([rows, noise, sp.csr_array(rows @ baselines)], "csr")
        return cls(precision, factor, evidence, units, matrix, baselines, log_scale, accurate)

    @property
    def rows(self) -> sp.csr_array:
        """The part of P that acts on x."""
        return self.matrix[:, : self.precision.n]

    @property
    def noise(self) -> Array:
        """The variances of the rows' noise."""
        return np.square(np.sqrt(self.evidence.variances) / self.units)

    @property
    def design(self) -> Array:
        """The part of P that acts on c."""
        return self.matrix[:, self.matrix.shape[1] - self.baselines.shape[1] :].toarray()

    def joint(self, part: BlockMap) -> BlockMap:
        """J from Σ, or a factor of J from one of Σ."""
        return Beside(part, self.matrix.shape[1] - self.precision.n)

    def pulled(self, covariance: BlockMap) -> Composition:
        """J·Pᵀ."""
        return Composition((self.joint(covariance), SparseMap(sp.csr_array(self.matrix.T))))

    def whitened(self, whitening: BlockMap, covariance: BlockMap) -> Borrowed:
        """Z, with the S that it whitens."""
        return Borrowed(
            Composition((whitening,)), Composition((SparseMap(self.matrix), self.pulled(covariance)))
        )

    def gain(
        self,
        chain: Borrowed,
        series: Series,
        covariance: BlockMap,
        log_determinant: float,
        error: float,
        rounding: float,
        note: str,
    ) -> Gain:
        """For S⁻¹ = Z·series(ZᵀSZ)·Zᵀ."""
        inverse = RefinedInverse(chain, series, series.high / series.low)
        pulled = self.pulled(covariance)
        explaining = Composition((pulled, chain))
        return Gain(
            Composition((pulled, inverse)),
            inverse,
            explaining,
            log_determinant,
            error,
            rounding,
            rounding,
            note,
        )

    def closing(self) -> tuple[sp.csr_array, sp.csr_array]:
        """The maps from u and from the targets to the field.

        A precisely observed variable is read off its own row and its noise. That keeps its digits.
        """
        n = self.precision.n
        evidence = self.evidence
        precise = np.flatnonzero(evidence.are_precise(self.precision.scale))
        precise = precise[
            np.argsort(evidence.variances[precise] / evidence.sizes(self.precision.scale)[precise] ** 2)
        ]
        variables, best = np.unique(evidence.rows.indices[evidence.rows.indptr[precise]], return_index=True)
        precise = precise[best]
        noisy = int((~evidence.is_exact).sum())
        coefficients = evidence.rows.data[evidence.rows.indptr[precise]] / self.units[precise]
        reading = selection(variables, n).T @ scaled_rows(selection(precise, len(evidence)), 1 / coefficients)
        others = SparseMap.diagonal(1.0 - np.bincount(variables, minlength=n)).matrix
        parts = others, -reading @ self.matrix[:, n : n + noisy], sp.csr_array(others @ self.baselines)
        closing = sp.hstack(parts, "csr")
        closing.eliminate_zeros()
        return closing, sp.csr_array(reading)
