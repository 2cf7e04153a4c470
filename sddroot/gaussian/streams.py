"""Draws that are not held at once: in batches, or as a lazy Dask array."""

import contextlib
import contextvars
import pickle
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np

from sddroot.core.blocks import Array
from sddroot.core.errors import import_extra
from sddroot.core.progress import Progress, running, stage
from sddroot.core.threads import spans, using_threads
from sddroot.gaussian.sampler import Sampler


def stream(
    sampler: Sampler, key: tuple[int, ...], size: int, threads: int, progress: Progress
) -> Iterator[Array]:
    """Yield one block for each thread at a time."""
    # The stage stays open between yields, so it lives in a context of its own, apart from the consumer's.
    context, stack = contextvars.copy_context(), contextlib.ExitStack()
    spare: list[Array] = []
    try:
        context.run(stack.enter_context, running(threads, progress))
        advance = context.run(stack.enter_context, stage("drawing", size))
        for start in range(0, size, step := sampler.width * threads):
            yield context.run(sampler.draw, key, start, min(start + step, size), advance, spare)
    finally:
        context.run(stack.close)


def lazy_draws(sampler: Sampler, key: tuple[int, ...], size: int, chunk: int) -> Any:
    """Draws 0 to `size` − 1 of a stream, one task for each `chunk` of them."""
    array, dask = import_extra("dask.array", "dask"), import_extra("dask", "dask")
    n, name = len(sampler.mean), uuid.uuid4().hex
    if not size:
        return array.empty((0, n), chunks=-1)
    # One task holds the sampler, so each worker fetches it once. Unlike scattered data, the scheduler can
    # make it again when its workers die. As bytes, it is not taken apart or hashed by Dask.
    shared = dask.delayed(_unpack)(pickle.dumps(sampler), dask_key_name=f"sampler-{name}")
    parts = (
        array.from_delayed(
            dask.delayed(_draw)(shared, key, start, stop, dask_key_name=f"draws-{name}-{start}"),
            (stop - start, n),
            meta=np.empty((0, 0)),
        )
        for start, stop in spans(size, chunk)
    )
    return array.concatenate(list(parts))


def _unpack(packed: bytes) -> Sampler:
    return pickle.loads(packed)


def _draw(sampler: Sampler, key: tuple[int, ...], start: int, stop: int) -> Array:
    with using_threads(1):  # Dask runs one task on each of its own threads
        return sampler.draw(key, start, stop)
