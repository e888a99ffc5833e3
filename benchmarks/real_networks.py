"""How well the strongest pairs recur in real cells, and whether they are direct, beside simpler methods.

    python benchmarks/real_networks.py FOLDER [--splits N] [--quick]

FOLDER holds the files named in `TISSUES`, ventre2023_tree.h5ad and string_pairs.csv.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import anndata as ad
import correlations
import numpy as np
import pandas as pd
from common import print_table
from sklearn.metrics import average_precision_score

import plnetworks as pl

#: Each set's file, cell type and column of groups.
TISSUES = {
    "Monocytes": ("kang2018_ctrl_8donors.h5ad", "CD14+ Monocytes", "donor"),
    "T cells": ("kang2018_ctrl_8donors.h5ad", "CD4 T cells", "donor"),
    "Glioblastoma": ("zhao2021_glioblastoma.h5ad", None, "sample"),
    "Astrocytes": ("velmeshev2019_astrocytes.h5ad", None, "donor"),
}
TOP, LEAST_CELLS = 100, 60
#: Pairs of these would fill the list of known interactions.
HOUSEKEEPING = r"RP[LS](\d|P|A)|MT-|FAU$|UBA52$"


def tissue(folder: Path, name: str, genes: int, *, housekeeping: bool = True) -> ad.AnnData:
    """The groups that can be halved, at the most overdispersed of the genes that a tenth of the cells have."""
    file, cell_type, groupby = TISSUES[name]
    adata = ad.read_h5ad(folder / file)
    if cell_type is not None:
        adata = adata[adata.obs["cell_type"] == cell_type]
    adata = adata[adata.obs.groupby(groupby, observed=True).transform("size") >= LEAST_CELLS].copy()
    counts = adata.X.toarray().astype(float)
    total = np.asarray(adata.obs.get("total_counts", counts.sum(1)), float)
    adata.obs["group"], adata.obs["size_factor"] = adata.obs[groupby], total / np.median(total)
    allowed = housekeeping | ~np.asarray(adata.var_names.str.match(HOUSEKEEPING), bool)
    common = np.flatnonzero(((counts > 0).mean(0) > 0.1) & allowed)
    expected = np.outer(total / total.sum(), counts[:, common].sum(0))
    pearson = ((counts[:, common] - expected) ** 2 / expected).sum(0)
    return adata[:, np.sort(common[np.argsort(-pearson, kind="stable")[:genes]])].copy()


def mean_network(adata: ad.AnnData) -> np.ndarray:
    """Fit in place, and give the mean of the groups' partial correlations."""
    pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", progress=False)
    return np.mean([pl.get.partial_correlations(adata, group) for group in pl.get.summary(adata).index], axis=0)


METHODS: dict[str, Callable[[ad.AnnData], np.ndarray]] = {
    "Ridge baseline": correlations.ridge,
    "Plain correlation": correlations.plain,
    "CS-CORE's statistic": correlations.cs_core,
    "Default": mean_network,
}


def upper(matrix: np.ndarray) -> np.ndarray:
    return matrix[np.triu_indices(len(matrix), 1)]


def strongest(scores: np.ndarray) -> np.ndarray:
    """The signs of the `TOP` strongest pairs, and 0 for the others."""
    return np.sign(scores) * (np.argsort(np.argsort(-np.abs(scores), kind="stable")) < TOP)


def listed(pairs: pd.DataFrame, genes: pd.Index) -> np.ndarray:
    """For each pair of the genes, whether the table has it."""
    matrix = pd.crosstab(pairs["source"], pairs["target"]).reindex(index=genes, columns=genes, fill_value=0).to_numpy()
    return upper(matrix + matrix.T) > 0


def halves(adata: ad.AnnData, seed: int) -> list[ad.AnnData]:
    shuffled = adata.obs.sample(frac=1, random_state=seed)
    first = (shuffled.groupby("group", observed=True).cumcount() % 2 == 0).reindex(adata.obs_names).to_numpy()
    return [adata[first].copy(), adata[~first].copy()]


