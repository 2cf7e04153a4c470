"""Draws from a Dask cluster, in order and a few chunks at a time."""

import itertools
from collections import deque
from collections.abc import Iterator
from typing import Any

from sddroot.cli.job import Job
from sddroot.core.errors import InputError, import_extra
from sddroot.core.progress import running, stage

# A scheduler that runs answers within a second; this allows for a slow network.
CONNECT_SECONDS = 10
# A chunk holds whole blocks of draws, and about this many numbers if that is more.
DRAWS_A_BLOCK, CHUNK_ENTRIES = 16, 2_000_000


def connect(address: str) -> Any:
    """A client of the scheduler, to be used in a ``with`` block."""
    distributed = import_extra("distributed", "dask")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r}: {error}.",
            "Pass the address that `dask scheduler` prints.",
        ) from error


def batches(client: Any, field: Any, size: int, job: Job) -> Iterator[Any]:
    """The rows of ``field.sample(size)``. Only a window of chunks is under way, so no memory grows with `size`."""
    from dask.optimization import cull

    if not (threads := sum(client.nthreads().values())):
        raise InputError("the Dask cluster has no workers.", "Start some with `dask worker ADDRESS`.")
    chunk = DRAWS_A_BLOCK * max(min(CHUNK_ENTRIES // field.n, size // threads) // DRAWS_A_BLOCK, 1)
    draws = field.sample_dask(size, chunk=chunk, rng=job.seed)
    graph, keys = dict(draws.__dask_graph__()), [key for (key,) in draws.__dask_keys__()]
    # What the chunks share is the factor. Held as a future, it is not sent again with each chunk's graph.
    for shared in cull(graph, keys[0])[0].keys() & cull(graph, keys[-1])[0].keys() if len(keys) > 1 else ():
        graph[shared] = client.get(cull(graph, shared)[0], shared, sync=False)
    futures = (client.get(cull(graph, key)[0], key, sync=False) for key in keys)
    pending = deque(itertools.islice(futures, 2 * threads))
    with running(None, job.progress), stage("drawing", size) as advance:
        while pending:
            batch = pending.popleft().result()
            pending.extend(itertools.islice(futures, 1))
            advance(len(batch))
            yield batch
