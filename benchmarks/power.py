"""Whether tl.power keeps its promise on real cells, and how long planning takes.

Usage: python benchmarks/power.py FOLDER [PART ...], with the real data sets in that folder. The parts are "time",
"monocytes", "t_cells" and "astrocytes". A pilot is half of the donors, and studies are drawn from the other half.
"""

import sys
import time
import tracemalloc
import warnings
from itertools import product
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

import plnetworks as pl
from plnetworks._cells import Cells
from plnetworks._input.design.contrast import Contrast
from plnetworks._input.gene_sets import GeneSet
from plnetworks._model.comparison.testing import compare
from plnetworks._model.planning.pilot import set_estimates
from plnetworks._parallel.cohort import LocalCohort, Shard

STUDIES, SPLITS, CHANGE = 50, 2, -0.4
#: The file, the cell type, and the cells of a donor in a study.
TISSUES = {
    "monocytes": ("kang2018_ctrl_8donors.h5ad", "CD14+ Monocytes", 100),
    "t_cells": ("kang2018_ctrl_8donors.h5ad", "CD4 T cells", 150),
    "astrocytes": ("velmeshev2019_astrocytes.h5ad", None, 60),
}


def tissue(folder: Path, name: str) -> ad.AnnData:
    file, cell_type, cells = TISSUES[name]
    adata = ad.read_h5ad(folder / file)
    if cell_type is not None:
        adata.obs["total_counts"] = np.ravel(adata.X.sum(1))
        adata = adata[adata.obs["cell_type"] == cell_type]
    return adata[adata.obs.groupby("donor", observed=True)["donor"].transform("size") >= cells].copy()


def fitted(adata: ad.AnnData, genes: int) -> ad.AnnData:
    pl.pp.select_genes(adata, n_top_genes=genes, groupby="donor")
    pl.tl.simultaneous_networks(adata, "donor", size_factors="total_counts", progress=False)
    pl.tl.modules(adata)
    return adata


def changed(counts: np.ndarray, measure: str, rng: np.random.Generator) -> np.ndarray:
    """Counts sorted by size: thinned, or in a share of the cells shuffled gene by gene among ten of like size."""
    if measure == "activity":
        return rng.binomial(counts.astype(int), 1 + CHANGE).astype(np.float32)
    rows = np.flatnonzero(rng.random(len(counts)) < -CHANGE / 0.9)  # a tenth of the pairs stay together by chance
    order = np.argsort(np.arange(len(rows))[:, None] // 10 + rng.random((len(rows), counts.shape[1])), axis=0)
    counts[rows] = np.take_along_axis(counts[rows], order, axis=0)
    return counts


def achieved(rest: ad.AnnData, sets: list[GeneSet], donors: int, cells: int, measure: str) -> np.ndarray:
    """The share of studies that find each set. All are changed at once, and each is judged as if it alone were."""
    rng, found = np.random.default_rng(0), np.zeros(len(sets))
    counts, log_sizes = rest.X.toarray().astype(np.float32), np.log(rest.obs[["total_counts"]].to_numpy(float))
    members = list(rest.obs.groupby("donor", observed=True).indices.values())
    arm, n_cells = np.arange(2 * donors) % 2, np.full(2 * donors, cells)
    contrast = Contrast(arm[:, None] - 0.5, 1, 0 * arm, arm, np.ones((1, 1)), np.array([-0.5]))
    for _ in range(STUDIES):
        rows = [rng.choice(members[k], cells, replace=False) for k in rng.integers(len(members), size=len(arm))]
        rows = [own[np.argsort(log_sizes[own, 0])] for own in rows]
        drawn = [changed(counts[own], measure, rng) if ill else counts[own] for own, ill in zip(rows, arm, strict=True)]
        arrays = np.vstack(drawn), log_sizes[np.concatenate(rows)], np.ones((n_cells.sum(), 1))
        cohort = LocalCohort(Shard(Cells(np.arange(len(arm)), [""] * len(arm), n_cells, *arrays)))
        table = compare(contrast, set_estimates(cohort, n_cells, sets, measure)).table
        found[table.index] += table["pval"] <= 0.05 / len(sets)
    return found / STUDIES


def promises(folder: Path, name: str) -> pd.DataFrame:
    adata, cells, tables = tissue(folder, name), TISSUES[name][2], []
    donors = np.random.default_rng(0).permutation(adata.obs["donor"].unique().tolist())
    for split in range(SPLITS):
        is_pilot = adata.obs["donor"].isin(donors[split::SPLITS])
        pilot = fitted(adata[is_pilot].copy(), 120)
        modules = pl.get.modules(pilot)
        rest, members = adata[~is_pilot, modules["target"]], modules.groupby("source").indices
        for measure, size in product(("correlation", "activity"), (4, 8, 16)):
            pl.tl.power(pilot, donors=size, cells=cells, change=CHANGE, measure=measure, progress=False)
            table = pl.get.power(pilot)
            sets = [GeneSet(members[own], np.ones(len(members[own]))) for own in table["module"]]
            tables.append(
                table.assign(measure=measure, split=split, achieved=achieved(rest, sets, size, cells, measure))
            )
    return pd.concat(tables).assign(tissue=name)


def summary(table: pd.DataFrame) -> pd.Series:
    error, slack = table["power"] - table["achieved"], 1 / np.sqrt(STUDIES)  # two standard errors of `achieved`
    covered = table["achieved"].between(table["power_low"] - slack, table["power_high"] + slack)
    figures = {"Cases": len(table), "Promised": table["power"].mean(), "Achieved": table["achieved"].mean()}
    figures |= {"Mean error": error.abs().mean(), "Within 0.2": (error.abs() <= 0.2).mean(), "Covered": covered.mean()}
    return pd.Series(figures)


def times(folder: Path) -> None:
    pilot = fitted(tissue(folder, "monocytes"), 200)
    start = time.perf_counter()
    pl.tl.power(pilot, donors=[3, 6, 12], cells=[100, 400], depth=[1, 2], progress=False)
    print(f"12 designs, {pl.get.power(pilot)['module'].nunique()} modules: {time.perf_counter() - start:.1f} s")
    tracemalloc.start()
    start = time.perf_counter()
    counts = pl.datasets.simulate_from(pilot, n_groups=100, n_cells=10_000).X
    size, peak = (counts.data.nbytes + counts.indices.nbytes) / 1e9, tracemalloc.get_traced_memory()[1] / 1e9
    print(f"A million cells x 200 genes: {time.perf_counter() - start:.0f} s, {size:.2f} GB, {peak:.2f} GB at the peak")
    tracemalloc.stop()


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    folder, parts = Path(sys.argv[1]), sys.argv[2:] or ["time", *TISSUES]
    if "time" in parts:
        times(folder)
    if tables := [promises(folder, name) for name in parts if name != "time"]:
        print(pd.concat(tables).groupby(["tissue", "measure"])[tables[0].columns].apply(summary).round(2).to_string())
