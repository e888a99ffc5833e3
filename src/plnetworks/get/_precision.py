from collections.abc import Hashable

import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.fit import KEY, Stored
from ._annotation import gene_names


@documented
def precision(adata: AnnData, group: Hashable, *, gene_symbols: str | None = None, key: str = KEY) -> pd.DataFrame:
    """One group's precision matrix: the inverse covariance of its latent log rates (the paper's Ω).

    Parameters
    ----------
    {adata}
    {group}
    {gene_symbols}
    {key}

    Returns
    -------
    A symmetric, positive definite table of genes × genes.

    Examples
    --------
    {example}
    >>> pl.get.precision(adata, "g0").shape
    (12, 12)
    """
    stored = Stored(adata, key)
    genes = gene_names(adata, stored, gene_symbols).shown
    return pd.DataFrame(stored.precision(stored.position(group)).toarray(), index=genes, columns=genes)
