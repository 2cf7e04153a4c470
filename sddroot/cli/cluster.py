"""Draws from a Dask cluster, in order and a few chunks at a time."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from sddroot.cli.job import Job
from sddroot.core.errors import InputError, import_extra
from sddroot.core.progress import running, stage

CONNECT_SECONDS = 10
# A chunk holds whole blocks of draws, and about this many numbers if that is more.
BLOCK, CHUNK_ENTRIES = 16, 2_000_000


def connect(address: str) -> Any:
    """A client of the scheduler, to be used in a ``with`` block."""
    distributed = import_extra("distributed", "dask")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r}: {error}. Pass the address that `dask scheduler` prints."
        ) from error


def batches(client: Any, field: Any, size: int, job: Job) -> Iterator[Any]:
    """The rows of ``field.sample(size)``. Only a window of chunks is under way, so no memory grows with `size`."""
    if not (threads := sum(client.nthreads().values())):
        raise InputError("the Dask cluster has no workers. Start some with `dask worker ADDRESS`.")
    chunk = BLOCK * max(min(CHUNK_ENTRIES // field.n, size // threads) // BLOCK, 1)
    draws = field.sample_dask(size, chunk=chunk, rng=job.seed)
    pending: deque[Any] = deque()
    with running(None, job.progress), stage("drawing", size) as advance:
        for index in range(draws.numblocks[0]):
            pending.append(client.compute(draws.blocks[index]))
            while len(pending) > (2 * threads if index + 1 < draws.numblocks[0] else 0):
                batch = pending.popleft().result()
                advance(len(batch))
                yield batch
