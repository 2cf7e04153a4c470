"""Linear maps on blocks, and how they compose."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Lanes
from sddroot.core.compiled import kernel
from sddroot.core.simd import at, fma, load, store, zero
from sddroot.core.split import Split
from sddroot.core.threads import WORTH_SHARING, over_rows
from sddroot.saved import reducing


@reducing
class BlockMap(ABC):
    """A fixed linear map. It returns a new block, and leaves its argument alone."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    @abstractmethod
    def nonzeros(self) -> int:
        """Matrix entries stored."""

    @abstractmethod
    def apply(self, x: Block) -> Block: ...

    def apply_transposed(self, x: Block) -> Block:
        """Unless a subclass says otherwise, the map is symmetric."""
        return self.apply(x)

    def __matmul__(self, x: Block) -> Block:
        return self.apply(x)


#: A symmetric matrix: explicit, or known by its products alone.
Matrix: TypeAlias = Split | BlockMap


@dataclass(frozen=True, eq=False)
class Composition(BlockMap):
    """The product ``scale · maps[0] · maps[1] ⋯``."""

    maps: tuple[BlockMap, ...]
    scale: float = 1.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.maps[0].shape[0], self.maps[-1].shape[1]

    @property
    def nonzeros(self) -> int:
        return sum(part.nonzeros for part in set(self.maps))

    def apply(self, x: Block) -> Block:
        for part in reversed(self.maps):
            x = part.apply(x)
        return self._rescaled(x)

    def apply_transposed(self, x: Block) -> Block:
        for part in self.maps:
            x = part.apply_transposed(x)
        return self._rescaled(x)

    def _rescaled(self, x: Block) -> Block:
        if self.scale != 1:
            x *= self.scale
        return x


@dataclass(frozen=True, eq=False)
class SplitMap(BlockMap):
    """Multiplication by M."""

    split: Split

    @property
    def shape(self) -> tuple[int, int]:
        return self.split.shape

    @property
    def nonzeros(self) -> int:
        return self.split.nonzeros

    def apply(self, x: Block) -> Block:
        return self.split @ x


