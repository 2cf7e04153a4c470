"""The Gaussian field with covariance M^(−power)."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factor import Factor
from sddroot.chains.roots import inverse_sqrt
from sddroot.core.arguments import real_array, whole_number
from sddroot.core.blocks import Array
from sddroot.core.columns import row_dots
from sddroot.core.docstrings import documented
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.inputs import symmetric_split
from sddroot.core.limits import require_memory
from sddroot.core.maps import SparseMap
from sddroot.core.progress import Progress, running, stage
from sddroot.core.random import RngLike
from sddroot.core.split import Split
from sddroot.core.threads import thread_count
from sddroot.gaussian.estimates.determinant import EVERY_COLUMN, NEGLIGIBLE, Estimation, LogDeterminant
from sddroot.gaussian.estimates.likelihood import LOG_TWO_PI, LogEvidence
from sddroot.gaussian.estimates.sampled import Sampling, by_residuals
from sddroot.gaussian.estimates.variances import Prediction, Variances, by_factor
from sddroot.gaussian.evidence import (
    Evidence,
    checked_constraints,
    checked_covariates,
    checked_ids,
    checked_observations,
    checked_rows,
)
from sddroot.gaussian.former_fields import migrated
from sddroot.gaussian.keywords import (
    Options,
    checked_location,
    checked_options,
    checked_power,
    on_pattern_of,
    precision_of,
    unwrapped,
)
from sddroot.gaussian.posteriors.posterior import Posterior
from sddroot.gaussian.posteriors.regression import Coefficients
from sddroot.gaussian.precisions.base import PowerPrecision
from sddroot.gaussian.prior import Distribution, Prior
from sddroot.gaussian.sampler import Sampler, stream_key
from sddroot.gaussian.streams import lazy_draws, stream
from sddroot.solvers.null_spaces import with_null_space

# A point may leave the support by this share of its distance from the mean, which covers float32.
OFF_SUPPORT = 1e-6


@documented(inverse_sqrt)
class GaussianField:
    """The Gaussian field with density ∝ exp(−½ xᵀM^power x + hᵀx), whose covariance is M^(−power).

    A field is never changed. `observe`, `condition`, `constrain` and `update` give a new one with the same options.

    Parameters
    ----------
    precision : sparse or dense (n, n), or a result of `sddroot.io.read_matrix`
        M, symmetric and positive definite. A Laplacian gives the intrinsic field, whose covariance is the
        pseudo-inverse.
    potential, mean : float or array of shape (n,), optional
        The potential h, or else the mean itself. The mean is the covariance times h.
    power : float
        Positive, and at most 64. A higher power gives a smoother field.
    labels : sequence, optional
        An id for each variable.
    null_space : array of shape (n, k), optional
        For a singular M, columns that span its null space. The covariance is then the pseudo-inverse. A Laplacian,
        normalised or not, needs none.

    Attributes
    ----------
    n : int
        The number of variables.
    mean : ndarray of shape (n,)
        Read-only. Its accuracy does not depend on `tol`.
    labels : list or None
        The id of each variable.
    islands : tuple
        For `car` and `icar`, the ids of the vertices without neighbours.

    Raises
    ------
    InputError
        If the matrix is not symmetric and positive semidefinite, a vector or the labels have another length, both
        `potential` and `mean` are given, `null_space` is not that of the matrix, or the work would not fit in memory.
    AccuracyError
        If `tol` is out of reach. The message says what was reached and what to change.

    Examples
    --------
    >>> import sddroot as sr
    >>> field = sr.GaussianField([[2, -1], [-1, 2]], potential=[3, 0])
    >>> field.mean.round(6), field.sample(5, rng=0).shape
    (array([2., 1.]), (5, 2))
    """

    #: The covariates at every variable, in a field that `with_trend` made.
    _trend: Array | None = None
    #: The relative error of the prior's own scale, where that was estimated or rounded.
    _scale_error = 0.0
    #: The constructor's `progress`, for a factor that is made later.
    _progress: Progress = None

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
        """The field of a matrix and options that have been checked.

        :meta private:
        """
        return cls._of(precision_of(split, power, options, mass), options, **details)

    @classmethod
    def _of(cls, prior: PowerPrecision, options: Options, **details: Any) -> "GaussianField":
        """The constructor behind `car`, `icar` and `matern`, which have checked their own arguments."""
        field = cls.__new__(cls)
        field._build(prior, options, **details)
        return field

    @classmethod
    @documented()
    def from_factor(
        cls, factor: Factor, potential: Any = None, *, mean: Any = None, threads: int | None = None
    ) -> "GaussianField":
        """Make the field with covariance C Cᵀ. It can draw and give variances, but has no matrix to condition on.

        Parameters
        ----------
        factor : Factor
            C, such as `sddroot.load` gives.
        potential, mean : float or array of shape (n,), optional
            The mean, or a potential h. That gives the mean C Cᵀ h, which is as accurate as the factor.

        Returns
        -------
        GaussianField
            A field that shares the factor's arrays.

        Raises
        ------
        InputError
            If `factor` is not a `Factor`, a vector has another length, or both `potential` and `mean` are given.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.GaussianField.from_factor(sr.inverse_sqrt([[2, -1], [-1, 2]]), mean=5).mean
        array([5., 5.])
        """
        if not isinstance(factor, Factor):
            raise InputError(f"a {type(factor).__name__} is not a Factor. Pass the result of sddroot.load.")
        potential, mean = checked_location(factor.shape[0], potential, mean)
        field = cls.__new__(cls)
        field.threads = factor.threads if threads is None else threads
        field.power = -factor.power
        field.labels = None
        field.islands = ()
        field._notes = ()
        field._distribution = None
        with running(field.threads, None):
            factor = field.factor = Factor(factor.built, factor.power, field.threads)
            return field._centred(factor @ (factor.T @ potential) if potential.any() else mean)

    def _build(
        self, precision: PowerPrecision, options: Options, labels: list[Any] | None = None,
        islands: tuple[Any, ...] = (), notes: tuple[str, ...] = (), scale_error: float = 0.0,
    ) -> None:  # fmt: skip
        self.power = precision.power
        self.threads = options.threads
        self._scale_error = scale_error
        self.labels, self.islands, self._notes = labels, islands, notes
        h = options.potential
        prior = Prior(precision, options.settings, h if h.any() else options.mean, bool(h.any()))
        self._adopt(prior, options.progress)
        if h.any() and np.abs(h - precision.project(h)).max() > 1e-9 * np.abs(h).max():
            self._notes += ("the potential's part in the null space (its mean on a component) has no effect",)

    def _adopt(self, distribution: Distribution, progress: Progress) -> "GaussianField":
        """A prior's factor can wait, unless making it is what shows whether the matrix and the options can be used."""
        self._distribution: Distribution | None = distribution
        prior = distribution.prior
        with running(self.threads, progress):
            if isinstance(distribution, Posterior):
                factor, mean = distribution.with_trend(self._trend)
                self.factor = Factor(factor, -self.power, self.threads)
                return self._centred(mean)
            if prior.settings.method == "auto" and prior.precision.is_safe(prior.settings.tol):
                self._progress = progress
            else:
                self.factor = Factor(prior.factor, -self.power, self.threads)
            return self._centred(prior.mean)

    def _centred(self, mean: Array) -> "GaussianField":
        if not np.isfinite(mean).all():
            raise AccuracyError("the mean overflows float64. Scale the potential or the observations down.")
        self.n = len(mean)
        self.mean = mean.copy()
        self.mean.flags.writeable = False
        return self

    def _like(self, **changes: Any) -> "GaussianField":
        """A field with these options and no distribution yet."""
        field = type(self).__new__(type(self))
        kept = ("power", "threads", "labels", "islands", "_notes", "_scale_error")
        vars(field).update({name: getattr(self, name) for name in kept} | changes)
        return field

    def _given(self, evidence: Evidence, progress: Progress) -> "GaussianField":
        return self._like()._adopt(Posterior.of(self._needing_matrix("").prior, evidence), progress)

    def _evidence_for(self, call: str) -> Evidence:
        distribution = self._needing_matrix(call)
        return distribution.evidence if isinstance(distribution, Posterior) else Evidence.none(self.n)

    def __getstate__(self) -> dict[str, Any]:
        """With the factor, so that the field is the same operator wherever and whenever it is loaded."""
        return vars(self) | {"factor": self.factor, "_progress": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrated(state))

    @cached_property
    def factor(self) -> Factor:
        """The `Factor` C, with C Cᵀ near the covariance. It can have more than n columns."""
        with running(self.threads, self._progress or False):
            return Factor(self._needing_matrix("").factor, -self.power, self.threads)

    @cached_property
    def error(self) -> float:
        """The measured error of C Cᵀ."""
        error = self.factor.error + self._scale_error
        distribution = self._distribution
        return error if distribution and error <= distribution.prior.settings.tol else self.factor.error

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler.of(self.factor.block_map, self.mean.copy(), self.factor.built.single)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on how the input was read and on what has been observed, as a tuple."""
        counts = {} if self._distribution is None else self._distribution.counts()
        return self._notes + tuple(f"{what}: {count:,}" for what, count in counts.items() if count)

    @property
    def dimension(self) -> int:
        """The dimension of the support: n, less the null space, the exact observations and the constraints."""
        return self._needing_matrix("dimension").dimension

    @documented()
    def sample(
        self, size: int, *, rng: RngLike = None, threads: int | None = None, progress: Progress = None
    ) -> Array:
        """Draw from the field. Draw i depends only on the field, `rng` and i.

        Parameters
        ----------
        size : int
            The number of draws.

        Returns
        -------
        ndarray of shape (size, n)
            One draw a row.

        Raises
        ------
        InputError
            If `size` is not a whole number, or the draws would not fit in memory.

        Examples
        --------
        >>> import numpy as np
        >>> import sddroot as sr
        >>> field = sr.GaussianField([[2, -1], [-1, 2]])
        >>> np.cov(field.sample(20_000, rng=0).T * 3**0.5).round()
        array([[2., 1.],
               [1., 2.]])
        """
        size = whole_number(size, "size", least=0)
        require_memory(8.0 * size * self.n, f"a sample of {size:,} draws", "Take them from batches().")
        threads = self.threads if threads is None else threads
        with running(threads, progress):
            sampler = self._sampler
            with stage("drawing", size) as advance:
                return sampler.draw(stream_key(rng), 0, size, advance)

    @documented(sample)
    def batches(self, size: int, *, rng: RngLike = None, progress: Progress = None) -> Iterator[Array]:
        """Give the rows of ``sample(size, rng=rng)`` a few at a time, so that memory does not grow with `size`.

        Parameters
        ----------
        size : int
            The number of draws in all.

        Returns
        -------
        iterator of ndarray
            Arrays of shape (k, n), whose k add up to `size`.

        Raises
        ------
        InputError
            If `size` is negative or not whole.

        Examples
        --------
        >>> import numpy as np
        >>> import sddroot as sr
        >>> field = sr.GaussianField([[2, -1], [-1, 2]])
        >>> np.array_equal(np.vstack(list(field.batches(50, rng=0))), field.sample(50, rng=0))
        True
        """
        size = whole_number(size, "size", least=0)
        with running(self.threads, progress):
            return stream(self._sampler, stream_key(rng), size, thread_count(), progress)

    @documented(sample)
    def sample_dask(self, size: int, *, chunk: int, rng: RngLike = None) -> Any:
        """Give ``sample(size, rng=rng)`` as a lazy Dask array. It needs the extra ``dask``.

        Parameters
        ----------
        chunk : int
            The number of draws in each task.

        Returns
        -------
        dask.array.Array of shape (size, n)
            One draw a row. It is computed on the current Dask client.

        Raises
        ------
        InputError
            If `size` is negative, `chunk` is not positive, or either is not whole.
        MissingExtraError
            If Dask is not installed.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.GaussianField([[2, -1], [-1, 2]]).sample_dask(10, chunk=5, rng=0).chunks
        ((5, 5), (2,))
        """
        size, chunk = whole_number(size, "size", least=0), whole_number(chunk, "chunk", least=1)
        return lazy_draws(self._sampler, stream_key(rng), size, chunk)

    def colorize(self, z: Any) -> Array:
        """Turn white noise into draws, without the mean.

        Parameters
        ----------
        z : array of shape (..., m)
            The noise, where m is ``factor.shape[1]`` and can exceed n.

        Returns
        -------
        ndarray of shape (..., n)
            C·z along the last axis.

        Raises
        ------
        InputError
            If `z` has another shape, or is not finite.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.GaussianField([[4.0]]).colorize([[1], [3]]).round(6)
        array([[0.5],
               [1.5]])
        """
        columns, shape = _columns(z, "z", self.factor.shape[1])
        return self.factor.matmat(columns).T.reshape(*shape, self.n)

    def whiten(self, x: Any) -> Array:
        """Undo `colorize`: find the shortest noise z that gives a draw.

        Parameters
        ----------
        x : array of shape (..., n)
            Draws from which the mean has been subtracted.

        Returns
        -------
        ndarray of shape (..., m)
            z, where m is ``factor.shape[1]``.

        Raises
        ------
        InputError
            If the last axis of `x` is not of length n, or the field came from `from_factor` or `with_trend`.

        Examples
        --------
        >>> import sddroot as sr
        >>> field = sr.GaussianField([[2, -1], [-1, 2]])
        >>> field.whiten(field.colorize([1, 2])).round(4)
        array([1., 2.])
        """
        distribution = self._needing_matrix("whiten")
        columns, shape = _columns(x, "x", self.n)
        with running(self.threads, None):
            return self.factor.rmatmat(distribution.precision_times(columns)).T.reshape(
                *shape, self.factor.shape[1]
            )

    def logpdf(self, x: Any, *, exact: bool | None = None) -> Any:
        """Give the log-density on the field's support, and −inf off it.

        Parameters
        ----------
        x : array of shape (..., n)
            One point, or several.
        exact : bool, optional
            Whether the `log_determinant` is exact. By default it is, wherever an exact factor is affordable. Where it
            is an estimate, all values share half its standard error.

        Returns
        -------
        float or ndarray
            One value for each point.

        Raises
        ------
        InputError
            If the last axis of `x` is not of length n, or the field came from `from_factor` or `with_trend`.

        Examples
        --------
        >>> import sddroot as sr
        >>> print(sr.GaussianField([[1.0]]).logpdf([0]).round(4))
        -0.9189
        """
        distribution = self._needing_matrix("logpdf")
        columns, shape = _columns(x, "x", self.n)
        offsets = columns - self.mean[:, None]
        with running(self.threads, None):
            energies = distribution.energies(offsets)
        values = (
            self.log_determinant(exact=exact).value - distribution.dimension * LOG_TWO_PI - energies
        ) / 2
        allowed = (
            OFF_SUPPORT * np.abs(offsets).max(axis=0) + 1e-13 * np.sqrt(self.n) * np.abs(self.mean).max()
        )
        return np.where(distribution.misses(offsets) <= allowed, values, -np.inf).reshape(shape)[()]

    @documented()
    def log_determinant(
        self, *, exact: bool | None = None, probes: int = 32, rng: RngLike = None, progress: Progress = None
    ) -> LogDeterminant:
        """Give the logarithm of the determinant of the precision, on the field's support.

        Parameters
        ----------
        exact : bool, optional
            Whether to use an exact factor. By default wherever that takes no more than some seconds.
        probes : int
            Otherwise, so many random vectors correct the determinant of a sampled factor.
        rng : int or numpy.random.Generator, optional
            The source of the probes. By default they follow from the field's own `rng`.

        Returns
        -------
        LogDeterminant
            The ``.value`` and its ``.standard_error``.

        Raises
        ------
        InputError
            If `probes` is below 2, or the field came from `from_factor` or `with_trend`.

        References
        ----------
        Hutchinson (1989).

        Han, Malioutov and Shin (2015).

        Examples
        --------
        >>> import numpy as np
        >>> import sddroot as sr
        >>> field = sr.GaussianField([[2, -1], [-1, 2]])
        >>> print(np.exp(field.log_determinant().value).round(6))
        3.0
        """
        distribution = self._needing_matrix("log_determinant")
        exact = _checked_exact(exact)
        estimation = self._estimation(exact, whole_number(probes, "probes", least=2), rng)
        known = self._determinants if probes == 32 and rng is None else {}
        if exact is None and True in known:
            return known[True]
        if exact not in known:
            with running(self.threads, progress):
                value, error = distribution.log_determinant(estimation)
            known[exact] = LogDeterminant(float(value), self._standard_error(error))
        return known[exact]

    @cached_property
    def _determinants(self) -> dict[bool | None, LogDeterminant]:
        return {}

    def _estimation(self, exact: bool | None = None, probes: int = 32, rng: RngLike = None) -> Estimation:
        key = (*self._needing_matrix("").prior.settings.key, 1) if rng is None else stream_key(rng)
        return Estimation(exact, probes, key)

    def _standard_error(self, error: float, count: int | None = None) -> float:
        """Of a log-determinant, of which the prior's scale makes so many terms."""
        return float(error * (error > NEGLIGIBLE) + (self.n if count is None else count) * self._scale_error)

    @cached_property
    def log_evidence(self) -> LogEvidence:
        """log p(y) for all that has been observed, under the prior with its constraints, as a number.

        It is exact wherever an exact factor is affordable; its ``.standard_error`` says whether it is. Coefficients of
        covariates, and baselines of an intrinsic field, are integrated out under a flat prior.
        """
        distribution = self._needing_matrix("log_evidence")
        if not isinstance(distribution, Posterior):
            return LogEvidence(0.0)
        with running(self.threads, None):
            value, error = distribution.log_evidence(self._estimation())
        result = LogEvidence(value)
        result.standard_error = self._standard_error(error, len(distribution.evidence))
        return result

    @property
    def coefficients(self) -> Coefficients:
        """The posterior mean and the standard errors of the coefficients of the covariates of `observe`."""
        if not (isinstance(self._distribution, Posterior) and self._distribution.evidence.covariates.size):
            return Coefficients(np.empty(0), np.empty(0))
        with running(self.threads, None):
            return self._distribution.regression.coefficients

    @documented()
    def variances(
        self, *, rng: RngLike = None, draws: int = 256, exact: bool | None = None, progress: Progress = None
    ) -> Variances:
        """Give the variance of each variable.

        Parameters
        ----------
        draws : int
            How many draws an estimate takes.
        exact : bool, optional
            Whether to compute the variances, and not estimate them. By default wherever that takes some seconds at
            most.

        Returns
        -------
        Variances
            The ``.values`` and their ``.standard_errors``, which are 0 where they are exact.

        Raises
        ------
        InputError
            If `draws` is below 2 or not whole, or ``exact=True`` would not fit in memory.

        References
        ----------
        Takahashi, Fagan and Chen (1973). This gives the exact variances.

        Sidén, Lindgren, Bolin and Villani (2018). This gives the estimate.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.GaussianField([[2, -1], [-1, 2]]).variances().values.round(4)
        array([0.6667, 0.6667])
        """
        with running(self.threads, progress):
            found = self._predicted(None, None, rng, draws, exact)
        return Variances(found.values, found.standard_errors)

    @documented(variances)
    def predict(
        self, A: Any, covariates: Any = None, *, rng: RngLike = None, draws: int = 256, exact: bool | None = None,
        progress: Progress = None,
    ) -> Prediction:  # fmt: skip
        """Give the mean and the deviation of ``A @ x + covariates @ β``, row by row.

        Parameters
        ----------
        A : sparse or dense (m, n), or array of shape (n,)
            One linear function a row, such as `Mesh.projector` gives for new points.
        covariates : array of shape (m, p), optional
            The covariates of `observe`, for each row. The number 1 is an intercept. By default they are 0.

        Returns
        -------
        Prediction
            The ``.mean`` and the ``.deviations``, without any noise. They are exact wherever `variances` are.

        Raises
        ------
        InputError
            If A does not have n columns, or these are not as many covariates as were observed.

        Examples
        --------
        >>> import numpy as np
        >>> import sddroot as sr
        >>> posterior = sr.GaussianField(np.eye(2)).observe([[1, 1]], [3], noise_variance=1)
        >>> total = posterior.predict([[1, 1]])
        >>> total.mean.round(4), total.deviations.round(4)
        (array([2.]), array([0.8165]))
        """
        rows = checked_rows(A, self.n, "prediction")
        if covariates is not None:
            covariates = self._checked_covariates(covariates, rows.shape[0], "row of A")
        with running(self.threads, progress):
            return self._predicted(rows, covariates, rng, draws, exact)

    def _predicted(
        self,
        given: sp.csr_array | None,
        covariates: Array | None,
        rng: RngLike,
        draws: int,
        exact: bool | None,
    ) -> Prediction:
        """For some rows, or for every variable."""
        sampling = Sampling(stream_key(rng), whole_number(draws, "draws", least=2))
        rows = sp.eye_array(self.n, format="csr") if given is None else given
        distribution = self._distribution
        exact = _checked_exact(exact)
        found = (
            distribution.exact_variances(rows, bool(exact)) if distribution and exact is not False else None
        )
        if found is None and distribution and given is None:
            found = distribution.sampled_variances(sampling)
        elif found is None:
            factor = distribution.factor if distribution else self.factor.built
            is_cheap = self.n <= EVERY_COLUMN or rows.shape[0] <= sampling.draws
            if is_cheap if exact is None else exact:
                found = by_factor(factor, rows)
            else:
                found = by_residuals(factor.after(SparseMap(rows)), sampling)
        mean = rows @ self.mean
        values = found.values
        errors = found.standard_errors
        if isinstance(distribution, Posterior) and distribution.evidence.covariates.size:
            added, columns, rounding = distribution.trend_moments(rows, covariates, self._trend)
            variances = row_dots(columns, columns)
            mean, values = mean + added, values + variances
            errors = (
                errors + distribution.regression.error * variances + 2 * row_dots(rounding, np.abs(columns))
            )
            errors *= errors > NEGLIGIBLE * values
        return Prediction(values, errors + self._scale_error * values, mean)

    @documented()
    def observe(
        self, A: Any, y: Any, *, noise_variance: Any, covariates: Any = None, progress: Progress = None
    ) -> "GaussianField":
        """Condition on noisy linear observations ``y = A @ x + covariates @ β + noise``.

        Parameters
        ----------
        A : sparse or dense (k, n)
            One row for each observation, such as `Mesh.projector` gives.
        y, noise_variance : float, or one for each row
            What was observed, and the variance of its noise. A variance of 0 is an exact observation.
        covariates : array of shape (k, p), optional
            Their coefficients β have a flat prior, and successive calls share them. The number 1 is an intercept.

        Returns
        -------
        GaussianField
            The posterior of x, with `log_evidence` and `coefficients`. `with_trend` adds the covariates' part.

        Raises
        ------
        InputError
            If the shapes do not agree, a noise variance is negative, exact observations contradict each other, the
            covariates are collinear, or the field came from `from_factor` or `with_trend`.
        AccuracyError
            If rounding leaves the posterior beyond `tol`.

        Examples
        --------
        >>> import numpy as np
        >>> import sddroot as sr
        >>> posterior = sr.GaussianField(np.eye(2)).observe([[1, 1]], [3], noise_variance=1)
        >>> posterior.mean.round(6), round(posterior.log_evidence, 4)
        (array([1., 1.]), -2.9682)
        """
        evidence = self._evidence_for("observe")
        return self._given(
            evidence + checked_observations(A, y, noise_variance, covariates, self.n), progress
        )

    def with_trend(self, covariates: Any) -> "GaussianField":
        """Add the covariates' part to a posterior, with the uncertainty of their coefficients.

        Parameters
        ----------
        covariates : array of shape (n, p)
            The covariates of `observe`, at every variable. The number 1 is an intercept.

        Returns
        -------
        GaussianField
            The field ``x + covariates @ β``. It can draw and give variances.

        Raises
        ------
        InputError
            If these are not as many covariates as were observed.

        Examples
        --------
        >>> import numpy as np
        >>> import sddroot as sr
        >>> posterior = sr.GaussianField(np.eye(2)).observe([[1, 0]], [7], noise_variance=1, covariates=1)
        >>> posterior.with_trend(1).mean.round(6)
        array([7., 7.])
        """
        distribution = self._needing_matrix("with_trend")
        return self._like(_trend=self._checked_covariates(covariates, self.n, "variable"))._adopt(
            distribution, None
        )

    def _checked_covariates(self, covariates: Any, count: int, each: str) -> Array:
        columns = checked_covariates(covariates, count, each)
        if columns.shape[1] != (observed := len(self.coefficients.mean)):
            raise InputError(
                f"there are {columns.shape[1]} covariates, and {observed} were observed. "
                "Pass the same ones as to observe."
            )
        return columns

    @documented()
    def update(self, precision: Any, *, progress: Progress = None) -> "GaussianField":
        """Put other values in M. An exact factor's order and pattern are reused.

        Parameters
        ----------
        precision : sparse or dense (n, n)
            The new M, which has entries only where the old one has.

        Returns
        -------
        GaussianField
            A field with the same power, mean or potential, null space, options, observations and constraints.

        Raises
        ------
        InputError
            If the matrix has a new entry or is not positive semidefinite, or the field has no matrix.

        Examples
        --------
        >>> import sddroot as sr
        >>> field = sr.GaussianField([[2, -1], [-1, 2]])
        >>> field.update([[3, -1], [-1, 3]]).variances().values.round(6)
        array([0.375, 0.375])
        """
        prior = self._needing_matrix("update").prior
        evidence = self._evidence_for("update")
        with running(self.threads, progress):
            split = on_pattern_of(prior.precision.matrix, precision)
        checked_power(self.power, split.diagonal.max() or 1.0)
        field = self._like(_notes=split.notes, islands=(), _scale_error=0.0)
        return field._adopt(Posterior.of(prior.updated(split), evidence), progress)

    @documented()
    def condition(
        self, indices: Any, values: Any, *, noise_variance: Any = 0.0, progress: Progress = None
    ) -> "GaussianField":
        """Condition on observations of single variables: ``x[indices] + noise = values``.

        Parameters
        ----------
        indices : row numbers, a boolean mask, or strings from `labels`
            The variables that were observed. Repeats are separate observations.
        values, noise_variance : float, or one for each index
            What was observed, and the variance of its noise. A variance of 0 is an exact observation.

        Returns
        -------
        GaussianField
            The posterior, over the same n variables.

        Raises
        ------
        InputError
            If an index is unknown, exact observations contradict each other, or the field has no matrix.
        AccuracyError
            If rounding leaves the posterior beyond `tol`.

        Notes
        -----
        The baseline of an intrinsic component has a flat prior, so an observed one no longer sums to zero.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.GaussianField([[2, -1], [-1, 2]]).condition([0], [4]).mean.round(6)
        array([4., 2.])
        """
        evidence = self._evidence_for("condition").with_variables(
            indices, values, noise_variance, self.labels
        )
        return self._given(evidence, progress)

    @documented()
    def constrain(self, A: Any, b: Any, *, progress: Progress = None) -> "GaussianField":
        """Condition on the linear constraints ``A @ x = b``.

        Parameters
        ----------
        A : sparse or dense (k, n), or array of shape (n,)
            One constraint a row. Redundant rows are dropped.
        b : float, or one for each row
            The values that the rows have to take.

        Returns
        -------
        GaussianField
            The constrained field. A row that involves the baseline of an intrinsic component sets that baseline.

        Raises
        ------
        InputError
            If the constraints contradict each other, or the field has no matrix.
        AccuracyError
            If rounding leaves the result beyond `tol`.

        References
        ----------
        Rue and Held (2005). Section 2.3.

        Examples
        --------
        >>> import sddroot as sr
        >>> field = sr.GaussianField([[2, -1], [-1, 2]]).constrain([1, 1], 10)
        >>> field.sample(3, rng=0).sum(axis=1).round(6)
        array([10., 10., 10.])
        """
        return self._given(self._evidence_for("constrain") + checked_constraints(A, b, self.n), progress)

    def _needing_matrix(self, what: str) -> Distribution:
        if self._distribution is None:
            raise InputError(
                f"{what} needs the precision matrix, and this field has only a factor. "
                "Make the field from the matrix instead."
            )
        if self._trend is not None and what:
            raise InputError(
                f"{what} is not defined for a field with its trend added. Call it before with_trend."
            )
        return self._distribution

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
