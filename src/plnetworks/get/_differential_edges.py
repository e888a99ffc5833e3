import numpy as np
import pandas as pd
from anndata import AnnData

from .._store.findings import read_differential
from .._store.fit import KEY, Stored


def differential_edges(adata: AnnData, *, key: str = KEY) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.differential_edges`.

    Parameters
    ----------
    adata
        Data on which the test has been run.
    key
        The `key_added` of the fit.

    Returns
    -------
    A row for every pair tested, the smallest p-value first, with the columns `source`, `target`, `difference`,
    `statistic`, `pval` and `pval_adj`. `attrs` holds the options of the test.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="joint", progress=False)
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_edges(adata, "treated", reference=False, progress=False)
    >>> list(pl.get.differential_edges(adata).columns)
    ['source', 'target', 'difference', 'statistic', 'pval', 'pval_adj']
    """
    stored = Stored(adata, key)
    test = read_differential(stored)
    order = np.lexsort((-test.table["statistic"].abs(), test.table["pval"]))
    table = stored.with_gene_names(test.table.take(order).reset_index(drop=True))
    # pandas compares attrs when it joins tables, which fails on arrays
    table.attrs = {
        name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in test.params.items()
    }
    return table
