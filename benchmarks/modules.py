"""Whether modules recur in other donors and match outside truth, and what tl.preservation says of them.

Usage: python benchmarks/modules.py FOLDER, with the real data sets in that folder.
"""

import sys
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from common import print_table
from scipy import stats
from scipy.cluster import hierarchy
from sklearn.metrics import adjusted_rand_score, matthews_corrcoef

import plnetworks as pl

SPLITS = 2
OPTIONS = {"size_factors": "total_counts", "progress": False}


def tissue(path: Path, cell_type: str | None = None) -> ad.AnnData:
    adata = ad.read_h5ad(path)
    if "total_counts" not in adata.obs:
        adata.obs["total_counts"] = np.ravel(adata.X.sum(1))
    if "sample" not in adata.obs:
        adata.obs["sample"] = adata.obs["donor"]
    return adata if cell_type is None else adata[adata.obs["cell_type"] == cell_type].copy()


def halves(adata: ad.AnnData, seed: int) -> list[ad.AnnData]:
    """Two fits with modules, each of half of the donors."""
    donors = adata.obs["donor"].unique()
    first = adata.obs["donor"].isin(np.random.default_rng(seed).choice(donors, len(donors) // 2, replace=False))
    parts = [adata[first].copy(), adata[~first].copy()]
    for part in parts:
        pl.tl.simultaneous_networks(part, "sample", **OPTIONS)
        pl.tl.modules(part)
    return parts


def agreement(parts: list[ad.AnnData]) -> dict[str, float]:
    both = pd.concat([pl.get.modules(part).set_index("target")["source"] for part in parts], axis=1, join="inner")
    index = adjusted_rand_score(*both.to_numpy().T)
    return {"Adjusted Rand index": index, "Genes in both": len(both), "Modules": both.nunique().min()}


def ward(adata: ad.AnnData, n_modules: int, n_genes: int) -> np.ndarray:
    """Ward's clusters of log-normalised counts, centred in each sample. The least correlated genes get the label -1."""
    sizes = adata.obs["total_counts"] / adata.obs["total_counts"].median()
    values = np.log1p(adata.to_df().div(sizes, axis=0))
    matrix = (values - values.groupby(adata.obs["sample"], observed=True).transform("mean")).corr().to_numpy()
    tree = hierarchy.linkage(1 - matrix[np.triu_indices(len(matrix), 1)], "ward")
    labels = hierarchy.fcluster(tree, n_modules, "maxclust")
    same = labels[:, None] == labels
    labels[np.argsort(-((matrix * same).sum(1) - 1) / same.sum(1))[n_genes:]] = -1
    return labels


def against_truth(adata: ad.AnnData, folder: Path, drugs: bool) -> dict[str, float]:
    """The MCC of sharing a module: with STRING's pairs, and with the 2% of pairs that respond most alike to drugs."""
    ranks = pd.read_csv(folder / "drug_responses_myeloid.csv.gz", index_col=0)
    adata = adata[:, adata.var_names.isin(ranks.index)].copy() if drugs else adata.copy()
    pl.pp.select_genes(adata, n_top_genes=200, groupby="sample", exclude=["ribosomal", "mitochondrial"])
    pl.tl.simultaneous_networks(adata, "sample", **OPTIONS)
    pl.tl.modules(adata)
    genes, upper = pl.get.size_slopes(adata).index, np.triu_indices(200, 1)
    listed = set(map(frozenset, pd.read_csv(folder / "string_pairs.csv").iloc[:, :2].to_numpy()))
    truths = {"STRING": [frozenset(pair) in listed for pair in zip(genes[upper[0]], genes[upper[1]], strict=True)]}
    if drugs:
        alike = np.corrcoef(stats.norm.ppf((ranks.loc[genes] + 0.5) / 1000))[upper]
        truths["Drugs"] = alike >= np.quantile(alike, 0.98)
    ours = pd.factorize(pl.get.modules(adata).set_index("target")["source"].reindex(genes))[0]
    rivals = {"": ours, ", Ward": ward(adata[:, genes], ours.max() + 1, (ours >= 0).sum())}
    shared = {name: ((labels[:, None] == labels) & (labels >= 0))[upper] for name, labels in rivals.items()}
    return {truth + name: matthews_corrcoef(true, shared[name]) for truth, true in truths.items() for name in shared}


def shuffled(adata: ad.AnnData, seed: int) -> ad.AnnData:
    """Each gene shuffled among the cells of each donor."""
    adata = adata[np.argsort(adata.obs["sample"].cat.codes)].copy()
    places = adata.obs["sample"].cat.codes.to_numpy()[:, None] + np.random.default_rng(seed).random(adata.shape)
    adata.X = np.take_along_axis(adata.X.toarray(), np.argsort(places, axis=0), axis=0)
    return adata


def preserved(new: ad.AnnData, reference: ad.AnnData) -> dict[str, float]:
    pl.tl.preservation(new, reference, "sample", **OPTIONS)
    table = pl.get.preservation(new)
    found = {"Modules preserved": (table["pval_adj"] <= 0.05).mean(), "Effect size": table["effect_size"].mean()}
    return found | {"Edges held": table.attrs["edges_held"], "Same sign": table.attrs["edges_same_sign"]}


def main(folder: Path) -> None:
    blood = folder / "kang2018_ctrl_8donors.h5ad"
    tissues = {
        "Monocytes": tissue(blood, "CD14+ Monocytes"),
        "T cells": tissue(blood, "CD4 T cells"),
        "Glioblastoma": tissue(folder / "zhao2021_glioblastoma.h5ad"),
        "Astrocytes": tissue(folder / "velmeshev2019_astrocytes.h5ad"),
    }
    known = {"CD16 monocytes": tissue(blood, "FCGR3A+ Monocytes"), "B cells": tissue(blood, "B cells")} | tissues
    del known["Astrocytes"]
    rows = [{"Cells": name} | against_truth(adata, folder, name != "Glioblastoma") for name, adata in known.items()]
    print_table("Modules against outside truth", rows)
    fits = {}
    for name, adata in tissues.items():
        pl.pp.select_genes(adata, n_top_genes=200)
        fits[name] = [halves(adata, seed) for seed in range(SPLITS)]
    rows = [{"Cells": name, **pd.DataFrame(map(agreement, parts)).mean()} for name, parts in fits.items()]
    print_table("Modules", rows)
    others = {
        "Other donors' monocytes": lambda new, _: new,
        "Other donors' T cells": lambda new, _: (t := tissues["T cells"])[t.obs["donor"].isin(new.obs["donor"])],
        "Those monocytes, each gene shuffled": shuffled,
    }
    rows = []
    for name, make in others.items():
        runs = [preserved(make(new, seed).copy(), old) for seed, (old, new) in enumerate(fits["Monocytes"])]
        rows.append({"New data": name, **pd.DataFrame(runs).mean()})
    print_table("Preservation", rows)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        main(Path(sys.argv[1]))
