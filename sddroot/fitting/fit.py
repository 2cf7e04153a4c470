"""`fit_matern`, and the fitted field that it returns."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from sddroot.core.arguments import one_of, positive_number, true_or_false, whole_number
from sddroot.core.blocks import Array
from sddroot.core.docstrings import documented
from sddroot.core.errors import AccuracyWarning, InputError, listed, warn
from sddroot.core.limits import require_memory
from sddroot.core.progress import Progress
from sddroot.core.random import RngLike
from sddroot.core.spelling import keyword
from sddroot.fitting.anisotropy import checked_metric
from sddroot.fitting.covariance import Matern, computing
from sddroot.fitting.kriging import Kriging
from sddroot.fitting.likelihood import Likelihood
from sddroot.fitting.meshes import posterior_on
from sddroot.fitting.neighbours import Group, Neighbours
from sddroot.fitting.search import WORST_ROUNDING, Search
from sddroot.fitting.simulation import Simulation
from sddroot.fitting.survey import Survey
from sddroot.gaussian.estimates.likelihood import LogEvidence
from sddroot.gaussian.estimates.variances import Prediction
from sddroot.gaussian.field import GaussianField
from sddroot.gaussian.posteriors.regression import Coefficients
from sddroot.gaussian.priors.mesh import Mesh
from sddroot.saved import saved

# A dense fit of so many points takes about ten seconds, and its time grows with their cube.
DENSE_POINTS = 2000
# The neighbours of a point in the sparse likelihood. An error is the change with `FINER` times as many.
LIKELIHOOD_NEIGHBOURS, FINER = 16, 4
# The neighbours of a prediction that are tried in turn, until its error is this share of its deviation.
KRIGING_NEIGHBOURS, KRIGING_ERROR = (32, 128, 512), 0.05
# That of `sddroot.matern` in three dimensions, rounded down. The field is then all but analytic.
MAX_SMOOTHNESS = 62


@saved
class MaternFit:
    """A Matérn field that `fit_matern` has fitted to values at points.

    The *surface* is the overall mean, plus the covariates' part, plus the field. A value is the surface plus noise.

    Attributes
    ----------
    range, variance, smoothness : float
        The parameters of the field, as in `matern`.
    noise_variance : float, or ndarray of shape (k,)
        The variance of the noise. It is an array if it was given as one.
    anisotropy : ndarray of shape (d, d), or None
        The matrix H of `matern`, if an anisotropy was given or fitted.
    coefficients : Coefficients
        The ``.mean`` and ``.standard_errors`` of the overall mean, and then of each covariate's coefficient.
    log_evidence : LogEvidence
        The logarithm of the restricted likelihood. For the sparse model, its ``.standard_error`` is how much it
        changes with four times the neighbours.
    method : str
        "dense" for the Matérn formula on all points at once, or "sparse".
    error : float
        For "sparse", how much predictions change with four times the neighbours: the root mean square at 64 places, as
        a share of their deviations. For "dense", an estimate of the relative error that rounding leaves in a variance.
    notes : tuple of str
        Sentences on what was fitted, by which model, and on what the data left open.

    Examples
    --------
    >>> import sddroot as sr
    >>> fit = sr.fit_matern([0, 1, 3], [5, 6, 2], range=2, variance=4, noise_variance=0)
    >>> fit.method, fit.coefficients.mean.round(2)
    ('dense', array([4.02]))
    """

    def __init__(
        self, kriging: Kriging, noise_variance: Any, is_isotropic: bool, errors: tuple[float, float],
        notes: list[str], threads: int | None,
    ) -> None:  # fmt: skip
        self._kriging, self._threads = kriging, threads
        covariance = kriging.covariance
        triangle = kriging.survey.triangle
        self.range, self.variance, self.smoothness = (
            covariance.range,
            covariance.variance,
            covariance.smoothness,
        )
        self.noise_variance = noise_variance
        self.anisotropy = None if is_isotropic else covariance.anisotropy
        root = scipy.linalg.solve_triangular(triangle, kriging.likelihood.root)
        self.coefficients = Coefficients(
            scipy.linalg.solve_triangular(triangle, kriging.coefficients), np.linalg.norm(root, axis=1)
        )
        self.log_evidence = LogEvidence(kriging.likelihood.logarithm())
        self.error, self.log_evidence.standard_error = errors
        self.method = "dense" if kriging.count is None else "sparse"
        self.notes = tuple(notes)

    @documented()
    def predict(self, new_points: Any, covariates: Any = None, *, progress: Progress = None) -> Prediction:
        """Give the mean and the deviation of the surface at some places, without the noise.

        Parameters
        ----------
        new_points : array of shape (m, d)
            The places, in the coordinates of the fitted points.
        covariates : array of shape (m, p)
            If the fit has covariates, their values at these places.

        Returns
        -------
        Prediction
            The ``.mean`` and the ``.deviations``. These count the uncertainty of the coefficients, and take the range,
            the variance and the noise as known.

        Raises
        ------
        InputError
            If the places or the covariates have other columns than those of the fit.

        Examples
        --------
        >>> import sddroot as sr
        >>> fit = sr.fit_matern([0, 1, 3], [5, 6, 2], range=2, variance=4, noise_variance=0)
        >>> found = fit.predict([1, 2])
        >>> found.mean.round(2), found.deviations.round(2)
        (array([6., 4.]), array([0.  , 1.65]))
        """
        with computing(self._threads, progress):
            mean, variances = self._kriging.moments(*self._targets(new_points, covariates))
        return Prediction(variances, np.zeros(len(mean)), mean)

    @documented()
    def cross_validate(self, *, progress: Progress = None) -> Prediction:
        """Predict the surface at each point from all the others, with the fitted range, variance and noise.

        Parameters
        ----------
        progress : bool or callable, optional
            True shows a bar. A function is called with ``(stage, done, total)``.

        Returns
        -------
        Prediction
            A ``.mean`` and ``.deviations`` for each point, without the noise. A value should differ from its mean by
            about ``sqrt(deviations**2 + noise_variance)``.

        Raises
        ------
        InputError
            If a coefficient rests on one point alone, so that the others cannot predict it.

        References
        ----------
        Dubrule (1983).

        Examples
        --------
        >>> import sddroot as sr
        >>> fit = sr.fit_matern([0, 1], [5, 6], range=2, variance=4, noise_variance=0)
        >>> fit.cross_validate().mean.round(6)
        array([6., 5.])
        """
        survey = self._kriging.survey
        with computing(self._threads, progress):
            mean, variances = self._kriging.left_out()
        is_repeated = np.bincount(survey.rows) > 1  # an exact value, which its twin gives
        mean = np.where(is_repeated, survey.values, mean)[survey.rows]
        variances = np.where(is_repeated, 0.0, variances)[survey.rows]
        if len(alone := np.flatnonzero(np.isinf(variances))):
            raise InputError(
                f"points {listed(alone)} (counting from 0) cannot be predicted from the others, since a coefficient "
                "rests on each alone.",
                "Add points, or leave out the covariate that singles them out.",
            )
        return Prediction(variances, np.zeros(len(mean)), mean)

    @documented(predict)
    def sample(
        self,
        new_points: Any,
        size: int,
        covariates: Any = None,
        *,
        rng: RngLike = None,
        progress: Progress = None,
    ) -> Array:
        """Draw surfaces that could have given the data, at any places. They need no mesh.

        Parameters
        ----------
        size : int
            The number of draws.
        rng : int or numpy.random.Generator, optional
            The source of randomness. None gives fresh draws.

        Returns
        -------
        ndarray of shape (size, m)
            One draw a row, without noise. Their mean is that of `predict`, and their deviation is measured to be
            within 2% of its deviation at 64 of the places.

        Raises
        ------
        InputError
            If the places or the covariates have other columns than those of the fit, or the draws would not fit in
            memory.

        Warns
        -----
        AccuracyWarning
            If the deviations are not within 2%.

        Examples
        --------
        >>> import sddroot as sr
        >>> fit = sr.fit_matern([0, 1, 3], [5, 6, 2], range=2, variance=4, noise_variance=0)
        >>> fit.sample([1, 2], 5000, rng=0).std(axis=0).round(1)
        array([0. , 1.6])
        """
        size = whole_number(size, "size", least=0)
        return self.simulation(new_points, covariates, progress).sample(size, rng, progress)

    def simulation(self, new_points: Any, covariates: Any, progress: Progress) -> Simulation:
        """The source of the draws of `sample`, with their measured error.

        :meta private:
        """
        with computing(self._threads, progress):
            return Simulation(self._kriging, *self._targets(new_points, covariates), self._threads)

    @documented(GaussianField)
    def field(
        self, mesh: Mesh, covariates: Any = None, *, tol: float = 1e-6, method: str = "auto", draws: int = 100,
        rng: RngLike = None, progress: Progress = None,
    ) -> GaussianField:  # fmt: skip
        """Give the posterior of the surface on a mesh, with the finite-element prior of `matern`.

        A mesh is linear within a cell. What the field has beyond that at each point is added to the point's noise.

        Parameters
        ----------
        mesh : Mesh
            It has to hold all the points, and should reach one range beyond them. For a geographic fit it is in
            longitude and latitude, or has three coordinates and lies on a sphere round the origin.
        covariates : array of shape (n, p)
            If the fit has covariates, their values at the vertices.

        Returns
        -------
        GaussianField
            The surface at the vertices, to draw from. Its ``.notes`` say so if the mesh's edge or its cells make the
            deviations differ from those of `predict` by more than a fifth.

        Raises
        ------
        InputError
            If a point lies outside the mesh, or the mesh or the covariates have other columns than the fit.
        AccuracyError
            If rounding leaves the posterior beyond `tol`.

        Examples
        --------
        >>> import sddroot as sr
        >>> fit = sr.fit_matern([0, 1, 3], [5, 6, 2], smoothness=1.5, range=2, variance=4, noise_variance=0.1)
        >>> fit.field(sr.Mesh.box([-3], [6], [91]), rng=0).sample(4, rng=0).shape
        (4, 91)
        """
        if not isinstance(mesh, Mesh):
            raise InputError(
                f"a {type(mesh).__name__} is not a Mesh.", "Pass one, or draw at any places with sample."
            )
        design = self._kriging.survey.design_at(covariates, mesh.n, "vertex")
        with computing(self._threads, progress):
            return posterior_on(
                mesh, self._kriging, design, tol=tol, method=method, draws=draws, rng=rng, threads=self._threads,
                progress=progress,
            )  # fmt: skip

    def _targets(self, new_points: Any, covariates: Any) -> tuple[Array, Array]:
        survey = self._kriging.survey
        places = survey.placed(new_points, "new_points")
        design = survey.design_at(covariates, len(places), "new point")
        return self._kriging.covariance.scaled(places), survey.in_basis(design)

    def __repr__(self) -> str:
        return (
            f"<MaternFit to {len(self._kriging.survey.rows):,} points: range {self.range:.4g}, variance "
            f"{self.variance:.4g}, noise variance {np.mean(self.noise_variance):.4g}, {self.method}>"
        )


@documented()
def fit_matern(
    points: Any, values: Any, *, smoothness: float = 1, covariates: Any = None, anisotropy: Any = None,
    geographic: bool = False, range: float | None = None, variance: float | None = None,
    noise_variance: Any = None, method: str = "auto", threads: int | None = None, progress: Progress = None,
) -> MaternFit:  # fmt: skip
    """Fit a Matérn field with an unknown mean to values at points, by restricted maximum likelihood.

    Parameters
    ----------
    points : array of shape (k, d), or (k,) on a line
        The coordinates. A place may be repeated.
    values : array of shape (k,)
        What was measured at each point.
    smoothness : float
        Matérn's ν > 0. At 0.5 the covariance is exponential.
    covariates : array of shape (k, p), optional
        The mean is linear in these. An overall mean is added, unless one of them is constant.
    anisotropy : sequence of float, array of shape (d, d), or "fit", optional
        A factor on the range for each axis. In the plane, a third number turns these axes anticlockwise by so many
        degrees. A matrix is the H of `matern`. "fit" fits that matrix, with a determinant of 1.
    geographic : bool
        The points are longitude and latitude in degrees. Distances, and the range, are then chords of the Earth in
        kilometres.
    range, variance : float, optional
        Those of `matern`. By default they are fitted.
    noise_variance : float, or one for each point, optional
        The variance of the noise, which is also called the nugget. At 0 the surface passes through the values. By
        default one number is fitted.
    method : str
        "dense" is the Matérn formula on all points at once. "sparse" conditions each point on its neighbours. "auto"
        takes the first for up to 2,000 points.

    Returns
    -------
    MaternFit
        The parameters, with ``predict``, ``cross_validate``, ``sample`` and ``field``.

    Raises
    ------
    InputError
        If the shapes do not agree, the covariates are collinear, values without noise differ at one place, a
        geographic fit has an anisotropy, or the points are too few or too alike for what is to be fitted.
    AccuracyError
        If points without noise are so close, for this smoothness and range, that rounding spoils their covariance.

    Warns
    -----
    AccuracyWarning
        If the predictions of the sparse model have an error above a twentieth of their deviations.

    References
    ----------
    Vecchia (1988).

    Stein, Chi and Welty (2004).

    Examples
    --------
    >>> import numpy as np
    >>> import sddroot as sr
    >>> rng = np.random.default_rng(0)
    >>> points = rng.uniform(0, 10, (200, 2))
    >>> fit = sr.fit_matern(points, np.sin(points[:, 0]) + rng.normal(0, 0.1, 200), smoothness=2.5)
    >>> round(fit.noise_variance**0.5, 1), fit.predict([[np.pi / 2, 5]]).mean.round(1)
    (0.1, array([1.]))
    """
    survey = Survey.of(points, values, covariates, noise_variance, true_or_false(geographic, "geographic"))
    if positive_number(smoothness, "smoothness") > MAX_SMOOTHNESS:
        raise InputError(
            keyword("smoothness", smoothness) + " is above the limit.", f"Pass at most {MAX_SMOOTHNESS}."
        )
    search = Search(
        survey,
        float(smoothness),
        None if range is None else positive_number(range, "range"),
        None if variance is None else positive_number(variance, "variance"),
        checked_metric(anisotropy, survey),
    )
    method = one_of(method, "method", ("auto", "dense", "sparse"))
    is_dense = method == "dense" or (method == "auto" and len(survey) <= DENSE_POINTS)
    if is_dense:
        require_memory(
            32.0 * len(survey) ** 2, f"a dense fit to {len(survey):,} points", 'Pass method="sparse".'
        )
    count = None if is_dense else LIKELIHOOD_NEIGHBOURS
    with computing(threads, progress):
        covariance, noise, notes = search.run(lambda metric: _groups(survey, metric, count))
        kriging, errors, note = (_dense if is_dense else _sparse)(survey, covariance, noise)
    if repeats := len(survey.rows) - len(survey):
        notes.append(f"exact values that repeat an earlier one at the same place count once: {repeats:,}")
    noise_variance = noise[survey.rows] if np.ndim(noise_variance) else float(noise[0])
    return MaternFit(kriging, noise_variance, anisotropy is None, errors, [note, *notes], threads)


def _groups(survey: Survey, metric: Array, count: int | None) -> list[Group]:
    if count is None:
        return [Group(np.arange(len(survey)), 0)]
    return Neighbours(survey.places @ metric.T).groups(count)


def _likelihood(survey: Survey, covariance: Matern, noise: Array, count: int | None) -> Likelihood:
    found = Likelihood.of(survey, covariance, noise, _groups(survey, covariance.metric, count))
    if found.rounding > 2 * WORST_ROUNDING:
        raise np.linalg.LinAlgError("the covariance is nearly singular")
    return found


def _dense(survey: Survey, covariance: Matern, noise: Array) -> tuple[Kriging, tuple[float, float], str]:
    """The predictor, the errors of its predictions and of its evidence, and a note on these."""
    likelihood = _likelihood(survey, covariance, noise, None)
    note = "the dense model: the Matérn formula on all points at once, which is exact to rounding"
    return Kriging(survey, covariance, noise, likelihood, None), (likelihood.rounding, 0.0), note


def _sparse(survey: Survey, covariance: Matern, noise: Array) -> tuple[Kriging, tuple[float, float], str]:
    """As `_dense`. The finer of two likelihoods is kept, so the gap between them overstates its error."""
    coarse, fine = (_likelihood(survey, covariance, noise, k * LIKELIHOOD_NEIGHBOURS) for k in (1, FINER))
    gap = abs(fine.logarithm() - coarse.logarithm())
    kriging = Kriging(survey, covariance, noise, fine, None)
    for count in KRIGING_NEIGHBOURS:
        kriging = replace(kriging, count=count)
        error = max(kriging.error_against(FINER * count), fine.rounding)
        if error <= KRIGING_ERROR:
            break
    else:
        warn(
            f"the predictions of the sparse model are off by about {error:.2g} of their deviations, because far "
            "points still matter. Averaging nearby values into fewer points, each with its own noise, would help.",
            AccuracyWarning,
        )
    note = (
        f"the sparse model: each prediction rests on the {count} nearest points and some beyond. Four times the "
        f"neighbours change predictions by {error:.2g} of their deviations, and the log evidence by {gap:.2g}"
    )
    return kriging, (error, gap), note
