"""Linear maps on blocks, how they compose, and their public face as a SciPy LinearOperator."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block, Lanes
from sddroot.core.compiled import kernel
from sddroot.core.errors import InputError
from sddroot.core.progress import stage
from sddroot.core.simd import at, fma, load, store, zero
from sddroot.core.split import Split
from sddroot.core.threads import WORTH_SHARING, over_rows, parallel_map, spans, thread_count, using_threads

T = TypeVar("T")

# The work space for a block with this many rows takes over half a gigabyte.
LARGE_BLOCK = 900_000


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


def map_columns(function: Callable[[Block], Block], columns: Array, rows: int) -> Array:
    """Send the columns of an array through `function`, a block at a time, on all threads."""
    out = np.empty((rows, columns.shape[1]))

    def one_block(span: tuple[int, int]) -> None:
        start, stop = span
        blocks.copy_columns(
            function(blocks.pack(columns[:, start:stop]))[:, : stop - start], out[:, start:stop]
        )

    runs = spans(columns.shape[1], blocks.full_width())
    # Two threads share one large block nearly as well as they take one each, and in half the memory.
    for together in [[run] for run in runs] if rows >= LARGE_BLOCK and thread_count() <= 2 else [runs]:
        parallel_map(one_block, together)
    return out


def map_sparse_columns(
    function: Callable[[Block], Block], columns: sp.sparray, take: Callable[[slice, Array], T], name: str = ""
) -> list[T]:
    """``take(which, images)`` for each block of many sparse columns, on all threads. A `name` reports progress."""
    columns = sp.csc_array(columns)
    spare: list[Array] = []

    def one_block(span: tuple[int, int]) -> T:
        which = slice(*span)
        count = span[1] - span[0]
        with blocks.recycling(spare):
            found = take(which, function(blocks.pack(columns[:, which].toarray("C")))[:, :count])
        advance(count)
        return found

    with stage(name, columns.shape[1]) as advance:
        return parallel_map(one_block, spans(columns.shape[1], blocks.full_width()))


def squared_images(factor: BlockMap, rows: sp.csr_array) -> Array:
    """The diagonal of A·C·Cᵀ·Aᵀ, by a product with Cᵀ for each row of A."""
    parts = map_sparse_columns(
        factor.apply_transposed, rows.T, lambda _, x: np.square(x).sum(axis=0), "variances"
    )
    return np.concatenate([np.empty(0), *parts])


def squared_rows(factor: BlockMap) -> Array:
    """The diagonal of C·Cᵀ, by a product with C for each of its columns."""
    total = np.zeros(factor.shape[0])
    units = sp.eye_array(factor.shape[1], format="csc")
    with stage("variances", factor.shape[1]) as advance:
        for start, stop in spans(factor.shape[1], 8 * blocks.full_width() * thread_count()):
            for part in map_sparse_columns(factor.apply, units[:, start:stop], lambda _, x: row_dots(x, x)):
                total += part
            advance(stop - start)
    return total


def row_dots(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)


class Operator(LinearOperator):
    """A SciPy LinearOperator that carries its measured error. Use ``A @ X`` and ``A.T @ X``.

    Attributes
    ----------
    error : float
        The measured error against the matrix that it stands for.
    threads : int or None
        Threads for its products; None for all cores.

    Examples
    --------
    >>> import numpy as np
    >>> import sddroot as sr
    >>> root = sr.matrix_power([[5, -4], [-4, 5]], 0.5)
    >>> (root @ np.eye(2)).round(4), root.error <= 1e-6
    (array([[ 2., -1.],
           [-1.,  2.]]), True)
    """

    def __init__(self, block_map: BlockMap, error: float = 0.0, threads: int | None = None) -> None:
        super().__init__(np.dtype(np.float64), block_map.shape)
        self.block_map, self.error, self.threads = block_map, error, threads

    def __setstate__(self, state: dict[str, Any]) -> None:
        """SciPy's own attributes differ between its versions, so they are made afresh."""
        self.__dict__.update(state)
        super().__init__(np.dtype(np.float64), state["shape"])

    def _matmat(self, columns: Any) -> Array:
        return self._product(self.block_map.apply, columns, self.shape[0])

    def _rmatmat(self, columns: Any) -> Array:
        return self._product(self.block_map.apply_transposed, columns, self.shape[1])

    def _rmatvec(self, vector: Any) -> Array:
        return self._on_vectors(self._rmatmat, vector, self.shape[0])

    def _matvec(self, vector: Any) -> Array:
        return self._on_vectors(self._matmat, vector, self.shape[1])

    def _on_vectors(self, product: Callable[[Any], Array], vector: Any, length: int) -> Array:
        """One vector, as a row or a column; or from SciPy 1.18 on, a batch of them along the last axis."""
        vector = np.asarray(vector)
        if vector.shape[-1] != length:
            return product(vector)
        out = product(vector.reshape(-1, length).T).T
        return out.reshape(*vector.shape[:-1], out.shape[1])

    def _product(self, function: Callable[[Block], Block], columns: Any, rows: int) -> Array:
        columns = columns.toarray() if sp.issparse(columns) else np.asarray(columns)
        if columns.dtype.kind == "c":
            return self._product(function, columns.real, rows) + 1j * self._product(
                function, columns.imag, rows
            )
        if columns.ndim > 2:  # a batch of matrices
            moved = np.moveaxis(columns, -2, 0)
            out = self._product(function, moved.reshape(len(moved), -1), rows)
            return np.moveaxis(out.reshape(rows, *moved.shape[1:]), 0, -2)
        if len(columns) != sum(self.shape) - rows:
            raise InputError(f"the operand has {len(columns)} rows. Pass one with {sum(self.shape) - rows}.")
        with using_threads(self.threads):
            return map_columns(function, columns, rows)
