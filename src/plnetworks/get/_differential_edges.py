import pandas as pd
from anndata import AnnData

from .._store.comparisons import read_test
from .._store.fit import KEY
from ._annotation import gene_names
from ._ranked import ranked


def differential_edges(adata: AnnData, *, gene_symbols: str | None = None, key: str = KEY) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.differential_edges`.

    Parameters
    ----------
    adata
        Data on which the test has been run.
    gene_symbols
        A column of `adata.var` to name the genes by. Genes that share a symbol get their own name after it.
    key
        The `key_added` of the test if it was given one, and otherwise that of the fit.

    Returns
    -------
    A row for every pair tested, the smallest p-value first, with the columns `source`, `target`, `difference`,
    `statistic`, `pval` and `pval_adj`. `attrs` holds the options of the test, and `network_pval`, the p-value for
    any difference in the whole network. For a test with a name of its own, `attrs["key"]` is the key of its fit.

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
    test = read_test(adata, key, "differential_edges")
    return ranked(gene_names(adata, test.fit, gene_symbols).named(test.table), test, key)
