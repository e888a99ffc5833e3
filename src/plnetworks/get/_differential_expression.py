from collections.abc import Hashable

import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.comparisons import read_test
from .._store.fit import KEY
from ._annotation import gene_names
from ._ranked import ranked


@documented
def differential_expression(
    adata: AnnData, *, level: Hashable | None = None, gene_symbols: str | None = None, key: str = KEY
) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.differential_expression`.

    Parameters
    ----------
    adata
        Data on which the test has been run.
    {level}
    {gene_symbols}
    {key_of_test}

    Returns
    -------
    A row for every `gene` with any counts, or for every gene and level, the smallest p-value first. The other columns
    are those of :func:`differential_edges`. `difference` is a log2 fold change, and `value` and `reference_value` are
    log2 of the gene's level over its mean in the tested groups.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_expression(adata, "treated", progress=False)
    >>> list(pl.get.differential_expression(adata).columns[:5])
    ['gene', 'difference', 'statistic', 'pval', 'pval_adj']
    """
    test = read_test(adata, key, "differential_expression")
    return ranked(gene_names(adata, test.fit, gene_symbols).named(test.rows, ["gene"]), test, key, level)
