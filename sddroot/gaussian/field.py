"""The Gaussian field with covariance M^(−power): how one is made, from a matrix or from another field."""

from typing import Any

import numpy as np

from sddroot.chains.factor import Factor
from sddroot.chains.roots import inverse_sqrt
from sddroot.core.blocks import Array
from sddroot.core.docstrings import documented
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.inputs import symmetric_split
from sddroot.core.progress import Progress, running
from sddroot.core.random import RngLike
from sddroot.core.split import Split
from sddroot.gaussian.evidence import (
    Evidence,
    checked_constraints,
    checked_ids,
    checked_observations,
)
from sddroot.gaussian.field_draws import FieldDraws
from sddroot.gaussian.field_statistics import FieldStatistics
from sddroot.gaussian.keywords import (
    Options,
    checked_location,
    checked_options,
    checked_power,
    on_pattern_of,
    precision_of,
    unwrapped,
)
from sddroot.gaussian.models import Model
from sddroot.gaussian.posteriors.posterior import Posterior
from sddroot.gaussian.precisions.base import PowerPrecision
from sddroot.gaussian.prior import Distribution, Prior
from sddroot.saved import saved
from sddroot.solvers.null_spaces import with_null_space


@saved
@documented(inverse_sqrt)
class GaussianField(FieldDraws, FieldStatistics):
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
            raise InputError(
                f"a {type(factor).__name__} is not a Factor.", "Pass the result of sddroot.load."
            )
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
        prior = Prior(Model.of(precision, options.settings, h if h.any() else options.mean, bool(h.any())))
        self._adopt(prior, options.progress)
        if h.any() and np.abs(h - precision.project(h)).max() > 1e-9 * np.abs(h).max():
            self._notes += ("the potential's part in the null space (its mean on a component) has no effect",)

    def _adopt(self, distribution: Distribution, progress: Progress) -> "GaussianField":
        self._distribution = distribution
        with running(self.threads, progress):
            if isinstance(distribution, Posterior):
                factor, mean = distribution.with_trend(self._trend)
                self.factor = Factor(factor, -self.power, self.threads)
                return self._centred(mean)
            if distribution.model.can_wait:
                self._progress = progress
            else:
                self.factor = Factor(distribution.factor, -self.power, self.threads)
            return self._centred(distribution.prior.mean)

    def _centred(self, mean: Array) -> "GaussianField":
        if not np.isfinite(mean).all():
            raise AccuracyError(
                "the mean overflows float64.", "Scale the potential or the observations down."
            )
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
        return self._needing_matrix(call).model.evidence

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
            split = on_pattern_of(prior.model.precision.matrix, precision)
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

    def __repr__(self) -> str:
        """It makes no factor. Where that can wait, it is not shown, whether it has been made or not."""
        work = self._distribution
        if isinstance(work, Prior) and work.model.can_wait:
            how = f"by auto, error at most {work.model.settings.tol:.2g}"
        else:
            how = f"by {self.factor.method}, error {self.error:.2g}"
        return f"<GaussianField of {self.n:,} variables, power {self.power:.4g}, {how}>"
