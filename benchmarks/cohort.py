"""A population cohort from zarr: one-thread Dask workers against as many local threads.

    python benchmarks/cohort.py
    python benchmarks/cohort.py --donors 20 --cells 200 --genes 30

Each fit runs in a new process, so that its peak memory is its own, and after a small fit that loads the kernels.
Bytes are counted on the loopback interface, once for every hop, so nothing else should be using it.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import anndata as ad
import numpy as np
import psutil
from distributed import Client, LocalCluster

import plnetworks as pl
from plnetworks._parallel.cluster import DaskCohort

COLUMNS = {"groupby": "group", "size_factors": "size_factor", "progress": False}


def write_store(path: Path, donors: int, cells: int, genes: int) -> None:
    """Droplet-like counts, with the donors' cells mixed."""
    adata = pl.datasets.simulate(n_groups=donors, n_cells=cells, n_genes=genes)
    adata.uns.clear()
    adata.var["network_gene"] = True
    with warnings.catch_warnings(action="ignore"):
        adata[np.random.default_rng(0).permutation(adata.n_obs)].copy().write_zarr(path)


def peak_memory() -> float:
    """The most bytes that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def loopback_bytes() -> int:
    return sum(nic.bytes_sent for name, nic in psutil.net_io_counters(pernic=True).items() if name.startswith("lo"))


def timed_fit(path: Path, client: Client | None, **options: Any) -> dict[str, Any]:
    rounds, total = [], DaskCohort.total

    def measured(cohort: DaskCohort, *args: Any) -> Any:
        start, sent = time.perf_counter(), loopback_bytes()
        sums = total(cohort, *args)
        rounds.append((time.perf_counter() - start, loopback_bytes() - sent))
        return sums

    with warnings.catch_warnings(action="ignore"):
        small = pl.datasets.simulate(n_groups=8, n_cells=100, n_genes=10)
        pl.tl.simultaneous_networks(small, client=client, **COLUMNS, **options)
    idle = max(client.run(peak_memory).values()) if client else 0
    with patch.object(DaskCohort, "total", measured) if client else nullcontext():
        start = time.perf_counter()
        adata = ad.experimental.read_lazy(path)
        pl.tl.simultaneous_networks(adata, client=client, **COLUMNS, **options)
        seconds = time.perf_counter() - start
    groups = pl.get.summary(adata).index[:10]
    return {
        "seconds": seconds,
        "caller": peak_memory(),
        "worker": max(client.run(peak_memory).values()) if client else 0,
        "idle": idle,
        "rounds": np.array(rounds),
        "networks": np.array([pl.get.partial_correlations(adata, group) for group in groups]),
    }


def on_threads(path: Path, threads: int) -> dict[str, Any]:
    return timed_fit(path, None, n_jobs=threads)


def on_workers(path: Path, workers: int, memory_limit: str, options: dict[str, Any]) -> dict[str, Any]:
    ports = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=memory_limit, **ports) as cluster,
        Client(cluster) as client,
        warnings.catch_warnings(action="ignore") if "max_iter" in options else nullcontext(),
    ):
        return timed_fit(path, client, **options)


def in_new_process(function: Any, *args: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def compare(args: argparse.Namespace, path: Path) -> None:
    """Print the cohort's figures."""
    in_new_process(write_store, path, args.donors, args.cells, args.genes)
    print(f"{args.donors:,} donors x {args.cells:,} cells x {args.genes:,} genes, default prior", flush=True)
    remote = in_new_process(on_workers, path, args.workers, args.memory_limit, {})
    seconds, moved = np.median(remote["rounds"], axis=0)
    print(f"  {args.workers} one-thread workers of {args.memory_limit}: {remote['seconds']:.1f} s")
    print(
        f"  peak memory: caller and scheduler {remote['caller'] / 1e9:.2f} GB, a worker {remote['worker'] / 1e9:.2f} GB"
    )
    print(f"  {len(remote['rounds'])} exchanges; the median takes {seconds:.3f} s and moves {moved / 1e6:.2f} MB")
    print(f"  the largest moves {remote['rounds'][:, 1].max() / 1e6:.2f} MB", flush=True)
    local = in_new_process(on_threads, path, args.workers)
    print(f"  {args.workers} local threads: {local['seconds']:.1f} s, peak memory {local['caller'] / 1e9:.2f} GB")
    print(f"  workers / threads: {remote['seconds'] / local['seconds']:.2f}")
    difference = np.abs(remote["networks"] - local["networks"]).max()
    print(f"  largest difference in a partial correlation, first ten donors: {difference:.1e}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--donors", type=int, default=1000)
    parser.add_argument("--cells", type=int, default=1000, help="in each donor")
    parser.add_argument("--genes", type=int, default=100)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--memory-limit", default="5GB", help="of each worker")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        compare(args, Path(folder) / "cohort.zarr")


if __name__ == "__main__":
    main()
