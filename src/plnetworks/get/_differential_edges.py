import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.comparisons import read_test
from .._store.fit import KEY
from ._annotation import gene_names
from ._ranked import ranked


@documented
def differential_edges(adata: AnnData, *, gene_symbols: str | None = None, key: str = KEY) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.differential_edges`.

    Parameters
    ----------
    adata
        Data on which the test has been run.
    {gene_symbols}
    {key_of_test}

    Returns
    -------
    A row for every pair tested, the smallest p-value first, with the columns `source`, `target`, `difference`,
    `statistic`, `pval` and `pval_adj`. `attrs` holds the options of the test, and `network_pval`, the p-value for
    any difference in the whole network. For a test with a name of its own, `attrs["key"]` is the key of its fit.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_edges(adata, "treated", reference=False, progress=False)
    >>> list(pl.get.differential_edges(adata).columns)
    ['source', 'target', 'difference', 'statistic', 'pval', 'pval_adj']
    """
    test = read_test(adata, key, "differential_edges")
    return ranked(gene_names(adata, test.fit, gene_symbols).named(test.table), test, key)