def sure_edges(first: ad.AnnData, second: ad.AnnData) -> dict[str, float]:
    """Of two fitted halves."""
    edges, sure = pl.get.edges(first), pl.get.edges(first, min_probability=0.9)
    both = sure.merge(pl.get.edges(second), on=["group", "source", "target"])
    again = (both["partial_correlation_x"] * both["partial_correlation_y"] > 0).sum()
    groups = first.obs["group"].nunique()
    return {"Edges a group": len(edges) / groups, "Sure": len(sure) / groups, "Recur, %": 100 * again / len(sure)}


def recurrence(folder: Path, genes: int, splits: int) -> None:
    string, rows, sure = pd.read_csv(folder / "string_pairs.csv"), [], []
    for name in TISSUES:
        adata = tissue(folder, name, genes)
        other = ~np.asarray(adata.var_names.str.match(HOUSEKEEPING), bool)
        known, counted = listed(string, adata.var_names), upper(np.outer(other, other))
        for seed in range(splits):
            parts = halves(adata, seed)
            for method, score in METHODS.items():
                one, two = (upper(score(part)) for part in parts)
                found = np.mean([known[strongest(scores * counted) != 0].sum() for scores in (one, two)])
                rows.append((method, name, (strongest(one) * strongest(two) > 0).sum(), found))
            sure.append({"Data": name} | sure_edges(*parts))  # the default's fit came last
    table = pd.DataFrame(rows, columns=["Method", "Data", "recur", "are in STRING"])
    for column in table.columns[2:]:
        means = table.pivot_table(column, "Method", "Data", sort=False).round().astype(int)
        print_table(f"Of the top {TOP} pairs of one half, how many {column}", means.reset_index().to_dict("records"))
    means = pd.DataFrame(sure).groupby("Data", sort=False).mean().round().astype(int)
    print_table("The default's edges in one half", means.reset_index().to_dict("records"))


def across_donors(folder: Path, genes: int, splits: int) -> None:
    """Between halves of the donors, without the ribosomal and mitochondrial genes, whose pairs recur easily."""
    rows = []
    for name in TISSUES:
        adata = tissue(folder, name, genes, housekeeping=False)
        donors = adata.obs["donor"].unique().tolist()
        for rng in map(np.random.default_rng, range(splits)):
            first = adata.obs["donor"].isin(rng.permutation(donors)[: len(donors) // 2])
            for method, score in METHODS.items():
                one, two = (strongest(upper(score(adata[cells].copy()))) for cells in (first, ~first))
                rows.append({"Method": method, "Data": name, "recur": (one * two > 0).sum()})
    means = pd.DataFrame(rows).pivot_table("recur", "Method", "Data", sort=False).round().astype(int)
    print_table(f"Of the top {TOP} pairs of half of the donors, how many recur", means.reset_index().to_dict("records"))


def directness(folder: Path) -> None:
    bursting = ad.read_h5ad(folder / "ventre2023_tree.h5ad")
    droplet = pl.datasets.simulate(n_groups=12, n_cells=300, n_genes=100, rng=100)
    truths = {
        "Bursting genes": (bursting, listed(bursting.uns["truth"], bursting.var_names)),
        "Droplet-like": (droplet, upper(sum(map(abs, droplet.uns["true_precision"].values())).toarray()) > 0),
    }
    rows = [
        {"Method": method}
        | {name: average_precision_score(true, abs(upper(score(adata)))) for name, (adata, true) in truths.items()}
        for method, score in METHODS.items()
    ]
    print_table("Average precision for the direct edges of a simulation", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--splits", type=int, default=2, help="the random halvings that are averaged")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to see that it runs")
    options = parser.parse_args()
    for table in (recurrence, across_donors):
        table(options.folder, *((30, 1) if options.quick else (200, options.splits)))
    directness(options.folder)


if __name__ == "__main__":
    main()
