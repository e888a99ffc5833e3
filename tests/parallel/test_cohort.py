import _thread
import os
import signal
import threading
import time
from collections import Counter
from functools import partial

import anndata as ad
import cluster_tasks as tasks
import dask.array as da
import numpy as np
import pytest
import threadpoolctl
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st
from inputs import assert_same_cells, clean, load_all, write
from scipy import sparse

from plnetworks._input import memory
from plnetworks._input.input import read_input
from plnetworks._input.matrix import tiles
from plnetworks._parallel.cluster import DaskCohort, journal, link, loading, placement
from plnetworks._parallel.cluster import dask_cohort as cohort
from plnetworks._parallel.cohort import LocalCohort, Shard

GENES = ["gene1", "gene2", "gene5"]
needs_sigkill = pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def assert_freed(client):
    eventually(lambda: not any(client.run(tasks.holdings).values()))


def assert_same_sums(actual, expected):
    assert actual.keys() == expected.keys()
    for name in expected:
        np.testing.assert_array_equal(actual[name], expected[name])


def as_dask(adata, hook, *args):
    counts = da.from_array(adata.X, chunks=(15, -1)).map_blocks(hook, *map(str, args), meta=np.empty((0, 0)))
    return ad.AnnData(counts, obs=adata.obs, var=adata.var)


def check_loading(client, adata, reference, **options):
    options |= {"mask_var": GENES, "covariates": "score", "min_cells": 5}
    data, expected = read_input(adata, "donor", client=client, **options), read_input(reference, "donor", **options)
    assert data.notes == expected.notes
    np.testing.assert_array_equal(data.fingerprint, expected.fingerprint)
    with DaskCohort(client, data) as remote:
        shards = remote.each(tasks.cells_of)
        # Each shard and its anchor, and none of the pieces that it was put together from.
        eventually(lambda: sum(client.run(tasks.holdings).values()) == 2 * len(shards))
    assert sorted(k for cells in shards for k in cells.groups) == list(range(len(data.names)))
    assert len(shards) == min(2, len(data.names))
    for cells in shards:
        assert_same_cells(cells, expected.load(cells.groups))
        assert cells.counts.flags.writeable
    assert_freed(client)


@pytest.fixture
def adata(monkeypatch):
    monkeypatch.setattr(tiles, "ENTRIES_ON_DISK", 300)
    monkeypatch.setattr(loading, "BATCH", 200)
    adata = clean(n_groups=5)
    adata.X[3] = 0
    adata.layers["offsets"] = np.log1p(adata.X)
    return adata


def test_in_memory(client, adata):
    check_loading(client, adata, adata, log_offsets="offsets")
    one = adata[adata.obs["donor"] == "d1"]
    check_loading(client, one, one)


@pytest.mark.parametrize(("form", "mode"), [(np.asarray, "r+"), (sparse.csr_matrix, "r"), (sparse.csc_matrix, "r")])
def test_backed_is_read_by_the_workers_alone(client, adata, form, mode, tmp_path, monkeypatch):
    adata.X = form(adata.X)
    backed = ad.read_h5ad(write(adata, tmp_path / "a.h5ad"), backed=mode)
    read = tiles._Hdf5Element.__getitem__

    def only_indptr(element, key):
        assert key == "indptr"
        assert element._element[key].size < 200
        return read(element, key)

    backed_view, view = (x[adata.obs["batch"] != "a", 1:] for x in (backed, adata))
    try:
        monkeypatch.setattr(tiles._Hdf5Element, "__getitem__", only_indptr)
        check_loading(client, backed, adata, log_offsets="offsets")
        check_loading(client, backed_view, view)
    finally:
        backed.file.close()


@pytest.mark.parametrize("suffix", ["zarr", "h5ad"])
def test_opened_lazily(client, adata, suffix, tmp_path):
    adata.X = sparse.csr_matrix(adata.X)
    lazy = ad.experimental.read_lazy(write(adata, tmp_path / f"a.{suffix}"))
    check_loading(client, lazy, adata, log_offsets="offsets")


def test_each_chunk_is_read_once_to_check_and_once_to_load(client, adata, tmp_path):
    check_loading(client, as_dask(adata, tasks.record_read, tmp_path / "log"), adata, size_factors=None)
    readers, chunks = np.loadtxt(tmp_path / "log", dtype=int).T
    assert os.getpid() not in readers
    assert Counter(chunks[chunks > 0].tolist()) == dict.fromkeys(range(1, 10), 2)


