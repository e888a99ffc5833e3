"""Running a kernel's tasks on threads, whoever the caller is.

Kernels run under `prange`, whose threads start within microseconds because they spin while they wait. Where that is
unsafe or the machine is busy, the same compiled tasks run on plain threads, which sleep.
"""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from . import blas, cores
from .jit import Kernel, config

T = TypeVar("T")

#: A launch of more operations than this (about a second) runs beside the caller, who can then be interrupted.
_LONG = 2e10
#: A launch of fewer (a fraction of a millisecond) takes one thread.
_SHORT = 3e6


class _Caller(threading.local):
    """What `limit` has set up for the present thread."""

    threads = 1
    renew: Callable[[], None] = staticmethod(lambda: None)
    pool: Any = None


class _Load:
    """Whether spinning pays. With a core each, spinning threads use CPU time as fast as the clock runs.

    When they get less, other work wants the cores, and every launch would wait for the thread that was put aside.
    """

    #: Seconds of launches that are judged together, and the share of CPU time that they must get. Plain threads then
    #: take over for a rest that doubles each time, up to REST: at first the other work may only be BLAS winding down.
    WINDOW, SHARE, REST = 0.05, 0.75, 2.0

    def __init__(self) -> None:
        self._wall = self._cpu = self._rest = self._busy_until = 0.0

    def busy(self) -> bool:
        return time.perf_counter() < self._busy_until

    def watch(self, run: Callable[[], None], threads: int) -> None:
        wall, cpu = time.perf_counter(), time.process_time()
        run()
        self._cpu += (time.process_time() - cpu) / threads
        self._wall += time.perf_counter() - wall
        if self._wall > self.WINDOW:
            crowded = self._cpu < self.SHARE * self._wall
            self._rest = min(2 * max(self._rest, self.WINDOW), self.REST) if crowded else 0.0
            self._busy_until = time.perf_counter() + self._rest
            self._wall = self._cpu = 0.0


def _is_fork() -> bool:
    with suppress(OSError, IndexError, ValueError):
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
        return bool(flags & 0x40)  # Linux's PF_FORKNOEXEC
    return False


_caller, _load = _Caller(), _Load()
#: The one process that may use numba's threads. Its OpenMP layer kills a forked child that does.
_original = None if _is_fork() else os.getpid()


def count() -> int:
    """The number of threads that this caller's kernels run on."""
    return _caller.threads


@contextmanager
def limit(threads: int) -> Iterator[None]:
    """Run kernels on this many threads, with BLAS held to one."""
    before = dict(vars(_caller))
    threads = max(1, min(threads, cores.most()))
    try:
        # The pool starts threads only when it is given work.
        with blas.Hold() as hold, ThreadPoolExecutor(max(threads - 1, 1), "plnetworks") as pool:
            _caller.threads, _caller.renew, _caller.pool = threads, hold.renew, pool
            yield
    finally:
        vars(_caller).clear()
        vars(_caller).update(before)


def launch(kernel: Kernel, tasks: np.ndarray, costs: np.ndarray | float, arguments: tuple[Any, ...]) -> None:
    """Do a kernel's tasks on this caller's threads. `costs` are rough operation counts."""
    costs, stop = np.full(len(tasks), costs), np.zeros(1, bool)
    tasks, cost = tasks[(-costs).argsort(kind="stable")].astype(np.int64), costs.sum()
    threads = min(count() if cost > _SHORT else 1, len(tasks))
    _caller.renew()
    job: Any = partial(_share, _caller.pool, threads, lambda i: kernel.task(i, arguments, stop), tasks.tolist(), stop)
    if threads > 1 and _may_use_prange():
        job = partial(_load.watch, partial(_prange, kernel, threads, tasks, arguments, stop), threads)
    if config.DISABLE_JIT:
        with np.errstate(all="ignore"):  # compiled code is silent about NaN and infinity
            job()
    elif cost < _LONG:
        job()
    else:
        with ThreadPoolExecutor(1) as pool:  # this thread stays in Python, where it can take an interrupt
            try:
                future = pool.submit(blas.Hold()(job))
                while not wait([future], 0.1).done:  # on Windows, a wait without a timeout cannot be interrupted
                    pass
                future.result()
            finally:
                stop[0] = True


def each(function: Callable[[Any], T], items: Iterable[Any], size: float = np.inf) -> list[T]:
    """Map a NumPy function over items, on this caller's threads unless `size` says that its arrays are too small."""
    _caller.renew()
    items, before = list(items), count()
    if min(before, len(items)) <= 1 or size < 1e5:
        return [function(item) for item in items]
    _caller.threads = 1  # the function itself gets one thread, here as on the others
    try:
        return _share(_caller.pool, min(before, len(items)), function, items, np.zeros(1, bool))
    finally:
        _caller.threads = before


def _may_use_prange() -> bool:
    # TBB must be started by the thread that may later fork. No BLAS limit can be set on numba's threads.
    if os.getpid() != _original or threading.current_thread() is not threading.main_thread():
        return False
    if _load.busy() or not blas.limit_is_shared():
        return False
    numba.get_num_threads()  # chooses the layer
    # The workqueue layer aborts the process if any other thread runs parallel numba code at the same time.
    return numba.threading_layer() != "workqueue"


def _prange(kernel: Kernel, threads: int, tasks: np.ndarray, arguments: tuple[Any, ...], stop: np.ndarray) -> None:
    # A thread that is free takes the dearest task that is left, so a slower core holds up no other.
    queue, before = np.array([threads], np.int64), numba.get_num_threads()
    numba.set_num_threads(threads)
    try:
        with suppress(SystemError):  # how an error shows if it was on this thread
            kernel.loop(tasks, arguments, stop, queue)
    finally:
        numba.set_num_threads(before)
    if queue[0] < threads + len(tasks):  # `prange` drops errors, and allocating is all that can raise in a kernel
        raise MemoryError(f"There is not enough memory for {threads} threads. Pass a smaller n_jobs, or fewer genes.")


def _share(pool: Any, threads: int, function: Callable[[Any], T], items: list[Any], stop: np.ndarray) -> list[T]:
    """Map a function over items, here and on the pool's threads. An error on any of them stops all, and is raised."""
    results: list[Any] = [None] * len(items)
    waiting = iter(range(len(items)))

    def take() -> None:
        try:
            while not stop[0] and (position := next(waiting, -1)) >= 0:
                results[position] = function(items[position])
        except BaseException:
            stop[0] = True
            raise

    futures = [pool.submit(copy_context().run, blas.Hold()(take)) for _ in range(threads - 1)]  # with `np.errstate`
    try:
        take()
    finally:  # a thread that has not woken when the items run out is not waited for
        errors = [future.exception() for future in futures if not future.cancel()]
    for error in filter(None, errors):
        raise error
    return results
