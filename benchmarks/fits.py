"""Whole fits: beside an earlier release and pyPLNmodels, on a first call, and by thread count."""

import tempfile
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import anndata as ad
import numba
import numpy as np
from common import RELEASES, Settings, contest, monocytes, print_table, seconds_of
from process import fresh, peak_megabytes
from threadpoolctl import threadpool_limits

import plnetworks as pl

COLUMNS = {"groupby": "group", "size_factors": "size_factor", "progress": False}
CALLS = ("Default call", "One joint fit", "A lasso for each group")
#: The lasso's penalty, times a group's cells.
PENALTIES = {"Paper's timing setting": 25, "Monocytes": 17}
#: The cells in each condition of Jackson et al. 2020, of which the paper took 612 genes.
YEAST_CELLS = [1644, 853, 1111, 992, 11037, 11805, 3549, 1894, 581, 3332, 1427]


def single_v0(adata: ad.AnnData) -> float:
    """The second value of the paper's grid."""
    return 0.25 * np.sqrt(adata.obs["group"].nunique() * np.log(adata.n_vars) / adata.n_obs)


def fitter(adata: ad.AnnData, call: str, penalty: float = 1) -> Callable[..., Any]:
    """One of CALLS. The lasso's penalty is `penalty` over a group's cells."""
    options = {}, {"prior": "joint", "v0": single_v0(adata)}, {"prior": "separate", "slab_ratio": 1, "v0": 1 / penalty}
    return partial(pl.tl.simultaneous_networks, adata, **COLUMNS, **options[CALLS.index(call)])


def warm_up() -> None:
    """Load the kernels of both engines."""
    for call in CALLS[:2]:
        fitter(pl.datasets.simulate(n_groups=3, n_cells=100, n_genes=20), call)()


def quickest(function: Callable[[], Any]) -> float:
    """The least seconds of three calls, or of fewer if they take over ten seconds."""
    times = [seconds_of(function)]
    while len(times) < 3 and sum(times) < 10:
        times.append(seconds_of(function))
    return min(times)