def test_bad_values_are_explained_as_without_a_cluster(client, adata):
    counts = da.from_array(adata.X, chunks=(15, -1))
    with pytest.raises(ValueError, match=r'looks normalised.*layer="counts"'):
        read_input(ad.AnnData(counts / 2, obs=adata.obs, layers={"counts": counts}), "donor", client=client)
    assert_freed(client)


def test_state_persists_and_errors_pass_through(client, adata, monkeypatch):
    monkeypatch.setattr(cohort, "_INLINE", 0)
    data = read_input(adata, "donor")
    local = LocalCohort(Shard(load_all(data)))
    with DaskCohort(client, data) as remote:
        for error in (ValueError, np.linalg.LinAlgError):
            for place in (local, remote):
                with pytest.raises(error, match="trouble in 'd1'"):
                    place.total(tasks.accumulate_and_fail, 3, error)
        assert_same_sums(remote.total(tasks.accumulate, 1), local.total(tasks.accumulate, 1))
        remote.clear()
        local.clear()
        assert_same_sums(remote.total(tasks.accumulate, 5), local.total(tasks.accumulate, 5))


@pytest.mark.skipif(not threadpoolctl.ThreadpoolController().select(user_api="blas").info(), reason="no visible BLAS")
def test_a_worker_of_one_thread_uses_one(client, adata):
    with DaskCohort(client, read_input(adata, "donor")) as remote:
        assert remote.each(tasks.thread_counts) == [(1, 1), (1, 1)]


def test_a_load_error_names_the_groups(client, tmp_path):
    adata = clean(n_groups=2)
    adata = adata[np.argsort(adata.obs["donor"].to_numpy())].copy()
    data = read_input(as_dask(adata, tasks.trip, tmp_path / "armed"), "donor", client=client)
    (tmp_path / "armed").touch()
    with pytest.raises(RuntimeError, match=r"cells of 'd0'.*bad disk"), DaskCohort(client, data):
        pass
    assert_freed(client)


def test_ctrl_c_frees_the_workers(client, adata, tmp_path, ctrl_c):
    def press():
        eventually((tmp_path / "started").exists)
        _thread.interrupt_main()

    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt) as caught, DaskCohort(client, read_input(adata, "donor")) as remote:
        remote.each(tasks.sleep, 1, tmp_path / "started")
    assert_freed(client)
    assert caught.traceback  # held until now, as a notebook holds it
    assert client.submit(abs, -1).result() == 1


def test_a_caller_that_vanishes_frees_the_workers(client, adata):
    with Client(client.scheduler.address, set_as_default=False) as other:
        remote = DaskCohort(other, read_input(adata, "donor")).__enter__()
        assert all(client.run(tasks.holdings).values())
    assert_freed(client)
    with pytest.raises(RuntimeError, match="client was closed"):
        remote.each(tasks.cells_of)
    remote.__exit__()


def test_memory_is_judged_by_the_workers_limits(client, monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda: 0)
    read_input(clean(), "donor", client=client)
    monkeypatch.setattr(memory, "BYTES_PER_COUNT", 2e6)
    with pytest.raises(MemoryError, match=r"largest needs about 2\.4 GB.*1\.6 GB"):
        read_input(clean(n_groups=1), "donor", client=client)
    with pytest.raises(MemoryError, match=r"4\.8 GB of memory, but the 2 workers can use 3\.2 GB"):
        read_input(clean(300), "donor", client=client)
    monkeypatch.setenv(memory.SETTING, "inf")
    read_input(clean(300), "donor", client=client)


