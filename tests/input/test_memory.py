import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import psutil
import pytest
from inputs import clean

from plnetworks import _cgroups
from plnetworks._input import memory
from plnetworks._input.input import read_input


def test_a_job_too_large_is_refused_before_any_count_is_read(monkeypatch):
    def unreadable(block):
        raise AssertionError("the counts were read")

    monkeypatch.setattr(memory, "capacity", lambda: 8e9)
    counts = da.zeros((20_000, 5000), chunks=(5000, -1)).map_blocks(unreadable, meta=np.empty((0, 0)))
    obs = pd.DataFrame({"donor": np.arange(20_000) % 500}, index=np.arange(20_000).astype(str))
    with pytest.raises(MemoryError, match=r"5,000 genes in 500 groups need about [\d,.]+ GB.*has 8.0 GB.*client="):
        read_input(ad.AnnData(counts, obs=obs), "donor", mask_var=np.ones(5000, dtype=bool))


def test_covariates_count_too(monkeypatch):
    adata = clean()
    room = memory.estimate(read_input(adata, "donor").n_cells, 8).sum()
    monkeypatch.setattr(memory, "capacity", lambda: room)
    read_input(adata, "donor")
    with pytest.raises(MemoryError):
        read_input(adata, "donor", covariates="batch")


@pytest.mark.parametrize("options", [{"share_within": "donor"}, {"along": "time"}])
def test_among_many_genes_each_shared_network_counts(options, monkeypatch):
    adata = clean()
    adata.obs["time"] = np.arange(adata.n_obs) % 17 / 17
    monkeypatch.setattr(memory, "DENSE_GENES", 0)
    room = memory.estimate(read_input(adata, "donor").n_cells, 8).sum()
    monkeypatch.setattr(memory, "capacity", lambda: room)
    read_input(adata, "donor")
    with pytest.raises(MemoryError):
        read_input(adata, "donor", **options)


def test_memory_that_is_merely_in_use_now_gives_a_warning(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 1000)
    with pytest.warns(UserWarning, match="only 0.001 MB is free now"):
        read_input(clean(), "donor")


def test_the_way_out_that_the_refusal_names_works(monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda: 1000)
    monkeypatch.setattr(memory, "available", lambda: 1000)
    with pytest.raises(MemoryError, match=r'os.environ\["PLNETWORKS_MEMORY_GB"\] = "inf"'):
        read_input(clean(), "donor")
    monkeypatch.setenv("PLNETWORKS_MEMORY_GB", "inf")
    read_input(clean(), "donor")


def test_a_user_may_set_a_lower_limit(monkeypatch):
    monkeypatch.setenv("PLNETWORKS_MEMORY_GB", "1e-6")
    with pytest.raises(MemoryError, match="PLNETWORKS_MEMORY_GB allows 0.001 MB"):
        read_input(clean(), "donor")


@pytest.mark.parametrize("text", ["16GB", "0", "-1", "nan"])
def test_a_limit_that_is_no_positive_number_is_refused(text, monkeypatch):
    monkeypatch.setenv("PLNETWORKS_MEMORY_GB", text)
    with pytest.raises(ValueError, match="positive number of gigabytes"):
        read_input(clean(), "donor")


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/job/step\n",
            {
                "job/step/memory.max": "max",
                "job/memory.max": "5000",
                "job/memory.current": "3000",
                "job/memory.stat": "anon 2500\ninactive_file 500",
            },
        ),
        (
            "5:cpu:/\n4:memory:/not/mounted\n",
            {
                "memory/memory.limit_in_bytes": "5000",
                "memory/memory.usage_in_bytes": "3000",
                "memory/memory.stat": "total_inactive_file 500",
            },
        ),
    ],
)
def test_the_limit_of_a_container_or_job_applies(own, files, tmp_path, monkeypatch):
    monkeypatch.setattr(_cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(_cgroups, "OWN", tmp_path / "own")
    assert memory.available() > 1e6
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.available() == 2500
    assert memory.capacity() == 5000


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="only Linux limits the address space")
def test_a_limit_on_the_address_space_applies(monkeypatch):
    limits = {psutil.RLIMIT_AS: psutil.Process().memory_info().vms + 10**8}
    monkeypatch.setattr(psutil.Process, "rlimit", lambda _, kind: [limits.get(kind, psutil.RLIM_INFINITY)] * 2)
    assert memory.capacity() == pytest.approx(1e8, rel=0.2)
