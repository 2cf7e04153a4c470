"""A product with a lumped chain as one list of tasks, which goes down the levels and up again.

A noise vector holds the entries for a level's W first, and then the noise of the next level.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from sddroot.chains.walks import pipeline
from sddroot.chains.walks.pipeline import GATHER, SMOOTH, SPREAD, UPDATE, VALUES, LevelPlan
from sddroot.core import blocks, tickets
from sddroot.core.blocks import Array, Block
from sddroot.core.threads import WORTH_SHARING

# Within the kernel, a task of this many entries, about 10 µs, repays its ticket and the cache lines that change core.
LEAST_TASK = 10_000
# Threads that have rings of their own each repeat three lags of work. A run this many lags long makes that a tenth.
LEAST_LAGS = 30


#: The blocks of a call: those of the update, the whole vector that the stages start or end with, and the work space.
_BLOCKS = ("x", "z", "out", "whole", "space")


class _Place(NamedTuple):
    """Where a vector starts."""

    block: int
    row: int = 0

    def after(self, rows: int) -> "_Place":
        return _Place(self.block, self.row + rows)


_X, _Z, _OUT, _WHOLE, _SPACE = map(_Place, range(len(_BLOCKS)))


class _Target(NamedTuple):
    """``out ← a·result + b·x``; or, without these numbers, the update that the call gives."""

    x: _Place
    z: _Place
    out: _Place
    numbers: tuple[float, float] | None = None


class Schedule:
    """The stages from `first` to `last` of a chain's first level, for blocks of any width and precision."""

    def __init__(self, plans: tuple[LevelPlan, ...], first: int, last: int, threads: int) -> None:
        self.plans = plans
        self.threads = threads if plans[0].work[-1] >= WORTH_SHARING / 2 else 1
        self.spaces: dict[tuple[int, str, int, int], _Place] = {}
        self.space_rows = 0
        phases = list(self._level(0, first, last, _Target(_X, _Z, _OUT), _WHOLE))
        sizes = [len(phase) for phase in phases]
        self.tasks = np.frombuffer(b"".join(phase.tobytes() for phase in phases), pipeline.TASK)
        self.needs = np.repeat(np.cumsum(sizes) - sizes, sizes)

    def space_for(self, like: Block) -> Block:
        return blocks.empty(self.space_rows, like.shape[1], like.dtype)

    def run(
        self, space: Block, update: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0, 0.0), **given: Block
    ) -> None:
        for block in given.values():  # the kernel sees only addresses
            assert block.flags.c_contiguous and block.dtype == space.dtype
            assert block.shape == (self.plans[0].n, space.shape[1])
        called = np.array([given.get(name, space).ctypes.data for name in _BLOCKS], np.int64)
        lanes = blocks.lanes_of(space)
        tickets.share(
            lambda board: pipeline.run(self.tasks, self.needs, board, called, update, lanes), self.threads
        )

    def _level(self, k: int, first: int, last: int, target: _Target, whole: _Place) -> Iterator[Array]:
        """The phases of those stages of level k, with the levels below before and after them."""
        plan = self.plans[k]
        own = self.plans[k].n - self.plans[k].groups
        rest = _Target(target.x.after(own), target.z.after(own), target.out.after(own), target.numbers)
        values = self._space(k, "values", plan.groups) if first == SPREAD else whole
        sums = self._space(k, "sums", plan.groups) if last == GATHER else whole
        if plan.groups and first == SPREAD:
            x = (yield from self._refine(k, rest.x)) if plan.inner else rest.x
            yield from self._level(k + 1, SPREAD, SMOOTH, _Target(x, x, x), values)
        yield from self._stages(k, first, last, target, whole, (values, sums))
        if plan.groups and last == GATHER and not plan.inner:
            yield from self._level(k + 1, GATHER, GATHER, rest, sums)
        elif plan.groups and last == GATHER:
            crude = self._space(k, "values", plan.groups)
            yield from self._level(k + 1, GATHER, GATHER, _Target(crude, crude, crude, (1.0, 0.0)), sums)
            refined = yield from self._refine(k, crude)
            yield from self._stages(k + 1, UPDATE, UPDATE, rest, refined, (sums, sums))

    def _refine(self, k: int, x: _Place) -> Generator[Array, None, _Place]:
        """s(B)·x, for the B = ZᵀMZ of the level below k."""
        inner = self.plans[k].inner
        out = self._space(k, "refined", self.plans[k].groups)
        assert inner is not None
        yield from self._level(k + 1, SPREAD, GATHER, _Target(x, x, out, (inner[1], inner[0])), out)
        return out

    def _stages(
        self, k: int, first: int, last: int, target: _Target, whole: _Place, coarse: tuple[_Place, _Place]
    ) -> Iterator[Array]:
        """One pipeline for each thread, on its own run of tiles; or else stage by stage, on shared vectors."""
        plan = self.plans[k]
        count = len(self.plans[k].work) - 1
        runs = max(min(int(plan.work[-1]) // LEAST_TASK, self.threads), 1)
        piped = runs == 1 or (first < last and plan.ring < plan.n and count >= LEAST_LAGS * plan.lag * runs)
        if not piped:  # more and shorter runs even out the threads
            runs = min(4 * runs, int(plan.work[-1]) // LEAST_TASK)
        cuts = np.array([*np.searchsorted(plan.work, np.arange(runs) * plan.work[-1] / runs), count])
        rows = plan.ring if piped else plan.n
        tasks = np.full(runs, plan.task)
        tasks["places"][:, VALUES:] = *coarse, *target[:3]
        tasks["update"] = target.numbers or 0
        tasks["as_called"] = target.numbers is None
        # A whole w can overwrite u, whose rows the stage before has finished with.
        for stage, name in enumerate("uvw" if rows < plan.n else "uvu"):
            own = first <= stage < last
            tasks["places"][:, stage] = [
                self._space(k, name, rows, run * piped) if own else whole for run in range(runs)
            ]
            tasks["rows"][:, stage] = rows if own else plan.n
        for low, high in [(first, last)] if piped else [(stage, stage) for stage in range(first, last + 1)]:
            phase = tasks.copy()
            halos = plan.lag * np.arange(high - low, -1, -1)
            phase["first"][:, low : high + 1] = np.maximum(cuts[:-1, None] - halos, 0)
            phase["last"][:, low : high + 1] = np.minimum(cuts[1:, None] + halos, count)
            yield phase

    def _space(self, k: int, name: str, rows: int, run: int = 0) -> _Place:
        if (key := (k, name, rows, run)) not in self.spaces:
            self.spaces[key] = _SPACE.after(self.space_rows)
            # An odd number of rows keeps the vectors out of each other's cache sets.
            self.space_rows += rows + 37
        return self.spaces[key]
