import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.comparisons import read_test
from .._store.fit import KEY
from ._annotation import gene_names
from ._modules import top_genes
from ._ranked import ranked


@documented
def differential_modules(adata: AnnData, *, gene_symbols: str | None = None, key: str = KEY) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.differential_modules`.

    For each group's value behind a row, see :func:`by_group` with `values="test"`.

    Parameters
    ----------
    adata
        Data on which the test has been run.
    gene_symbols
        A column of `adata.var` to name the top genes by.
    {key_of_test}

    Returns
    -------
    A row for every module or gene set tested, the smallest p-value first, with the columns `module`, `genes` (how many
    of its genes the fit has), `difference`, `statistic`, `pval` and `pval_adj`. `attrs` is as in
    :func:`differential_edges`, and `attrs["top_genes"]` names each module by its first three genes.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_modules(adata, "treated", gene_sets={"first": adata.var_names[:5]}, progress=False)
    >>> list(pl.get.differential_modules(adata).columns)
    ['module', 'genes', 'difference', 'statistic', 'pval', 'pval_adj']
    """
    test = read_test(adata, key, "differential_modules")
    table = ranked(test.table, test, key)
    table.attrs["top_genes"] = top_genes(test.members, gene_names(adata, test.fit, gene_symbols))
    return table
