"""The work on a model with evidence. It starts from the prior, so the order cannot matter."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.refinement import Refined
from sddroot.chains.request import HOPELESS_CONDITION, Request
from sddroot.core.blocks import Array
from sddroot.core.columns import row_dots
from sddroot.core.errors import AccuracyError, rounding_error
from sddroot.core.maps import Beside, Composition, SparseMap, innermost
from sddroot.core.split import EPSILON
from sddroot.gaussian.estimates.clusters import by_clusters
from sddroot.gaussian.estimates.determinant import EVERY_COLUMN, Estimation
from sddroot.gaussian.estimates.likelihood import LOG_TWO_PI
from sddroot.gaussian.estimates.sampled import Sampling, by_residuals, by_twin
from sddroot.gaussian.estimates.variances import FEW_ROWS, Variances, by_factor, repaired
from sddroot.gaussian.evidence import CONSTRAINT, LINEAR, VARIABLE, Evidence
from sddroot.gaussian.plan import Option
from sddroot.gaussian.posteriors.density import Density
from sddroot.gaussian.posteriors.law import Law
from sddroot.gaussian.posteriors.local import by_local_kriging
from sddroot.gaussian.posteriors.regression import Basis, Regression
from sddroot.gaussian.precisions.base import TIGHT, tightest
from sddroot.gaussian.prior import INTRINSIC, Distribution, Prior

# An error that is well below the standard error of variances from some hundreds of draws.
LOOSE = 3e-3
_REMEDY = "give the observations more noise, or drop conditions that are nearly dependent"


class Solution(NamedTuple):
    option: Option
    law: Law
    regression: Regression
    error: float


@dataclass(frozen=True, eq=False)
class Posterior(Distribution):
    #: The work on the same model without its evidence, which all posteriors of one prior share.
    source: Prior

    @classmethod
    def of(cls, prior: Prior, evidence: Evidence) -> Distribution:
        """The prior itself, if the evidence says nothing."""
        model = replace(prior.model, evidence=evidence)
        return cls(model, prior) if len(evidence) and len(model.reduced) else prior

    @property
    def prior(self) -> Prior:
        return self.source

    def _law_by(self, option: Option, request: Request, accurate: bool = False) -> Law:
        is_usual = not (option.absorbed.any() or accurate) and request.tol == self.model.settings.tol
        planned = replace(request, method=option.cost.method or request.method)
        base = self.prior.factor if is_usual else option.precision.factor(planned)
        return Law.by(
            option.route, self.model.reduced, option.absorbed, option.precision, base, request, accurate
        )

    @cached_property
    def _solution(self) -> Solution:
        """By the first option of the plan whose measured error is within tol. One that gave way has a last chance."""
        model, settings = self.model, self.model.settings
        excess, refusals = np.inf, list[AccuracyError]()
        gaps = model.reduced.values - model.reduced.rows @ self.prior.mean
        basis = replace(model.basis, weights=Basis.weights_of(model.reduced, model.precision.scale))
        attempts = [(option, option.give_up) for option in self.plan.options]
        for option, give_up in attempts:
            for tol in (settings.tol, settings.tol / 2):
                try:
                    law = self._law_by(option, replace(settings.request(tol), refuses=False, give_up=give_up))
                except AccuracyError as refusal:
                    # A product with the covariance was refused. Other routes do without one.
                    refusals.append(refusal)
                    break
                if law.base.error == np.inf and give_up < HOPELESS_CONDITION:
                    attempts.append((option, HOPELESS_CONDITION))
                fit = Regression.of(law, basis, gaps) if law.factor.error < 1.5 else None
                error = law.factor.error + fit.measured_error(law, model.precision) if fit else np.inf
                if fit and error <= settings.tol:
                    return Solution(option, law, fit, error)
                # A base that is within its own tolerance could have been made more accurate. The rest is rounding.
                rounding = error - (law.base.error if law.base.error <= tol else 0)
                excess = min(excess, rounding)
                if not rounding < settings.tol / 2:
                    break
        if refusals and excess == np.inf:
            raise refusals[0]
        raise rounding_error("this conditioned field", excess, settings.tol, _REMEDY)

    @property
    def law(self) -> Law:
        return self._solution.law

    @property
    def regression(self) -> Regression:
        return self._solution.regression

    @property
    def factor(self) -> Factorization:
        law = self.law
        core = (
            innermost(law.base.block_map)
            if law.absorbed.any()
            else law.projection and law.projection.gain.inverse
        )
        condition = core.condition if isinstance(core, Refined) else None
        return law.factor.after(notes=(self.plan.reason(self._solution.option, condition),))

    def trend_moments(
        self, rows: sp.csr_array, covariates: Array | None, trend: Array | None
    ) -> tuple[Array, Array, Array]:
        """For rows·(x + trend·β) + covariates·β: the mean of the last term, a factor of β's part, and its rounding."""
        fit = self.regression
        own = (
            np.zeros((rows.shape[0], len(fit.root))) if covariates is None else fit.basis.combined(covariates)
        )
        shared = np.zeros(fit.responses.shape) if trend is None else fit.basis.combined(trend)
        terms = np.abs(own) + abs(rows) @ (np.abs(shared) + np.abs(fit.responses))
        columns = (own + rows @ (shared - fit.responses)) @ fit.root
        return own @ fit.estimate, columns, EPSILON * terms @ np.abs(fit.root)

    def with_trend(self, trend: Array | None) -> tuple[Factorization, Array]:
        """The factor and the mean of x + trend·β."""
        n = self.model.precision.n
        factor = self.factor
        reduced = self.model.reduced
        mean = self.prior.mean + self.regression.shift
        known = reduced[reduced.is_fixing & ~reduced.covariates.any(axis=1)]
        mean[known.rows.indices] = known.values
        if not self.regression.root.size:
            return factor, mean
        identity = sp.eye_array(n, format="csr")
        added, columns, rounding = self.trend_moments(identity, trend, None)
        # Rounding is spread over all modes, so the diagonal of the posterior precision is enough to weigh it.
        diagonal = 2**self.model.precision.power / self.model.precision.scale**2 + reduced.whitened.power(
            2
        ).sum(axis=0)
        error = self._solution.error + 2 * float(np.sqrt(diagonal @ row_dots(rounding, rounding)))
        if not error <= self.model.settings.tol:
            remedy = "give the observations more noise, or take the covariates' offsets away"
            raise rounding_error(
                "this field with its covariates", error - factor.error, self.model.settings.tol, remedy
            )
        adding = SparseMap(sp.hstack([identity, sp.csr_array(columns)], "csr"))
        product = Composition((adding, Beside(factor.block_map, columns.shape[1])))
        return replace(factor, block_map=product, error=error, single=False), mean + added

    @cached_property
    def _density(self) -> Density:
        precision = self.model.precision
        reduced = self.model.reduced
        return Density.of(
            precision.null_space, reduced, reduced.covariates, Basis.weights_of(reduced, precision.scale)
        )

    @property
    def dimension(self) -> int:
        return self._density.dimension

    def misses(self, offsets: Array) -> Array:
        return self._density.misses(offsets)

    def precision_times(self, offsets: Array) -> Array:
        return super().precision_times(offsets) + self._density.pulls(self._density.misfits(offsets))

    def energies(self, offsets: Array) -> Array:
        return super().energies(offsets) + np.square(self._density.misfits(offsets)).sum(axis=0)

    def counts(self) -> dict[str, int]:
        evidence = self.model.evidence
        return {
            INTRINSIC: self._density.null_space.shape[1],
            "variables observed exactly": evidence.is_fixing.sum(),
            "variables observed with noise": (evidence.kinds == VARIABLE).sum() - evidence.is_fixing.sum(),
            "linear observations": (evidence.kinds == LINEAR).sum(),
            "covariates": evidence.covariates.shape[1],
            "baselines that are held fixed, since a covariate mimics them": len(self.model.held),
            "linear constraints": (evidence.kinds == CONSTRAINT).sum(),
        }

    @cached_property
    def _accurate_laws(self) -> dict[Option, Law]:
        return {}

    def _accurate_law(self, option: Option) -> Law:
        """The same law, as accurate as float64 allows."""
        own = self.law
        settings = self.model.settings
        is_accurate = own.base.error <= TIGHT[0] or own.base.method == "spectral"
        if (
            option is self._solution.option
            and is_accurate
            and (own.projection is None or own.projection.is_accurate)
        ):
            return own
        if option not in self._accurate_laws:
            law = tightest(
                lambda tol: self._law_by(option, settings.accurate(tol), accurate=True), settings.tol
            )
            self._accurate_laws[option] = law if law.factor.error <= settings.tol else own
        return self._accurate_laws[option]

    def _law_for_determinant(self, estimation: Estimation, with_prior: bool) -> tuple[Law, float]:
        """And the seconds of a solve for each of its projected rows."""
        ran = self._solution.option
        option = None
        if estimation.exact is not False:
            option = self.plan.for_exact_values(
                ran, variances=False, with_prior=with_prior, at_any_cost=bool(estimation.exact)
            )
        each = self.model.precision.solver_timing(self.model.settings.request()).each
        return self.law if option is None or option is ran else self._accurate_law(option), each

    def log_determinant(self, estimation: Estimation) -> tuple[float, float]:
        law, each = self._law_for_determinant(estimation, with_prior=True)
        value, error = law.log_determinant(estimation, each)
        fit = self.regression
        return value + fit.log_information - self._density.log_jacobian(), error + len(fit.root) * fit.error

    def log_evidence(self, estimation: Estimation) -> tuple[float, float]:
        """That of the observations, given the constraints."""
        value, error = self._log_density(estimation)
        constraints = self.model.evidence[self.model.evidence.kinds == CONSTRAINT] + self.model.held
        if not len(constraints):
            return value, error
        if (self.model.evidence.kinds == CONSTRAINT).all():
            return 0.0, 0.0
        alone = Posterior.of(self.prior, replace(constraints, covariates=constraints.covariates[:, :0]))
        before, before_error = alone._log_density(estimation) if isinstance(alone, Posterior) else (0.0, 0.0)
        return value - before, error + before_error

    def _log_density(self, estimation: Estimation) -> tuple[float, float]:
        """That of all the rows' values. Whatever has a flat prior is integrated out with density 1."""
        precision = self.model.precision
        fit = self.regression
        law, each = self._law_for_determinant(estimation, with_prior=False)
        volume, error = law.log_volume(precision, estimation, each)
        volume += fit.log_information - 2 * float(np.log(np.abs(fit.basis.unmix.diagonal())).sum())
        flat = precision.null_space.shape[1] - self._density.null_space.shape[1] + len(fit.root)
        value = (
            self.model.reduced.log_constant
            - ((len(self.model.reduced) - flat) * LOG_TWO_PI + volume + fit.energy) / 2
        )
        return value, (error + fit.energy_error + len(fit.root) * fit.error) / 2

    def exact_variances(self, rows: sp.csr_array, at_any_cost: bool) -> Variances | None:
        ran = self._solution.option
        if (option := self.plan.for_exact_values(ran, variances=True, at_any_cost=at_any_cost)) is None:
            return None
        law = self.law if option is ran and self.law.projection is None else self._accurate_law(option)
        if law.projection is not None and (
            rows.shape[0] <= min(FEW_ROWS, len(self.model.reduced)) or not law.projection.is_direct
        ):
            return by_factor(law.factor, rows) if at_any_cost or min(rows.shape) <= EVERY_COLUMN else None
        return repaired(law.variances(rows), rows, lambda: self._accurate_law(option).factor, at_any_cost)

    def sampled_variances(self, sampling: Sampling) -> Variances:
        law = self.law
        prior = self.model.precision
        reduced = self.model.reduced
        if law.projection and not law.absorbed.any() and prior.lags:
            return by_local_kriging(law.projection, prior.lags, sampling)
        if prior.is_whole:
            is_rest = ~self.plan.absorbed

            def respond(chosen: Array) -> Array:
                units = np.arange(len(reduced))[:, None] == np.flatnonzero(is_rest)[chosen]
                return law.respond(1.0 * units).shifts

            return by_residuals(
                law.factor, sampling, *by_clusters(self.plan.updated, reduced[is_rest], respond)
            )
        if sampling.draws <= 1024 and self.model.settings.tol < LOOSE and (twin := self.plan.for_a_twin()):
            loose = self._law_by(twin, self.model.settings.accurate(LOOSE))
            law = min(loose, law, key=lambda it: it.factor.error > LOOSE)
        if law.absorbed.any() and law.base.triangular is not None:
            return by_twin(law.factor, law.base.triangular, sampling)
        return by_residuals(law.factor, sampling)
