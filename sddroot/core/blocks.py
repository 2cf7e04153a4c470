"""Blocks: several vectors side by side, row-major, so that one pass over a matrix serves them all."""

import contextlib
import itertools
import weakref
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache, reduce
from typing import Any, TypeAlias

import numpy as np

from sddroot.core.compiled import helper, kernel
from sddroot.core.simd import fma, load, store, turned, zero
from sddroot.core.threads import over_rows, parallel_map, spans

#: A C-contiguous (n, width) array, where the width is 1 or 2, or fills a cache line.
Block: TypeAlias = np.ndarray
Array: TypeAlias = np.ndarray
Lanes: TypeAlias = tuple[Any, ...]
#: ``step(out, x, a, b, d, z, c)`` sets ``out ← a·Bx + b·x + d·out + c·z`` for an operator B. With d = 0,
#: `out` is not read. For a complex c, each pair of lanes of z is one complex vector.
Step: TypeAlias = Callable[[Block, Block, float, float, float, Block, complex], None]

CACHE_LINE = 64
# Rows whose inner product one thread takes at a time.
DOT_ROWS = 2**17
_spare: ContextVar[list[Array] | None] = ContextVar("spare", default=None)
_UNSCALED = np.empty(0)
_stagger = itertools.count(step=11)


def full_width(dtype: Any = np.float64) -> int:
    """The number of vectors whose row is one cache line."""
    return CACHE_LINE // np.dtype(dtype).itemsize


def empty(rows: int, width: int, dtype: Any = np.float64) -> Block:
    """An uninitialised block. Its rows start on cache lines, which NumPy's do not."""
    if width == 1:
        return np.empty((rows, 1), dtype)
    size = rows * width * np.dtype(dtype).itemsize
    raw = _buffer(size + 64 * CACHE_LINE)
    # Large arrays all start at the same place in a page, where a kernel's streams would share cache sets.
    offset = -raw.ctypes.data % CACHE_LINE + CACHE_LINE * (next(_stagger) % 63)
    return raw[offset : offset + size].view(dtype).reshape(rows, width)


@contextlib.contextmanager
def recycling(spare: list[Array]) -> Iterator[None]:
    """Let blocks that this thread makes reuse the memory of dead ones, through a list that threads may share.

    Fresh pages must be faulted in and cleared, which took a sixth of the time of a large draw.
    """
    token = _spare.set(spare)
    try:
        yield
    finally:
        _spare.reset(token)


def _buffer(size: int) -> Array:
    spare = _spare.get()
    if spare is None or size < 2**22:
        return np.empty(size, np.uint8)
    memory = np.empty(size, np.uint8)
    with contextlib.suppress(IndexError):  # another thread took the last
        for _ in range(len(spare)):
            if len(found := spare.pop(0)) == size:
                memory = found
                break
            spare.append(found)
    # Views of the loan keep the loan alive, and not just its memory, so it ends with the last of them.
    loan = np.frombuffer(memory.data, np.uint8)
    weakref.finalize(loan, spare.append, memory)
    return loan


def empty_like(x: Block) -> Block:
    return empty(x.shape[0], x.shape[1], x.dtype)


def zeros_like(x: Block) -> Block:
    out = empty_like(x)
    out.fill(0)
    return out


def scaled(x: Block, factor: float | Array) -> Block:
    """A new block: `x` times a number, or times one number a row."""
    return np.multiply(x, factor[:, None] if isinstance(factor, np.ndarray) else factor, out=empty_like(x))


def take_rows(x: Block, rows: Array, scale: Array = _UNSCALED, out: Block | None = None) -> Block:
    """``x[rows]`` as a new block, or as the first rows of `out`. A `scale` multiplies each row of x."""
    out = empty(len(rows), x.shape[1], x.dtype) if out is None else out
    x = np.ascontiguousarray(x)
    over_rows(_take_rows, len(rows), 2 * len(rows) * x.shape[1], x, rows, scale, out, lanes_of(x))
    return out


