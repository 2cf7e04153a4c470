"""A power of a matrix as a fixed map: whole powers round a polynomial and a sum of shifted solves."""

from dataclasses import dataclass

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block
from sddroot.core.maps import BlockMap
from sddroot.core.series import Series
from sddroot.core.split import Split

# Beyond this, float64 holds the power only of a matrix that is nearly a multiple of the identity.
MAX_POWER = 64


@dataclass(frozen=True, eq=False)
class Power(BlockMap):
    """G^p·W⁻¹ on the range of M, where G = W⁻¹M for a diagonal mass W.

    The power is G^after·(polynomial(G) + Σ weights·solves·W)·G^before, with whole powers outside. The solves commute
    with G only to within their error, so the transpose takes the same stages in the opposite order.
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
    #: For a factor whose draws can be a sum: the s < ½ of its middle G^(−s), the error of that, and each solve's shift.
    fraction: float | None = None
    fraction_error: float | None = None
    poles: tuple[float, ...] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.split.n, self.split.n

    @property
    def nonzeros(self) -> int:
        return len(self.split.indices) + sum(
            solve.nonzeros for solve in (*self.solves, self.inverse) if solve
        )

    def apply(self, x: Block) -> Block:
        return self._between(x, self.before, self.after)

    def apply_transposed(self, x: Block) -> Block:
        return self._between(x, self.after, self.before)

    def _between(self, x: Block, first: int, last: int) -> Block:
        x = self._whole(self._entering(x), first)
        return self._whole(self._terms(x, blocks.scaled(x, self.mass), slice(None)), last)

    def _entering(self, x: Block) -> Block:
        return self._project(blocks.scaled(x, 1 / self.mass))

    def _terms(self, x: Block, weighed: Block, chosen: slice) -> Block:
        total = self.polynomial.apply(self.split.stepper(1 / self.mass), x)
        for solve, weight in zip(self.solves[chosen], self.weights[chosen], strict=True):
            blocks.combine(total, weight, solve.apply(weighed))
        return self._project(total)

    def _whole(self, x: Block, count: int) -> Block:
        for _ in range(abs(count)):
            if self.inverse is None:
                x = blocks.scaled(self.split @ x, 1 / self.mass)
            else:
                x = self._project(self.inverse.apply(blocks.scaled(x, self.mass)))
        return x

    def _project(self, x: Block) -> Block:
        return x if self.projection is None else self.projection.apply(x)


@dataclass(frozen=True, eq=False)
class RisingPower(Power):
    """A positive power, in which G·(G + σ)⁻¹ is I − σ·(G + σ)⁻¹ for the small shifts σ.

    A solve with a small shift gives a long vector, whose rounding a product with G would bring to light.
    """

    #: Those shifts. Their solves come first.
    shifts: tuple[float, ...] = ()

    def apply(self, x: Block) -> Block:
        x = self._whole(self._entering(x), self.before)
        total = self._whole(self._large_shifts(x), 1)
        return self._whole(self._plus_small_shifts(total, x), self.after - 1)

    def apply_transposed(self, x: Block) -> Block:
        x = self._whole(self._entering(x), self.after - 1)
        total = self._large_shifts(self._whole(x, 1))
        return self._whole(self._plus_small_shifts(total, x), self.before)

    def _large_shifts(self, x: Block) -> Block:
        return self._terms(x, blocks.scaled(x, self.mass), slice(len(self.shifts), None))

    def _plus_small_shifts(self, total: Block, x: Block) -> Block:
        weighed = blocks.scaled(x, self.mass)
        for solve, weight, shift in zip(self.solves, self.weights, self.shifts, strict=False):
            blocks.combine(total, -weight * shift, solve.apply(weighed))
            blocks.combine(total, weight, x)
        return self._project(total)
