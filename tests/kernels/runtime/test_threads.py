import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from plnetworks._kernels.runtime import blas, cores, jit, threads

pytestmark = pytest.mark.skipif(cores.most() < 2, reason="needs two threads")


@numba.njit(nogil=True)
def visit(task, arguments, stop):
    """Count a visit to the task, after allocating as much as it asks for."""
    sizes, visits = arguments
    room = np.empty(sizes[task])
    room[0] = task
    visits[task] += 1 + room[: sizes[0]].sum() - task


@numba.njit(nogil=True, parallel=True)
def visit_all(tasks, arguments, stop, queue):
    for thread in numba.prange(queue[0]):
        i = np.int64(thread)
        while i < len(tasks):
            visit(tasks[i], arguments, stop)
            i = jit.next_task(queue.ctypes.data, i)


allocate = jit.Kernel(visit, visit_all)


@pytest.fixture(params=["prange", "plain"])
def route(request, monkeypatch):
    """Two threads of one kind. Gives the kind, and the launches that ran under `prange`."""
    runs = []
    monkeypatch.setattr(threads._load, "busy", lambda: request.param == "plain")
    monkeypatch.setattr(threads._load, "watch", lambda run, count: runs.append(run) or run())
    if request.param == "prange" and not threads._may_use_prange():
        pytest.skip("prange is not used with this threading layer or BLAS")
    with threads.limit(2):
        yield request.param, runs


@pytest.mark.parametrize("cost", [1e7, 1e12], ids=["short", "long"])
def test_every_task_is_done_once_and_an_error_on_any_thread_is_raised(route, cost):
    for failing in range(1, 40):
        sizes, visits = np.ones(40, np.int64), np.zeros(40)
        threads.launch(allocate, np.arange(40), cost, (sizes, visits))
        assert (visits == 1).all()
        sizes[failing] = 2**59
        with pytest.raises(MemoryError):
            threads.launch(allocate, np.arange(40), cost, (sizes, visits))
    assert len(route[1]) == (78 if route[0] == "prange" else 0)


@pytest.mark.parametrize(("share", "busy"), [(0.97, False), (0.5, True)])
def test_spinning_stops_for_a_while_when_the_threads_do_not_get_their_cores(share, busy, monkeypatch):
    now, load = [0.0], threads._Load()
    clocks = SimpleNamespace(perf_counter=lambda: now[0], process_time=lambda: 4 * share * now[0])
    monkeypatch.setattr(threads, "time", clocks)
    for _ in range(100):
        load.watch(lambda: now.__setitem__(0, now[0] + 0.001), 4)
    assert load.busy() == busy
    now[0] += 2 * load.REST
    assert not load.busy()


def test_the_rest_from_spinning_grows_with_a_lasting_crowd_and_ends_with_it(monkeypatch):
    clock, load = SimpleNamespace(wall=0.0, cpu=0.0), threads._Load()
    monkeypatch.setattr(
        threads, "time", SimpleNamespace(perf_counter=lambda: clock.wall, process_time=lambda: clock.cpu)
    )

    def rest_after(share):
        load.watch(lambda: vars(clock).update(wall=clock.wall + 1, cpu=clock.cpu + 2 * share), 2)
        start = clock.wall
        while load.busy():
            clock.wall += 0.001
        return clock.wall - start

    rests = [rest_after(0.5) for _ in range(9)]
    assert rests[:3] == pytest.approx([rests[0], 2 * rests[0], 4 * rests[0]], rel=0.03)
    assert rests[0] < rests[-1] / 10
    assert rests[-1] == pytest.approx(load.REST, rel=0.01)
    assert rest_after(1) == 0
    assert rest_after(0.5) == pytest.approx(rests[0], rel=0.03)


def test_each_keeps_the_order_shares_the_work_and_raises_from_any_thread():
    caller, meeting = threading.current_thread(), threading.Barrier(2, timeout=60)

    def square(value):
        meeting.wait()
        return value**2, threads.count()

    def fail(here):
        meeting.wait()
        if (threading.current_thread() is caller) == here:
            raise KeyError

    with threads.limit(2):
        assert threads.each(square, range(6)) == [(value**2, 1) for value in range(6)]
        for here in (True, False):
            with pytest.raises(KeyError):
                threads.each(fail, [here, here])
        assert threads.count() == 2
    assert threads.count() == 1


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs pthread_kill")
def test_an_interrupt_stops_a_long_kernel_from_taking_more_work(ctrl_c):
    stopped, main = [], threading.main_thread().ident

    def work(task, arguments, stop):
        signal.pthread_kill(main, signal.SIGINT)
        deadline = time.monotonic() + 30
        while not stop[0] and time.monotonic() < deadline:
            time.sleep(0.01)
        stopped.append(stop[0])

    with pytest.raises(KeyboardInterrupt):
        threads.launch(jit.Kernel(work, None), np.arange(1), 1e15, ())
    while not stopped:  # an interrupt during the thread's start leaves it to end by itself
        time.sleep(0.01)
    assert stopped == [True]


class Library:
    """A BLAS whose limit is for each thread, as MKL's, or for the process, as OpenBLAS's."""

    filepath = "blas"

    def __init__(self, per_thread):
        self.state = threading.local() if per_thread else SimpleNamespace()
        self.lib_controllers, self.open = [self], []

    @property
    def num_threads(self):
        return getattr(self.state, "threads", 8)

    def select(self, **_):
        return self

    def info(self):
        return [{"internal_api": "mkl", "threading_layer": "intel"}]

    @contextmanager
    def limit(self, limits):
        owner, before, self.state.threads = threading.current_thread(), self.num_threads, limits
        self.open.append(owner)
        yield
        assert threading.current_thread() is owner
        self.open.remove(owner)
        self.state.threads = before


@pytest.fixture(params=[True, False], ids=["per thread", "per process"])
def library(request, monkeypatch):
    library = Library(request.param)
    monkeypatch.setattr(blas, "_libraries", lambda: library)
    monkeypatch.setattr(blas, "limit_is_shared", blas.limit_is_shared.__wrapped__)
    yield library
    assert library.num_threads == 8
    assert not library.open


def test_every_thread_of_a_launch_has_blas_limited(library, monkeypatch):
    monkeypatch.setattr(threads, "_prange", lambda *args: pytest.fail("numba's threads cannot be limited"))
    seen, meeting = [], threading.Barrier(2, timeout=60)

    def work(*_):
        meeting.wait()
        seen.append(library.num_threads)

    with threads.limit(2):
        threads.launch(jit.Kernel(work, None), np.arange(2), 1e8, ())
        threads.launch(jit.Kernel(work, None), np.arange(2), 1e12, ())
        threads.each(work, range(2))
    assert seen == [1] * 6


def test_a_fit_keeps_its_limit_when_an_earlier_one_ends(library):
    later = threads.limit(1)
    with ThreadPoolExecutor(1) as other:
        with threads.limit(1):
            other.submit(later.__enter__).result()
        assert other.submit(threads.each, lambda _: library.num_threads, [0]).result() == [1]
        other.submit(later.__exit__, None, None, None).result()
