"""Refuse a job that cannot fit in memory before it allocates any, and warn of one that may not."""

import os
from typing import Any

import numpy as np
import psutil

from .. import _cgroups, _log
from .._kernels.dense import at_once

#: What a fit holds, in bytes, for each cell and gene, and for each group and ordered pair of genes.
BYTES_PER_COUNT = 36
BYTES_PER_PAIR = 110
#: With more genes than this the default keeps no dense matrix for each group, but a few for each shared network and
#: each group that it works on. Along a number, a pool has up to so many networks.
DENSE_GENES, SPARSE_BYTES_PER_COUNT, SHARED_BYTES_PER_PAIR, NETWORKS_ALONG = 1000, 22, 16, 6
#: What each cell adds for a term of the design, or for a gene with offsets of its own: a float64 and a working copy.
BYTES_PER_EXTRA = 16
#: Dask pauses a worker that passes this share of its limit.
WORKER_SHARE = 0.8
#: The environment variable by which a user overrules the limit that is found.
SETTING = "PLNETWORKS_MEMORY_GB"
_OVERRULE = f'To try all the same, set os.environ["{SETTING}"] = "inf".'


def estimate(n_cells: np.ndarray, n_genes: int, n_extra: int = 0, dense: bool = False, shared: int = 1) -> np.ndarray:
    """The bytes that each group needs, with so many `shared` networks. The published priors' matrices are `dense`."""
    extra = n_cells * float(BYTES_PER_EXTRA * n_extra)
    if dense or n_genes <= DENSE_GENES:
        return extra + n_cells * float(BYTES_PER_COUNT * n_genes) + float(BYTES_PER_PAIR * n_genes**2)
    own = n_cells * float(SPARSE_BYTES_PER_COUNT * n_genes) + float(BYTES_PER_PAIR * DENSE_GENES**2)
    held = min(at_once(n_genes), len(n_cells)) + shared
    return extra + own + float(SHARED_BYTES_PER_PAIR * n_genes**2) * held / len(n_cells)


def check_memory(
    n_cells: np.ndarray, n_genes: int, n_extra: int, client: Any, dense: bool = False, shared: int = 1
) -> None:
    """Raise `MemoryError` if the groups do not fit here, or on the client's workers."""
    needs = estimate(n_cells, n_genes, n_extra, dense, shared)
    shape = f"{n_cells.sum():,} cells x {n_genes:,} genes in {len(n_cells):,} groups"
    job = f"{shape} need about {_gb(needs.sum())} of memory"
    smaller = "Choose fewer genes (mask_var, pp.select_genes), cells, groups or covariates"
    stated = _stated()
    if client is None:
        if needs.sum() > (limit := room()):
            raise MemoryError(
                f"{job}, but {f'{SETTING} allows' if stated else 'this machine or job has'} {_gb(limit)}. {smaller}, "
                f"or spread the fit over a Dask cluster with client=. {_OVERRULE}"
            )
        # What is free changes from moment to moment, and swap or compression may make room, so this is no refusal.
        if not stated and needs.sum() > (limit := available()):
            _log.warn(f"{job}, but only {_gb(limit)} is free now, so the fit may be slow or be killed. {smaller}.")
        return
    rooms = [stated or WORKER_SHARE * (worker["memory_limit"] or np.inf) for worker in workers_of(client).values()]
    if needs.sum() > sum(rooms):
        raise MemoryError(
            f"{job}, but the {len(rooms)} workers can use {_gb(sum(rooms))}. {smaller}, or add workers or memory. "
            f"If more workers are on their way, call client.wait_for_workers first. {_OVERRULE}"
        )
    if needs.max() > max(rooms, default=0):
        raise MemoryError(
            f"A group stays on one worker. The largest needs about {_gb(needs.max())} of memory, but no worker can use "
            f"more than {_gb(max(rooms))}. {smaller}, or start fewer workers with more memory each. {_OVERRULE}"
        )


def workers_of(client: Any) -> dict[str, dict[str, Any]]:
    """What the scheduler knows now of every worker, by address."""
    # `Client.scheduler_info` lists only the first few workers in some releases, and has no option for all in others.
    return client.sync(client.scheduler.identity)["workers"]


def room() -> float:
    """The bytes that a job may take here."""
    return _stated() or capacity()


def capacity() -> float:
    """The bytes that the machine has, within any container or job limit, and what `ulimit -v` and `-d` leave."""
    process, limits = psutil.Process(), [psutil.virtual_memory().total, *(limit for limit, _ in _cgroup_limits())]
    if hasattr(process, "rlimit"):  # other systems do not enforce these
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limits += [] if (limit := process.rlimit(kind)[0]) == psutil.RLIM_INFINITY else [max(limit - taken, 0)]
    return min(limits)


def available() -> float:
    """The bytes of the capacity that are free now."""
    return min([psutil.virtual_memory().available, *(max(limit - used, 0) for limit, used in _cgroup_limits())])


def _stated() -> float | None:
    """The bytes that the user says this process, or each worker, may take."""
    if not (text := os.environ.get(SETTING)):
        return None
    try:
        if float(text) > 0:
            return 1e9 * float(text)
    except ValueError:
        pass
    raise ValueError(f'{SETTING} must be a positive number of gigabytes, such as "16", or "inf", not {text!r}.')


def _cgroup_limits() -> list[tuple[int, int]]:
    """Each limit on this process, and the bytes in use under it."""
    found = []
    for folder in _cgroups.folders("memory"):
        names = "memory.max", "memory.current", "memory.limit_in_bytes", "memory.usage_in_bytes"
        if len(words := _cgroups.words(folder, *names)) == 2 and words[0] != "max":
            listed = _cgroups.words(folder, "memory.stat")
            stats = dict(zip(listed[::2], listed[1::2], strict=False))
            # Cached files count as used, but give way.
            cached = (stats.get(f"total_{name}", stats.get(name, 0)) for name in ("inactive_file", "active_file"))
            found.append((int(words[0]), int(words[1]) - sum(map(int, cached))))
    return found


def _gb(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:,.3g} MB"
