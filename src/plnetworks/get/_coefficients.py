from collections.abc import Hashable

import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.fit import KEY, Stored
from ._annotation import gene_names


@documented
def coefficients(adata: AnnData, group: Hashable, *, gene_symbols: str | None = None, key: str = KEY) -> pd.DataFrame:
    """The effects of the covariates on each gene's log rate in one group (the paper's β).

    Parameters
    ----------
    {adata}
    {group}
    {gene_symbols}
    {key}

    Returns
    -------
    A table of genes × terms, in natural logs. The first column is `Intercept`. A term that the group cannot
    estimate, such as the age of a single donor, is NaN.

    Examples
    --------
    {example}
    >>> list(pl.get.coefficients(adata, "g0").columns)
    ['Intercept']
    """
    stored = Stored(adata, key)
    genes = gene_names(adata, stored, gene_symbols).shown
    return pd.DataFrame(stored.coefficients(stored.position(group)), index=genes, columns=stored.terms)
