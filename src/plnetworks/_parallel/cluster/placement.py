"""Which groups go together, and to which worker."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from distributed import Client

from ..._input.memory import workers_of
from .link import paused

#: Seconds to wait for a dead worker's replacement before doubling up on another, and for any worker at all.
WAIT_FOR_SPARE = 10.0
WAIT_FOR_ANY = 120.0


def divide(n_cells: np.ndarray, threads: Sequence[int]) -> list[np.ndarray]:
    """For each worker the positions of its groups, so that all have about as many cells a thread. Some may get none."""
    owners, loads = np.empty(len(n_cells), dtype=int), np.zeros(len(threads))
    for k in np.argsort(-n_cells, kind="stable"):
        owners[k] = np.argmin((loads + n_cells[k]) / threads)
        loads[owners[k]] += n_cells[k]
    return [np.flatnonzero(owners == i) for i in range(len(threads))]


def usable_workers(client: Client, *, at_least: int = 1) -> dict[str, dict[str, Any]]:
    """The workers that take tasks, once there are as many as wanted or it is not worth waiting longer."""
    start = time.monotonic()
    while True:
        workers = {a: w for a, w in sorted(workers_of(client).items()) if w["status"] == "running"}
        waited = time.monotonic() - start
        if len(workers) >= at_least or (workers and waited >= WAIT_FOR_SPARE):
            return workers
        if waited >= WAIT_FOR_ANY:
            for address, worker in workers_of(client).items():
                if worker["status"] == "paused":
                    raise paused(address)
            raise RuntimeError(
                f"The cluster has had no running worker for {WAIT_FOR_ANY:.0f} s. Look in the workers' logs for why "
                "they stopped, start new ones, and fit again."
            )
        time.sleep(0.1)


def new_homes(client: Client, taken: Sequence[str], n: int) -> list[str]:
    """Workers for `n` lost shards, given the workers of the other shards."""
    workers, shards = usable_workers(client, at_least=len(set(taken)) + n), Counter(taken)
    homes = []
    for _ in range(n):
        homes.append(min(workers, key=lambda address: shards[address] / workers[address]["nthreads"]))
        shards[homes[-1]] += 1
    return homes
