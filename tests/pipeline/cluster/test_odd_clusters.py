"""Clusters that start empty, pause, or live in an event loop."""

import asyncio
import logging

import pytest
from distributed import Client, LocalCluster
from distributed.core import Status

from aaa_pipeline import JobError, UsageError, fit_store
from tests.pipeline.stores import local_cluster, wait_until


def set_status(status, dask_worker):
    dask_worker.memory_manager.memory_pause_fraction = False  # or it would resume by itself
    dask_worker.status = status


def test_a_cluster_that_grows_from_nothing_and_then_pauses(archive):
    with local_cluster(0) as client:
        adaptive = client.cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=1000)
        assert fit_store(archive, client=client, engine="numpy").status == {"converged": 40}
        adaptive.stop()
        client.run(set_status, Status.paused)
        wait_until(lambda: not client.cluster.scheduler.running)
        with pytest.raises(JobError, match="paused for lack of memory for 0.5 s"):
            fit_store(archive, client=client, timeout=0.5)


def test_an_asynchronous_client_is_told_what_to_do(archive):
    async def main():
        where = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
        where["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
        async with (
            LocalCluster(n_workers=1, threads_per_worker=1, asynchronous=True, **where) as cluster,
            Client(cluster, asynchronous=True, set_as_default=False) as client,
        ):
            with pytest.raises(UsageError, match="asyncio.to_thread"):
                fit_store(archive, client=client)
            return await asyncio.to_thread(fit_store, archive, client=client, engine="numpy")

    assert asyncio.run(main()).fitted == 40
