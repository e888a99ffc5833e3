"""Refuse a job that would run out of memory, before it allocates any."""

from pathlib import Path
from typing import Any

import numpy as np
import psutil

#: What a fit holds, in bytes, for each cell and gene, and for each group and ordered pair of genes.
BYTES_PER_COUNT = 36
BYTES_PER_PAIR = 110
#: What each cell adds for a term of the design, or for a gene with offsets of its own: a float64 and a working copy.
BYTES_PER_EXTRA = 16
#: Dask pauses a worker that passes this share of its limit.
WORKER_SHARE = 0.8

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def estimate(sizes: np.ndarray, n_genes: int, n_extra: int = 0) -> np.ndarray:
    """The bytes that each group needs."""
    return sizes * float(BYTES_PER_COUNT * n_genes + BYTES_PER_EXTRA * n_extra) + float(BYTES_PER_PAIR * n_genes**2)


def check_memory(sizes: np.ndarray, n_genes: int, n_extra: int, client: Any) -> None:
    """Raise `MemoryError` if the groups do not fit here, or on the client's workers."""
    needs = estimate(sizes, n_genes, n_extra)
    job = f"{sizes.sum():,} cells x {n_genes:,} genes in {len(sizes):,} groups need about {_gb(needs.sum())} of memory"
    smaller = "Choose fewer genes (mask_var, pp.select_genes), cells, groups or covariates"
    if client is None:
        if needs.sum() > (room := available()):
            raise MemoryError(
                f"{job}, but {_gb(room)} is available. {smaller}, or spread the fit over a Dask cluster with client=."
            )
        return
    rooms = [WORKER_SHARE * (worker["memory_limit"] or np.inf) for worker in workers_of(client).values()]
    if needs.sum() > sum(rooms):
        raise MemoryError(
            f"{job}, but the {len(rooms)} workers can use {_gb(sum(rooms))}. {smaller}, or add workers or memory. "
            "If more workers are on their way, call client.wait_for_workers first."
        )
    if needs.max() > max(rooms, default=0):
        raise MemoryError(
            f"A group stays on one worker. The largest needs about {_gb(needs.max())} of memory, but no worker can use "
            f"more than {_gb(max(rooms))}. {smaller}, or start fewer workers with more memory each."
        )


def workers_of(client: Any) -> dict[str, dict[str, Any]]:
    """What the scheduler knows now of every worker, by address."""
    # `Client.scheduler_info` lists only the first few workers in some releases, and has no option for all in others.
    return client.sync(client.scheduler.identity)["workers"]


def available() -> float:
    """The bytes that this process can still take: what the machine has free, within any container or job limit."""
    return min([psutil.virtual_memory().available, *_cgroup_rooms()])


def _cgroup_rooms() -> list[int]:
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return []
    rooms = []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers:
            root, files = _CGROUP_ROOT, ("memory.max", "memory.current", "")
        elif "memory" in controllers.split(","):
            root, files = _CGROUP_ROOT / "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
        else:
            continue
        own = Path(path.lstrip("/"))
        rooms += [_room(root / folder, *files) for folder in (own, *own.parents)]
    return [room for room in rooms if room is not None]


def _room(folder: Path, limit: str, usage: str, prefix: str) -> int | None:
    try:
        free = int((folder / limit).read_text()) - int((folder / usage).read_text())
        stats = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    except (OSError, ValueError):  # no such group, or the limit "max"
        return None
    # Cached files count as used, but give way.
    return free + sum(int(stats.get(prefix + name, 0)) for name in ("inactive_file", "active_file"))


def _gb(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:,.3g} MB"
