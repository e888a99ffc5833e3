from collections.abc import Hashable, Sequence

import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.comparisons import read_test
from .._store.fit import KEY
from ._annotation import gene_names
from ._ranked import ranked


@documented
def differential_edges(
    adata: AnnData,
    *,
    genes: str | Sequence[str] | None = None,
    level: Hashable | None = None,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.differential_edges`.

    Parameters
    ----------
    adata
        Data on which the test has been run.
    genes
        Only the pairs that touch one of these genes. `pval_adj` stays that of the whole table.
    {level}
    {gene_symbols}
    {key_of_test}

    Returns
    -------
    A row for every pair tested, or with `contrasts="each"` for every pair and level, the smallest p-value first.

    `source`, `target`
        The two genes.
    `difference`, `se`, `ci_low`, `ci_high`, `df`
        `value` less `reference_value`, or for a slope the change for one unit. Then its standard error, its 95%
        interval and their degrees of freedom.
    `statistic`, `pval`, `pval_adj`
        A moderated t, or an F where one row tests several levels or terms. `pval_adj` is by Benjamini-Hochberg.
    `value`, `reference_value`
        The measure at `level` and at the reference, at average covariates. For a slope, at the highest and the lowest
        number. NaN for an interaction.
    `level`, `contrast`, `measure`
        What was compared, and in which direction. With an F, `level` is the one that differs most surely from the
        reference. It was picked for that, so its interval is too kind.

    `attrs` holds the options of the test and `network_pval`, the p-value for any difference in the whole network. Its
    `flat_genes` are off in some condition, where their pairs are not tested, and `donor` is the column that was taken
    to name the donors. For a test with a name of its own, `attrs["key"]` is the key of its fit.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_edges(adata, "treated", reference=False, progress=False)
    >>> pl.get.differential_edges(adata)["contrast"][0]
    'treated: True - False'
    """
    test = read_test(adata, key, "differential_edges")
    names, table = gene_names(adata, test.fit, gene_symbols), test.rows
    if genes is not None:
        table = table[table[["source", "target"]].isin(names.some(genes)).any(axis=1)]
    return ranked(names.named(table), test, key, level)
