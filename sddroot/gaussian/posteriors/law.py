"""The law of a field given its evidence, with the covariates' coefficients at 0.

A route makes it in two stages. Some rows go into the precision, and a projection takes the rest.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.request import Request
from sddroot.core.blocks import Array
from sddroot.gaussian.estimates.determinant import Estimation
from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.posteriors import sparse
from sddroot.gaussian.posteriors.plane import Plane
from sddroot.gaussian.posteriors.projection import Projection, Response
from sddroot.gaussian.posteriors.route import Route
from sddroot.gaussian.precisions.base import PowerPrecision, Precision
from sddroot.gaussian.precisions.updated import Updated


@dataclass(frozen=True, eq=False)
class Law:
    evidence: Evidence
    absorbed: Array
    #: The precision given the absorbed rows, and its factor.
    precision: Precision
    base: Factorization
    projection: Projection | None = None

    @classmethod
    def by(
        cls, route: Route, evidence: Evidence, absorbed: Array, precision: Precision, base: Factorization,
        request: Request, accurate: bool = False,
    ) -> "Law":  # fmt: skip
        """Its factor's error is infinite where rounding defeats the route."""
        law = cls(evidence, absorbed, precision, base)
        if absorbed.all() or base.error == np.inf:
            return law
        plane = Plane.of(precision, base, evidence[~absorbed], accurate)
        if (gain := route.gain(plane, request)) is None:
            return replace(law, base=replace(base, error=np.inf))
        return replace(law, projection=Projection(plane, gain, request.tol))

    @property
    def factor(self) -> Factorization:
        if self.projection is None:
            return self.base
        factor = self.projection.factor
        count = len(self.projection.plane.evidence)
        return factor.after(notes=(f"projected each draw onto {count:,} rows {self.projection.gain.note}",))

    def respond(self, targets: Array) -> Response:
        first = Response(
            np.zeros((self.precision.n, targets.shape[1])), *np.zeros((2, *[targets.shape[1]] * 2))
        )
        if isinstance(self.precision, Updated):
            first = sparse.respond(
                self.precision, self.base, self.evidence[self.absorbed], targets[self.absorbed]
            )
        if self.projection is None:
            return first
        second = self.projection.respond(
            targets[~self.absorbed] - self.evidence.rows[~self.absorbed] @ first.shifts
        )
        return Response(*map(np.add, first, second))

    def log_determinant(self, estimation: Estimation, each: float) -> tuple[float, float]:
        """log pdet of the posterior precision, plus the log-determinant of the exact rows' Gram matrix."""
        value, error = self.precision.estimated(estimation, self.base)
        volume, volume_error = self._projected_volume(estimation, each)
        return value + volume - self._log_noise(~self.absorbed), float(np.hypot(error, volume_error))

    def log_volume(self, prior: PowerPrecision, estimation: Estimation, each: float) -> tuple[float, float]:
        """The log-determinant of the rows' covariance under the prior, restricted to what its null space leaves."""
        volume, error = self._projected_volume(estimation, each)
        if self.precision is prior:
            return volume, error
        after, after_error = self.precision.estimated(estimation, self.base)
        before, before_error = prior.estimated(estimation, None)
        # The two estimates share their probes, so their errors mostly cancel; the sum is an upper bound.
        return volume + after - before + self._log_noise(self.absorbed), error + after_error + before_error

    def _projected_volume(self, estimation: Estimation, each: float) -> tuple[float, float]:
        """An exact one takes a solve, of `each` seconds, for each row."""
        if self.projection is None:
            return 0.0, 0.0
        seconds = each * len(self.projection.plane.evidence)
        return self.projection.log_volume(estimation.probing(self.precision.n, lambda _: seconds))

    def _log_noise(self, chosen: Array) -> float:
        return float(np.log(self.evidence.variances[chosen & ~self.evidence.is_exact]).sum())

    def variances(self, rows: sp.csr_array) -> tuple[Array, Array] | None:
        return (self.projection or self.precision).variances(rows)
