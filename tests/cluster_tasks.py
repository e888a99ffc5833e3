"""A cluster for the tests, and their tasks, in a module that the workers can import."""

import logging
import os
import signal
import time
from contextlib import contextmanager
from pathlib import Path
from uuid import UUID

import dask
import threadpoolctl
from distributed import Client, LocalCluster

from plnetworks._kernels.runtime import threads
from plnetworks._parallel.cluster import worker
from plnetworks._parallel.cohort import Held

_STATE = Held(UUID(int=0))


@contextmanager
def loopback_client(n_workers, **options):
    """A client of its own cluster of one-thread workers, on free ports and with no dashboard."""
    ports = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
    with (
        # On a busy machine a killed worker may take longer to restart than Dask would wait.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10m"}),
        LocalCluster(n_workers=n_workers, threads_per_worker=1, **ports, **quiet, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def cells_of(shard):
    return shard.cells


def accumulate(shard, weight):
    """Changes the shard in a way that shows any call that is skipped, repeated or out of order."""
    state = shard._values.get(_STATE, 0.0) * 2 + weight * shard.cells.counts.sum(axis=0, dtype=float)
    shard._values[_STATE] = state
    return {"state": state} | {int(k): 1 for k in shard.cells.groups}


def die_once(flag):
    try:
        Path(flag).touch(exist_ok=False)
    except FileExistsError:
        return
    os.kill(os.getpid(), signal.SIGKILL)


def accumulate_and_die(shard, weight, flag):
    """The worker with the first group dies, the first time or, with no flag, every time."""
    answer = accumulate(shard, weight)
    if 0 in shard.cells.groups:
        time.sleep(0.1)
        die_once(flag) if flag else os.kill(os.getpid(), signal.SIGKILL)
    return answer


def accumulate_and_fail(shard, weight, error=ValueError):
    answer = accumulate(shard, weight)
    if "d1" in shard.cells.names:
        raise error("trouble in 'd1'")
    return answer


def record_read(block, log, block_id=None):
    with open(log, "a") as file:
        file.write(f"{os.getpid()} {block_id[0]}\n")
    return block


def trip(block, armed, flag=None, block_id=None):
    """Once the file `armed` exists, reading the first block fails or, given a flag, kills the worker."""
    if Path(armed).exists() and block_id[0] == 0:
        if flag is None:
            raise OSError("bad disk")
        die_once(flag)
    return block


def sleep(shard, seconds, started):
    Path(started).touch()
    time.sleep(seconds)


def thread_counts(shard):
    blas = [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
    return threads.count(), max(blas)


def holdings(dask_worker):
    return len(worker.RESIDENTS) + len(dask_worker.data)
