"""The search for the parameters that maximise the restricted likelihood."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.optimize
from scipy.spatial import KDTree

from sddroot.core.blocks import Array
from sddroot.core.errors import InputError
from sddroot.core.progress import stage
from sddroot.fitting.anisotropy import metric_from, metric_limits
from sddroot.fitting.covariance import Matern
from sddroot.fitting.likelihood import Likelihood
from sddroot.fitting.neighbours import Group
from sddroot.fitting.survey import Survey

# A first search takes about so many of the groups, so that few steps have to take them all.
PILOT_GROUPS = 60
# The search keeps away from parameters at which rounding may leave a larger `Likelihood.rounding`.
WORST_ROUNDING = 1e-2
# The loss for each point there. A real one is half the logarithm of a variance, which float64 keeps below 400.
SINGULAR_LOSS = 1e3


@dataclass(frozen=True, eq=False)
class Search:
    """What is None is sought, by its logarithm. The noise is sought as a share of the variance."""

    survey: Survey
    smoothness: float
    range: float | None
    variance: float | None
    metric: Array | None

    @property
    def free(self) -> list[str]:
        given = {"range": self.range, "variance": self.variance, "noise_variance": self.survey.noise}
        return [name for name, value in (given | {"anisotropy": self.metric}).items() if value is None]

    def run(self, groups_for: Callable[[Array], list[Group]]) -> tuple[Matern, Array, list[str]]:
        """The covariance, the noise of each point, and notes. The groups depend on the metric."""
        if not self.free:
            return *self._model(np.empty(0)), []
        self._check_enough()
        with stage("fitting") as advance:
            groups = groups_for(self._model(self._starts[0])[0].metric)
            pilot = groups[:: -(-len(groups) // PILOT_GROUPS)]
            losses = [self._loss(start, pilot, advance) for start in self._starts]
            numbers, notes = self._descend(self._starts[np.argmin(losses)], pilot, advance)
            if len(groups) > 1:
                groups = groups_for(self._model(numbers)[0].metric) if self.metric is None else groups
                numbers, notes = self._descend(numbers, groups, advance)
        covariance, noise = self._model(numbers)
        scale = Likelihood.of(self.survey, covariance, noise, groups).best_scale if self._is_scaled else 1.0
        notes = [f"fitted by restricted maximum likelihood: {', '.join(self.free)}", *notes]
        return replace(covariance, variance=scale * covariance.variance), scale * noise, notes

    @cached_property
    def _is_scaled(self) -> bool:
        """Whether the variance has a closed form, since the noise is in proportion to it."""
        return self.variance is None and (self.survey.noise is None or not self.survey.noise.any())

    @cached_property
    def _extent(self) -> float:
        return float(np.linalg.norm(np.ptp(self.survey.places, axis=0)))

    @cached_property
    def _spread(self) -> float:
        return float(np.mean(np.square(self.survey.residuals)))

    @cached_property
    def _trials(self) -> list[tuple[str, Array]]:
        """For each number its name and its values: the least, some to start from, and the largest."""
        trials = []
        if self.range is None:
            distinct = np.unique(self.survey.places, axis=0)
            spacing = float(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1]))
            starts = np.geomspace(min(2 * spacing, self._extent / 30), self._extent / 2, 5)
            trials.append(
                ("range", np.log([min(spacing / 4, self._extent / 2000), *starts, 3 * self._extent]))
            )
        if self.variance is None and not self._is_scaled:
            trials.append(("variance", np.log(self._spread * np.array([1e-6, 0.05, 1, 1e6]))))
        if self.survey.noise is None:
            unit = 1.0 if self.variance is None else self._spread / self.variance
            trials.append(
                ("noise_variance", np.log([1e-8 * min(unit, 1), *unit * np.array([0.02, 0.5, 10, 1e4])]))
            )
        if self.metric is None:
            limits = metric_limits(self.survey.places.shape[1])
            trials += [("anisotropy", np.array([-limit, 0, limit])) for limit in limits]
        return trials

    @cached_property
    def _starts(self) -> Array:
        return np.array(list(itertools.product(*(values[1:-1] for _, values in self._trials))))

    def _model(self, numbers: Array) -> tuple[Matern, Array]:
        names = np.array([name for name, _ in self._trials], str)
        sought = dict(zip(names.tolist(), np.exp(numbers).tolist(), strict=True))
        variance = sought.get("variance", self.variance or self._spread)
        metric = self.metric
        noise = self.survey.noise
        if metric is None:
            metric = metric_from(numbers[names == "anisotropy"], self.survey.places.shape[1])
        if noise is None:
            noise = np.full(len(self.survey), sought["noise_variance"] * variance)
        return Matern(self.smoothness, self.range or sought["range"], variance, metric), noise

    def _loss(self, numbers: Array, groups: list[Group], advance: Callable[[int], object]) -> float:
        advance(1)
        try:
            found = Likelihood.of(self.survey, *self._model(numbers), groups)
        except np.linalg.LinAlgError:
            return SINGULAR_LOSS
        if found.rounding > WORST_ROUNDING:
            return SINGULAR_LOSS
        value = found.logarithm(found.best_scale if self._is_scaled else 1.0) / found.degrees_of_freedom
        # Without the unit of the values, and tamed where a given variance is far too small for them.
        return float(np.arcsinh(-value - np.log(self._spread) / 2))

    def _descend(
        self, start: Array, groups: list[Group], advance: Callable[[int], object]
    ) -> tuple[Array, list[str]]:
        if not len(start):
            return start, []
        bounds = np.array([values[[0, -1]] for _, values in self._trials])
        met: list[float] = []

        def loss(numbers: Array) -> float:
            met.append(self._loss(numbers, groups, advance))
            return met[-1] * len(self.survey)

        # The log-likelihood is settled to about 1e-4, far within the 0.5 of one standard error.
        options = {"eps": 1e-6, "ftol": 1e-5 / len(self.survey), "gtol": 1e-3}
        found = scipy.optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, options=options)
        if not found.success or SINGULAR_LOSS in met:  # rounding has spoiled the differences
            simplex = found.x + np.vstack([np.zeros(len(start)), 0.2 * np.eye(len(start))])
            options = {"initial_simplex": simplex, "xatol": 1e-2, "fatol": 1e-2}
            met.clear()
            found = scipy.optimize.minimize(
                loss, found.x, method="Nelder-Mead", bounds=bounds, options=options
            )
        notes = [] if found.success else [f"the fit did not converge: {found.message}"]
        if SINGULAR_LOSS in met[-8:]:
            notes.append(
                "the fit stopped where rounding would spoil the covariance: try less smoothness, or noise"
            )
        ends = np.abs(bounds - found.x[:, None]) < 1e-2
        for (name, _), (is_least, is_largest) in zip(self._trials, ends, strict=True):
            if name == "noise_variance" and is_least:
                notes.append("the data show no noise, so its variance is at the lower end of its search")
            elif is_least or is_largest:
                notes.append(f"the {name} is at the end of its search, so the data do not determine it")
        return found.x, list(dict.fromkeys(notes))

    def _check_enough(self) -> None:
        survey = self.survey
        is_flat = self._spread <= (1e-13 * np.abs(survey.values).max()) ** 2
        is_one_place = not self._extent and self.free != ["noise_variance"]
        if is_flat or is_one_place or len(survey) <= len(self.free) + survey.design.shape[1]:
            raise InputError(
                f"{len(survey)} points that differ so little cannot give the {' and '.join(self.free)}.",
                "Give a value.",
            )
