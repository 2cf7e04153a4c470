"""The triangular Newton chain as a map: Z = h·[W, P·Z_c], with h = (I − U)⁻¹ for the scaled upper triangle U.

A noise vector holds the entries for a level's W first, and then the noise of the next level.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sddroot.chains.newton.layout import Packed, TriangularLevel
from sddroot.chains.newton.program import Programs
from sddroot.chains.walks.lumped import Line, Lumped
from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Step
from sddroot.core.noise import noise_level, probes
from sddroot.core.split import EPSILON, Split
from sddroot.solvers.diagonal import slack_bound

# A row costs as much as this many of its entries, in both sweeps together.
ROW_ENTRIES = 12.0
# The one-pass form is that of a matrix whose rows are off by about so many roundings of their diagonal.
ROUNDINGS_A_ROW = 8


@dataclass(frozen=True, eq=False)
class TriangularChain(Lumped):
    """One level, and through `coarse` all below it."""

    #: M, with the members of each group in a run. Its row i is the caller's vertex ``order[i]``.
    matrix: Split
    order: Array
    #: The first row of each group, and the end of the last. Each group's vertex in the next level, or −1 for none.
    starts: Array
    parents: Array
    #: The first groups of parts that no edge joins, and of the rest.
    parts: tuple[int, ...]
    coarse: "TriangularChain | None"
    origin: str
    #: The s of Z_c·s(Z_cᵀM_cZ_c), as its constant and its slope, if the next level is refined.
    inner: Line | None = None
    #: Whether the sweeps stand in for the product with M. That cancels, in proportion to the condition number.
    one_pass: bool = True
    source: Split | None = None
    degrees: tuple[int, ...] | None = None

    @property
    def own_work(self) -> float:
        return len(self.matrix.indices) + ROW_ENTRIES * self.matrix.n

    @property
    def labels(self) -> Array:
        """For each row, the parent of its group."""
        return np.repeat(self.parents, np.diff(self.starts))

    @property
    def _levels(self) -> list[TriangularLevel]:
        parents = np.r_[self.coarse.position, -1][self.parents] if self.coarse else self.parents
        own = TriangularLevel(self.matrix, self.starts, parents, self.parts, self.inner)
        return [own, *(self.coarse._levels if self.coarse else ())]

    @cached_property
    def layout(self) -> Packed:
        return Packed(self._levels)

    @cached_property
    def _programs(self) -> Programs:
        return Programs(self.layout, self.one_pass)

    def apply(self, x: Block) -> Block:
        space = self._programs.space_for(x)
        self._programs.run(self._programs.descent, space, x, x, space[0])
        return blocks.take_rows(space[0], self.position, self.layout.scales[0])

    def apply_transposed(self, x: Block) -> Block:
        space, out = self._programs.space_for(x), blocks.empty_like(x)
        blocks.take_rows(x, self.order, self._own_scales, space[0])
        self._programs.run(self._programs.ascent, space, out, out, out)
        return out

    @cached_property
    def _own_scales(self) -> Array:
        return self.layout.scales[0][self.position]

    def stepper(self, like: Block) -> Step:
        return self._programs.stepper(like)

    def changed(self, **fields: Any) -> "TriangularChain":
        """With other fields that do not enter the layout, which it keeps."""
        other = replace(self, **fields)
        object.__setattr__(other, "layout", self.layout)
        return other

    def guarded(self, allowed: float, rng: np.random.Generator) -> tuple["TriangularChain", float]:
        """In the one-pass form if that changes ZᵀMZ by no more than is `allowed`, and the size of the change."""
        if not self.one_pass:
            return self, 0.0
        if (change := ROUNDINGS_A_ROW * EPSILON * slack_bound(self.matrix)) > allowed:
            x = probes(self.matrix.n, rng)
            gap = blocks.empty_like(x)
            self.stepper(x)(gap, x, 1.0, 0.0, 0.0, x, 0.0)
            Programs(self.layout, one_pass=False).stepper(x)(gap, x, 1.0, 0.0, -1.0, x, 0.0)
            change = noise_level(gap)
        return (self, change) if change <= allowed else (self.changed(one_pass=False), 0.0)
