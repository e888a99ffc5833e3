"""Whole fits among threads, processes and interruptions. Settings that numba reads once need a process of their own."""

import _thread
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from fitting import fitted, precisions, small
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import plnetworks as pl
from plnetworks._input.matrix.panel import Matrix
from plnetworks._kernels.runtime import compiling, cores, jit, threads

BLAS = ThreadpoolController().select(user_api="blas")
needs_blas = pytest.mark.skipif(not BLAS.info(), reason="threadpoolctl sees no BLAS")

CALLERS = """
import multiprocessing, sys, threading
from concurrent.futures import ThreadPoolExecutor
import numba
import numpy as np

def job():
    from fitting import fitted, precisions, small
    from plnetworks._kernels.runtime import threads
    threads._SHORT = 0
    return precisions(fitted(small(), prior="joint", v0=0.05, n_jobs=2, tol=0.03))

@numba.njit(parallel=True, nogil=True)
def total(values):
    result = 0.0
    for i in numba.prange(len(values)):
        result += np.sqrt(values[i])
    return result

def other_numba_code(done):
    values = np.ones(10**5)
    while not done.is_set():
        total(values)
        done.wait(0.001)

def a_tiny_fit_leaves_a_process_free_to_fork_and_any_thread_free_to_limit_blas():
    import pytest
    from fitting import fitted, small
    from threadpoolctl import ThreadpoolController

    def limited():
        with (blas := ThreadpoolController().select(user_api="blas")).limit(limits=3):
            return {pool["num_threads"] for pool in blas.info()}

    fitted(small(n_cells=50, n_genes=8), n_jobs=None)
    with pytest.raises(ValueError, match="not initialized"):
        numba.threading_layer()
    assert ThreadPoolExecutor().submit(limited).result() <= {3}

if __name__ == "__main__":
    if numba.config.THREADING_LAYER == "workqueue":  # which every system has
        a_tiny_fit_leaves_a_process_free_to_fork_and_any_thread_free_to_limit_blas()
    try:
        numba.get_num_threads()
    except ValueError:
        sys.exit(77)
    results, done = [job()], threading.Event()
    total(np.ones(2))
    with ThreadPoolExecutor(3) as pool:
        pool.submit(other_numba_code, done)
        others = [pool.submit(job) for _ in range(2)]
        try:
            results += [job(), *(other.result() for other in others)]
        finally:
            done.set()
    # Dask's workers, which have their own tests, are spawned.
    if sys.platform == "linux":
        with multiprocessing.get_context("fork").Pool(1) as pool:
            results.append(pool.apply_async(job).get(240))
    assert all(np.array_equal(result, results[0]) for result in results)
    print(numba.threading_layer())
"""

IN_PLAIN_PYTHON = """
import numpy as np
from fitting import fitted, precisions, small

adata = small(n_groups=2, n_cells=30, n_genes=5)
np.save("precisions.npy", [precisions(fitted(adata, n_jobs=2)), precisions(fitted(adata, prior="joint", v0=0.2))])
"""


def run(program, folder, **settings):
    (folder / "program.py").write_text(program)
    path = os.pathsep.join([str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    settings = os.environ | {"NUMBA_NUM_THREADS": "2", "PYTHONPATH": path} | settings
    command = [sys.executable, "-W", "error::RuntimeWarning", "program.py"]
    done = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True, timeout=600)
    if done.returncode == 77:
        pytest.skip("this threading layer is not installed")
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("layer", ["workqueue", "omp", "tbb"])
def test_threads_and_forks_all_get_the_same_result_beside_other_numba_code(layer, tmp_path):
    assert run(CALLERS, tmp_path, NUMBA_THREADING_LAYER=layer, OPENBLAS_NUM_THREADS="2") == layer


def test_plain_python_gives_the_compiled_result(tmp_path):
    run(IN_PLAIN_PYTHON, tmp_path, NUMBA_DISABLE_JIT="1")
    adata = small(n_groups=2, n_cells=30, n_genes=5)
    expected = [precisions(fitted(adata)), precisions(fitted(adata, prior="joint", v0=0.2))]
    np.testing.assert_allclose(np.load(tmp_path / "precisions.npy"), expected, rtol=1e-3, atol=1e-3)


def test_a_kernel_compiles_and_says_so_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise PermissionError

    # Root may write anywhere, so the refusal is made here and not by a file mode.
    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)

    def double(value):
        return 2 * value

    double.__module__, said = jit.__name__, []
    with compiling.on_compile(lambda: said.append(True)):
        assert jit.compiled(double)(21) == 42
    assert said == [True]


@needs_blas
def test_n_jobs_is_honoured_and_blas_is_left_as_found(monkeypatch):
    def blas_threads():
        return max(pool["num_threads"] for pool in BLAS.info())

    seen, whole = set(), threads.launch
    monkeypatch.setattr(threads, "launch", lambda *args: (seen.add((threads.count(), blas_threads())), whole(*args)))
    total = Matrix.total  # which reads the counts
    monkeypatch.setattr(
        Matrix, "total", lambda *args, **named: seen.add((threads.count(), blas_threads())) or total(*args, **named)
    )
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with threadpool_limits(2, "blas"):
        for n_jobs, expected in [(1, 1), (None, 1), (-1, cores.allotted()), (10**6, cores.most())]:
            seen.clear()
            fitted(small(), prior="joint", v0=0.05, n_jobs=n_jobs)
            assert seen == {(expected, 1)}
            assert blas_threads() == 2


def test_an_interrupt_leaves_adata_and_the_settings_as_they_were(monkeypatch, ctrl_c):
    adata = fitted(small(), prior="joint", v0=0.05)
    result, before = adata.uns["simultaneous_networks"], threadpool_info()
    monkeypatch.setattr(threads, "launch", lambda *args: _thread.interrupt_main() or threading.Event().wait(0.1))
    with pytest.raises(KeyboardInterrupt):
        pl.tl.simultaneous_networks(adata, "group", progress=False)
    assert adata.uns["simultaneous_networks"] is result
    assert threadpool_info() == before
