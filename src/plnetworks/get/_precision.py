from collections.abc import Hashable

import pandas as pd
from anndata import AnnData

from .._store.fit import KEY, Stored
from ._annotation import gene_names


def precision(adata: AnnData, group: Hashable, *, gene_symbols: str | None = None, key: str = KEY) -> pd.DataFrame:
    """One group's precision matrix: the inverse covariance of its latent log rates (the paper's Ω).

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.simultaneous_networks` has been run.
    group
        The group's label. With several `groupby` columns, its tuple of labels or its name.
    gene_symbols
        A column of `adata.var` to name the genes by. Genes that share a symbol get their own name after it.
    key
        The `key_added` of the fit.

    Returns
    -------
    A symmetric, positive definite table of genes × genes.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="joint", progress=False)
    >>> pl.get.precision(adata, "g0").shape
    (12, 12)
    """
    stored = Stored(adata, key)
    genes = gene_names(adata, stored, gene_symbols).shown
    return pd.DataFrame(stored.precision(stored.position(group)).toarray(), index=genes, columns=genes)
