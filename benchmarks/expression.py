"""tl.differential_expression beside PyDESeq2 on pseudobulks, on a screen's own targets, and with random labels.

    python benchmarks/expression.py FOLDER

FOLDER holds kang2018_3donors_stim.h5ad, papalexi2021_perturb.h5ad and velmeshev2019_astrocytes.h5ad. It needs pydeseq2.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from common import print_table

import plnetworks as pl

FDR = 0.05


def registered(adata: ad.AnnData, groupby: list[str]) -> ad.AnnData:
    """The test does not use the fitted networks, so the quickest fit serves."""
    adata.var["network_gene"] = True
    options: dict[str, Any] = {"prior": "consensus", "tol": 1.0, "max_iter": 1, "progress": False}
    pl.tl.simultaneous_networks(adata, groupby, size_factors="total_counts", **options)
    return adata


def ours(adata: ad.AnnData, condition: str, **options: Any) -> pd.DataFrame:
    pl.tl.differential_expression(adata, condition, progress=False, **options)
    return pl.get.differential_expression(adata).set_index("gene")


def deseq(adata: ad.AnnData) -> pd.DataFrame:
    """Stimulated against control, within donors. It finds its own size factors, by the median of ratios."""
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    sums = adata.to_df().groupby([adata.obs["donor"], adata.obs["condition"]], observed=True).sum().astype(int)
    samples = sums.index.to_frame(index=False).astype(str).rename(index=str)
    data = DeseqDataSet(
        counts=sums.set_axis(samples.index), metadata=samples, design="~ donor + condition", quiet=True, n_cpus=1
    )
    data.deseq2()
    test = DeseqStats(data, contrast=["condition", "stim", "ctrl"], quiet=True, n_cpus=1)
    test.summary()
    return test.results_df


def blood(folder: Path) -> None:
    adata, rows = ad.read_h5ad(folder / "kang2018_3donors_stim.h5ad"), []
    for cell_type in ("CD14+ Monocytes", "CD4 T cells", "B cells"):
        cells = registered(adata[adata.obs["cell_type"] == cell_type].copy(), ["donor", "condition"])
        both = ours(cells, "condition", reference="ctrl").join(deseq(cells), how="inner")
        here, there = both["pval_adj"] <= FDR, both["padj"] <= FDR
        rows.append(
            {
                "Cells": cell_type,
                "Correlation of log2 fold changes": both["difference"].corr(both["log2FoldChange"]),
                "Their median offset": float((both["difference"] - both["log2FoldChange"]).median()),
                "Found": int(here.sum()),
                "By PyDESeq2": int(there.sum()),
                "By both": int((here & there).sum()),
                "With opposite signs": int((here & there & (both["difference"] * both["log2FoldChange"] < 0)).sum()),
            }
        )
    print_table("Stimulated blood, three donors", rows)


def screen(folder: Path) -> None:
    adata, rows = ad.read_h5ad(folder / "papalexi2021_perturb.h5ad"), []
    sizes = adata.obs.groupby(["target", "replicate"], observed=False).size().unstack()
    adata = adata[adata.obs["target"].isin(sizes.index[sizes.min(axis=1) >= 20])].copy()
    for groupby, replicates in ((["target"], "cells"), (["target", "replicate"], "groups")):
        options = {"reference": "non-targeting", "contrasts": "each", "replicates": replicates}
        table = ours(registered(adata, groupby), "target", **options)
        own = table.assign(rank=table.groupby("level")["statistic"].rank())[table.index == table["level"]]
        found = (own["pval_adj"] <= FDR) & (own["difference"] < 0)
        rows.append(
            {
                "Replicates": replicates,
                "Targets measured": len(own),
                "Found lower": int(found.sum()),
                "Surest fall of their knock-out": int((own["rank"] == 1).sum()),
                "Missed": ", ".join(own.index[~found]),
            }
        )
    print_table("The knock-outs' own targets", rows)


def random_labels(folder: Path) -> None:
    adata = ad.read_h5ad(folder / "velmeshev2019_astrocytes.h5ad")[:, :300].copy()
    adata, rng, tables = registered(adata, ["donor"]), np.random.default_rng(0), []
    donors = adata.obs["donor"].unique()
    for _ in range(20):
        adata.obs["label"] = adata.obs["donor"].isin(rng.choice(donors, len(donors) // 2, replace=False))
        tables.append(ours(adata, "label"))
    row = {
        "Share of p < 0.05": float((pd.concat(tables)["pval"] < 0.05).mean()),
        "Runs with a discovery, of 20": sum(bool((table["pval_adj"] <= FDR).any()) for table in tables),
    }
    print_table("Random labels on the donors of astrocytes", [row])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    warnings.simplefilter("ignore")
    for table in (blood, screen, random_labels):
        table(parser.parse_args().folder)
