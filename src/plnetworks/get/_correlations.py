from collections.abc import Hashable

import numpy as np
import pandas as pd
from anndata import AnnData

from .._store.fit import KEY, Stored
from ._annotation import gene_names


def correlations(
    adata: AnnData, group: Hashable | None = None, *, gene_symbols: str | None = None, key: str = KEY
) -> pd.DataFrame:
    """The correlations of the genes' latent log rates under the fitted model: co-expression, direct or not.

    They are free of the counting noise that draws correlations of normalised counts toward zero, and of the cells'
    sizes and covariates. They follow from :func:`precision`, so the prior has shrunk them too.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.simultaneous_networks` has been run.
    group
        One group. By default, the mean over all groups.
    gene_symbols
        A column of `adata.var` to name the genes by. Genes that share a symbol get their own name after it.
    key
        The `key_added` of the fit.

    Returns
    -------
    A symmetric, positive definite table of genes × genes, with ones on the diagonal.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="joint", progress=False)
    >>> pl.get.correlations(adata).shape
    (12, 12)
    """
    stored = Stored(adata, key)
    positions = range(len(stored.names)) if group is None else [stored.position(group)]
    genes = gene_names(adata, stored, gene_symbols).shown
    return pd.DataFrame(sum(fitted_correlation(stored, k) for k in positions) / len(positions), genes, genes)


def fitted_correlation(stored: Stored, k: int) -> np.ndarray:
    """Genes x genes: the inverse of a group's precision matrix, scaled to a unit diagonal."""
    covariance = np.linalg.inv(stored.precision(k).toarray())
    root = np.sqrt(covariance.diagonal())
    correlation = (covariance + covariance.T) / (2 * np.outer(root, root))
    np.fill_diagonal(correlation, 1)
    return correlation