def one_pass(cells: int, genes: int) -> float:
    """The seconds of a float64 product of cells × genes with genes × genes. A long one is timed on some cells."""
    some = min(cells, max(1000, 10**10 // genes**2))
    left, right, product = np.ones((some, genes)), np.ones((genes, genes)), np.empty((some, genes))
    return min(seconds_of(lambda: np.matmul(left, right, out=product)) for _ in range(7)) * cells / some


def timed(path: str, penalty: float, calls: Sequence[str]) -> dict[str, Any]:
    """Each call after the kernels are loaded. Runs in its own process, so it uses only what every release has."""
    warm_up()
    adata, row, unconverged = ad.read_h5ad(path), {}, []
    for call in calls:
        row[call] = quickest(fitter(adata, call, penalty))
        if not pl.get.summary(adata)["converged"].all():
            unconverged.append(call)
    return row | {"Peak MB": peak_megabytes()} | ({"Not converged": ", ".join(unconverged)} if unconverged else {})


def waits() -> dict[str, float]:
    """The first calls of a process, less the same calls again. Runs in its own process."""
    adata = pl.datasets.simulate(n_groups=6, n_cells=500, n_genes=100)  # enough to run every kernel under prange
    fits = [fitter(adata, call) for call in CALLS[:2]]
    default, joint = (seconds_of(fit) - seconds_of(fit) for fit in fits)
    return {"Default call, s": default, "Then the joint prior, s": joint}


def by_threads(path: str, call: str, repeats: int) -> dict[str, Any]:
    """Calls on one thread and on two, in turn, so that a busy spell of the machine hits both. In its own process."""
    warm_up()
    fit = fitter(ad.read_h5ad(path), call)
    jobs = [partial(job, n_jobs=n) for job in (fit, _products) for n in (1, 2)]
    one, two, alone, together = np.array([[seconds_of(job) for job in jobs] for _ in range(repeats)]).T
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


def _contest(settings: Settings, name: str, adata: ad.AnnData, *, lasso: bool = True) -> list[dict[str, Any]]:
    path, unit, penalty = save(settings, adata), one_pass(*adata.shape), PENALTIES.get(name, 1)
    calls, tools = (CALLS, [*RELEASES, "pyplnmodels"]) if lasso else (CALLS[:2], RELEASES)

    def line(tool: str, run: Callable[..., Any]) -> dict[str, Any]:
        options = {"calls": calls} if tool in RELEASES else {"quick": settings.quick}
        row = run("fits.timed" if tool in RELEASES else "peer_pln.timed", path=path, penalty=penalty, **options)
        return row | {call: f"{row[call]:.3g} s, {row[call] / unit:,.0f} passes" for call in CALLS if call in row}

    return [{"Data": f"{name}: {shape(adata)}"} | row for row in contest(settings, tools, line)]


def whole(settings: Settings) -> None:
    inputs = standard_inputs(settings)
    print_table("Whole fits", [row for name, adata in inputs.items() for row in _contest(settings, name, adata)])


def yeast(settings: Settings) -> None:
    print_table("Whole fits", _contest(settings, "Yeast size", simulated(settings, YEAST_CELLS, 612), lasso=False))
    if numba.config.NUMBA_NUM_THREADS > 1:
        times = fresh("fits.by_threads", path=settings.scratch / "input.h5ad", call=CALLS[0], repeats=2)
        print_table("Threads, for the default call at that size", [times])


def startup(settings: Settings) -> None:
    def line(tool: str, run: Callable[..., Any]) -> dict[str, Any]:
        return run("fits.waits", env={"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=settings.scratch)})

    print_table("The wait of a first call, with an empty kernel cache", contest(settings, RELEASES, line))


def projection(settings: Settings) -> None:
    if settings.data is None:
        print("\nProjection is skipped: it needs --data.")
        return
    rows, tumours = [], ad.read_h5ad(settings.data / "zhao2021_glioblastoma.h5ad")
    tumours.obs["group"], tumours.obs["size_factor"] = tumours.obs["sample"], tumours.X.toarray().sum(1)
    warm_up()
    for name, full in (("Monocytes", monocytes(settings.data, 200)), ("Glioblastoma", tumours)):
        adata = full[:, :20].copy() if settings.quick else full
        with warnings.catch_warnings(action="ignore"):
            fit = quickest(fitter(adata, CALLS[0]))
            project = quickest(partial(pl.tl.project, adata.copy(), adata, **COLUMNS))
        rows.append({"Data": name, "Cells × genes": shape(adata), "Default call, s": fit, "Projection, s": project})
    print_table("Projection", rows)


def cost(path: str, options: dict[str, Any]) -> dict[str, Any]:
    """Of the default call with these options. Runs in its own process."""
    warm_up()
    fit = partial(fitter(ad.read_h5ad(path), CALLS[0]), **options)
    return {"Seconds": quickest(fit), "Peak MB": peak_megabytes()}


def along(settings: Settings) -> None:
    inputs = {"Simulated": simulated(settings, [2500] * 8, 200)}
    if settings.data is not None:
        inputs["Monocytes"] = monocytes(settings.data, 20 if settings.quick else 200)
    rows = []
    for name, adata in inputs.items():
        adata.obs["time"] = np.random.default_rng(0).random(adata.n_obs)
        for column in (None, "time"):
            found = fresh("fits.cost", path=save(settings, adata), options={"along": column})
            rows.append({"Data": f"{name}: {shape(adata)}", "along": str(column)} | found)
    print_table("Along a number", rows)


def growth(settings: Settings) -> None:
    rows = []
    for groups, cells in ((8, 500), (8, 5000), (80, 500)):
        adata = simulated(settings, [cells] * groups, 100)
        rows.append({"Data": shape(adata)} | fresh("fits.cost", path=save(settings, adata), options={}))
    print_table("Ten times the cells, and the groups", rows)


def threads(settings: Settings) -> None:
    if numba.config.NUMBA_NUM_THREADS < 2:
        print("\nThreads are skipped: numba may use only one.")
        return
    rows, inputs = [], standard_inputs(settings)
    inputs["Equal groups"] = simulated(settings, [2500] * 8, 100)
    inputs["One group holds most cells"] = simulated(settings, [16500] + [500] * 7, 100)
    for name, adata in inputs.items():
        path = save(settings, adata)
        for call in CALLS[:2]:
            times = fresh("fits.by_threads", path=path, call=call, repeats=1 if settings.quick else 7)
            rows.append({"Data": name, "Cells × genes": shape(adata), "Call": call} | times)
    print_table("Threads", rows)
