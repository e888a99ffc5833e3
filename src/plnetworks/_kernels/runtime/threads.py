"""Running a kernel's tasks on threads, whoever the caller is.

Kernels run under `prange`, whose threads start within microseconds because they spin while they wait. Where that is
unsafe or the machine is busy, the same kernels take the same tasks on plain threads, which sleep.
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

from . import blas, cores, team
from .jit import config

T = TypeVar("T")

#: A launch of more operations than this (about a second) runs beside the caller, who can then be interrupted.
_LONG = 2e10
#: A launch of fewer (a fraction of a millisecond) takes one thread.
_SHORT = 1e7


class _Caller(threading.local):
    """What `limit` has set up for the present thread."""

    threads = 1
    hold: blas.Hold | None = None
    pool: ThreadPoolExecutor


class _Load:
    """Whether spinning pays. With a core each, spinning threads use CPU time as fast as the clock runs.

    When they get less, other work wants the cores, and every launch would wait for the thread that was put aside.
    """

    #: Seconds of launches that are judged together, and the share of CPU time that they must get. Plain threads then
    #: take over for a rest that doubles each time, up to this many seconds. The first is short, since the other work
    #: is often only BLAS, whose threads spin for a moment after the user's last product.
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
    before, hold = dict(vars(_caller)), blas.Hold()
    threads = max(1, min(threads, cores.most()))
    try:
        hold.renew()
        with ThreadPoolExecutor(max(threads - 1, 1), "plnetworks") as pool:  # it starts threads only when given work
            _caller.threads, _caller.hold, _caller.pool = threads, hold, pool
            yield
    finally:
        vars(_caller).clear()
        vars(_caller).update(before)
        hold.release()


def launch(work: Any, tasks: np.ndarray, costs: np.ndarray | float, args: tuple[Any, ...]) -> None:
    """Have the kernel `work(queue, args)` do the tasks, dearest first. `costs` are rough operation counts.

    If the kernel raises on any thread, the others take no more tasks, and the error is raised here.
    """
    if not len(tasks):
        return
    queue = np.zeros(len(tasks) + 2, np.int64)
    if isinstance(costs, np.ndarray):
        queue[2:], cost = tasks[(-costs).argsort(kind="stable")], costs.sum()
    else:
        queue[2:], cost = tasks, costs * len(tasks)
    if config.DISABLE_JIT:
        with np.errstate(all="ignore"):  # compiled code is silent about NaN and infinity
            work(queue, args)
        return
    if _caller.hold:
        _caller.hold.renew()

    stop = partial(queue.__setitem__, 1, 1)
    threads = min(count() if cost > _SHORT else 1, len(tasks))
    if threads == 1:
        job = partial(work, queue, args)
    elif _may_use_prange() and (run := team.prepare(work, threads, queue, args)):
        job = partial(_load.watch, run, threads)
    else:
        job = partial(_share, _caller.pool, threads, partial(work, queue, args), stop)
    if cost < _LONG:
        job()
    else:
        _beside(job, stop)


def each(function: Callable[[Any], T], items: Iterable[Any], size: float = np.inf) -> list[T]:
    """Map a NumPy function over items, on this caller's threads unless `size` says that its arrays are too small."""
    if _caller.hold:
        _caller.hold.renew()
    waiting = list(enumerate(items))[::-1]
    threads = min(count(), len(waiting))
    if threads <= 1 or size < 1e5:
        return [function(item) for _, item in reversed(waiting)]
    results: list[Any] = [None] * len(waiting)

    def take() -> None:
        while True:
            try:
                position, item = waiting.pop()
            except IndexError:
                return
            results[position] = function(item)

    _caller.threads, before = 1, count()  # the function itself gets one thread, here as on the others
    try:
        _share(_caller.pool, threads, take, waiting.clear)
    finally:
        _caller.threads = before
    return results


def _may_use_prange() -> bool:
    # TBB must be started by the thread that may later fork. No BLAS limit can be set on numba's threads.
    if os.getpid() != _original or threading.current_thread() is not threading.main_thread():
        return False
    if _load.busy() or not blas.limit_is_shared():
        return False
    numba.get_num_threads()  # chooses the layer
    # The workqueue layer aborts the process if any other thread runs parallel numba code at the same time.
    return numba.threading_layer() != "workqueue"


def _guest(job: Callable[[], object], stop: Callable[[], None]) -> None:
    """Run a job on a thread other than the caller's."""
    hold = blas.Hold()
    try:
        hold.renew()
        job()
    except BaseException:
        stop()
        raise
    finally:
        hold.release()


def _share(pool: ThreadPoolExecutor, threads: int, job: Callable[[], object], stop: Callable[[], None]) -> None:
    """Run a job here and on the pool's threads. One that has not woken when the tasks run out is not waited for."""
    futures = []
    try:
        for _ in range(threads - 1):
            futures.append(pool.submit(copy_context().run, _guest, job, stop))  # the context holds `np.errstate`
        job()
    except BaseException:
        stop()
        raise
    finally:
        errors = [future.exception() for future in futures if not future.cancel()]
    for error in filter(None, errors):
        raise error


def _beside(job: Callable[[], object], stop: Callable[[], None]) -> None:
    """Run a job while this thread stays in Python, where it can take an interrupt."""
    with ThreadPoolExecutor(1) as pool:
        try:
            future = pool.submit(_guest, job, stop)
            while not wait([future], 0.1).done:  # on Windows, a wait without a timeout cannot be interrupted
                pass
            future.result()
        finally:
            stop()
