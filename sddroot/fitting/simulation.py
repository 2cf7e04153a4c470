"""Conditional draws at any places, by kriging the misfit of an unconditional draw.

The unconditional draw z covers the points and the targets together, and comes from Vecchia's sparse factor of the
Matérn covariance. With the kriging weights W, the map plus z(targets) − W·(z(points) + noise) is a conditional draw.
So the mean of the draws is the map itself, and only their spread depends on the sparse factor.
"""

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyWarning, warn
from sddroot.core.limits import require_memory
from sddroot.core.progress import Progress, stage
from sddroot.core.random import RngLike
from sddroot.core.threads import checkpoint, spans
from sddroot.fitting.covariance import backward, computing, forward
from sddroot.fitting.kriging import TEST_PLACES, Kriging
from sddroot.fitting.neighbours import Group, Neighbours
from sddroot.gaussian.sampler import stream_key

# The neighbours of a place that are tried in turn, until the draws' deviations are this near to the map's. With 16, a
# place that was not tested could be 5% off.
DRAW_NEIGHBOURS, DRAW_ERROR = (32, 64, 128, 256), 0.02
# White noise of this share of the variance keeps a smooth field on a fine grid from being singular to rounding.
JITTER = 1e-11
# Numbers in a batch of draws. Each batch factors the groups anew, since their factors would take 1 kB a place.
BATCH_NUMBERS = 2**23


class Simulation:
    """Draws of the surface at some targets, with a basis of the covariates there."""

    def __init__(self, kriging: Kriging, targets: Array, basis: Array, threads: int | None) -> None:
        self.kriging, self.targets, self.basis, self.threads = kriging, targets, basis, threads
        both = np.vstack([kriging.places, targets]) + 0.0
        self.places, rows = np.unique(both, axis=0, return_inverse=True)
        self.point_rows, self.target_rows = np.split(rows.ravel(), [len(kriging.places)])
        neighbours = Neighbours(self.places)
        for count in DRAW_NEIGHBOURS:
            self.groups = neighbours.groups(count)
            #: The largest relative error of the draws' deviation, at some of the targets.
            self.error = self._measured_error()
            if self.error <= DRAW_ERROR:
                return
        warn(
            f"the deviations of the draws differ from those of the map by up to {self.error:.0%}. A lower smoothness, "
            "or more noise, would bring them nearer.",
            AccuracyWarning,
        )

    def sample(self, size: int, rng: RngLike, progress: Progress) -> Array:
        """The draws, one a row. Each has a stream of its own, so more draws leave the first as they were."""
        require_memory(8.0 * size * len(self.targets), f"a sample of {size:,} draws", "Take fewer at a time.")
        key = stream_key(rng)
        draws = np.empty((size, len(self.targets)))
        with computing(self.threads, progress):
            for start, stop in spans(size, max(BATCH_NUMBERS // len(self.places), 16)):
                draws[start:stop] = self._drawn(
                    [np.random.default_rng([*key, i]) for i in range(start, stop)]
                ).T
        return draws

    def _drawn(self, streams: list[np.random.Generator]) -> Array:
        def white(count: int) -> Array:
            return np.stack([stream.standard_normal(count) for stream in streams], axis=1)

        kriging = self.kriging
        prior = self._colorized(white(len(self.places)))
        seen = prior[self.point_rows] + np.sqrt(kriging.noise)[:, None] * white(len(kriging.noise))
        shifts = kriging.likelihood.root @ white(self.basis.shape[1])
        misfits = kriging.residuals[:, None] - kriging.survey.basis @ shifts - seen
        trends = self.basis @ (kriging.coefficients[:, None] + shifts)
        return trends + prior[self.target_rows] + kriging.interpolate(self.targets, misfits)

    def _lower(self, group: Group) -> Array:
        checkpoint()
        covariance = self.kriging.covariance
        return covariance.cholesky(self.places[group.members], JITTER * covariance.variance)

    def _colorized(self, columns: Array) -> Array:
        """C·columns in place, for the factor C of the prior."""
        with stage("drawing", len(self.groups)) as advance:
            for group in self.groups:
                lower = self._lower(group)
                earlier, own = np.split(group.members, [group.given])
                white = columns[group.members]
                if group.given:
                    white[: group.given] = forward(lower[: group.given, : group.given], columns[earlier])
                columns[own] = lower[group.given :] @ white
                advance(1)
        return columns

    def _prior_variances(self, columns: Array) -> Array:
        """The diagonal of columnsᵀ·C·Cᵀ·columns, which overwrites them."""
        variances = np.zeros(columns.shape[1])
        for group in reversed(self.groups):
            earlier, own = np.split(group.members, [group.given])
            if columns[own].any():
                lower = self._lower(group)
                images = lower[group.given :].T @ columns[own]
                variances += np.square(images[group.given :]).sum(axis=0)
                if group.given:
                    columns[earlier] += backward(lower[: group.given, : group.given], images[: group.given])
        return variances

    def _measured_error(self) -> float:
        """The variance of a draw at a target is a sum of squares, so this takes no draws."""
        kriging = self.kriging
        count = min(TEST_PLACES, len(self.targets))
        chosen = np.random.default_rng(0).choice(len(self.targets), count, replace=False)
        targets, basis = self.targets[chosen], self.basis[chosen]
        weights = kriging.weights(targets)
        columns = np.zeros((len(self.places), count))
        columns[self.target_rows[chosen], np.arange(count)] = 1
        np.subtract.at(columns, self.point_rows, weights)
        trend = (basis - weights.T @ kriging.survey.basis) @ kriging.likelihood.root
        drawn = (
            self._prior_variances(columns) + kriging.noise @ np.square(weights) + np.square(trend).sum(axis=1)
        )
        ratios = kriging.floored(drawn) / kriging.floored(kriging.moments(targets, basis)[1])
        return float(np.abs(np.sqrt(ratios) - 1).max(initial=0))
