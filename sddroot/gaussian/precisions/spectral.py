"""A regular grid with constant coefficients, and the precision on it that a transform makes diagonal."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations

import numpy as np
import scipy.fft
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.request import Request
from sddroot.core import costs
from sddroot.core.blocks import Array
from sddroot.core.columns import map_sparse_columns, squared_images
from sddroot.core.costs import Timing
from sddroot.core.errors import rounding_error
from sddroot.core.maps import BlockMap, Composition
from sddroot.core.plain import as_plain
from sddroot.core.split import EPSILON, Split
from sddroot.gaussian.estimates.determinant import Probing
from sddroot.gaussian.precisions.base import PowerPrecision
from sddroot.solvers.fill import Size, dissection_fill
from sddroot.solvers.lags import Lags
from sddroot.solvers.transforms import Transform


@dataclass(frozen=True, eq=False)
class Lattice:
    """The stiffness −Σ weights[a, b]·∂_a∂_b on unit cells. Mixed derivatives are products of central differences."""

    sides: tuple[int, ...]
    weights: Array
    periodic: bool

    @property
    def n(self) -> int:
        return math.prod(self.sides)

    @property
    def is_diagonalised(self) -> bool:
        """A reflection turns a mixed derivative round, so the cosines do not fit one."""
        return self.periodic or not np.triu(self.weights, 1).any()

    def stiffness(self) -> Split:
        differences = [self._difference(side) for side in self.sides]
        total = sp.csr_array((1, 1))
        for difference, weight in zip(differences, self.weights.diagonal(), strict=True):
            total = sp.csr_array(sp.kronsum(weight * (difference.T @ difference), total, "csr"))
        for first, second in combinations(range(len(self.sides)), 2):
            if weight := self.weights[first, second]:
                mixed = weight * (self._central(first).T @ self._central(second))
                total = sp.csr_array(total + mixed + mixed.T)
        total.sort_indices()
        edges = Split.from_adjacency(-total)
        return Split(edges.indptr, edges.indices, edges.weights, np.zeros(self.n), edges.slack)

    def _difference(self, side: int) -> sp.csr_array:
        cells = sp.eye_array(side, format="csr")
        return (cells[np.roll(np.arange(side), -1)] - cells)[: side - (not self.periodic)]

    def _central(self, axis: int) -> sp.csr_array:
        """The mean of the forward and the backward difference along an axis. Each is 0 across a boundary."""
        parts = [sp.eye_array(side) for side in self.sides]
        parts[axis] = abs(difference := self._difference(self.sides[axis])).T @ difference / 2
        return sp.csr_array(reduce(sp.kron, parts))

    def eigenvalues(self) -> Array:
        angles = np.ix_(*(np.pi * (1 + self.periodic) * np.arange(side) / side for side in self.sides))
        total = reduce(
            np.add, (4 * self.weights[a, a] * np.sin(angle / 2) ** 2 for a, angle in enumerate(angles))
        )
        for first, second in combinations(range(len(self.sides)), 2):
            if weight := self.weights[first, second]:
                total += 2 * weight * np.sin(angles[first]) * np.sin(angles[second])
        return total.ravel()


@dataclass(frozen=True, eq=False)
class Spectral(PowerPrecision):
    """M = stiffness + slack·I on a `Lattice`. The sparse matrix is made only once something asks for it."""

    grid: Lattice
    slack: float
    power: float
    tol: float

    @property
    def n(self) -> int:
        return self.grid.n

    @cached_property
    def matrix(self) -> Split:
        split = self.grid.stiffness().with_slack(self.slack)
        return as_plain(split) if split.cancels else split

    @cached_property
    def eigenvalues(self) -> Array:
        return self.grid.eigenvalues() + self.slack

    @cached_property
    def ends(self) -> tuple[float, float]:
        return self.slack, float(self.eigenvalues.max())

    @property
    def scale(self) -> Array:
        return np.full(self.n, self.eigenvalues.mean() ** (-self.power / 2))

    def transform(self, p: float, symmetric: bool) -> Transform:
        return Transform(self.grid.sides, self.eigenvalues**p, self.grid.periodic, symmetric)

    def factor(self, request: Request) -> Factorization:
        root = self.transform(-self.power / 2, False)
        # A transform spreads its rounding evenly over the modes, each of which the precision then weighs.
        shares = np.square(root.gains / root.gains[0])
        with np.errstate(divide="ignore", over="ignore"):
            error = 4 * EPSILON * math.sqrt(shares.mean() * np.reciprocal(shares).sum())
        if not error <= request.tol:
            raise rounding_error(
                "this field", error, request.tol, "choose a shorter range or less smoothness"
            )
        note = f"the {'Fourier' if self.grid.periodic else 'cosine'} transform makes the precision diagonal"
        return Factorization(Composition((root,)), error, "spectral", (note,))

    def is_safe(self, tol: float) -> bool:
        return False  # its factor costs no more than finding out

    @cached_property
    def measured_product(self) -> tuple[BlockMap, float]:
        return self.transform(self.power, True), 8 * EPSILON * (self.ends[1] / self.ends[0]) ** (
            self.power / 2
        )

    @cached_property
    def _inverse(self) -> Transform:
        return self.transform(-self.power, True)

    def solver(self, factor: Factorization) -> tuple[BlockMap, float]:
        return self._inverse, 0.0

    def covariance(self, request: Request) -> tuple[BlockMap, float]:
        return self._inverse, 0.0

    @cached_property
    def lags(self) -> Lags:
        return Lags.of(self._inverse)

    def observed_covariance(self, rows: sp.csr_array, covariance: BlockMap) -> tuple[Array, str]:
        is_long = self._are_long(np.diff(rows.indptr))
        out = self.lags.lower_triangle(sp.csr_array(sp.diags_array(1.0 * ~is_long) @ rows))
        long = np.flatnonzero(is_long)

        def take(which: slice, images: Array) -> None:
            out[:, long[which]] = rows @ images

        map_sparse_columns(covariance.apply, rows[long].T, take)
        out[long] = out[:, long].T
        return out, "in closed form"

    def _are_long(self, lengths: Array) -> Array:
        """Which rows a transform serves faster than the closed form."""
        return self._lookup_seconds * lengths * lengths.sum(dtype=float) > 4 * self._step.each

    def observed_seconds(self, lengths: Array, covariance: Timing) -> float:
        is_long = self._are_long(lengths)
        pairs = lengths[~is_long].sum(dtype=float) ** 2 / 2
        return self._lookup_seconds * pairs + covariance.alone + covariance.each * is_long.sum()

    @property
    def _lookup_seconds(self) -> float:
        return costs.seconds("closed form", 1 if self.grid.periodic else 2 ** len(self.grid.sides))

    @property
    def _step(self) -> Timing:
        """Of one transform. A side with a large prime factor takes longer, and so do complex numbers."""
        axes = sum(1 + (scipy.fft.next_fast_len(side) > side) for side in self.grid.sides)
        return costs.step("transform", self.n * axes * (1 + self.grid.periodic))

    def timing(self, p: float, request: Request) -> Timing:
        return self._step.repeated(2) + costs.copies(10 * self.n).spent(1)

    def factor_timing(self, request: Request, paired: bool = False) -> Timing:
        return self._step

    def solver_timing(self, request: Request) -> Timing:
        return self._step.repeated(2)

    def log_determinant(self, probing: Probing, factor: Factorization | None) -> tuple[float, float]:
        return self.power * float(np.log(self.eigenvalues).sum()), 0.0

    def variances(self, rows: sp.csr_array) -> tuple[Array, Array]:
        root = self.transform(-self.power / 2, False)
        lengths = np.diff(rows.indptr)
        diagonal = root.gram_diagonal()
        values = rows.power(2) @ diagonal
        sizes = np.square(abs(rows) @ np.sqrt(diagonal))
        long = np.flatnonzero(self._lookup_seconds * lengths.astype(float) ** 2 > self._step.each)
        if len(short := np.setdiff1d(np.flatnonzero(lengths > 1), long)):
            values[short] = self.lags.diagonal(rows[short])
        values[long] = sizes[long] = squared_images(root, rows[long])
        return values, 64 * EPSILON * sizes

    def exact_seconds(self, within: float, variances: bool = False) -> float:
        return 0.0

    @cached_property
    def size(self) -> Size:
        entries = self.n * (1 + 2 * len(self.grid.sides))
        separator = (1 + self.grid.periodic) * self.n / max(self.grid.sides)
        return Size(
            self.n, entries, True, False, dissection_fill(float(self.n), separator / 1.35, entries / 2)
        )

    @property
    def condition(self) -> float:
        return self.ends[1] / self.ends[0]
