"""A prior with all that has been observed and imposed, and the law that results."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.inverse import HOPELESS_CONDITION
from sddroot.chains.request import Request
from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError
from sddroot.core.limits import available_memory
from sddroot.core.operators import Beside, Composition, Operator, SparseMap
from sddroot.core.split import Split
from sddroot.gaussian.posteriors.conditions import gather, kriging_bytes
from sddroot.gaussian.posteriors.evidence import Constraints, Observed, Readings, selection
from sddroot.gaussian.posteriors.kriging import Kriging, krige
from sddroot.gaussian.posteriors.law import Law, factored, refactored, stays_explicit
from sddroot.gaussian.posteriors.regression import Regression, confounded, regress
from sddroot.gaussian.precision import TIGHT, Precision, tightest
from sddroot.gaussian.spectral import Spectral
from sddroot.solvers.cholesky import TooLargeError

# A point may leave the support by this share of its distance from the mean, which covers float32.
OFF_SUPPORT = 1e-6
# An error that is well below the standard error of variances from some hundreds of draws.
LOOSE = 3e-3
# Kriging on this many observations costs less than a new factor.
FEW = 32
# At a fractional power, where a draw through the posterior precision is dear, kriging may take this many bytes.
SMALL_KRIGING = 2e8
# Where kriging could take over, a crude factor of the posterior precision may leave this condition number.
SLOW_CONDITION = 2000.0
# A row with more entries than this and 4√n would put a large dense block into the precision, so it is kriged.
LONG_ROW = 32


@dataclass(frozen=True)
class Settings:
    """A request that can be made again, with the same random choices."""

    method: str
    tol: float
    draws: float
    key: tuple[int, ...]
    lump: bool = True

    def request(self) -> Request:
        return Request(self.method, self.tol, self.draws, np.random.default_rng(self.key), lump=self.lump)


@dataclass(frozen=True, eq=False)
class Model:
    """Every posterior starts again from the prior, so the order of the evidence cannot matter."""

    prior: Precision
    prior_mean: Array
    settings: Settings
    observed: Observed
    constraints: Constraints
    #: The prior, given those observations that have gone into its precision.
    law: Law
    #: The rest of the evidence.
    kriging: Kriging | None = None
    readings: Readings | None = None
    #: Whether there are so many observations that the precision takes all that are sparse.
    many: bool = False
    regression: Regression | None = None
    #: The potential that gave the prior's mean, if one did.
    potential: Array | None = None

    @classmethod
    def of(cls, prior: Precision, mean: Array, potential: Array, settings: Settings) -> "Model":
        law = factored(prior, mean, settings.request())
        if potential.any():
            law = replace(law, mean=mean + law.covariance_times(potential))
        given = potential if potential.any() else None
        return cls(prior, law.mean, settings, Observed(), Constraints.none(prior.n), law, potential=given)

    @property
    def general(self) -> Readings:
        """The noisy observations that `observe` gave."""
        return Readings.of(Observed(), self.prior.n) if self.readings is None else self.readings

    @property
    def noisy(self) -> Readings:
        return Readings.of(self.observed, self.prior.n) + self.general

    def observing(self, observed: Observed, readings: Readings | None, constraints: Constraints) -> "Model":
        """With this evidence in place of the present one: by a new factor if there is much, and else by kriging."""
        model, n = replace(self, observed=observed, readings=readings, constraints=constraints), self.prior.n
        (points, few), (_, many) = (replace(model, many=many)._absorbed for many in (False, True))
        count = (0 if points else len(observed)) + int((many & ~few).sum())
        if count <= FEW or (not self.prior.is_whole and kriging_bytes(n, count) <= SMALL_KRIGING):
            return model._absorbing(False)
        try:
            return model._absorbing(
                True, SLOW_CONDITION if kriging_bytes(n, count) < 1e9 else HOPELESS_CONDITION
            )
        except (AccuracyError, TooLargeError):
            if kriging_bytes(n, count) > available_memory():
                raise
            return model._absorbing(False)

    @property
    def _absorbed(self) -> tuple[bool, Array]:
        """Whether the observed variables go into the precision, and which of the `general` rows."""
        lengths, free = np.diff(self.general.rows.indptr), stays_explicit(self.prior)
        longest = LONG_ROW + 4 * np.sqrt(self.prior.n) if self.many else 1 if free else -1
        return self.many or free, lengths <= longest

    def _absorbing(self, many: bool, limit: float = HOPELESS_CONDITION) -> "Model":
        model, request = replace(self, many=many), self.settings.request()
        points, rows = model._absorbed
        observed = self.observed if points else Observed()
        if len(observed) or rows.any():
            noisy = Readings.of(observed, self.prior.n) + self.general.where(rows)
            law = refactored(self.prior, self.prior_mean, observed.exact, noisy, request, limit)
        else:
            law = (
                self.law
                if self.law.precision is self.prior
                else factored(self.prior, self.prior_mean, request)
            )
        return replace(model, law=law).imposing(self.constraints)

    def imposing(self, constraints: Constraints) -> "Model":
        model, (points, rows) = replace(self, constraints=constraints), self._absorbed
        observed, readings = Observed() if points else self.observed, self.general.where(~rows)
        kriging = regression = None
        if len(observed) or len(readings) or len(model.binding):
            conditions = gather(self.law, observed, readings, model.binding)
            kriging = krige(self.law, conditions) if len(conditions.rows) else None
        if (responses := (found := kriging or self.law).responses) is not None:
            noisy = self.noisy
            gaps = noisy.values - noisy.rows @ found.mean
            regression = regress(self.prior, found.mean - self.prior_mean, noisy, gaps, responses)
        return replace(model, kriging=kriging, regression=regression)

    @cached_property
    def binding(self) -> Constraints:
        """The constraints, and one for each level that a covariate would make undetermined. That level stays put."""
        if not self.general.covariates.size:
            return self.constraints
        seen = sp.vstack(
            [selection(self.observed.exact.indices, self.prior.n), sp.csr_array(self.constraints.rows)]
        )
        rows = confounded(self.prior.null_space, self.noisy, sp.csr_array(seen))
        return self.constraints.joined(rows, rows @ self.prior_mean)

    def updated(self, split: Split) -> "Model":
        """The same evidence, on another M with the same pattern."""
        prior = Precision(
            split,
            self.prior.power,
            self.prior.tol,
            self.prior.mass,
            guide=self.prior.guide or self.prior.split,
        )
        zero = np.zeros(split.n)
        mean, potential = (self.prior_mean, zero) if self.potential is None else (zero, self.potential)
        model = None
        if self.settings.method == "auto" and self.prior.power == 1 and vars(self.prior).get("triangular"):
            # With its analysis at hand, and its determinant in use, an exact factor needs no prediction.
            with contextlib.suppress(AccuracyError):
                model = Model.of(prior, mean, potential, replace(self.settings, method="exact"))
        model = replace(model or Model.of(prior, mean, potential, self.settings), settings=self.settings)
        return model.observing(self.observed, self.readings, self.constraints)

    @cached_property
    def exact(self) -> "Model":
        """The same field, as accurate as float64 allows: by an exact factor, unless cancellation spoils it."""

        def build(method: str, tol: float) -> Model:
            settings = replace(self.settings, method=method, tol=tol, lump=True)
            return replace(self, settings=settings, prior=replace(self.prior, tol=tol))._absorbing(self.many)

        def by_either(tol: float) -> Model:
            try:
                return build("exact", tol)
            except AccuracyError:
                return build("schur", tol)

        transformed = isinstance(self.law.precision, Spectral)  # which no tolerance changes
        return (
            self
            if transformed or self.given.built.error <= TIGHT[0]
            else tightest(by_either, self.settings.tol)
        )

    @cached_property
    def for_variances(self) -> "Model":
        """The same field, as accurate as sampled variances need, where that makes its draws far cheaper."""
        if self.prior.is_whole or not self.many or self.settings.tol >= LOOSE:
            return self
        return replace(self, settings=replace(self.settings, tol=LOOSE))._absorbing(True)

    @property
    def given(self) -> Kriging | Law:
        """The field given all the evidence, with the covariates' coefficients at 0."""
        return self.kriging or self.law

    def with_trend(self, trend: Array | None) -> tuple[Factorization, Array, Array]:
        """The factor and the mean of x + trend·β, and the factor's columns for the uncertainty of β."""
        built, mean, fit = self.given.built, self.given.mean, self.regression
        if fit is None:
            return built, mean, np.empty((len(mean), 0))
        slopes = -fit.responses if trend is None else trend - fit.responses
        columns = slopes @ fit.root
        adding = SparseMap(sp.hstack([sp.eye_array(len(mean)), sp.csr_array(columns)], "csr"))
        product = Composition((adding, Beside(built.block_map, columns.shape[1])))
        return replace(built, block_map=product, single=False), mean + slopes @ fit.coefficients, columns

    @property
    def mean(self) -> Array:
        fit = self.regression
        return self.given.mean if fit is None else self.given.mean - fit.responses @ fit.coefficients

    @property
    def dimension(self) -> int:
        if self.kriging is None:
            return self.law.dimension
        return self.law.dimension + self.kriging.levels.shape[1] - self.kriging.conditions.exact

    def notes(self) -> tuple[str, ...]:
        singular = self.law.precision.null_space.shape[1] - (
            self.kriging.levels.shape[1] if self.kriging else 0
        )
        counts = {
            "intrinsic components, each with its level held fixed": singular,
            "variables observed exactly": len(self.observed.exact),
            "variables observed with noise": len(self.observed.noisy),
            "linear observations": len(self.general) + len(self.constraints.observed),
            "covariates": self.general.covariates.shape[1],
            "levels that are held fixed, since a covariate mimics them": len(self.binding)
            - len(self.constraints),
            "linear constraints": len(self.constraints) - len(self.constraints.observed),
        }
        return tuple(f"{what}: {count:,}" for what, count in counts.items() if count)

    def precision_times(self, columns: Array) -> Array:
        """The product with the posterior precision, for directions within the support."""
        out = Operator(self.law.precision.product).matmat(columns)
        if self.kriging is not None:
            noisy = self.kriging.conditions.noisy
            out += noisy.rows.T @ (noisy.rows @ columns / noisy.variances[:, None])
        if self.regression is not None:
            rows, basis = self.noisy.whitened, self.regression.basis
            out -= rows.T @ (basis @ (basis.T @ (rows @ columns)))
        return out

    def supports(self, offsets: Array) -> Array:
        """For each column, whether the mean plus that offset is a point that the field can take."""
        along_null = offsets - self.law.precision.project(offsets)
        misses = [offsets[self.law.fixed]]
        if self.kriging is not None:
            conditions, levels = self.kriging.conditions, self.kriging.levels
            along_null -= levels @ (levels.T @ offsets)
            misses.append(conditions.rows[: conditions.exact] @ offsets)
        rounding = 1e-13 * np.sqrt(self.prior.n) * np.abs(self.mean).max()
        allowed = OFF_SUPPORT * np.abs(offsets).max(axis=0) + rounding
        return np.all([(np.abs(miss) <= allowed).all(axis=0) for miss in (*misses, along_null)], axis=0)