@needs_sigkill
def test_killed_while_loading_and_in_a_call(client, adata, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "IN_MEMORY", 1)
    monkeypatch.setattr(journal, "_BATCH", 150)
    local = LocalCohort(Shard(load_all(read_input(adata, "donor"))))
    data = read_input(as_dask(adata, tasks.trip, tmp_path / "armed", tmp_path / "first"), "donor", client=client)
    (tmp_path / "armed").touch()
    with DaskCohort(client, data) as remote:
        for place in (local, remote):
            place.each(tasks.accumulate, 100)
            place.clear()
            for weight in range(4):
                place.total(tasks.accumulate, weight)
            with pytest.raises(ValueError, match="trouble"):
                place.each(tasks.accumulate_and_fail, 7)
        monkeypatch.setattr(placement, "WAIT_FOR_SPARE", 0)
        assert_same_sums(
            remote.total(tasks.accumulate_and_die, 9, tmp_path / "second"), local.total(tasks.accumulate, 9)
        )
        assert_same_sums(remote.total(tasks.accumulate, 1), local.total(tasks.accumulate, 1))
    assert (tmp_path / "first").exists()
    assert (tmp_path / "second").exists()
    assert_freed(client)


@needs_sigkill
def test_a_call_that_always_kills_ends_in_an_error(client, adata, monkeypatch):
    monkeypatch.setattr(cohort, "MAX_LOSSES", 0)
    with (
        pytest.raises(RuntimeError, match=r"Workers died.*'d0'.*memory"),
        DaskCohort(client, read_input(adata, "donor")) as remote,
    ):
        remote.total(tasks.accumulate_and_die, 1, None)
    assert_freed(client)


@pytest.fixture
def in_process():
    """Many cheap workers."""
    with tasks.loopback_client(10, processes=False, memory_limit=0) as client:
        yield client


def test_many_workers_add_up_in_a_tree_and_may_leave(in_process, monkeypatch):
    monkeypatch.setattr(placement, "WAIT_FOR_SPARE", 0)
    monkeypatch.setattr(placement, "WAIT_FOR_ANY", 0)
    data = read_input(clean(300, n_groups=12), "donor", client=in_process)
    local = LocalCohort(Shard(load_all(data)))
    with DaskCohort(in_process, data) as remote:
        assert len(remote.each(tasks.cells_of)) == 10
        for n_workers in (10, 7):
            in_process.retire_workers(list(in_process.nthreads())[n_workers:])
            assert_same_sums(remote.total(tasks.accumulate, 1), local.total(tasks.accumulate, 1))
        in_process.retire_workers(list(in_process.nthreads())[1:])
        in_process.run(lambda dask_worker: dask_worker.loop.add_callback(dask_worker.close))
        eventually(lambda: not in_process.nthreads())
        with pytest.raises(RuntimeError, match="no running worker"):
            remote.total(tasks.accumulate, 1)
    with pytest.raises(ValueError, match="wait_for_workers"):
        read_input(clean(), "donor", client=in_process)


def test_a_paused_worker_ends_in_an_error(client, adata, monkeypatch):
    monkeypatch.setattr(link, "WAIT_WHILE_PAUSED", 0)
    set_pause = partial(
        client.run, lambda share, dask_worker: setattr(dask_worker.memory_manager, "memory_pause_fraction", share)
    )
    try:
        with DaskCohort(client, read_input(adata, "donor")) as remote:
            set_pause(1e-9)
            eventually(lambda: not any(w["status"] == "running" for w in memory.workers_of(client).values()))
            with pytest.raises(MemoryError, match="paused"):
                remote.total(tasks.accumulate, 1)
            # A large call is sent ahead. Dask's own wait for that may end first, with a bare TimeoutError.
            monkeypatch.setattr(cohort, "_INLINE", 0)
            monkeypatch.setattr(link, "_is_stuck", lambda worker: False)
            monkeypatch.setattr(link, "POLL", 0.05)
            with pytest.raises(MemoryError, match="paused"):
                remote.total(tasks.accumulate, 1)
            monkeypatch.setattr(placement, "WAIT_FOR_ANY", 0)
            with pytest.raises(MemoryError, match="paused"):
                placement.usable_workers(client)
    finally:
        set_pause(0.8)
        eventually(lambda: all(w["status"] == "running" for w in memory.workers_of(client).values()))


@given(st.lists(st.integers(2, 1000), min_size=1, max_size=40), st.lists(st.integers(1, 4), min_size=1, max_size=6))
def test_every_group_goes_to_one_worker_and_loads_are_level(sizes, threads):
    sizes = np.array(sizes)
    shares = placement.divide(sizes, threads)
    assert sorted(np.concatenate(shares)) == list(range(len(sizes)))
    longest = max(sizes[share].sum() / n for share, n in zip(shares, threads, strict=True))
    assert longest <= sizes.sum() / sum(threads) + sizes.max()
