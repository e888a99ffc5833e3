"""All 2,000 genes of the astrocytes: time, memory, and how the strongest pairs recur in other cells.

The peers' interpreter imports this file too, so each tool is imported only where it runs.
"""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any

import anndata as ad
import correlations
import numpy as np
from common import RELEASES, Settings, contest, print_table, saved_megabytes, seconds_of
from process import fresh, peak_megabytes

TOPS = (100, 400)
ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def halves(folder: Path) -> list[ad.AnnData]:
    """Two random halves of each donor that has 60 nuclei or more."""
    adata = ad.read_h5ad(folder / "velmeshev2019_astrocytes.h5ad")
    adata = adata[adata.obs.groupby("donor", observed=True)["donor"].transform("size") >= 60]
    adata = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    adata.var["network_gene"] = True
    adata.obs["group"], totals = adata.obs["donor"], adata.obs["total_counts"]
    adata.obs["size_factor"] = totals / totals.median()
    first = (adata.obs.groupby("donor", observed=True).cumcount() % 2 == 0).to_numpy()
    return [adata[first], adata[~first]]


def _cost(began: float, result: dict[str, Any]) -> dict[str, Any]:
    return {"Seconds": time.perf_counter() - began, "Peak MB": peak_megabytes(), "Saved MB": saved_megabytes(result)}


def _strongest(scores: np.ndarray) -> list[int]:
    """The strongest pairs of a genes × genes matrix in order, each as a number that has the pair's sign."""
    pairs = np.nan_to_num(scores[np.triu_indices(len(scores), 1)])
    best = np.argsort(-np.abs(pairs))[: max(TOPS)]
    return ((best + 1) * np.sign(pairs[best]).astype(int)).tolist()


def own(path: str) -> dict[str, Any]:
    """The default call, with only what every release has. Runs in its own process, as the peers do."""
    import fits

    import plnetworks as pl

    fits.warm_up()
    adata, began = ad.read_h5ad(path), time.perf_counter()
    pl.tl.simultaneous_networks(adata, **fits.COLUMNS)
    row, edges = _cost(began, adata.uns), pl.get.edges(adata)
    direct = sum(pl.get.partial_correlations(adata, group).to_numpy() for group in pl.get.summary(adata).index)
    ranks = {"Direct": _strongest(direct), "Co-expressed": _strongest(pl.get.correlations(adata).to_numpy())}
    signs = (edges["partial_correlation"] > 0).astype(str)
    names = signs.str.cat(edges[["group", "source", "target"]].astype(str), " ")
    return {"row": row, "ranks": ranks, "edges": names.tolist(), "sure": names[edges["probability"] >= 0.9].tolist()}


def hdwgcna(path: str) -> dict[str, Any]:
    """From counts to one network for all donors, with its modules. Pairs rank by their topological overlap."""
    from py_hdWGCNA import HDWGCNA
    from sklearn.decomposition import PCA

    adata, began = ad.read_h5ad(path), time.perf_counter()
    adata.layers["counts"] = adata.X
    adata.X = np.log1p(adata.X.toarray() / adata.obs[["size_factor"]].to_numpy())
    adata.obsm["pca"] = PCA(30, random_state=0).fit_transform(adata.X)
    tool = HDWGCNA(adata).setup_for_wgcna(gene_select="custom", genes_use=list(adata.var_names))
    # The defaults of its function for metacells, but for min_cells, whose 100 would leave out most donors.
    tool.metacells_by_groups(group_by=["group"], k=25, max_shared=15, min_cells=25, target_metacells=1000)
    tool.normalize_metacells().set_dat_expr().test_soft_powers().construct_network()
    result = tool.adata.uns["hdWGCNA"][tool.adata.uns["hdWGCNA"]["active_wgcna"]]
    row = {"Tool": f"py-hdWGCNA {version('py-hdwgcna')}"} | _cost(began, {"overlap": result["TOM"]})
    kept, overlap = adata.var_names.get_indexer(result["dat_expr_genes"]), np.zeros((adata.n_vars,) * 2)
    overlap[np.ix_(kept, kept)] = result["TOM"]
    return {"row": row, "ranks": {"Co-expressed": _strongest(overlap)}}


def cs_core(path: str) -> dict[str, Any]:
    """One matrix of test statistics for all donors."""
    adata, began = ad.read_h5ad(path), time.perf_counter()
    scores = correlations.cs_core(adata)
    row = {"Tool": "CS-CORE's estimator, in our code"} | _cost(began, {"scores": scores})
    return {"row": row, "ranks": {"Co-expressed": _strongest(scores)}}


def near(path: str) -> float:
    """The seconds to choose the partners of the most counted gene."""
    import plnetworks as pl

    adata = ad.read_h5ad(path)
    gene = adata.var_names[adata.X.sum(axis=0).argmax()]
    return seconds_of(lambda: pl.pp.select_genes(adata, near=[gene], groupby="group"))


def compare(settings: Settings) -> None:
    if settings.data is None:
        print("\nThe astrocytes are skipped: they need --data.")
        return
    parts = [half[:, : 100 if settings.quick else None].copy() for half in halves(settings.data)]
    paths, groups = [settings.scratch / f"half{k}.h5ad" for k in (0, 1)], parts[0].obs["group"].nunique()
    for part, path in zip(parts, paths, strict=True):
        part.write_h5ad(path)

    def line(tool: str, run: Callable[..., Any]) -> dict[str, Any]:
        target = f"many_genes.{'own' if tool in RELEASES else tool}"
        with ThreadPoolExecutor(2) as pool:
            first, other = pool.map(lambda path: run(target, env=ONE_THREAD, path=path), paths)
        row = first["row"]
        for name, best in first["ranks"].items():
            row |= {f"{name}, of {n}": len({*best[:n]} & {*other["ranks"][name][:n]}) for n in TOPS}
        if sure := {*first.get("sure", [])}:
            recur = len(sure.intersection(other["edges"])) / len(sure)
            row |= {"Sure edges a group": len(sure) / groups, "Of those, recur": f"{recur:.0%}"}
        return row

    title = (
        f"Half of the astrocytes, on one core: {parts[0].n_obs:,} nuclei × {parts[0].n_vars:,} genes, {groups} groups"
    )
    print_table(title, contest(settings, [*RELEASES, "hdwgcna", "cs_core"], line))
    print(f"\nThere, pp.select_genes(near=) takes {fresh('many_genes.near', env=ONE_THREAD, path=paths[0]):.2g} s.")
