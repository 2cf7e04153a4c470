"""A prior with all that has been observed and imposed. It starts from the prior, so the order cannot matter."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.request import Request
from sddroot.core.blocks import Array
from sddroot.core.columns import row_dots
from sddroot.core.errors import InputError, rounding_error
from sddroot.core.limits import available_memory, format_bytes
from sddroot.core.maps import Beside, Composition, SparseMap
from sddroot.core.split import EPSILON
from sddroot.gaussian.estimates.clusters import by_clusters
from sddroot.gaussian.estimates.determinant import EVERY_COLUMN, Estimation
from sddroot.gaussian.estimates.likelihood import LOG_TWO_PI
from sddroot.gaussian.estimates.sampled import Sampling, by_residuals, by_twin
from sddroot.gaussian.estimates.variances import FEW_ROWS, Variances, by_factor, repaired
from sddroot.gaussian.evidence import CONSTRAINT, LINEAR, VARIABLE, Evidence
from sddroot.gaussian.posteriors import sparse
from sddroot.gaussian.posteriors.density import Density
from sddroot.gaussian.posteriors.independence import independent
from sddroot.gaussian.posteriors.law import Law
from sddroot.gaussian.posteriors.local import by_local_kriging
from sddroot.gaussian.posteriors.plan import Option, plan, reason
from sddroot.gaussian.posteriors.regression import Basis, Regression, confounded
from sddroot.gaussian.posteriors.route import Route
from sddroot.gaussian.precisions.base import TIGHT, tightest
from sddroot.gaussian.precisions.updated import Updated, updated
from sddroot.gaussian.prior import INTRINSIC, Distribution, Prior

# Exact variances and determinants are the default where they are predicted to take at most this long.
AFFORDABLE_SECONDS = 10.0
# An error that is well below the standard error of variances from some hundreds of draws.
LOOSE = 3e-3
_REMEDY = "give the observations more noise, or drop conditions that are nearly dependent"


@dataclass(frozen=True, eq=False)
class Posterior(Distribution):
    source: Prior
    evidence: Evidence

    @classmethod
    def of(cls, prior: Prior, evidence: Evidence) -> Distribution:
        """The prior itself, if the evidence says nothing."""
        posterior = cls(prior, evidence)
        return posterior if len(evidence) and len(posterior.reduced) else prior

    def __getstate__(self) -> dict[str, Any]:
        """Whatever a route has made can be made again, so no pickle depends on how routes work."""
        return {"source": self.source, "evidence": self.evidence}

    @property
    def prior(self) -> Prior:
        return self.source

    @cached_property
    def _basis(self) -> Basis:
        return Basis.of(self.evidence, self.prior.precision.scale)

    @cached_property
    def _held(self) -> Evidence:
        """A constraint for each null vector that a covariate would leave undetermined. It stays where it was."""
        rows = confounded(self.prior.precision.null_space, self.evidence, self._basis)
        return Evidence.of(rows, rows @ self.prior.mean, np.zeros(rows.shape[0]), CONSTRAINT)

    @cached_property
    def reduced(self) -> Evidence:
        """Its covariates are the basis's combinations, since mixing rows would round away what an offset leaves."""
        evidence = replace(self.evidence, covariates=self._basis.combined(self.evidence.covariates))
        evidence = evidence + self._held if len(self._held) else evidence
        return independent(evidence, self.prior.precision.scale)

    @cached_property
    def options(self) -> list[Option]:
        memory = available_memory()
        if not (options := plan(self.prior.precision, self.reduced, self.prior.settings.request(), memory)):
            raise InputError(
                f"conditioning on {len(self.reduced):,} rows needs more than the {format_bytes(memory)} of memory "
                "that is free. Use fewer."
            )
        return options

    @cached_property
    def _updated(self) -> Updated:
        """The precision of the sparse route."""
        absorbed = self.reduced[sparse.absorbs(self.prior.precision, self.reduced)]
        return updated(self.prior.precision, absorbed.whitened, absorbed.rows[absorbed.is_exact].indices)

    def _law_by(self, route: Route, request: Request, accurate: bool = False) -> Law:
        prior = self.prior
        absorbed = route.absorbs(self.prior.precision, self.reduced)
        precision = self._updated if absorbed.any() else prior.precision
        is_usual = precision is prior.precision and not accurate and request.tol == prior.settings.tol
        base = prior.factor if is_usual else precision.factor(request)
        return Law.by(route, self.reduced, absorbed, precision, base, request, accurate)

    @cached_property
    def _solution(self) -> tuple[Law, Regression, float]:
        """By the first route of the plan whose measured error is within tol."""
        settings = self.prior.settings
        excess = np.inf
        gaps = self.reduced.values - self.reduced.rows @ self.prior.mean
        basis = replace(self._basis, weights=Basis.weights_of(self.reduced, self.prior.precision.scale))
        for option in self.options:
            for tol in (settings.tol, settings.tol / 2):
                law = self._law_by(option.route, replace(settings.request(tol), refuses=False))
                fit = Regression.of(law, basis, gaps) if law.factor.error < 1.5 else None
                error = law.factor.error + fit.measured_error(law, self.prior.precision) if fit else np.inf
                if fit and error <= settings.tol:
                    return law, fit, error
                # A base that is within its own tolerance could have been made more accurate. The rest is rounding.
                rounding = error - (law.base.error if law.base.error <= tol else 0)
                excess = min(excess, rounding)
                if not rounding < settings.tol / 2:
                    break
        raise rounding_error("this conditioned field", excess, settings.tol, _REMEDY)

    @property
    def law(self) -> Law:
        return self._solution[0]

    @property
    def regression(self) -> Regression:
        return self._solution[1]

    @property
    def factor(self) -> Factorization:
        route = next(option.route for option in self.options if option.route.name == self.law.route)
        return self.law.factor.after(notes=(reason(route, self.options, self.prior.settings.request()),))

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
        n = self.prior.precision.n
        factor = self.factor
        reduced = self.reduced
        mean = self.prior.mean + self.regression.shift
        known = reduced[reduced.is_fixing & ~reduced.covariates.any(axis=1)]
        mean[known.rows.indices] = known.values
        if not self.regression.root.size:
            return factor, mean
        identity = sp.eye_array(n, format="csr")
        added, columns, rounding = self.trend_moments(identity, trend, None)
        # Rounding is spread over all modes, so the diagonal of the posterior precision is enough to weigh it.
        diagonal = 2**self.prior.precision.power / self.prior.precision.scale**2 + reduced.whitened.power(
            2
        ).sum(axis=0)
        error = self._solution[2] + 2 * float(np.sqrt(diagonal @ row_dots(rounding, rounding)))
        if not error <= self.prior.settings.tol:
            remedy = "give the observations more noise, or take the covariates' offsets away"
            raise rounding_error(
                "this field with its covariates", error - factor.error, self.prior.settings.tol, remedy
            )
        adding = SparseMap(sp.hstack([identity, sp.csr_array(columns)], "csr"))
        product = Composition((adding, Beside(factor.block_map, columns.shape[1])))
        return replace(factor, block_map=product, error=error, single=False), mean + added

    @cached_property
    def _density(self) -> Density:
        precision = self.prior.precision
        reduced = self.reduced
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
        evidence = self.evidence
        return {
            INTRINSIC: self._density.null_space.shape[1],
            "variables observed exactly": evidence.is_fixing.sum(),
            "variables observed with noise": (evidence.kinds == VARIABLE).sum() - evidence.is_fixing.sum(),
            "linear observations": (evidence.kinds == LINEAR).sum(),
            "covariates": evidence.covariates.shape[1],
            "baselines that are held fixed, since a covariate mimics them": len(self._held),
            "linear constraints": (evidence.kinds == CONSTRAINT).sum(),
        }

    def _exact_route(
        self, *, variances: bool, with_prior: bool = True, at_any_cost: bool = False
    ) -> Route | None:
        """The quickest route to exact variances, or else to an exact determinant, if one is affordable."""

        def seconds(option: Option) -> float:
            own = option.route.name == self.law.route
            extra = option.cost.variances
            return option.cost.setup * (not own) + (extra if variances or extra == np.inf else 0)

        def is_affordable(option: Option) -> bool:
            if option.route is sparse.ROUTE:
                return self._updated.is_affordable(variances=variances)
            prior = self.prior.precision
            return seconds(option) <= AFFORDABLE_SECONDS and (
                not with_prior or prior.is_affordable(variances=variances)
            )

        options = [
            option for option in sorted(self.options, key=seconds) if option.route.name not in self._missed
        ]
        at_any_cost = at_any_cost or self.prior.precision.n <= EVERY_COLUMN
        return next((option.route for option in options if at_any_cost or is_affordable(option)), None)

    @property
    def _missed(self) -> list[str]:
        names = [option.route.name for option in self.options]
        return names[: names.index(self.law.route)]

    @cached_property
    def _accurate_laws(self) -> dict[str, Law]:
        return {}

    def _accurate_law(self, route: Route) -> Law:
        """The same law, as accurate as float64 allows."""
        own = self.law
        settings = self.prior.settings
        is_accurate = own.base.error <= TIGHT[0] or own.base.method == "spectral"
        if route.name == own.route and is_accurate and (own.projection is None or own.projection.is_accurate):
            return own
        if route.name not in self._accurate_laws:
            law = tightest(
                lambda tol: self._law_by(route, settings.accurate(tol), accurate=True), settings.tol
            )
            self._accurate_laws[route.name] = law if law.factor.error <= settings.tol else own
        return self._accurate_laws[route.name]

    def _law_for_determinant(self, estimation: Estimation, with_prior: bool) -> tuple[Law, bool]:
        """And whether a product for each of its projected rows is affordable."""
        route = None
        if estimation.exact is not False:
            route = self._exact_route(
                variances=False, with_prior=with_prior, at_any_cost=bool(estimation.exact)
            )
        law = self.law if route is None or route.name == self.law.route else self._accurate_law(route)
        each = self.prior.precision.solver_seconds(self.prior.settings.request())[1]
        return law, each * int((~law.absorbed).sum()) <= AFFORDABLE_SECONDS

    def log_determinant(self, estimation: Estimation) -> tuple[float, float]:
        law, is_cheap = self._law_for_determinant(estimation, with_prior=True)
        value, error = law.log_determinant(estimation, is_cheap)
        fit = self.regression
        return value + fit.log_information - self._density.log_jacobian(), error + len(fit.root) * fit.error

    def log_evidence(self, estimation: Estimation) -> tuple[float, float]:
        """That of the observations, given the constraints."""
        value, error = self._log_density(estimation)
        constraints = self.evidence[self.evidence.kinds == CONSTRAINT] + self._held
        if not len(constraints):
            return value, error
        if (self.evidence.kinds == CONSTRAINT).all():
            return 0.0, 0.0
        alone = Posterior(self.prior, replace(constraints, covariates=constraints.covariates[:, :0]))
        before, before_error = alone._log_density(estimation) if len(alone.reduced) else (0.0, 0.0)
        return value - before, error + before_error

    def _log_density(self, estimation: Estimation) -> tuple[float, float]:
        """That of all the rows' values. Whatever has a flat prior is integrated out with density 1."""
        precision = self.prior.precision
        fit = self.regression
        law, is_cheap = self._law_for_determinant(estimation, with_prior=False)
        volume, error = law.log_volume(precision, estimation, is_cheap)
        volume += fit.log_information - 2 * float(np.log(np.abs(fit.basis.unmix.diagonal())).sum())
        flat = precision.null_space.shape[1] - self._density.null_space.shape[1] + len(fit.root)
        value = (
            self.reduced.log_constant - ((len(self.reduced) - flat) * LOG_TWO_PI + volume + fit.energy) / 2
        )
        return value, (error + fit.energy_error + len(fit.root) * fit.error) / 2

    def exact_variances(self, rows: sp.csr_array, at_any_cost: bool) -> Variances | None:
        if (route := self._exact_route(variances=True, at_any_cost=at_any_cost)) is None:
            return None
        is_direct = route.name == self.law.route and self.law.projection is None
        law = self.law if is_direct else self._accurate_law(route)
        if law.projection is not None and (
            rows.shape[0] <= min(FEW_ROWS, len(self.reduced)) or not law.projection.is_direct
        ):
            return by_factor(law.factor, rows) if at_any_cost or min(rows.shape) <= EVERY_COLUMN else None
        return repaired(law.variances(rows), rows, lambda: self._accurate_law(route).factor, at_any_cost)

    def sampled_variances(self, sampling: Sampling) -> Variances:
        law = self.law
        prior = self.prior.precision
        reduced = self.reduced
        if law.projection and not law.absorbed.any() and prior.lags:
            return by_local_kriging(law.projection, prior.lags, sampling)
        if prior.is_whole:
            is_rest = ~sparse.absorbs(prior, reduced)

            def respond(chosen: Array) -> Array:
                units = np.arange(len(reduced))[:, None] == np.flatnonzero(is_rest)[chosen]
                return law.respond(1.0 * units).shifts

            return by_residuals(law.factor, sampling, *by_clusters(self._updated, reduced[is_rest], respond))
        if sampling.draws <= 1024 and self.prior.settings.tol < LOOSE and self._has_twin:
            law = min(
                self._law_by(sparse.ROUTE, self.prior.settings.accurate(LOOSE)),
                law,
                key=lambda it: it.factor.error > LOOSE,
            )
        if law.absorbed.any() and law.base.triangular is not None:
            return by_twin(law.factor, law.base.triangular, sampling)
        return by_residuals(law.factor, sampling)

    @property
    def _has_twin(self) -> bool:
        """Whether the sparse route is open, with an exact factor of a nearby whole power."""
        return any(option.route is sparse.ROUTE for option in self.options) and self._updated.has_cheap_factor
