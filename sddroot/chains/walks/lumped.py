"""A walk chain whose levels shrink: after each step, small groups of vertices are lumped into one.

A step M' = hᵀ M h spreads the walk, so that neighbours become nearly interchangeable. With P the indicator matrix of
the groups, the next level is M_c = Pᵀ M' P, and

    Z = h·[W, P·Z_c]

where Z_c is the chain of M_c, and W is a basis, orthonormal under D, of the vectors whose mean on each group is 0.
The idea is close to smoothed aggregation (Vaněk, Mandel and Brezina, 1996), with the sparsifier bounding the fill.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sddroot.chains.walks.chain import positive_rounded, require_progress
from sddroot.chains.walks.contraction import LowestMode
from sddroot.chains.walks.pipeline import GATHER, ROW_WORK, SMOOTH, SPREAD, LevelPlan, Line
from sddroot.chains.walks.schedule import Schedule
from sddroot.chains.walks.scheme import Scheme
from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Step
from sddroot.core.lanczos import first_spectrum
from sddroot.core.progress import stage
from sddroot.core.split import Split
from sddroot.core.threads import free_threads
from sddroot.core.traversal import inverse_permutation
from sddroot.core.whitening import Level, Whitening
from sddroot.solvers.cg import Preconditioner
from sddroot.solvers.elimination import eliminate
from sddroot.solvers.independent import Head, eliminate_independent_sets
from sddroot.sparsifier.embedding import embed
from sddroot.sparsifier.groups import pair_up
from sddroot.sparsifier.levels import ELIMINATION_NOTE
from sddroot.sparsifier.lumping import lumped_level

# Where slack is this share of every row, one more step leaves a condition number below 2, less than lumping does.
LAST_GAP = 0.3
# Lumping adds an error of order one, so the first-order term of h will do. This tolerance gives just that.
FIRST_ORDER = 0.1
# Refining a level triples its cost. Doing so whenever the levels have shrunk this much did the least work, of the
# values from 3 to 20, on the problems of docs/performance.md.
REFINED_SHRINKAGE = 6.0
# These steps find the ends of a level's spectrum to a few per cent. A miss costs time, never accuracy.
INNER_STEPS = 12
# A level's gap is only reported, and three digits of it are shown.
GAP_TOL = 3e-3
# Exact steps that leave so many effective neighbours a vertex have spread the walk enough. Lumping at once then saves
# two of the three products with the largest level, for a condition number twice as large.
SPREAD_ENOUGH = 12


class Lumped(Whitening):
    """A chain whose next level has a vertex for each group of this one's."""

    matrix: Split
    order: Array
    coarse: "Lumped | None"
    inner: Line | None
    origin: str | None
    #: For `levels` alone: the matrix before the exact steps, and the limit on the degree in each of them.
    source: Split | None
    degrees: tuple[int, ...] | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.n, self.matrix.n

    @property
    def nonzeros(self) -> int:
        return len(self.matrix.indices) + self.matrix.n + (self.coarse.nonzeros if self.coarse else 0)

    @property
    @abstractmethod
    def own_work(self) -> float:
        """The entries that a step reads on this level, at each visit."""

    def work(self, visits: int = 3) -> float:
        """That of all levels, if a refined one takes so many `visits`."""
        return self.own_work + (visits if self.inner else 1) * (
            self.coarse.work(visits) if self.coarse else 0
        )

    @cached_property
    def position(self) -> Array:
        return inverse_permutation(self.order)

    def astype(self, dtype: Any) -> Self:
        return self  # the kernel converts each weight as it loads it

    def levels(self) -> tuple[Level, ...]:
        found = []
        split = self.source
        for most in self.degrees or ():
            assert split is not None
            precondition = eliminate(split, np.random.default_rng(0)).precondition
            found.append(Level.of(split, _gap(split, precondition), "exact"))
            split = eliminate_independent_sets(split, (most,)).rest
        split = self.matrix.permuted(self.position)
        found.append(Level.of(split, _gap(split, self.precondition), self._origin))
        return (*found, *(self.coarse.levels() if self.coarse else ()))

    def outline(self) -> dict[int, Level]:
        own = len(self.degrees or ())
        found = {0: Level.of(self.source, np.nan, "exact")} if own and self.source else {}
        found[own] = Level.of(self.matrix, np.nan, self._origin)
        below = self.coarse.outline() if self.coarse else {}
        return found | {own + 1 + index: level for index, level in below.items()}

    @property
    def _origin(self) -> str | None:
        return self.origin


