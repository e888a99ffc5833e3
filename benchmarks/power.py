"""Whether tl.power keeps its promise on real cells, and how long planning takes.

Usage: python benchmarks/power.py FOLDER [PART ...], with the real data sets in that folder. The parts are "time",
"monocytes", "t_cells" and "astrocytes". A pilot is half of the donors, and studies are drawn from the other half.
"""

import sys
import time
import tracemalloc
import warnings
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

STUDIES, SPLITS, CHANGE, DONORS = 50, 2, -0.4, (4, 8, 16)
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


def drawn(counts: np.ndarray, rows: np.ndarray, measure: str | None, rng: np.random.Generator) -> np.ndarray:
    """Rows of a donor's counts, which are sorted by size, with a change in `measure`.

    Levels are thinned. Correlations are cut in a share of the cells, where each gene is from another cell of like size.
    """
    if measure == "activity":
        return rng.binomial(counts[rows].astype(int), 1 + CHANGE).astype(np.float32)
    is_cut = (rng.random((len(rows), 1)) < -CHANGE) & (measure is not None)
    near = np.clip(rows, 5, len(counts) - 6)[:, None] + rng.integers(-5, 6, (len(rows), counts.shape[1]))
    return np.take_along_axis(counts, np.where(is_cut, near, rows[:, None]), axis=0)


def studies(rest: ad.AnnData, sets: list[GeneSet], donors: int, cells: int, measure: str) -> pd.DataFrame:
    """For each set, the share of studies that find it and its mean change. All change, and each is judged alone."""
    rng, tables, rest = np.random.default_rng(0), [], rest[np.argsort(rest.obs["total_counts"].to_numpy())]
    counts, log_sizes = rest.X.toarray().astype(np.float32), np.log(rest.obs[["total_counts"]].to_numpy(float))
    members = list(rest.obs.groupby("donor", observed=True).indices.values())
    arm, n_cells = np.arange(2 * donors) % 2, np.full(2 * donors, cells)
    contrast = Contrast(arm[:, None] - 0.5, 1, 0 * arm, arm, np.ones((1, 1)), np.array([-0.5]))
    for _ in range(STUDIES):
        parts = []
        for ill in arm:
            own = members[rng.integers(len(members))]
            rows = rng.choice(len(own), cells, replace=False)
            parts.append((drawn(counts[own], rows, measure if ill else None, rng), log_sizes[own[rows]]))
        arrays = *map(np.vstack, zip(*parts, strict=True)), np.ones((n_cells.sum(), 1))
        cohort = LocalCohort(Shard(Cells(np.arange(len(arm)), [""] * len(arm), n_cells, *arrays)))
        tables.append(compare(contrast, set_estimates(cohort, n_cells, sets, measure)).table)
    table = pd.concat(tables).assign(achieved=lambda table: table["pval"] <= 0.05 / len(sets))
    sums = table[["achieved", "difference", "reference_value"]].groupby(level=0).sum().reindex(range(len(sets)))
    change = sums["difference"] / sums["reference_value"] if measure == "correlation" else CHANGE
    return pd.DataFrame({"donors": donors, "achieved": sums["achieved"].fillna(0) / STUDIES, "change": change})


def promises(folder: Path, name: str) -> pd.DataFrame:
    adata, cells, tables = tissue(folder, name), TISSUES[name][2], []
    donors = np.random.default_rng(0).permutation(adata.obs["donor"].unique().tolist())
    for split in range(SPLITS):
        is_pilot = adata.obs["donor"].isin(donors[split::SPLITS])
        pilot = fitted(adata[is_pilot].copy(), 120)
        modules = pl.get.modules(pilot)
        rest, members = adata[~is_pilot, modules["target"]], modules.groupby("source").indices
        sets = [GeneSet(own, np.ones(len(own))) for own in members.values()]
        for measure in ("correlation", "activity"):
            found = [studies(rest, sets, size, cells, measure).set_axis(list(members)) for size in DONORS]
            # Cutting 40% of the cells takes less than 40% of a latent correlation. The largest studies tell how much.
            changes = found[-1]["change"].fillna(CHANGE).clip(CHANGE, CHANGE / 2).round(2)
            for change, own in changes.groupby(changes):
                pl.tl.power(pilot, donors=DONORS, cells=cells, change=change, measure=measure, progress=False)
                table = pd.concat(found).loc[own.index].reset_index(names="module").merge(pl.get.power(pilot))
                tables.append(table.assign(measure=measure, split=split))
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
