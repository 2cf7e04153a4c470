"""How far a level of a walk chain has come: the spectrum of D⁻¹M on the range of M."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block
from sddroot.core.lanczos import first_spectrum, spectra, step_of
from sddroot.core.maps import Centering
from sddroot.core.split import Split
from sddroot.core.whitening import Level
from sddroot.solvers.cg import Preconditioner
from sddroot.solvers.elimination import eliminate

# From this gap on, a few dozen plain Lanczos steps find both ends of the spectrum.
_WIDE_GAP = 0.25


@dataclass(frozen=True)
class LevelSpectrum:
    """The smallest eigenvalue as measured, and an interval that holds them all."""

    gap: float
    low: float
    high: float

    @property
    def spread(self) -> float:
        return float(np.log(self.high / self.low)) if self.low > 0 else np.inf

    def level(self, split: Split, origin: str) -> Level:
        return Level.of(split, self.gap, origin)


class LowestMode:
    """Follows the lowest mode down a chain. It changes little between levels, so only the first needs a solver."""

    def __init__(self, split: Split, solver: Preconditioner, signs: Array | float = 1.0) -> None:
        self.totals = split.totals
        self.first: Preconditioner | None = solver
        self.project = Centering.of(split, self.totals).apply if split.floating.any() else np.copy
        self.mode = self.project(solver((signs * self.totals)[:, None]))

    @classmethod
    def by_elimination(cls, split: Split, rng: np.random.Generator) -> "LowestMode":
        solver = eliminate(split.grounded(), rng).precondition
        return cls(split, solver, np.where(split.floating, rng.standard_normal(split.n), 1.0))

    def read(self, split: Split, rng: np.random.Generator) -> LevelSpectrum:
        if self.first:
            gap = self.descend(split, self.first, 30)
            high = 2.0
            self.first = None
        else:
            # After one step the walk has no eigenvalue far below 0, but for the noise of sampling.
            gap = self.descend(split, lambda r: blocks.scaled(r, 1 / self.totals), 3)
            high = 1.6
        if gap < _WIDE_GAP:
            return LevelSpectrum(gap, 0.0, high)
        step = step_of(lambda x: self.project(x - blocks.scaled(split @ x, 1 / self.totals)))
        start = blocks.scaled(rng.standard_normal((split.n, 1)), self.totals**-0.5)
        estimates = spectra(step, start, lambda x: blocks.scaled(x, self.totals))
        walk = first_spectrum(estimates, lambda s: s.high - s.low < 1.2 * (s.seen_high - s.seen_low), 40)
        return LevelSpectrum(min(gap, 1 - walk.seen_high), max(1 - walk.high, 0.0), min(1 - walk.low, 2.0))

    def descend(self, split: Split, precondition: Preconditioner, steps: int, tol: float = 1e-4) -> float:
        """Lower the Rayleigh quotient of the mode by LOBPCG (Knyazev, 2001), and return it."""
        previous: list[Block] = []
        gap = np.inf
        for _ in range(steps):
            if not (basis := self._orthonormal([self.mode])):
                return 1.0  # the range is empty
            image = split @ basis[0]
            gap, before = float(blocks.dot(basis[0], image)[0]), gap
            if gap > (1 - tol) * before:
                break
            search = self.project(precondition(image - gap * blocks.scaled(basis[0], self.totals)))
            basis = self._orthonormal([*basis, search, *previous])
            images = [image, *(split @ vector for vector in basis[1:])]
            weights = np.linalg.eigh([[blocks.dot(u, v)[0] for u in basis] for v in images])[1][:, 0]
            previous = [basis[0]]
            self.mode = self.project(
                reduce(np.add, (weight * vector for weight, vector in zip(weights, basis, strict=True)))
            )
        return max(gap, 0.0)

    def _orthonormal(self, vectors: list[Block]) -> list[Block]:
        basis: list[Block] = []
        for given in vectors:
            vector = given.copy()
            size = self._inner(given, given)
            for other in basis * 2:
                blocks.combine(vector, -self._inner(other, vector), other)
            if (left := self._inner(vector, vector)) > 1e-16 * size:
                basis.append(self.project(vector / np.sqrt(left)))
        return basis

    def _inner(self, x: Block, y: Block) -> float:
        return float(blocks.dot(x, blocks.scaled(y, self.totals))[0])
