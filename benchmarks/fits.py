"""Whole fits: on standard inputs, by thread count, and by size."""

import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import anndata as ad
import numba
import numpy as np
import psutil
from common import Settings, monocytes, print_table
from process import fresh, peak_megabytes
from threadpoolctl import threadpool_limits

import plnetworks as pl

COLUMNS = {"groupby": "group", "size_factors": "size_factor", "progress": False}
CALLS = ("one fit", "default call")
#: The cells in each condition of Jackson et al. 2020, of which the paper took 612 genes.
YEAST_CELLS = [1644, 853, 1111, 992, 11037, 11805, 3549, 1894, 581, 3332, 1427]


def single_v0(adata: ad.AnnData) -> float:
    """The second value of the paper's grid."""
    return 0.25 * np.sqrt(adata.obs["group"].nunique() * np.log(adata.n_vars) / adata.n_obs)


def warm_up() -> None:
    """Load every kernel, with a fit under each prior."""
    adata = pl.datasets.simulate(n_groups=3, n_cells=100, n_genes=20)
    for prior in ("auto", "joint"):
        pl.tl.simultaneous_networks(adata, prior=prior, **COLUMNS)


def _call(path: str, call: str, penalty: float = 1) -> tuple[ad.AnnData, Callable[..., Any]]:
    warm_up()
    adata = ad.read_h5ad(path)
    options = {
        "one fit": {"prior": "joint", "v0": single_v0(adata)},
        "lasso": {"prior": "separate", "slab_ratio": 1, "v0": 1 / penalty},
        "default call": {},
    }[call]
    return adata, partial(pl.tl.simultaneous_networks, adata, **COLUMNS, **options)


def _seconds(function: Callable[[], Any]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def quickest(function: Callable[[], Any]) -> float:
    """The least seconds of three calls, or of fewer if they take over five seconds."""
    times = [_seconds(function)]
    while len(times) < 3 and sum(times) < 5:
        times.append(_seconds(function))
    return min(times)


def timed(path: str, call: str, penalty: float = 1) -> dict[str, Any]:
    """A call after the kernels are loaded, with the memory of the first. Runs in its own process."""
    adata, fit = _call(path, call, penalty)
    before = psutil.Process().memory_info().rss / 1e6
    seconds, peak = _seconds(fit), peak_megabytes()
    seconds = min(seconds, quickest(fit)) if seconds < 5 else seconds

    cells, genes, product = np.ones(adata.shape), np.ones((adata.n_vars,) * 2), np.empty(adata.shape)
    one_pass = min(_seconds(lambda: np.matmul(cells, genes, out=product)) for _ in range(7))
    figures = {"Seconds": seconds, "Passes": seconds / one_pass, "Peak MB": peak, "Added MB": peak - before}
    outcome = {
        "Prior": adata.uns["simultaneous_networks"]["prior"],
        "Converged": pl.get.summary(adata)["converged"].all(),
    }
    return figures | {name: str(value) for name, value in outcome.items()}


def by_threads(path: str, call: str, repeats: int) -> dict[str, Any]:
    """Calls on one thread and on two, in turn, so that a busy spell of the machine hits both. In its own process."""
    _, fit = _call(path, call)
    jobs = [partial(job, n_jobs=n) for job in (fit, _products) for n in (1, 2)]
    one, two, alone, together = np.array([[_seconds(job) for job in jobs] for _ in range(repeats)]).T
    best = {"One thread, s": one.min(), "Two threads, s": two.min(), "Speed-up": one.min() / two.min()}
    return best | {"Median over turns": np.median(one / two), "Plain products": np.median(alone / together)}


def _products(n_jobs: int) -> None:
    """Work that shares nothing, to show what a second thread can give on this machine."""
    matrix = np.ones((600, 600))
    with threadpool_limits(1), ThreadPoolExecutor(n_jobs) as pool:
        list(pool.map(lambda _: (matrix @ matrix)[0, 0], range(40)))


def save(settings: Settings, adata: ad.AnnData) -> Path:
    adata.uns.clear()
    adata.var["network_gene"] = True
    with warnings.catch_warnings(action="ignore"):
        adata.write_h5ad(settings.scratch / "input.h5ad")
    return settings.scratch / "input.h5ad"


def simulated(settings: Settings, cells: Sequence[int], genes: int, **options: Any) -> ad.AnnData:
    if settings.quick:
        cells, genes = [max(size // 20, 40) for size in cells], 20
    return pl.datasets.simulate(n_cells=cells, n_genes=genes, **options)


def shape(adata: ad.AnnData) -> str:
    return f"{adata.n_obs:,} × {adata.n_vars:,}, {adata.obs['group'].nunique()} groups"


def standard_inputs(settings: Settings) -> dict[str, ad.AnnData]:
    """The paper's timing setting, and the monocytes if there is a folder of data."""
    groups = 3 if settings.quick else 30
    inputs = {"Paper's timing setting": simulated(settings, [500] * groups, 40, kind="erdos_renyi", similarity=0.8)}
    if settings.data is None:
        print("\nThe monocytes are skipped: they need --data.")
    else:
        inputs["Monocytes"] = monocytes(settings.data, 20 if settings.quick else 200)
    return inputs


def whole(settings: Settings) -> None:
    rows = []
    for name, adata in (standard_inputs(settings) | {"Yeast size": simulated(settings, YEAST_CELLS, 612)}).items():
        path = save(settings, adata)
        for call in CALLS:
            case = {"Data": name, "Cells × genes": shape(adata), "Call": call}
            rows.append(case | fresh("fits.timed", path=path, call=call))
    print_table("Whole fits", rows)
    print(
        '\nOne fit is prior="joint" at v0 = 0.25 sqrt(groups log(genes) / cells). A pass is the time of one float64 '
        "product of cells × genes with genes × genes. Added memory is the peak less what the process held with the "
        "data read and the kernels loaded."
    )


def threads(settings: Settings) -> None:
    if numba.config.NUMBA_NUM_THREADS < 2:
        print("\nThreads are skipped: numba may use only one.")
        return
    rows, inputs = [], standard_inputs(settings)
    inputs["Equal groups"] = simulated(settings, [2500] * 8, 100)
    inputs["One group holds most cells"] = simulated(settings, [16500] + [500] * 7, 100)
    for name, adata in inputs.items():
        path = save(settings, adata)
        for call in CALLS:
            times = fresh("fits.by_threads", path=path, call=call, repeats=1 if settings.quick else 7)
            rows.append({"Data": name, "Cells × genes": shape(adata), "Call": call} | times)
    print_table("Threads", rows)


def scaling(settings: Settings) -> None:
    rows, base = [], {}
    for name, cells in (("Base", [500] * 10), ("10 × cells", [5000] * 10), ("10 × groups", [500] * 100)):
        adata = simulated(settings, cells, 100)
        path = save(settings, adata)
        for call in CALLS:
            result = fresh("fits.timed", path=path, call=call)
            first = base.setdefault(call, result)
            ratios = {f"{x}, over base": result[x] / (first[x] or np.nan) for x in ("Seconds", "Peak MB", "Added MB")}
            figures = {x: result[x] for x in ("Seconds", "Peak MB", "Added MB", "Prior")}
            rows.append({"Size": name, "Cells × genes": shape(adata), "Call": call} | figures | ratios)
    print_table("Scaling", rows)


def large(settings: Settings) -> None:
    adata = simulated(settings, [1250] * 8, 2000)
    found = fresh("fits.timed", path=save(settings, adata), call="default call")
    print_table("Many genes", [{"Cells × genes": shape(adata)} | found])
