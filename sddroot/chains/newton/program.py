"""The products with a triangular chain as lists of operations, so that small levels take no call from Python."""

from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from sddroot.chains.newton import kernels
from sddroot.chains.newton.kernels import ASCEND, ASCEND_WITH_PRODUCT, COPY_IN, COPY_OUT, DESCEND, TILE_GROUPS
from sddroot.chains.newton.layout import Packed
from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Step
from sddroot.core.threads import checkpoint, parallel_map


class Operation(NamedTuple):
    """See `kernels.OPERATION`."""

    kind: int
    first: int
    last: int = 0
    source: int = 0
    target: int = 0
    is_called: bool = False
    a: float = 1.0
    d: float = 0.0


#: One operation, several that may run side by side, or the number of a level whose t is to be multiplied by M.
Entry = Operation | list[Operation] | int
#: Phases, each a table of operations for each thread, or such a number.
Phases = list[list[Array] | int]


class Programs:
    """The work space has each level's t, and after those the noise of the levels below the first."""

    def __init__(self, layout: Packed, one_pass: bool) -> None:
        self.layout = layout
        self.one_pass = one_pass
        self.sizes = [*np.diff(layout.rows).tolist(), 0]
        self._reserved: dict[tuple[int, str], int] = {}
        self._rows = layout.rows[-1]
        self.descent = _phases(self._descend(0, 0))
        self.ascent = _phases(self._ascend(0, ASCEND, 0, 0))
        self.step = _phases(self._whitened(0, 0, 0))
        starts = layout.table.starts
        self._tile = int(
            (starts[np.minimum(np.arange(len(starts)) + TILE_GROUPS, len(starts) - 1)] - starts).max()
        )

    def space_for(self, like: Block) -> list[Block]:
        """The work space, and a tile for each part."""
        parts = max(max(len(level.parts) for level in self.layout.levels) - 1, 1)
        return [blocks.empty(rows, like.shape[1], like.dtype) for rows in (self._rows, *[self._tile] * parts)]

    def run(
        self, program: Phases, space: list[Block], x: Block, z: Block, out: Block,
        update: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0, 0.0),
    ) -> None:  # fmt: skip
        t, *tiles = space
        given = np.ascontiguousarray(x), np.ascontiguousarray(z), out, update, blocks.lanes_of(t)
        for phase in program:
            checkpoint()
            if isinstance(phase, int):
                own, scale = t[slice(*self.layout.rows[phase : phase + 2])], self.layout.scales[phase]
                # A trial of float32 may overflow, here as in the kernel. Its measurement then rejects it.
                with np.errstate(over="ignore", invalid="ignore"):
                    product = self.layout.levels[phase].matrix @ blocks.scaled(own, scale)
                    np.multiply(product, scale[:, None], out=own)
            else:
                parallel_map(
                    lambda pair: kernels.run(pair[0], self.layout.table, t, pair[1], *given),
                    list(zip(phase, tiles, strict=False)),
                )

    def stepper(self, like: Block) -> Step:
        space = self.space_for(like)

        def step(out: Block, x: Block, a: float, b: float, d: float, z: Block, c: complex) -> None:
            self.run(self.step, space, x, z, out, blocks.step_numbers(a, b, d, c))

        return step

    def _vector(self, k: int, name: str) -> int:
        """The first row of a vector of noise for the level k."""
        if (k, name) not in self._reserved:
            self._reserved[k, name] = self._rows
            self._rows += self.sizes[k]
        return self._reserved[k, name]

    def _sweep(self, k: int, kind: int, source: int, target: int) -> list[Entry]:
        """The parts come before the rest on the way up, and after it on the way down."""
        first, last = self.layout.groups[k : k + 2]
        bounds = [*(first + part for part in self.layout.levels[k].parts), last]
        *parts, rest = (Operation(kind, *span, source, target, k == 0) for span in pairwise(bounds))
        entries: list[Entry] = [parts, rest] if parts else [rest]
        return entries[::-1] if kind == DESCEND else entries

    def _descend(self, k: int, source: int) -> Iterator[Entry]:
        """t ← Z·source."""
        if count := self.sizes[k + 1]:
            noise = source + self.sizes[k] - count
            if k == 0:
                yield Operation(COPY_IN, count, 0, noise, noise := self._vector(1, "given"), True)
            if self.layout.levels[k].inner:
                yield from self._refine(k + 1, noise, noise := self._vector(k + 1, "refined"))
            yield from self._descend(k + 1, noise)
        yield from self._sweep(k, DESCEND, source, 0)

    def _ascend(self, k: int, kind: int, source: int, target: int) -> Iterator[Entry]:
        """target ← Zᵀ·t, or Zᵀ·M·t for the t of this `source`."""
        yield from self._sweep(k, kind, source, target)
        if count := self.sizes[k + 1]:
            tail = target + self.sizes[k] - count
            noise = self._vector(1, "found") if k == 0 else tail
            crude = self._vector(k + 1, "crude") if self.layout.levels[k].inner else noise
            yield from self._ascend(k + 1, ASCEND, 0, crude)
            if crude != noise:
                yield from self._refine(k + 1, crude, noise)
            if k == 0:
                yield Operation(COPY_OUT, count, 0, noise, tail, True)

    def _whitened(self, k: int, source: int, target: int) -> Iterator[Entry]:
        """target ← ZᵀMZ·source."""
        yield from self._descend(k, source)
        if not self.one_pass:
            yield k
        yield from self._ascend(k, ASCEND_WITH_PRODUCT if self.one_pass else ASCEND, source, target)

    def _refine(self, k: int, source: int, target: int) -> Iterator[Entry]:
        """target ← s(ZᵀMZ)·source."""
        constant, slope = self.layout.levels[k - 1].inner or (1.0, 0.0)
        yield from self._whitened(k, source, target)
        yield Operation(COPY_OUT, self.sizes[k], 0, source, target, False, constant, slope)


def _phases(entries: Iterable[Entry]) -> Phases:
    """Operations that follow each other become one phase."""
    program: Phases = []
    for is_plain, run in groupby(entries, lambda entry: isinstance(entry, Operation)):
        if is_plain:
            program.append([np.array(list(run), kernels.OPERATION)])
        else:
            program += [
                entry if isinstance(entry, int) else [np.array([part], kernels.OPERATION) for part in entry]
                for entry in run
            ]
    return program
