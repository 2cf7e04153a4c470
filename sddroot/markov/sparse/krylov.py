"""B^t for a sparse matrix that need not be symmetric. Each product goes on until its own error bound is met."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice, repeat

import numpy as np

from sddroot.core import blocks
from sddroot.core.blas import serial_blas
from sddroot.core.blocks import Array, Block
from sddroot.core.errors import AccuracyError, raise_to
from sddroot.core.limits import available_memory
from sddroot.core.maps import BlockMap
from sddroot.core.spelling import keyword
from sddroot.core.split import EPSILON
from sddroot.core.threads import checkpoint
from sddroot.markov.sparse.quadrature import Rule
from sddroot.solvers.arnoldi import Arnoldi
from sddroot.solvers.unsymmetric import ShiftedSystems

# The basis of a product. At 200,000 states this many vectors take 1 GB.
MAX_BASIS = 640
# Plain products get this many steps before any solve, where they are expected to do.
PLAIN_STEPS = 170
# A solve without a factor costs hundreds of products, so plain products then get this many times as long.
UNFACTORED_STRETCH = 3
#: The part of the tolerance that is spent on the quadrature rule, where digits are cheap.
RULE_SHARE = 0.02
# What rounding leaves of a residual, for a vector of norm 1.
LEAST_RESIDUAL = 16 * EPSILON
# Neighbouring poles differ by at most this factor, unless that takes more than so many factorizations.
POLE_RATIO = 100
MAX_POLES = 4


def pole_ladder(inverse_norm: float) -> tuple[float, ...]:
    """Poles that are evenly spread, in logarithms, over the eigenvalues from 1/inverse_norm to 1."""
    span = np.log(np.clip(inverse_norm, 2, 1 / LEAST_RESIDUAL))
    count = min(int(np.ceil(span / np.log(POLE_RATIO))), MAX_POLES)
    return tuple(np.exp(-span * np.arange(1, count + 1) / (count + 1)).tolist())


@dataclass(frozen=True, eq=False)
class KrylovPower(BlockMap):
    """Σ w·(B + s·I)⁻¹·B over a rule, with all the shifted systems solved in one rational Krylov space.

    B^t·x is within error·‖x‖ in the largest entry, and x·B^t in the sum of the absolute entries.
    """

    systems: ShiftedSystems
    rule: Rule
    error: float
    #: The poles of the space, which are taken in turn after `plain_steps` products.
    poles: tuple[float, ...]
    plain_steps: int
    #: For a singular B, a bound on every resolvent after the part in the null space is taken from its operand.
    range_norm: float = np.inf

    @property
    def shape(self) -> tuple[int, int]:
        return self.systems.matrix.shape

    @property
    def nonzeros(self) -> int:
        return self.systems.matrix.nnz

    @property
    def floor(self) -> float:
        """About the least error that rounding allows."""
        return self._bound(LEAST_RESIDUAL, 0.0)

    def apply(self, x: Block) -> Block:
        return self._by_column(x, transposed=False)

    def apply_transposed(self, x: Block) -> Block:
        return self._by_column(x, transposed=True)

    def _by_column(self, x: Block, transposed: bool) -> Block:
        out = blocks.zeros_like(x)
        with serial_blas():
            for column in np.flatnonzero(x.any(axis=0)):
                size = np.linalg.norm(x[:, column], 1 if transposed else np.inf)
                finite = np.isfinite(size)
                out[:, column] = size * self._product(x[:, column] / size, transposed) if finite else np.nan
        return out

    def _product(self, x: Array, transposed: bool) -> Array:
        """The product with a vector of norm 1."""
        matrix = self.systems.matrix.T if transposed else self.systems.matrix
        order = 1 if transposed else np.inf
        start = matrix @ x
        reached = self._bound(np.linalg.norm(start, order) + EPSILON, 0.0)
        if reached <= self.error:
            return np.zeros(len(x))
        if not start.any():
            raise self._refusal(reached, 0)
        capacity = int(np.clip(available_memory() // (16 * len(x)), 1, min(len(x), MAX_BASIS)))
        space = Arnoldi(matrix.dot, start, order, capacity)
        poles = self._schedule()
        while not space.is_full:
            self._grow(space, islice(poles, 4 + space.steps // 10), transposed)
            with np.errstate(all="ignore"):
                # No eigenvalue lies between 0 and 1/range_norm, so one far below that is a null vector.
                found = space.solve(self.rule.shifts, self.rule.weights, 1e-3 / self.range_norm)
                bound = self._bound(found.residuals + EPSILON, found.distance_from_range)
            if bound <= self.error:
                return space.vector(found.coordinates)
            reached = float(np.fmin(reached, bound))
        raise self._refusal(reached, space.steps)

    def _schedule(self) -> Iterator[float | None]:
        """The pole of each step, where None stands for a plain product."""
        yield from repeat(None, self.plain_steps)
        if not self.systems.are_factored:
            yield from repeat(None, (UNFACTORED_STRETCH - 1) * self.plain_steps)
        yield from cycle((None, *self.poles))

    def _grow(self, space: Arnoldi, poles: Iterator[float | None], transposed: bool) -> None:
        """Take a step for each pole, while there is room."""
        for pole in poles:
            checkpoint()
            if pole is None:
                space.multiply()
            else:
                space.divide(pole, partial(self.systems.solve, pole, transposed=transposed))
            if space.is_full:
                break

    def _bound(self, residuals: Array | float, null_part: float) -> float:
        """The error that these residuals allow, in a result whose part in the null space is at most `null_part`."""
        weighted = self.rule.weights * residuals
        whole = weighted @ self.rule.norms
        in_parts = weighted @ np.minimum(2 * self.rule.norms, self.range_norm) + null_part
        return self.rule.error + float(np.fmin(whole, in_parts))

    def _refusal(self, reached: float, steps: int) -> AccuracyError:
        remedy = raise_to("tol", 2 * reached) if reached < 0.1 else "No useful tol is within reach."
        return AccuracyError(
            f"the error of a product could be bounded only by {reached:.1e} in {steps} Krylov steps, which is above "
            + keyword("tol", self.error)
            + ".",
            remedy,
        )
