from collections.abc import Hashable

import pandas as pd
from anndata import AnnData

from .._store.fit import KEY, Stored
from ._annotation import gene_names


def coefficients(adata: AnnData, group: Hashable, *, gene_symbols: str | None = None, key: str = KEY) -> pd.DataFrame:
    """The effects of the covariates on each gene's log rate in one group (the paper's β).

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
    A table of genes × terms, in natural logs. The first column is `Intercept`. A term that the group cannot
    estimate, such as the age of a single donor, is NaN.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="joint", progress=False)
    >>> list(pl.get.coefficients(adata, "g0").columns)
    ['Intercept']
    """
    stored = Stored(adata, key)
    genes = gene_names(adata, stored, gene_symbols).shown
    return pd.DataFrame(stored.coefficients(stored.position(group)), index=genes, columns=stored.terms)
