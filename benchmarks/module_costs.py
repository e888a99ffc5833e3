"""The time of tl.modules, and the time and memory of get.module_membership.

Usage: python benchmarks/module_costs.py [--quick]
"""

import argparse
import tracemalloc
from functools import partial

import anndata as ad
import numpy as np
import pandas as pd
from common import print_table, seconds_of
from scipy import sparse

import plnetworks as pl

GROUPS, PROGRAMME = 12, 20


def cohort(n_cells: int, n_genes: int, n_rich: int) -> ad.AnnData:
    """Programmes of 20 genes. The first `n_rich` genes have about 1 count a cell, and the others about 0.1."""
    rng = np.random.default_rng(0)
    sizes, blocks = rng.lognormal(0, 0.4, n_cells), []
    for first in range(0, n_genes, PROGRAMME):
        latent = 0.5 * (rng.normal(size=(n_cells, 1)) + rng.normal(size=(n_cells, PROGRAMME)))
        rates = sizes[:, None] * np.exp(latent) * (1 if first < n_rich else 0.1)
        blocks.append(sparse.csc_matrix(rng.poisson(rates), dtype=np.float32))
    obs = pd.DataFrame({"group": rng.integers(GROUPS, size=n_cells).astype(str), "size": sizes}).rename(index=str)
    return ad.AnnData(sparse.hstack(blocks).tocsr(), obs=obs)


def fitted(n_cells: int, n_genes: int, n_fitted: int) -> ad.AnnData:
    adata = cohort(n_cells, n_genes, n_fitted)
    chosen = np.arange(n_genes) < n_fitted
    pl.tl.simultaneous_networks(adata, "group", size_factors="size", mask_var=chosen, progress=False)
    return adata


def measured(function: partial) -> dict[str, float]:
    """Two runs, since tracing the memory takes time."""
    seconds = seconds_of(function)
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"Seconds": seconds, "Peak beyond the input, GB": peak / 1e9}


def main(quick: bool) -> None:
    cells, genes, most = (1200, 2000, 400) if quick else (30_000, 20_000, 2000)
    for n_genes, n_fitted in ((genes, 300), (most, most)):
        adata = fitted(cells, n_genes, n_fitted)
        row = {"Cells": cells, "Genes": n_genes, "Fitted": n_fitted}
        costs = measured(partial(pl.tl.modules, adata))
        row |= {"Modules": pl.get.modules(adata)["source"].nunique(), "Planted": n_fitted // PROGRAMME}
        rows = [{"Call": "tl.modules"} | row | costs]
        rows.append({"Call": "get.module_membership"} | row | measured(partial(pl.get.module_membership, adata)))
        print_table("Modules and membership", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    main(parser.parse_args().quick)