@dataclass(frozen=True, eq=False)
class LumpedChain(Lumped):
    """Z = h·[W, P·Z_c·s(Z_cᵀM_cZ_c)]: one level, and through `coarse` all below it."""

    #: M, with the members of each group in a run. Its row i is the caller's vertex ``order[i]``.
    matrix: Split
    order: Array
    #: The first row of each group, and the end of the last. Rows beyond it are in no group: D alone serves them.
    starts: Array
    #: h and s, each as its constant and its slope.
    outer: Line
    inner: Line | None
    coarse: "LumpedChain | None"
    #: Whether M was sampled, and not multiplied out.
    sampled: bool
    origin: str | None = None
    source: Split | None = None
    degrees: tuple[int, ...] | None = None

    @property
    def own_work(self) -> float:
        """Without a slope, h takes no product."""
        return (3 if self.outer[1] else 1) * len(self.matrix.indices) + 3 * ROW_WORK * self.matrix.n

    @cached_property
    def plans(self) -> tuple[LevelPlan, ...]:
        """This level and all below it, as the kernel reads them."""
        below, parents = (
            (self.coarse.plans, self.coarse.position) if self.coarse else ((), np.empty(0, np.int32))
        )
        return (
            LevelPlan(self.matrix, self.starts, parents, below[0] if below else None, self.outer, self.inner),
            *below,
        )

    @cached_property
    def _schedules(self) -> dict[tuple[int, int, int], Schedule]:
        return {}

    def _schedule(self, first: int, last: int) -> Schedule:
        if (key := (first, last, free_threads())) not in self._schedules:
            self._schedules[key] = Schedule(self.plans, *key)
        return self._schedules[key]

    def apply(self, x: Block) -> Block:
        schedule = self._schedule(SPREAD, SMOOTH)
        y = blocks.empty_like(x)
        schedule.run(schedule.space_for(x), x=np.ascontiguousarray(x), whole=y)
        return blocks.take_rows(y, self.position)

    def apply_transposed(self, x: Block) -> Block:
        schedule = self._schedule(GATHER, GATHER)
        w = blocks.take_rows(x, self.order)
        out = blocks.empty_like(x)
        w *= self.plans[0].inverse[:, None]
        schedule.run(schedule.space_for(x), out=out, whole=w)
        return out

    def stepper(self, like: Block) -> Step:
        schedule = self._schedule(SPREAD, GATHER)
        space = schedule.space_for(like)

        def step(out: Block, x: Block, a: float, b: float, d: float, z: Block, c: complex) -> None:
            x, z = np.ascontiguousarray(x), np.ascontiguousarray(z)
            schedule.run(space, blocks.step_numbers(a, b, d, c), x=x, z=z, out=out)

        return step

    @property
    def _origin(self) -> str | None:
        return self.origin if self.sampled else "exact"


def _gap(split: Split, precondition: Preconditioner) -> float:
    return min(LowestMode(split, precondition).descend(split, precondition, 30, GAP_TOL), 1.0)


def build_lumped_chain(
    head: Head, scheme: Scheme, density: float, rng: np.random.Generator, *, eliminating: bool
) -> tuple[LumpedChain, tuple[str, ...]]:
    """Step and lump what the exact steps have left, until D alone stands for it. Notes come with the chain.

    With `eliminating`, resistances come from the elimination factor and not from cuts. That is slower, and safer.
    """
    split = head.rest
    local = head.rest.local_order()
    matrix = split if local is None else split.permuted(local)
    level, unit = positive_rounded(matrix)
    line = scheme.outer(0, 2, FIRST_ORDER)(np.array([0.0, 1.0]))
    outer = float(line[0]), float(line[1] - line[0])
    levels: list[LumpedChain] = []
    notes: tuple[str, ...] = ()
    origin = "exact"
    is_spread = head.eliminated > 0 and not eliminating and _effective_neighbours(level) >= SPREAD_ENOUGH
    with stage(f"{scheme.name} levels") as advance:
        while (level.slack < LAST_GAP * level.diagonal).any():
            require_progress(len(levels))
            metric = embed(level, rng, cover=False) if eliminating else None
            groups = pair_up(level, metric)
            rows = groups.members
            h, alpha = ((1.0, 0.0), np.ones(1)) if is_spread and not levels else (outer, scheme.alpha)
            levels.append(
                LumpedChain(
                    matrix.permuted(rows), rows, groups.starts, h, None, None, origin != "exact", origin
                )
            )
            level, origin = lumped_level(level, groups, alpha, density, metric, rng)
            # Should sampling cut a piece off from all slack, the measurement will find the chain poor.
            level = level.grounded()
            matrix = level.scaled(unit)
            notes = (ELIMINATION_NOTE,) if metric and metric.eliminated else notes
            advance(1)
        last = LumpedChain(
            matrix,
            np.arange(matrix.n, dtype=np.int32),
            np.zeros(1, np.int32),
            outer,
            None,
            None,
            origin != "exact",
            origin,
        )
        chain = _linked([*levels, last], rng)
    return chain if local is None else replace(chain, order=local[chain.order]), notes


def _effective_neighbours(split: Split) -> float:
    """The mean of (Σw)²/Σw² over the vertices: their neighbours if the weights are even, and 1 if one dominates."""
    squares = split.with_weights(np.square(split.weights)).degrees
    return float(np.mean(np.square(split.degrees) / np.maximum(squares, 1e-300)))


def _linked(levels: list[LumpedChain], rng: np.random.Generator) -> LumpedChain:
    """Each level with those below it. Their errors multiply, so they are refined wherever that has become cheap."""
    refined = [0]
    for k in range(1, len(levels) - 1):
        if REFINED_SHRINKAGE * levels[k].own_work <= levels[refined[-1]].own_work:
            refined.append(k)
    chain = levels[-1]
    for k in range(len(levels) - 1, 0, -1):
        chain = replace(levels[k - 1], coarse=chain, inner=best_line(chain, rng) if k in refined else None)
    return chain


def best_line(chain: Whitening, rng: np.random.Generator) -> Line:
    """The s(t) = gain·(root − t) that brings t·s(t)² nearest to 1 on the spectrum of ZᵀMZ."""
    seen = first_spectrum(chain.spectra(rng), lambda spectrum: False, INNER_STEPS)
    high = 1.03 * seen.seen_high
    low = max(0.95 * seen.seen_low, high / 1e3)
    # With this root the two ends get the same value, and the peak between them lies at root/3.
    root = low + high + np.sqrt(low * high)
    gain = float(low * (root - low) ** 2 * 4 * root**3 / 27) ** -0.25
    return float(gain * root), -gain
