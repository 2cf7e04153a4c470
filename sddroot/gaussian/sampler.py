"""Draws in which number i depends only on the seed and on i."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sddroot.chains.powers.terms import as_sum
from sddroot.chains.refinement import in_pairs
from sddroot.core import blocks
from sddroot.core.blocks import Array, Block
from sddroot.core.compiled import scalar_kernel
from sddroot.core.maps import BlockMap, Composition
from sddroot.core.random import RngLike, generator, seeds
from sddroot.core.threads import parallel_map, spans
from sddroot.saved import reducing
from sddroot.solvers.transforms import Transform

# Rows of normal variates made at a time, few enough to be interleaved while they are still in the cache.
_TILE = 16384


def stream_key(rng: RngLike) -> tuple[int, ...]:
    """What a whole stream of draws takes from `rng`."""
    return tuple(seeds(generator(rng), 2).tolist())


def _stream(key: tuple[int, ...], draw: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(key, spawn_key=(draw,))))


@reducing
@dataclass(frozen=True, eq=False)
class Sampler:
    """Draw i is mean + C·z_i, where z_i has a generator of its own. In pairs, draws 2j and 2j + 1 share both z."""

    factor: BlockMap
    mean: Array
    #: Whether the factor's measured error allows float32 on the way.
    single: bool = False
    #: Whether the factor takes its lanes in pairs.
    paired: bool = False
    #: If any, their images of further noise add up to the factor's first inputs.
    terms: tuple[BlockMap, ...] = ()

    @classmethod
    def of(cls, factor: BlockMap, mean: Array, single: bool = False) -> "Sampler":
        """In pairs or as a sum, where that takes fewer steps."""
        if summed := as_sum(factor):
            return cls(summed.factor, mean, paired=True, terms=summed.terms)
        paired = in_pairs(factor)
        return cls(paired or factor, mean, single, paired is not None)

    @property
    def width(self) -> int:
        """Draws in one block."""
        return blocks.full_width(np.float32 if self.single else np.float64)

    def draw(
        self, key: tuple[int, ...], start: int, stop: int, advance: Callable[[int], object] = bool,
        spare: list[Array] | None = None,
    ) -> Array:  # fmt: skip
        """Draws `start` to `stop` − 1 of a stream, one a row, on all threads. `spare` keeps memory between calls."""
        out = np.empty((stop - start, len(self.mean)))
        spare = [] if spare is None else spare
        if isinstance(self.factor, Composition) and self.factor.scale == 1:
            match self.factor.maps:
                case (Transform(symmetric=False) as transform,):
                    parallel_map(
                        lambda i: self._one_by(transform, _stream(key, start + i), out[i], advance),
                        range(len(out)),
                    )
                    return out

        def one_block(span: tuple[int, int]) -> None:
            first, last = span[0] + begin, span[1] + begin
            with blocks.recycling(spare):
                x = self.factor.apply(self._inputs(key, first, last + (self.paired and last % 2)))
            skipped = max(start - first, 0)
            _add_transposed(x, skipped, self.mean, out[first + skipped - start : last - start])
            advance(last - first - skipped)

        begin = start - (self.paired and start % 2)
        parallel_map(one_block, spans(stop - begin, self.width) if len(out) else [])
        return out

    def _one_by(
        self, transform: Transform, stream: np.random.Generator, out: Array, advance: Callable[[int], object]
    ) -> None:
        np.add(transform.apply_to_vector(stream.standard_normal(out=out)), self.mean, out=out)
        advance(1)

    def _inputs(self, key: tuple[int, ...], start: int, stop: int) -> Block:
        streams = [_stream(key, i) for i in range(start, stop)]
        z = self._normals(streams, self.factor.shape[1])
        if self.terms:
            first = z[: self.terms[0].shape[1]]
            total = self.terms[0].apply(first)
            for term in self.terms[1:]:
                total += term.apply(self._normals(streams, len(first)))
            first[:] = total
        return z

    def _normals(self, streams: list[np.random.Generator], rows: int) -> Block:
        dtype = np.float32 if self.single else np.float64
        z = blocks.empty(rows, len(streams) if len(streams) <= 1 + self.paired else self.width, dtype)
        tile = np.zeros((z.shape[1], min(rows, _TILE)), dtype)
        for first, last in spans(rows, tile.shape[1]):
            for lane, stream in zip(tile, streams, strict=False):
                stream.standard_normal(out=lane[: last - first], dtype=dtype)
            _interleave(tile, z[first:last])
        return z


@scalar_kernel
def _interleave(tile: Array, z: Block) -> None:
    for first in range(0, len(z), 64):
        for lane in range(len(tile)):
            for i in range(first, min(first + 64, len(z))):
                z[np.uint64(i), lane] = tile[lane, np.uint64(i)]


@scalar_kernel
def _add_transposed(x: Block, skipped: int, mean: Array, out: Array) -> None:
    for first in range(0, len(x), 256):
        for lane in range(len(out)):
            for i in range(first, min(first + 256, len(x))):
                out[lane, np.uint64(i)] = x[np.uint64(i), skipped + lane] + mean[np.uint64(i)]