def lanes_of(x: Block) -> Lanes:
    """The argument that tells a kernel the width and precision of `x`."""
    return _lanes(x.dtype, x.shape[1])


@cache
def _lanes(dtype: np.dtype, width: int) -> Lanes:
    return (dtype.type(0),) * width


def pack(columns: Array, dtype: Any = np.float64) -> Block:
    """Copy at most a full width of columns into a block, padded with zeros."""
    out = empty(len(columns), 1 if columns.shape[1] == 1 else full_width(dtype), dtype)
    out[:, columns.shape[1] :] = 0
    copy_columns(columns, out[:, : columns.shape[1]])
    return out


def copy_columns(source: Array, target: Array) -> None:
    """``target[:] = source``, in tiles that stay in the cache when the two layouts differ."""
    for start in range(0, len(source), 2048):
        target[start : start + 2048] = source[start : start + 2048]


def dot(x: Block, y: Block) -> Array:
    """The inner product of each column of `x` with its column of `y`. BLAS would depend on its threads."""
    runs = spans(len(x), DOT_ROWS) or [(0, 0)]
    out = np.empty((len(runs), x.shape[1]), x.dtype)
    parallel_map(lambda k: _dot(*runs[k], x, y, out[k], lanes_of(x)), range(len(runs)))
    return out[0] if len(runs) == 1 else reduce(np.add, out)


def combine(out: Block, a: float | Array, x: Block, b: float | Array = 1.0) -> None:
    """``out ← a·x + b·out``, with one coefficient for all columns or one for each."""
    coefficients = np.empty((2, x.shape[1]), x.dtype)
    coefficients[0], coefficients[1] = a, b
    over_rows(_combine, len(x), x.size // 2, out, x, coefficients, lanes_of(x))


def step_numbers(a: float, b: float, d: float, c: complex) -> tuple[float, ...]:
    """The coefficients of a `Step` for a kernel, with the two parts of c."""
    return float(a), float(b), float(d), float(c.real), float(c.imag)


def add_multiple(out: Block, c: complex, z: Block) -> None:
    """``out ← c·z + out``, as in a `Step`."""
    over_rows(_add_multiple, len(z), z.size // 2, out, float(c.real), float(c.imag), z, lanes_of(z))


@helper
def plus_multiple(real: float, imaginary: float, z: Any, row: Any) -> Any:
    """c·z + row for a row z of a block, and the two parts of c."""
    return fma(imaginary, turned(z), fma(real, z, row))


@kernel
def _add_multiple(
    start: int, stop: int, out: Block, real: float, imaginary: float, z: Block, lanes: Lanes
) -> None:
    for i in range(start, stop):
        store(out, i, plus_multiple(real, imaginary, load(z, i, lanes), load(out, i, lanes)))


@kernel
def _take_rows(start: int, stop: int, x: Block, rows: Array, scale: Array, out: Block, lanes: Lanes) -> None:
    for i in range(start, stop):
        row = load(x, rows[i], lanes)
        store(out, i, scale[rows[i]] * row if len(scale) else row)


@kernel
def _dot(start: int, stop: int, x: Block, y: Block, out: Array, lanes: Lanes) -> None:
    # Four sums that take turns, so that no multiply-add waits for the one before.
    first = second = third = fourth = zero(lanes)
    for i in range(start, stop):
        first, second, third, fourth = second, third, fourth, fma(load(x, i, lanes), load(y, i, lanes), first)
    store(out, 0, (first + second) + (third + fourth))


@kernel
def _combine(start: int, stop: int, out: Block, x: Block, coefficients: Array, lanes: Lanes) -> None:
    a, b = load(coefficients, 0, lanes), load(coefficients, 1, lanes)
    for i in range(start, stop):
        store(out, i, fma(a, load(x, i, lanes), b * load(out, i, lanes)))
