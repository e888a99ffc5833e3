from collections.abc import Hashable

import numpy as np
import pandas as pd
from anndata import AnnData

from .._store.fit import KEY
from ._precision import precision


def partial_correlations(
    adata: AnnData, group: Hashable, *, gene_symbols: str | None = None, key: str = KEY
) -> pd.DataFrame:
    """The correlation of each pair of genes in one group, given all the other genes.

    Every non-zero entry of the fit is here, however improbable. :func:`edges` gives the probable ones.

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
    A symmetric table of genes × genes, with ones on the diagonal.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="joint", progress=False)
    >>> float(pl.get.partial_correlations(adata, "g0").iloc[0, 0])
    1.0
    """
    matrix = precision(adata, group, gene_symbols=gene_symbols, key=key)
    root = np.sqrt(np.diag(matrix))
    # 0 - x, because -x would show an absent edge as -0.0
    values = 0 - matrix.to_numpy() / np.outer(root, root)
    np.fill_diagonal(values, 1)
    return pd.DataFrame(values, index=matrix.index, columns=matrix.columns)
