"""Whether a group's network is its own, in real cells: lost links, false alarms, and projection.

    python benchmarks/own_networks.py FOLDER [--runs N] [--tables lost alarms projection]

FOLDER holds the files named in `real_networks.TISSUES`.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from common import print_table
from real_networks import TOP, strongest, tissue, upper
from scipy import sparse

import plnetworks as pl

GENES, SURE, LIKE_SIZED = 150, 0.9, 10
DATA = ["Monocytes", "T cells", "Glioblastoma"]
EDGE = ["group", "source", "target"]
Row = dict[str, Any]


def fit(adata: ad.AnnData) -> ad.AnnData:
    pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", progress=False)
    return adata


def shuffled(adata: ad.AnnData, groups: list[str], genes: list[str], rng: np.random.Generator) -> ad.AnnData:
    """In these groups, each of the genes changes places among cells of like size: its counts stay, and its links go."""
    counts, sizes = adata.X.toarray(), adata.obs["size_factor"].to_numpy()
    for group in groups:
        cells = np.flatnonzero(adata.obs["group"] == group)
        cells, block = cells[np.argsort(sizes[cells], kind="stable")], np.arange(len(cells)) // LIKE_SIZED
        for gene in adata.var_names.get_indexer(genes):
            counts[cells, gene] = counts[cells[np.argsort(block + rng.random(len(cells)))], gene]
    return ad.AnnData(sparse.csr_matrix(counts), obs=adata.obs.copy(), var=adata.var)


def lost(folder: Path, runs: int) -> Iterator[Row]:
    """Sure edges at the shuffled genes, in the groups that were shuffled and in the others."""
    for name in DATA:
        adata, rng, parts = fit(tissue(folder, name, GENES)), np.random.default_rng(0), []
        before, groups = pl.get.edges(adata, min_probability=SURE), pl.get.summary(adata).index.tolist()
        linked = np.unique(before[["source", "target"]].to_numpy(str))
        correlations = pl.get.correlations(adata)
        for _ in range(runs):
            quarter = rng.permutation(groups)[: len(groups) // 4].tolist()
            # A gene is drawn by its number of edges, so that it is likely to lie in a programme.
            programme = correlations[rng.choice(before["source"].to_numpy(str))].nlargest(12).index.tolist()
            for case, where, genes in [
                ("15 linked genes, in a quarter of the groups", quarter, rng.permutation(linked)[:15].tolist()),
                ("A programme of 12, in a quarter", quarter, programme),
                ("Every gene, in one group", quarter[:1], adata.var_names.tolist()),
            ]:
                changed = fit(shuffled(adata, where, genes, rng))
                edges = before[before["source"].isin(genes) | before["target"].isin(genes)]
                sure = pd.MultiIndex.from_frame(pl.get.edges(changed, min_probability=SURE)[EDGE])
                still, there = pd.MultiIndex.from_frame(edges[EDGE]).isin(sure), edges["group"].isin(where).to_numpy()
                table = pl.get.rewiring(changed)
                hit = table["group"].isin(where) & table["gene"].isin(np.intersect1d(genes, linked))
                found = table.loc[hit, "probability"] >= SURE
                for measure, values in [
                    ("Destroyed, still sure", still[there]),
                    ("Others' kept", still[~there]),
                    ("Called rewired", found.to_numpy()),
                ]:
                    parts.append(pd.DataFrame({"case": case, "measure": measure, "value": values}))
        for case, own in pd.concat(parts).groupby("case", sort=False):
            shares = own.groupby("measure", sort=False)["value"].mean().map("{:.0%}".format)
            yield {"Data": name, "Shuffled": case} | shares.to_dict()


def alarms(folder: Path, runs: int) -> Iterator[Row]:
    """The largest real group is dealt into six at random, so that every call is false."""
    for name in DATA:
        adata, rng = tissue(folder, name, GENES), np.random.default_rng(1)
        adata = adata[adata.obs["group"] == adata.obs["group"].value_counts().idxmax()]
        for case, depth in [("Equal", 1), ("A quarter, in two groups", 0.25)]:
            genes, groups = [], []
            for _ in range(4 * runs):
                group = rng.permutation(adata.n_obs) % 6
                kept = np.where(group < 2, depth, 1)
                counts = rng.binomial(adata.X.toarray().astype(np.int64), kept[:, None])
                obs = adata.obs.assign(group=pd.Categorical(group), size_factor=adata.obs["size_factor"] * kept)
                dealt = fit(ad.AnnData(counts, obs=obs, var=adata.var))
                genes += (pl.get.rewiring(dealt)["probability"] >= SURE).tolist()
                groups += (pl.get.deviation(dealt)["pval"] < 0.05).tolist()
            counted = {"Genes called rewired": genes, "Groups with p < 0.05": groups}
            row = {"Data": name, "Cells a group": adata.n_obs // 6, "Depth": case}
            yield row | {column: f"{sum(calls)} of {len(calls):,}" for column, calls in counted.items()}


def agreeing(one: pd.DataFrame, two: pd.DataFrame) -> int:
    """How many of the strongest pairs two networks have in common, with the same sign."""
    one = one.reindex_like(two).fillna(0)  # a projection leaves out the genes that its cells lack
    return int((strongest(upper(one.to_numpy())) * strongest(upper(two.to_numpy())) > 0).sum())


def projection(folder: Path, runs: int) -> Iterator[Row]:
    """A few cells of the largest donor, around the other donors. They are judged by its other cells, fitted alone."""
    for name in DATA:
        adata, rng, rows = tissue(folder, name, GENES), np.random.default_rng(2), []
        new = adata[adata.obs["group"] == adata.obs["group"].value_counts().idxmax()]
        reference = fit(adata[~adata.obs["donor"].isin(new.obs["donor"])].copy())
        for _ in range(runs):
            order = rng.permutation(new.n_obs)
            truth = pl.get.partial_correlations(fit(new[np.sort(order[100:])].copy()), where={})
            row = {"Reference": agreeing(pl.get.partial_correlations(reference, where={}), truth)}
            for n_cells in (30, 100):
                few = new[np.sort(order[:n_cells])].copy()
                row[f"{n_cells} alone"] = agreeing(pl.get.partial_correlations(fit(few), where={}), truth)
                pl.tl.project(few, reference, "group", size_factors="size_factor", progress=False)
                row[f"{n_cells} projected"] = agreeing(pl.get.partial_correlations(few, where={}), truth)
            rows.append(row)
        yield {"Data": name, "Other cells": new.n_obs - 100} | pd.DataFrame(rows).mean().round().astype(int).to_dict()


def main() -> None:
    tables = {
        "lost": (lost, "Genes shuffled in some groups"),
        "alarms": (alarms, "Groups that differ only by chance"),
        "projection": (projection, f"A new donor: of the top {TOP} pairs, how many its other cells have"),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--tables", nargs="+", choices=list(tables), default=list(tables))
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of small groups
    for table, title in map(tables.get, options.tables):
        print_table(title, list(table(options.folder, options.runs)))


if __name__ == "__main__":
    main()
