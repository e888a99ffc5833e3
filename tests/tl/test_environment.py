"""Threads, processes, caches and interruptions. Each of numba's threading layers needs a process of its own."""

import _thread
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numba
import numpy as np
import pytest
from fitting import fitted, small
from threadpoolctl import threadpool_info, threadpool_limits

import plnetworks as pl
from plnetworks._kernels.runtime import jit, threads
from plnetworks._model.state import State

CALLERS = """
import multiprocessing, sys
from concurrent.futures import ThreadPoolExecutor
import numba
import numpy as np
from fitting import fitted, precisions, small

def job(_=None):
    return precisions(fitted(small(n_cells=500, n_genes=30), prior="joint", v0=0.05, n_jobs=2))

if __name__ == "__main__":
    try:
        numba.get_num_threads()
    except ValueError:
        sys.exit(77)
    results = [job()]
    with ThreadPoolExecutor(3) as pool:
        others = [pool.submit(job) for _ in range(3)]
        results += [job(), *(other.result() for other in others)]
    for method in {"fork", "spawn"} & set(multiprocessing.get_all_start_methods()):
        with multiprocessing.get_context(method).Pool(1) as pool:
            results.append(pool.apply_async(job).get(240))
    assert all(np.array_equal(result, results[0]) for result in results)
    print(numba.threading_layer(), len(results))
"""


@pytest.mark.parametrize("layer", ["workqueue", "omp", "tbb"])
def test_threads_forks_and_spawns_all_get_the_same_result(layer, tmp_path):
    (tmp_path / "callers.py").write_text(CALLERS)
    path = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    settings = os.environ | {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": "2", "PYTHONPATH": path}
    done = subprocess.run(
        [sys.executable, tmp_path / "callers.py"], env=settings, capture_output=True, text=True, timeout=600
    )
    if done.returncode == 77:
        pytest.skip(f"numba's {layer} layer is not installed")
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == [layer, "7"]


def test_a_kernel_compiles_and_says_so_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise PermissionError

    # Root may write anywhere, so the refusal is made here and not by a file mode.
    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)

    def double(value):
        return 2 * value

    double.__module__, said = jit.__name__, []
    with jit.on_compile(lambda: said.append(True)):
        assert jit.kernel(double)(21) == 42
    assert said == [True]


def test_n_jobs_is_honoured_and_thread_settings_are_left_as_found(monkeypatch):
    def settings():
        return numba.get_num_threads(), [
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        ]

    seen, whole = set(), threads.launch
    monkeypatch.setattr(
        threads, "launch", lambda *args: (seen.add((threads.count(), max(settings()[1]))), whole(*args))
    )
    with threadpool_limits(2, "blas"):
        before = settings()
        for n_jobs, expected in [(1, 1), (-1, threads.available()), (10**6, threads.available())]:
            seen.clear()
            fitted(small(), prior="joint", v0=0.05, n_jobs=n_jobs)
            assert seen == {(expected, 1)}
            assert settings() == before


def test_an_interrupt_leaves_adata_and_the_settings_as_they_were(monkeypatch):
    adata = fitted(small(), prior="joint", v0=0.05)
    result, before = adata.uns["simultaneous_networks"], threadpool_info()
    monkeypatch.setattr(State, "advance", lambda *args: _thread.interrupt_main() or threading.Event().wait(0.1))
    with pytest.raises(KeyboardInterrupt):
        pl.tl.simultaneous_networks(adata, "group", progress=False)
    assert adata.uns["simultaneous_networks"] is result
    assert threadpool_info() == before


def test_an_interrupt_stops_a_long_kernel_from_taking_more_work():
    queues, main = [], threading.main_thread().ident

    def work(queue, _):
        queues.append(queue)
        signal.pthread_kill(main, signal.SIGINT)
        for _ in range(3000):
            if queue[1]:
                return
            threading.Event().wait(0.01)

    with pytest.raises(KeyboardInterrupt):
        threads.launch(work, np.arange(1), 1e15, ())
    assert queues[0][1] == 1
