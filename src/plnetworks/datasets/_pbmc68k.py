"""The blood cells that ship with scanpy, as raw counts."""

import warnings

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from scipy import sparse


def pbmc68k() -> AnnData:
    """700 blood cells of one donor, from 10x Genomics (Zheng et al. 2017). Needs no download.

    These are the cells and the 765 variable genes of :func:`scanpy.datasets.pbmc68k_reduced`, with its normalisation
    undone. The other genes are gone, so a cell's sum here understates its depth: fit with
    `size_factors="size_factor"`.

    Returns
    -------
    Raw counts in `X`. `obs` holds `bulk_labels` (ten cell types, of 8 to 240 cells), `n_counts` (the cell's total over
    all the genes sequenced) and `size_factor` (`n_counts` over its median).

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.pbmc68k()
    >>> adata.shape
    (700, 765)
    >>> list(adata.obs.columns)
    ['bulk_labels', 'n_counts', 'size_factor']
    """
    with warnings.catch_warnings():
        # scanpy's file is in an old format, which a user can do nothing about
        warnings.simplefilter("ignore")
        source = sc.datasets.pbmc68k_reduced()
    totals = source.obs["n_counts"].to_numpy(np.int64)
    per_10k = np.expm1(sparse.csr_matrix(source.raw.X, dtype=np.float64).toarray())
    counts = np.rint(per_10k * totals[:, None] / 1e4).astype(np.float32)
    obs = source.obs[["bulk_labels"]].assign(n_counts=totals, size_factor=totals / np.median(totals))
    var = pd.DataFrame(index=source.raw.var_names.rename(None))
    return AnnData(sparse.csr_matrix(counts), obs=obs.rename_axis(None), var=var)
