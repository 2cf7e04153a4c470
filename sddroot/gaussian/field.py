"""The Gaussian field with covariance M^(−power)."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sddroot.chains.factor import Factor
from sddroot.core.arguments import real_array, whole_number
from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.inputs import symmetric_split
from sddroot.core.limits import require_memory
from sddroot.core.progress import Progress, running, stage
from sddroot.core.random import RngLike, generator
from sddroot.core.split import Split
from sddroot.core.threads import thread_count
from sddroot.gaussian.estimates import determinant, variances
from sddroot.gaussian.estimates.determinant import EVERY_COLUMN, LogDeterminant, Probing
from sddroot.gaussian.estimates.likelihood import LOG_TWO_PI, LogEvidence, log_evidence
from sddroot.gaussian.estimates.sampled import sampled_variances
from sddroot.gaussian.estimates.variances import Variances
from sddroot.gaussian.keywords import (
    Options,
    checked_location,
    checked_options,
    checked_power,
    on_pattern_of,
    precision_of,
    unwrapped,
)
from sddroot.gaussian.posteriors.evidence import checked_covariates, checked_ids, checked_readings
from sddroot.gaussian.posteriors.model import Model
from sddroot.gaussian.posteriors.regression import Coefficients
from sddroot.gaussian.precision import Precision
from sddroot.gaussian.sampler import Sampler, stream_key
from sddroot.gaussian.streams import lazy_draws, stream
from sddroot.solvers.null_spaces import with_null_space


class GaussianField:
    """The field with density ∝ exp(−½ xᵀM^power x + hᵀx).

    Parameters
    ----------
    precision : sparse or dense (n, n), or a result of `sddroot.io.read_matrix`
        M: any matrix that `inverse_sqrt` takes. A Laplacian gives the intrinsic field, whose covariance is the
        pseudo-inverse.
    potential, mean : float or array of shape (n,), optional
        h, or else the mean itself.
    power : float
        Positive. A higher power gives a smoother field.
    tol, method, draws, lump, rng, threads, progress
        As for `inverse_sqrt`. Fields derived from this one keep all but `progress`.
    labels : sequence, optional
        An id for each variable.
    null_space : array of shape (n, k), optional
        For a singular M, columns that span its null space. The covariance is then the pseudo-inverse. A Laplacian,
        normalised or not, needs none.

    Attributes
    ----------
    n : int
    mean : ndarray of shape (n,)
        Read-only. Its accuracy does not depend on `tol`.
    factor : Factor
        C, with C Cᵀ near the covariance. It can have more than n columns.
    error : float
        The measured error of C Cᵀ.
    labels : list or None
    islands : tuple
        For `car` and `icar`, the ids of the vertices without neighbours.
    """

    #: The covariates at every variable, in a field that `with_trend` made.
    _trend: Array | None = None

    def __init__(
        self, precision: Any, potential: Any = None, *, mean: Any = None, power: float = 1, tol: float = 1e-6,
        method: str = "auto", draws: int = 100, lump: bool = True, labels: Any = None, rng: RngLike = None,
        threads: int | None = None, progress: Progress = None, null_space: Any = None,
    ) -> None:  # fmt: skip
        matrix, own_labels = unwrapped(precision)
        split = symmetric_split(matrix, "precision matrix")
        options = checked_options(
            split.n, potential, mean=mean, tol=tol, method=method, draws=draws, lump=lump, rng=rng,
            threads=threads, progress=progress,
        )  # fmt: skip
        ids = checked_ids(own_labels if labels is None else labels, split.n)
        with running(threads, progress):
            split = with_null_space(split, null_space)
        self._build(precision_of(split, power, options), options, ids, notes=split.notes)

    @classmethod
    def from_split(
        cls, split: Split, options: Options, power: float = 1, mass: Array | None = None, **details: Any
    ) -> "GaussianField":
        return cls._of(precision_of(split, power, options, mass), options, **details)

    @classmethod
    def _of(cls, prior: Precision, options: Options, **details: Any) -> "GaussianField":
        """The constructor behind `car`, `icar` and `matern`, which have checked their own arguments."""
        field = cls.__new__(cls)
        field._build(prior, options, **details)
        return field

    @classmethod
    def from_factor(
        cls, factor: Factor, potential: Any = None, *, mean: Any = None, threads: int | None = None
    ) -> "GaussianField":
        """The field with covariance C Cᵀ, for a factor from `sddroot.load`. It can draw and give variances.

        A potential h gives the mean C Cᵀ h, which is as accurate as the factor.
        """
        if not isinstance(factor, Factor):
            raise InputError(f"a {type(factor).__name__} is not a Factor. Pass the result of sddroot.load.")
        potential, mean = checked_location(factor.shape[0], potential, mean)
        field = cls.__new__(cls)
        field.threads, field.power = factor.threads if threads is None else threads, -factor.power
        field.labels, field.islands, field._notes, field._model = None, (), (), None
        with running(field.threads, None):
            factor = Factor(factor.built, factor.power, field.threads)
            field._settle(factor, factor @ (factor.T @ potential) if potential.any() else mean)
        return field

    def _build(
        self, prior: Precision, options: Options, labels: list[Any] | None = None, islands: tuple[Any, ...] = (),
        notes: tuple[str, ...] = (),
    ) -> None:  # fmt: skip
        self.power, self.threads = prior.power, options.threads
        self.labels, self.islands, self._notes = labels, islands, notes
        with running(self.threads, options.progress):
            self._adopt(Model.of(prior, options.mean, options.potential, options.settings))
        h = options.potential
        if h.any() and np.abs(h - prior.project(h)).max() > 1e-9 * np.abs(h).max():
            self._notes += ("the potential's part in the null space (its mean on a component) has no effect",)

    def _adopt(self, model: Model) -> "GaussianField":
        self._model: Model | None = model
        built, mean, _ = model.with_trend(self._trend)
        self._settle(Factor(built, -self.power, self.threads), mean)
        return self

    def _settle(self, factor: Factor, mean: Array) -> None:
        if not np.isfinite(mean).all():
            raise AccuracyError("the mean overflows float64. Scale the potential or the observations down.")
        self.factor, self.error, self.n, self.mean = factor, factor.error, len(mean), mean.copy()
        self.mean.flags.writeable = False
        self._sampler = Sampler(factor.block_map, mean, factor.built.single)
        for known in ("_determinants", "log_evidence"):
            vars(self).pop(known, None)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a summary should say about this field."""
        return self._notes + (() if self._model is None else self._model.notes())

    @property
    def dimension(self) -> int:
        """n, less the null space, the exact observations and the independent constraints."""
        return self._needing_matrix("dimension").dimension

    def sample(
        self, size: int, *, rng: RngLike = None, threads: int | None = None, progress: Progress = None
    ) -> Array:
        """`size` draws, one a row. Draw i depends only on `rng` and i."""
        size = whole_number(size, "size", least=0)
        require_memory(8.0 * size * self.n, f"a sample of {size:,} draws", "Take them from batches().")
        threads = self.threads if threads is None else threads
        with running(threads, progress), stage("drawing", size) as advance:
            return self._sampler.draw(stream_key(rng), 0, size, advance)

    def batches(self, size: int, *, rng: RngLike = None, progress: Progress = None) -> Iterator[Array]:
        """The rows of ``sample(size, rng=rng)``, a few at a time, so that memory does not grow with `size`."""
        size = whole_number(size, "size", least=0)
        with running(self.threads, progress):
            return stream(self._sampler, stream_key(rng), size, thread_count(), progress)

    def sample_dask(self, size: int, *, chunk: int, rng: RngLike = None) -> Any:
        """``sample(size, rng=rng)`` as a lazy Dask array, with `chunk` draws in each task."""
        size, chunk = whole_number(size, "size", least=0), whole_number(chunk, "chunk", least=1)
        return lazy_draws(self._sampler, stream_key(rng), size, chunk)

    def colorize(self, z: Any) -> Array:
        """C·z on the last axis, without the mean. That axis has ``factor.shape[1]`` entries."""
        columns, shape = _columns(z, "z", self.factor.shape[1])
        return self.factor.matmat(columns).T.reshape(*shape, self.n)

    def whiten(self, x: Any) -> Array:
        """The shortest z with ``colorize(z)`` near `x`, on the last axis. Subtract the mean first."""
        model, (columns, shape) = self._needing_matrix("whiten"), _columns(x, "x", self.n)
        with running(self.threads, None):
            return self.factor.rmatmat(model.precision_times(columns)).T.reshape(*shape, self.factor.shape[1])

    def logpdf(self, x: Any, *, exact: bool | None = None) -> Any:
        """The log-density at each point along the last axis: on the field's support, and −inf off it.

        `exact` is that of `log_determinant`. Where that is an estimate, all values share half its standard error.
        """
        model, (columns, shape) = self._needing_matrix("logpdf"), _columns(x, "x", self.n)
        offsets = columns - self.mean[:, None]
        with running(self.threads, None):
            energy = np.einsum("ij,ij->j", offsets, model.precision_times(offsets))
        values = (self.log_determinant(exact=exact).value - model.dimension * LOG_TWO_PI - energy) / 2
        return np.where(model.supports(offsets), values, -np.inf).reshape(shape)[()]

    def log_determinant(
        self, *, exact: bool | None = None, probes: int = 32, rng: RngLike = None, progress: Progress = None
    ) -> LogDeterminant:
        """The log pseudo-determinant of the precision, with its standard error.

        It is exact wherever an exact factor is affordable, or as `exact` says; otherwise `probes` random vectors
        correct the determinant of an elimination factor. Without `rng`, they follow from the field's own.
        """
        model, probes = self._needing_matrix("log_determinant"), whole_number(probes, "probes", least=2)
        known = self._determinants if probes == 32 and rng is None else {}
        with running(self.threads, progress):
            exact = True if _checked_exact(exact) is None and True in known else exact
            probing = self._probing(model.law.precision, exact, probes, rng)
            if probing.exact not in known:
                known[probing.exact] = determinant.log_determinant(model, probing)
        return known[probing.exact]

    @cached_property
    def _determinants(self) -> dict[bool, LogDeterminant]:
        return {}

    def _probing(
        self, precision: Precision, exact: bool | None = None, probes: int = 32, rng: RngLike = None
    ) -> Probing:
        source = generator((*self._needing_matrix("").settings.key, 1) if rng is None else rng)
        return Probing(determinant.is_affordable(precision) if exact is None else bool(exact), probes, source)

    @cached_property
    def log_evidence(self) -> LogEvidence:
        """log p(y) for all that has been observed, under the prior with its constraints, as a number.

        It is exact wherever an exact factor is affordable; its ``.standard_error`` says whether it is. Coefficients of
        covariates, and levels of an intrinsic field, are integrated out under a flat prior.
        """
        with running(self.threads, None):
            return log_evidence(self._needing_matrix("log_evidence"), self._probing)

    @property
    def coefficients(self) -> Coefficients:
        """The posterior mean and the standard errors of the coefficients of the covariates of `observe`."""
        if self._model is None or (fit := self._model.regression) is None:
            return Coefficients(np.empty(0), np.empty(0))
        return Coefficients(fit.coefficients.copy(), np.linalg.norm(fit.root, axis=1))

    def variances(
        self, *, rng: RngLike = None, draws: int = 256, exact: bool | None = None, progress: Progress = None
    ) -> Variances:
        """Each variable's variance, with its standard error.

        They are exact wherever an exact factor is affordable, or as `exact` says; otherwise they come from `draws`
        draws.
        """
        draws, key, model = whole_number(draws, "draws", least=2), stream_key(rng), self._model
        with running(self.threads, progress):
            if model is None:
                if self.n <= EVERY_COLUMN if _checked_exact(exact) is None else exact:
                    return variances.of_factor(self.factor.block_map, self.error)
                return sampled_variances(self._sampler, self.error, None, key, draws)
            wanted = variances.is_affordable(model.law.precision) if _checked_exact(exact) is None else exact
            if not (found := variances.exact_variances(model, bool(exact)) if wanted else None):
                built = (rough := model.for_variances if draws <= 1024 else model).given.built
                sampler = Sampler(built.block_map, self.mean, built.single)
                found = sampled_variances(sampler, built.error, rough, key, draws)
        return replace(found, values=found.values + np.square(model.with_trend(self._trend)[2]).sum(axis=1))

    def observe(
        self, A: Any, y: Any, *, noise_variance: Any, covariates: Any = None, progress: Progress = None
    ) -> "GaussianField":
        """The field over the same n variables, given ``y = A @ x + covariates @ β + noise``.

        Parameters
        ----------
        A : sparse or dense (k, n)
            One row for each observation, such as `Mesh.projector` gives.
        y, noise_variance : float, or one for each row
            A variance of 0 is an exact observation, which costs as much as a constraint.
        covariates : array of shape (k, p), optional
            Their coefficients β have a flat prior, and successive calls share them. The number 1 is an intercept.
        """
        model = self._needing_matrix("observe")
        new = checked_readings(A, y, noise_variance, covariates, self.n)
        exact = new.where(new.variances == 0)
        constraints = model.constraints.joined(exact.rows, exact.values, observed=True)
        with running(self.threads, progress):
            readings = model.general + new.where(new.variances > 0)
            return copy.copy(self)._adopt(model.observing(model.observed, readings, constraints))

    def with_trend(self, covariates: Any) -> "GaussianField":
        """The field ``x + covariates @ β``, for covariates at every variable. It can draw and give variances."""
        model, trend = self._needing_matrix("with_trend"), checked_covariates(covariates, self.n, "variable")
        if trend.shape[1] != (count := len(self.coefficients.mean)):
            raise InputError(
                f"there are {trend.shape[1]} covariates, and {count} were observed. Pass the same ones as to observe."
            )
        field = copy.copy(self)
        field._trend = trend
        return field._adopt(model)

    def update(self, precision: Any, *, progress: Progress = None) -> "GaussianField":
        """The same field with other values in M, which reuses the order and the pattern of an exact factor.

        The power, the mean or potential, the null space, the options and all the evidence are kept.
        """
        model = self._needing_matrix("update")
        with running(self.threads, progress):
            split, field = on_pattern_of(model.prior.split, precision), copy.copy(self)
            checked_power(self.power, split.diagonal.max() or 1.0)
            field._notes, field.islands = split.notes, ()
            return field._adopt(model.updated(split))

    def condition(
        self, indices: Any, values: Any, *, noise_variance: Any = 0.0, progress: Progress = None
    ) -> "GaussianField":
        """The field over the same n variables, given ``x[indices] + noise = values``.

        Parameters
        ----------
        indices : row numbers, a boolean mask, or strings from `labels`
            Repeats are separate observations.
        values, noise_variance : float, or one for each index
            A variance of 0 is an exact observation.

        Notes
        -----
        The level of an intrinsic component has a flat prior, so an observed one no longer sums to zero.
        """
        model = self._needing_matrix("condition")
        observed = model.observed.joined(indices, values, noise_variance, self.n, self.labels)
        with running(self.threads, progress):
            return copy.copy(self)._adopt(model.observing(observed, model.readings, model.constraints))

    def constrain(self, A: Any, b: Any, *, progress: Progress = None) -> "GaussianField":
        """The field given ``A @ x = b``. Redundant rows are dropped, and inconsistent ones are refused.

        As in `condition`, a row that involves the level of an intrinsic component sets that level.
        """
        model = self._needing_matrix("constrain")
        with running(self.threads, progress):
            return copy.copy(self)._adopt(model.imposing(model.constraints.joined(A, b)))

    def _needing_matrix(self, what: str) -> Model:
        if self._model is None:
            raise InputError(
                f"{what} needs the precision matrix, and this field has only a factor. "
                "Make the field from the matrix instead."
            )
        if self._trend is not None:
            raise InputError(
                f"{what} is not defined for a field with its trend added. Call it before with_trend."
            )
        return self._model

    def __repr__(self) -> str:
        return (
            f"<GaussianField of {self.n:,} variables, power {self.power:.4g}, "
            f"by {self.factor.method}, error {self.error:.2g}>"
        )


def _checked_exact(exact: Any) -> bool | None:
    if not (exact is None or isinstance(exact, bool | np.bool_)):
        raise InputError(f"exact={exact!r} is not allowed. Pass True, False or None.")
    return exact if exact is None else bool(exact)


def _columns(values: Any, name: str, length: int) -> tuple[Array, tuple[int, ...]]:
    """The vectors along the last axis as columns, and the shape of the other axes."""
    array = real_array(values, name)
    if array.shape[-1:] != (length,):
        raise InputError(
            f"{name} has shape {array.shape}. Pass an array whose last axis has {length} entries."
        )
    return array.reshape(-1, length).T, array.shape[:-1]
