"""The methods of a field that give densities, determinants and variances."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.core.arguments import whole_number
from sddroot.core.blocks import Array
from sddroot.core.columns import row_dots
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError
from sddroot.core.maps import SparseMap
from sddroot.core.progress import Progress, running
from sddroot.core.random import RngLike
from sddroot.gaussian.estimates.determinant import EVERY_COLUMN, NEGLIGIBLE, Estimation, LogDeterminant
from sddroot.gaussian.estimates.likelihood import LOG_TWO_PI, LogEvidence
from sddroot.gaussian.estimates.sampled import Sampling, by_residuals
from sddroot.gaussian.estimates.variances import Prediction, Variances, by_factor
from sddroot.gaussian.evidence import (
    checked_covariates,
    checked_rows,
)
from sddroot.gaussian.field_state import FieldState, vectors_of
from sddroot.gaussian.posteriors.posterior import Posterior
from sddroot.gaussian.posteriors.regression import Coefficients
from sddroot.gaussian.sampler import stream_key

# A point may leave the support by this share of its distance from the mean, which covers float32.
OFF_SUPPORT = 1e-6


class FieldStatistics(FieldState):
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
        columns, shape = vectors_of(x, "x", self.n)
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
        if exact not in known:
            with running(self.threads, progress):
                value, error = distribution.log_determinant(estimation)
            known[exact] = LogDeterminant(float(value), self._standard_error(error))
        return known[exact]

    @cached_property
    def _determinants(self) -> dict[bool | None, LogDeterminant]:
        return {}

    def _estimation(self, exact: bool | None = None, probes: int = 32, rng: RngLike = None) -> Estimation:
        distribution = self._needing_matrix("")
        key = (*distribution.model.settings.key, 1) if rng is None else stream_key(rng)
        return Estimation(exact, probes, key, distribution.plan.budget)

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
        result.standard_error = self._standard_error(error, len(distribution.model.evidence))
        return result

    @property
    def coefficients(self) -> Coefficients:
        """The posterior mean and the standard errors of the coefficients of the covariates of `observe`."""
        if not (
            isinstance(self._distribution, Posterior) and self._distribution.model.evidence.covariates.size
        ):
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
        if isinstance(distribution, Posterior) and distribution.model.evidence.covariates.size:
            added, columns, rounding = distribution.trend_moments(rows, covariates, self._trend)
            variances = row_dots(columns, columns)
            mean, values = mean + added, values + variances
            errors = (
                errors + distribution.regression.error * variances + 2 * row_dots(rounding, np.abs(columns))
            )
            errors *= errors > NEGLIGIBLE * values
        return Prediction(values, errors + self._scale_error * values, mean)

    def _checked_covariates(self, covariates: Any, count: int, each: str) -> Array:
        columns = checked_covariates(covariates, count, each)
        if columns.shape[1] != (observed := len(self.coefficients.mean)):
            raise InputError(
                f"there are {columns.shape[1]} covariates, and {observed} were observed.",
                "Pass the same ones as to observe.",
            )
        return columns


def _checked_exact(exact: Any) -> bool | None:
    if not (exact is None or isinstance(exact, bool | np.bool_)):
        raise InputError(f"exact={exact!r} is not allowed.", "Pass True, False or None.")
    return exact if exact is None else bool(exact)
