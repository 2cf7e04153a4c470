"""Universal kriging with the Matérn formula, from all points or from those around each target."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.columns import row_dots
from sddroot.core.progress import stage
from sddroot.core.threads import parallel_map, spans
from sddroot.fitting.covariance import Matern, backward, forward
from sddroot.fitting.likelihood import Likelihood
from sddroot.fitting.neighbours import Neighbours
from sddroot.fitting.survey import Survey

# Covariances between points and targets that are held at a time.
CROSS_ENTRIES = 2**19
# Places at which an error is measured.
TEST_PLACES = 64
# A deviation below this share of the prior's is mostly rounding, so no error is measured against less.
LEAST_DEVIATION = 1e-4


@dataclass(frozen=True, eq=False)
class Kriging:
    """Targets are places after `Matern.scaled`, and a basis is that of `Survey.in_basis`."""

    survey: Survey
    covariance: Matern
    noise: Array
    likelihood: Likelihood
    #: The least number of points from which a target is predicted, or None for all.
    count: int | None

    @cached_property
    def places(self) -> Array:
        return self.covariance.scaled(self.survey.places)

    @cached_property
    def coefficients(self) -> Array:
        return self.survey.least_squares + self.likelihood.shift

    @cached_property
    def residuals(self) -> Array:
        return self.survey.residuals - self.survey.basis @ self.likelihood.shift

    def moments(self, targets: Array, basis: Array) -> tuple[Array, Array]:
        """The mean and the variance of the surface."""
        mean = basis @ self.coefficients
        variances = np.full(len(targets), self.covariance.variance)
        trend = basis.copy()
        root = self.likelihood.root
        with stage("kriging", len(targets)) as advance:
            for tile, points, lower in self._systems(targets):
                known = forward(lower, np.c_[self.survey.basis[points], self.residuals[points]])

                def krige(
                    part: Array, points: Array = points, lower: Array = lower, known: Array = known
                ) -> None:
                    cross = forward(lower, self.covariance.between(targets[part], self.places[points]).T).T
                    explained = cross @ known
                    trend[part] -= explained[:, :-1]
                    mean[part] += explained[:, -1]
                    variances[part] -= row_dots(cross, cross)
                    advance(len(part))

                parallel_map(krige, _parts(tile, len(points)))
        return mean, np.maximum(variances + np.square(trend @ root).sum(axis=1), 0)

    def interpolate(self, targets: Array, columns: Array) -> Array:
        """Simple kriging of other values at the points: W·columns, for the weights W of `moments`."""
        out = np.empty((len(targets), columns.shape[1]))
        for tile, points, lower in self._systems(targets):
            dual = backward(lower, forward(lower, columns[points]))

            def krige(part: Array, points: Array = points, dual: Array = dual) -> None:
                out[part] = self.covariance.between(targets[part], self.places[points]) @ dual

            parallel_map(krige, _parts(tile, len(points)))
        return out

    def weights(self, targets: Array) -> Array:
        """Wᵀ itself, for a few targets."""
        out = np.zeros((len(self.places), len(targets)))
        for tile, points, lower in self._systems(targets):
            cross = self.covariance.between(self.places[points], targets[tile])
            out[np.ix_(points, tile)] = backward(lower, forward(lower, cross))
        return out

    def left_out(self) -> tuple[Array, Array]:
        """The mean and the variance of the surface at each point, from the others (Dubrule, 1983).

        The variance is infinite where only that point can give a coefficient.
        """
        mean = self.survey.values.copy()
        variances = np.full(len(self.places), np.inf)
        columns = np.c_[self.survey.basis @ self.likelihood.root, self.residuals]
        with stage("cross-validating", len(mean)) as advance:
            for tile, points, lower in self._systems(self.places):
                images = forward(lower, 1.0 * (points[:, None] == tile)).T
                solved = images @ forward(lower, columns[points])
                simple = row_dots(images, images)
                precisions = simple - row_dots(solved[:, :-1], solved[:, :-1])
                known = precisions > 1e-10 * simple
                mean[tile[known]] -= solved[known, -1] / precisions[known]
                variances[tile[known]] = 1 / precisions[known]
                advance(len(tile))
        return mean, np.maximum(variances - self.noise, 0)

    def error_against(self, count: int) -> float:
        """The root mean square change of the mean or the deviation with that many points, in deviations."""
        rng = np.random.default_rng(0)
        first, second = rng.integers(len(self.places), size=(2, TEST_PLACES))
        # From right beside a point to halfway to another, which reaches into the gaps of a survey.
        share = np.minimum(np.geomspace(1e-3, 20, TEST_PLACES), 0.5)[:, None]
        targets, basis = (a[first] + share * (a[second] - a[first]) for a in (self.places, self.survey.basis))
        if self.survey.geographic:  # back from a chord to the surface
            radius, lengths = np.linalg.norm(self.places[0]), np.linalg.norm(targets, axis=1, keepdims=True)
            targets = targets * radius / np.maximum(lengths, 1e-9 * radius)
        mean, variances = self.moments(targets, basis)
        better_mean, better_variances = replace(self, count=count).moments(targets, basis)
        changes = np.array([mean - better_mean, np.sqrt(variances) - np.sqrt(better_variances)])
        return float(np.sqrt(np.mean(np.square(changes) / self.floored(better_variances), axis=1)).max())

    def floored(self, variances: Array) -> Array:
        return np.maximum(variances, LEAST_DEVIATION**2 * self.covariance.variance)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.places)

    @cached_property
    def _lower(self) -> Array:
        return self.covariance.cholesky(self.places, self.noise)

    def _systems(self, targets: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Some of the targets, the points that predict them, and the Cholesky factor of these."""
        if self.count is None:
            yield np.arange(len(targets)), np.arange(len(self.places)), self._lower
            return
        for tile, points in self._neighbours.around(targets, self.count):
            yield tile, points, self.covariance.cholesky(self.places[points], self.noise[points])


def _parts(tile: Array, points: int) -> list[Array]:
    return [tile[start:stop] for start, stop in spans(len(tile), max(CROSS_ENTRIES // points, 128))]
