from collections.abc import Hashable

import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.comparisons import read_test
from .._store.fit import KEY
from ._annotation import gene_names
from ._ranked import ranked


@documented
def differential_genes(
    adata: AnnData, *, level: Hashable | None = None, gene_symbols: str | None = None, key: str = KEY
) -> pd.DataFrame:
    """For each gene, whether its partners change with the condition. This is not a test of its expression.

    :func:`plnetworks.tl.differential_edges` and :func:`plnetworks.tl.differential_modules` both make this table, and
    it belongs to whichever ran last. A changed pair counts for both of its genes.

    Parameters
    ----------
    adata
        Data on which one of those tests has been run.
    {level}
    {gene_symbols}
    {key_of_test}

    Returns
    -------
    A row for every gene tested, or for every gene and level, the smallest p-value first. `pval` and `pval_adj` test all
    the `gene`'s pairs together. `partner` is the gene with which it changes most surely, and `difference` and the
    columns from `se` on are those of that pair in :func:`differential_edges`. `strength_difference` is the change in
    the strength of its correlations with all its usual partners: negative if they weaken. It is NaN for a gene with no
    clear partner, and with `measure="partial"`. A table without that column, from release 0.2, has it as `difference`.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_edges(adata, "treated", measure="correlation", progress=False)
    >>> list(pl.get.differential_genes(adata).columns[:5])
    ['gene', 'partner', 'difference', 'pval', 'pval_adj']
    """
    test = read_test(adata, key, "differential_genes")
    return ranked(gene_names(adata, test.fit, gene_symbols).named(test.rows, ["gene", "partner"]), test, key, level)
