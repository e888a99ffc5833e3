"""What the two studies have in common."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from anndata import AnnData

import plnetworks as pl

#: The keys of the paper's two fits.
METHODS = ["joint", "PLNnetwork"]


def fit_both(adata: AnnData, groupby: str | list[str]) -> None:
    """Fit the paper's estimator, and PLNnetwork with each group's penalty chosen from a fine path."""
    pl.tl.simultaneous_networks(adata, groupby, prior="joint", key_added="joint")
    path = np.geomspace(0.003, 1, 16)
    pl.tl.simultaneous_networks(adata, groupby, prior="separate", slab_ratio=1, v0=path, key_added="PLNnetwork")


def most_expressed(adata: AnnData, n_genes: int) -> list[str]:
    """The network genes with the most counts."""
    totals = adata.var.assign(total=np.ravel(adata.X.sum(axis=0))).query("network_gene")["total"]
    return list(totals.nlargest(n_genes).index)


def save(file: Path) -> None:
    """Write the current figure, and free it."""
    plt.savefig(file, dpi=150, bbox_inches="tight")
    plt.close()
