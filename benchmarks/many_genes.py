"""The default call on all 2,000 genes of the astrocytes: its cost, and how its edges recur in other cells.

    python benchmarks/many_genes.py FOLDER

It uses only what every release has, so that it can be run on an earlier one too.
"""

import sys
import time
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
from common import print_table
from process import peak_megabytes

import plnetworks as pl


def halves(folder: Path) -> list[ad.AnnData]:
    """Two random halves of each donor that has 60 nuclei or more."""
    adata = ad.read_h5ad(folder / "velmeshev2019_astrocytes.h5ad")
    adata = adata[adata.obs.groupby("donor", observed=True)["donor"].transform("size") >= 60]
    adata = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    adata.var["network_gene"] = True
    first = (adata.obs.groupby("donor", observed=True).cumcount() % 2 == 0).to_numpy()
    return [adata[first].copy(), adata[~first].copy()]


def main(folder: Path) -> None:
    fits, means, seconds = halves(folder), [], []
    for adata in fits:
        began = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            pl.tl.simultaneous_networks(adata, "donor", size_factors="total_counts", progress=False)
        seconds.append(time.process_time() - began)
        groups = pl.get.summary(adata).index
        total = sum(pl.get.partial_correlations(adata, group).to_numpy() for group in groups)
        means.append(total[np.triu_indices(adata.n_vars, 1)])
    row = {"CPU seconds": min(seconds), "Peak MB": peak_megabytes()}
    for top in (100, 400):
        both = np.intersect1d(*(np.argsort(-np.abs(mean))[:top] for mean in means))
        row[f"Of the top {top}, recur"] = int((means[0][both] * means[1][both] > 0).sum())
    sure = pl.get.edges(fits[0], min_probability=0.9)
    again = sure.merge(pl.get.edges(fits[1]), on=["group", "source", "target"])
    recur = (again["partial_correlation_x"] * again["partial_correlation_y"] > 0).sum()
    row |= {"Sure edges a group": len(sure) // len(groups), "Of those, recur": recur / max(len(sure), 1)}
    print_table(f"{fits[0].n_obs:,} nuclei × {fits[0].n_vars:,} genes, {len(groups)} groups", [row])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
