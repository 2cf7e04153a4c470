"""Draws on a cluster of two processes on loopback."""

import numpy as np
import psutil
import pytest

import sddroot as sr

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def field():
    return sr.icar(sr.gallery.grid2d(20), method="schur", rng=0).constrain(np.eye(2, 400), [1, 2])


@pytest.mark.parametrize("size, chunk", [(21, 1), (21, 5), (21, 100), (0, 3)])
def test_equal_to_local_draws(client, field, size, chunk):
    lazy = field.sample_dask(size, chunk=chunk, rng=3)
    np.testing.assert_array_equal(lazy.compute(), field.sample(size, rng=3))


def test_the_factor_is_one_task_that_all_others_share(field):
    graph = dict(field.sample_dask(40, chunk=2, rng=0).dask)
    assert sum(str(key).startswith("sampler-") for key in graph) == 1


def test_a_worker_is_killed_during_the_run(client, field):
    gate = distributed.Event("gate")

    def held(block):
        gate.wait()
        return block

    def process_id():
        return psutil.Process().pid

    workers = client.run(process_id)
    future = client.compute(field.sample_dask(60, chunk=3, rng=4).map_blocks(held, meta=np.empty((0, 0))))
    holders = []
    while not holders:
        assert not future.done()
        holders = [w for key, ws in client.who_has().items() if str(key).startswith("sampler-") for w in ws]
    psutil.Process(workers[holders[0]]).kill()
    gate.set()
    np.testing.assert_array_equal(future.result(timeout=120), field.sample(60, rng=4))
