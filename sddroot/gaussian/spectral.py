"""A regular grid with constant coefficients, and the precision on it that a transform makes diagonal."""

import math
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.request import Request
from sddroot.core.blocks import Array
from sddroot.core.errors import rounding_error
from sddroot.core.operators import BlockMap, Composition
from sddroot.core.plain import as_plain
from sddroot.core.split import EPSILON, Split
from sddroot.gaussian.precision import Precision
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectral(Precision):
    """M = stiffness + slack·I on a `Lattice`. The sparse matrix is made only once something asks for it."""

    split: Split = field(init=False, repr=False)
    grid: Lattice
    slack: float

    def __getattr__(self, name: str) -> Any:
        if name != "split":
            raise AttributeError(name)
        split = self.grid.stiffness().with_slack(self.slack)
        return vars(self).setdefault("split", as_plain(split) if split.cancels else split)

    @property
    def n(self) -> int:
        return self.grid.n

    @cached_property
    def eigenvalues(self) -> Array:
        return self.grid.eigenvalues() + self.slack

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

    def _power(self, p: float, method: str, draws: float, tol: float | None = None) -> tuple[BlockMap, float]:
        return self.transform(p, True), 8 * EPSILON * (self.ends[1] / self.ends[0]) ** (abs(p) / 2)

    @property
    def solvable(self) -> None:
        return None

    @property
    def is_affordable(self) -> bool:
        return True

    @cached_property
    def ends(self) -> tuple[float, float]:
        return self.slack, float(self.eigenvalues.max())

    @cached_property
    def null_space(self) -> sp.csr_array:
        return sp.csr_array((self.n, 0))
