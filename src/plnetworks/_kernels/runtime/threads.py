"""Running a kernel's tasks on threads, whoever the caller is."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
import scipy.linalg  # noqa: F401 - loads SciPy's BLAS before the thread pools are listed
from threadpoolctl import ThreadpoolController

from .team import run_team

T = TypeVar("T")

#: A launch of more operations than this (about a second) runs beside the caller, who can then be interrupted.
_LONG = 2e10
#: A launch of fewer (a fraction of a millisecond) takes one thread. On a busy machine, waiting for more costs far more.
_SHORT = 1e7


def _is_fork() -> bool:
    with suppress(OSError, IndexError, ValueError):
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
        return bool(flags & 0x40)  # Linux's PF_FORKNOEXEC
    return False


class _Process:
    """What all the threads of a process share. BLAS has one setting for all, so the last fit to end restores it."""

    def __init__(self, forked: bool) -> None:
        self.forked = forked
        self.lock = threading.Lock()
        self.fits = 0
        self.blas_limit: Any = None


def _after_fork() -> None:
    global _process
    _process = _Process(forked=True)


_process = _Process(_is_fork())
_caller = threading.local()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def available() -> int:
    """The most threads that numba will run."""
    return numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]


def count() -> int:
    """The number of threads that this caller's kernels run on."""
    return getattr(_caller, "threads", 1)


@contextmanager
def limit(threads: int) -> Iterator[None]:
    """Run kernels on this many threads, with BLAS held to one so that the two do not fight."""
    process, before = _process, count()
    with process.lock:
        if process.fits == 0:
            process.blas_limit = _blas().limit(limits=1)
        process.fits += 1
    _caller.threads = max(1, min(threads, available()))
    try:
        yield
    finally:
        _caller.threads = before
        with process.lock:
            process.fits -= 1
            if process.fits == 0:
                process.blas_limit.restore_original_limits()


def launch(work: Any, tasks: np.ndarray, costs: np.ndarray | float, args: tuple[Any, ...]) -> None:
    """Have the kernel `work(queue, args)` do the tasks, dearest first. `costs` are rough operation counts."""
    queue = np.zeros(len(tasks) + 2, np.int64)
    if isinstance(costs, np.ndarray):
        queue[2:], cost = tasks[(-costs).argsort(kind="stable")], costs.sum()
    else:
        queue[2:], cost = tasks, costs * len(tasks)
    threads = min(count() if cost > _SHORT else 1, len(tasks))
    if threads > 1 and _may_use_prange():
        if cost >= _LONG:
            numba.get_num_threads()  # TBB must be started by the thread that may later fork
        jobs = [lambda: run_team(work, threads, queue, args)]
    else:
        jobs = [lambda: work(queue, args)] * threads  # the same work, on plain threads
    if len(jobs) == 1 and cost < _LONG:
        jobs[0]()
    elif jobs:
        with ThreadPoolExecutor(len(jobs)) as pool:
            try:
                for future in [pool.submit(job) for job in jobs]:
                    future.result()
            finally:
                queue[1] = 1


def each(function: Callable[[Any], T], items: Iterable[Any], size: float = np.inf) -> list[T]:
    """Map a NumPy function over items, on this caller's threads unless `size` says that its arrays are too small."""
    if count() == 1 or size < 1e5:
        return [function(item) for item in items]
    with ThreadPoolExecutor(count()) as pool:
        return list(pool.map(function, items))


def default() -> int:
    """As many threads as numba is set to use."""
    return numba.get_num_threads() if _may_use_prange() else available()


def _may_use_prange() -> bool:
    # Numba's OpenMP layer kills a forked child, and its workqueue layer kills concurrent callers.
    return not _process.forked and threading.current_thread() is threading.main_thread()
