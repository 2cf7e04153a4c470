"""A power of a matrix as a fixed map: whole powers round a polynomial and a sum of shifted solves."""

from dataclasses import dataclass

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block
from sddroot.core.operators import BlockMap
from sddroot.core.series import Series
from sddroot.core.split import Split


@dataclass(frozen=True, eq=False)
class Power(BlockMap):
    """G^p·W⁻¹ on the range of M, where G = W⁻¹M for a diagonal mass W. It is symmetric.

    The power is G^after·(polynomial(G) + Σ weights·solves·W)·G^before, with whole powers outside.
    """

    split: Split
    mass: Array
    projection: BlockMap | None
    before: int
    after: int
    #: M⁺, if the whole powers are negative.
    inverse: BlockMap | None
    polynomial: Series
    solves: tuple[BlockMap, ...] = ()
    weights: tuple[float, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return self.split.n, self.split.n

    @property
    def nonzeros(self) -> int:
        return len(self.split.indices) + sum(
            solve.nonzeros for solve in (*self.solves, self.inverse) if solve
        )

    def apply(self, x: Block) -> Block:
        x = self._whole(self._project(blocks.scaled(x, 1 / self.mass)), self.before)
        total, weighed = (
            self.polynomial.apply(self.split.stepper(1 / self.mass), x),
            blocks.scaled(x, self.mass),
        )
        for solve, weight in zip(self.solves, self.weights, strict=True):
            blocks.combine(total, weight, solve.apply(weighed))
        return self._whole(self._project(total), self.after)

    def _whole(self, x: Block, count: int) -> Block:
        for _ in range(abs(count)):
            if self.inverse is None:
                x = blocks.scaled(self.split @ x, 1 / self.mass)
            else:
                x = self._project(self.inverse.apply(blocks.scaled(x, self.mass)))
        return x

    def _project(self, x: Block) -> Block:
        return x if self.projection is None else self.projection.apply(x)