@dataclass(frozen=True, eq=False)
class SparseMap(BlockMap):
    """Multiplication by a small helper matrix, such as a scaling or a selection of rows."""

    matrix: sp.csr_array

    @classmethod
    def diagonal(cls, values: Array) -> "SparseMap":
        return cls(sp.csr_array(sp.diags_array(values)))

    @classmethod
    def placing(cls, rows: Array, n: int | None = None) -> "SparseMap":
        """The map that puts entry i in row ``rows[i]`` of a vector of length n."""
        return cls(
            sp.csr_array(
                (np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(n or len(rows), len(rows))
            )
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    @property
    def nonzeros(self) -> int:
        return self.matrix.nnz

    def apply(self, x: Block) -> Block:
        matrix = self.matrix
        if matrix.nnz < WORTH_SHARING or x.dtype != matrix.dtype:  # too small to be worth compiling for
            return matrix @ x
        out = blocks.empty(matrix.shape[0], x.shape[1])
        arrays = (matrix.indptr, matrix.indices, matrix.data)
        over_rows(
            _sparse_product, len(out), matrix.nnz, *arrays, np.ascontiguousarray(x), out, blocks.lanes_of(x)
        )
        return out

    def apply_transposed(self, x: Block) -> Block:
        return self.matrix.T @ x

    def transposed(self) -> "SparseMap":
        return SparseMap(sp.csr_array(self.matrix.T))


@kernel
def _sparse_product(
    start: int, stop: int, indptr: Array, indices: Array, values: Array, x: Block, out: Block, lanes: Lanes
) -> None:
    for i in range(start, stop):
        total = zero(lanes)
        for k in range(at(indptr, i), at(indptr, i + 1)):
            total = fma(at(values, k), load(x, at(indices, k), lanes), total)
        store(out, i, total)


@dataclass(frozen=True, eq=False)
class Beside(BlockMap):
    """diag(C, I): further inputs pass by the factor unchanged."""

    factor: BlockMap
    extra: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.factor.shape[0] + self.extra, self.factor.shape[1] + self.extra

    @property
    def nonzeros(self) -> int:
        return self.factor.nonzeros

    def apply(self, x: Block) -> Block:
        return self._by(self.factor.apply, x)

    def apply_transposed(self, x: Block) -> Block:
        return self._by(self.factor.apply_transposed, x)

    def _by(self, product: Callable[[Block], Block], x: Block) -> Block:
        inputs = len(x) - self.extra
        image = product(np.ascontiguousarray(x[:inputs]))
        return np.concatenate(
            [image, x[inputs:]], out=blocks.empty(len(image) + self.extra, x.shape[1], image.dtype)
        )


def innermost(part: BlockMap) -> BlockMap:
    """The map that the input of a product meets first."""
    if isinstance(part, Composition):
        return innermost(part.maps[-1])
    return innermost(part.factor) if isinstance(part, Beside) else part


def with_innermost(part: BlockMap, new: BlockMap) -> BlockMap:
    if isinstance(part, Composition):
        return replace(part, maps=(*part.maps[:-1], with_innermost(part.maps[-1], new)))
    return replace(part, factor=with_innermost(part.factor, new)) if isinstance(part, Beside) else new


@dataclass(frozen=True, eq=False)
class Gram(BlockMap):
    """C Cᵀ."""

    factor: BlockMap

    @property
    def shape(self) -> tuple[int, int]:
        return self.factor.shape[0], self.factor.shape[0]

    @property
    def nonzeros(self) -> int:
        return self.factor.nonzeros

    def apply(self, x: Block) -> Block:
        return self.factor.apply(self.factor.apply_transposed(x))


def identity_less(columns: Any, rows: Any) -> tuple[SparseMap, ...]:
    """I − columns·rows as sparse products. BLAS would make a draw depend on its neighbours in the block."""
    if not rows.shape[0]:
        return ()
    identity = sp.eye_array(columns.shape[0], format="csr")
    return (
        SparseMap(sp.hstack([identity, sp.csr_array(-columns)], "csr")),
        SparseMap(sp.vstack([identity, sp.csr_array(rows)], "csr")),
    )


@dataclass(frozen=True, eq=False)
class Centering(BlockMap):
    """The projection Π that takes from each floating component its mean, weighted by `mass` if there is one."""

    #: For each vertex its floating component, counted from 1, or 0.
    group: Array
    mass: Array | None = None

    @classmethod
    def of(cls, split: Split, mass: Array | None = None) -> "Centering":
        return cls(np.where(split.floating, split.traversal.component + 1, 0).astype(np.int32), mass)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.group), len(self.group)

    @property
    def nonzeros(self) -> int:
        return len(self.group)

    @cached_property
    def _shares(self) -> Array:
        volumes = np.bincount(self.group, self.mass).astype(float)
        volumes[0] = 0
        return np.divide(-1.0, volumes, out=np.zeros(len(volumes)), where=volumes > 0)

    def apply(self, x: Block) -> Block:
        return add_group_sums(x, self.group, self._shares, weigh=self.mass)

    def apply_transposed(self, x: Block) -> Block:
        return add_group_sums(x, self.group, self._shares, spread=self.mass)


def add_group_sums(
    x: Block,
    group: Array,
    shares: Array,
    *,
    keep: Array | None = None,
    weigh: Array | None = None,
    spread: Array | None = None,
) -> Block:
    """Row i is keep_i·x_i + spread_i·shares_g·Σ weigh_j·x_j, over the j in i's group g. None stands for ones."""
    out, sums = blocks.empty_like(x), np.zeros((len(shares), x.shape[1]), x.dtype)
    scalings = (np.empty(0) if scaling is None else scaling for scaling in (keep, weigh, spread))
    _add_group_sums(x, group, shares, *scalings, sums, out, blocks.lanes_of(x))
    return out


@kernel
def _add_group_sums(
    x: Block,
    group: Array,
    shares: Array,
    keep: Array,
    weigh: Array,
    spread: Array,
    sums: Block,
    out: Block,
    lanes: Lanes,
) -> None:
    total = zero(lanes)
    for i in range(len(x)):
        total = fma(weigh[i] if len(weigh) else 1.0, load(x, i, lanes), total)
        # Short runs keep the sum in a register, and its rounding small.
        if i % 256 == 255 or i + 1 == len(x) or group[i + 1] != group[i]:
            store(sums, group[i], load(sums, group[i], lanes) + total)
            total = zero(lanes)
    for i in range(len(x)):
        share = shares[group[i]] * (spread[i] if len(spread) else 1.0)
        store(
            out,
            i,
            fma(share, load(sums, group[i], lanes), (keep[i] if len(keep) else 1.0) * load(x, i, lanes)),
        )
