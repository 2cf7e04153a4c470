"""Conditioning in the space of the data: a draw u becomes u − K·P·u, for the plane P and the gain K of `plane`.

For the true gain that is exact. The conditional covariance then inherits the error of the factor, and adds only
rounding. Any other gain adds the square of its own error, which is measured here.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.core import blocks
from sddroot.core.blocks import Array
from sddroot.core.columns import row_dots, squared_rows
from sddroot.core.maps import Beside, BlockMap, Composition, SparseMap
from sddroot.core.noise import noise_level, probes
from sddroot.core.operators import Operator
from sddroot.core.progress import stage
from sddroot.core.split import EPSILON
from sddroot.gaussian.estimates.determinant import NEGLIGIBLE, Probing, log_trace
from sddroot.gaussian.posteriors.plane import Gain, Plane

# The relative error of a mean, and the rounds that it may take. Only a factor with an error near 1 needs many.
MEAN_RTOL, MEAN_ROUNDS = 1e-13, 200
# A draw is projected again, up to so many times, while it misses an exact row by more than this share of its terms.
PASSES, MISS = 3, 1e-12


class Response(NamedTuple):
    """To some columns T of targets for the rows: how far the mean moves, and Tᵀ·S⁻¹·T with a bound on its error."""

    shifts: Array
    gram: Array
    gram_error: Array


@dataclass(frozen=True, eq=False)
class Projection:
    plane: Plane
    gain: Gain
    tol: float

    @cached_property
    def _closing(self) -> tuple[sp.csr_array, sp.csr_array]:
        return self.plane.closing()

    @cached_property
    def _flat(self) -> tuple[Array, Array]:
        """The information that the rows hold on c, and the map that reads c off them by generalised least squares."""
        design = self.plane.design
        weights = Operator(self.gain.inverse) @ design if design.size else design
        information = weights.T @ design
        return information, np.linalg.solve(information, weights.T)

    @property
    def source(self) -> Factorization:
        """The factor of (x, e)."""
        base = self.plane.factor
        noisy = int((~self.plane.evidence.is_exact).sum())
        return replace(base, block_map=Composition((Beside(base.block_map, noisy),))) if noisy else base

    @property
    def factor(self) -> Factorization:
        """That of the conditioned field, with its measured error."""
        correction, error = self.correction
        return replace(self.source.after(*correction.maps), error=self.source.error + error, single=False)

    @cached_property
    def correction(self) -> tuple[Composition, float]:
        """The map from a draw of (x, e) to one of the conditioned field, and the error that it adds."""
        plane = self.plane
        source = self.source.block_map
        rng = np.random.default_rng(0)
        size, inputs = plane.matrix.shape[1], source.shape[0]
        identity = sp.eye_array(size, format="csr")
        with_baselines = sp.vstack(
            [identity[:inputs, :inputs], sp.csr_array(-self._flat[1]) @ plane.matrix[:, :inputs]]
        )
        one_pass = (
            SparseMap(sp.hstack([-identity, identity], "csr")),
            Beside(self.gain.map, size),
            SparseMap(sp.vstack([plane.matrix, identity], "csr")),
        )
        first = (SparseMap(sp.csr_array(with_baselines)),) if inputs < size else ()
        with stage("checking the posterior"):
            draws = source.apply(probes(source.shape[1], rng))
            for passes in range(1, PASSES + 1):
                correction = Composition((SparseMap(self._closing[0]), *one_pass * passes, *first))
                error, is_met = self._measured(correction, source, draws, rng)
                if is_met and error <= self.tol / 20:
                    break
        return correction, error

    def _measured(
        self, correction: BlockMap, source: BlockMap, draws: Array, rng: np.random.Generator
    ) -> tuple[float, bool]:
        """The error that a correction adds, against the true posterior precision, and whether it meets the exact rows.

        A corrected draw should minimise the prior's energy of the correction plus that of the misfit. So the gradient
        there, weighed by the posterior covariance, gives the error of the gain. Rounding shows in a second run.
        """
        precision, evidence = self.plane.precision, self.plane.evidence
        product = precision.product
        noisy = evidence.whitened
        n = precision.n
        result = correction.apply(draws)
        gap = result - correction.apply(blocks.scaled(draws, 0.7)) / 0.7
        gap = blocks.pack(gap + EPSILON / 4 * result * rng.choice([-1.0, 1.0], (n, 1)))
        rounding = noise_level(gap, blocks.pack(product.apply(gap) + noisy.T @ (noisy @ gap)))
        gradient = product.apply(blocks.pack(precision.project(result - draws[:n])))
        gradient += noisy.T @ (noisy @ result + draws[n:])
        left = noise_level(blocks.pack(source.apply_transposed(correction.apply_transposed(gradient))))
        exact = self.plane.rows[evidence.is_exact]
        misses = np.abs(exact @ result).max(axis=1, initial=0)
        is_met = (misses <= MISS * (abs(exact) @ np.abs(result)).max(axis=1, initial=0)).all()
        error = rounding + left**2 + float(np.square(misses).sum())
        return error if error == error else np.inf, bool(is_met)

    def respond(self, targets: Array) -> Response:
        targets = targets / self.plane.units[:, None]
        point, weights, error = self._solved(targets, self._flat[1])
        closing, reading = self._closing
        contrasts = targets - self.plane.design @ (self._flat[1] @ targets)
        gram = contrasts.T @ weights
        lengths = np.sqrt(np.abs(gram.diagonal()))
        rounding = 2 * EPSILON * np.abs(targets).T @ np.abs(weights)
        gram_error = rounding + rounding.T + error * np.outer(lengths, lengths)
        return Response(closing @ point + reading @ targets, (gram + gram.T) / 2, gram_error)

    def _solved(self, targets: Array, gauges: Array) -> tuple[Array, Array, float]:
        """The mean of u on the plane, its weights S⁻¹·targets, and their relative error.

        The gain only preconditions, and the products with Σ are accurate. So `tol` does not limit the result.
        """
        plane, gain = self.plane, self.gain
        solver, solver_error = plane.precision.solver(plane.factor)
        pulled, inverse = Operator(plane.pulled(solver)), Operator(gain.inverse)
        whiten = Operator(gain.inverse.chain).T

        def refitted(point: Array) -> tuple[Array, Array]:
            """Fit the point's baselines anew, and give its misfit with the whitened size of that."""
            point[len(point) - len(gauges) :] += gauges @ (targets - plane.matrix @ point)
            misfit = targets - plane.matrix @ point
            return misfit, np.linalg.norm(whiten @ misfit, axis=0)

        point, weights = np.zeros((plane.matrix.shape[1], targets.shape[1])), np.zeros(targets.shape)
        misfit, first = refitted(point)
        sizes = first
        contraction = min(gain.error + gain.rounding, 1.0)
        active = sizes * contraction > MEAN_RTOL * first
        for _ in range(MEAN_ROUNDS):
            if not active.any():
                break
            step = inverse @ misfit / np.cosh(gain.error)
            trial = point + pulled @ step
            trial_misfit, trial_sizes = refitted(trial)
            better = active & (trial_sizes < sizes)
            active = better & (trial_sizes < 0.95 * sizes) & (trial_sizes * contraction > MEAN_RTOL * first)
            point[:, better], misfit[:, better] = trial[:, better], trial_misfit[:, better]
            weights[:, better] += step[:, better]
            sizes = np.where(better, trial_sizes, sizes)
        if misfit.any():
            point += Operator(gain.map) @ misfit
            weights += inverse @ misfit
        return (
            point,
            weights,
            solver_error + contraction * float((sizes / np.where(first > 0, first, 1)).max()),
        )

    @property
    def is_direct(self) -> bool:
        """Whether Z whitens S by itself, with no series."""
        return self.gain.inverse.series.degree == 0 and self.gain.inverse.series.coefficients[0] == 1

    @property
    def is_accurate(self) -> bool:
        """Whether the gain is the true one, but for rounding."""
        return self.plane.accurate or self.gain.error <= max(NEGLIGIBLE / 50, self.gain.rounding)

    def log_volume(self, probing: Probing) -> tuple[float, float]:
        """The log-determinant of the rows' covariance, restricted to what c leaves of them, and its standard error."""
        plane, gain = self.plane, self.gain
        value = gain.log_determinant + plane.log_scale
        information = self._flat[0]
        error = len(plane.evidence) * gain.error + gain.rounding
        # Products with S have the rounding of S itself, so they cannot improve on a factor that is better than that.
        if not self.is_direct or error > max(NEGLIGIBLE, 10 * gain.product_rounding):
            solver, solver_error = plane.precision.solver(plane.factor)
            trace, spread = log_trace(plane.whitened(gain.inverse.chain, solver), None, probing, every=True)
            value, error = value + trace, spread + gain.rounding + len(plane.evidence) * solver_error
            if information.size:
                information = (
                    plane.design.T @ self._solved(plane.design, np.empty((0, len(plane.evidence))))[1]
                )
        return value + float(np.linalg.slogdet(information)[1]), error

    def variances(self, rows: sp.csr_array) -> tuple[Array, Array] | None:
        """As for a `Precision`: those of the joint law, less what the rows explain, plus what a flat c adds."""
        plane = self.plane
        n = self.plane.precision.n
        joint = sp.csr_array(rows @ self._closing[0])
        if (found := plane.precision.variances(joint[:, :n])) is None:
            return None
        whole = found[0] + joint[:, n:].power(2).sum(axis=1)
        explained = squared_rows(Composition((SparseMap(joint), self.gain.explaining)))
        added = np.zeros(len(explained))
        if count := plane.baselines.shape[1]:
            slopes = joint[:, -count:].toarray() - joint @ (Operator(self.gain.map) @ plane.design)
            added = row_dots(np.linalg.solve(self._flat[0], slopes.T).T, slopes)
        error = 2 * self.gain.error + self.gain.rounding + 64 * EPSILON
        return whole - explained + added, found[1] + error * (explained + added)
