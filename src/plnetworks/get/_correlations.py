from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.fit import KEY, Stored
from ._annotation import gene_names
from ._where import Where, chosen_groups


@documented
def correlations(
    adata: AnnData,
    group: Hashable | None = None,
    *,
    where: Where | None = None,
    genes: Sequence[str] | None = None,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> pd.DataFrame:
    """The correlations of the genes' latent log rates under the fitted model: co-expression, direct or not.

    They are free of the counting noise that draws correlations of normalised counts toward zero, and of the cells'
    sizes and covariates. They follow from :func:`precision`, so the prior has shrunk them too.

    Parameters
    ----------
    {adata}
    group
        One group. By default, the mean over the groups.
    {where}
    {some_genes}
    {gene_symbols}
    {key}

    Returns
    -------
    A symmetric, positive definite table of genes × genes, with ones on the diagonal.

    Examples
    --------
    {example}
    >>> pl.get.correlations(adata).shape
    (12, 12)
    """
    stored = Stored(adata, key)
    positions, names = chosen_groups(adata, stored, where, group).positions, gene_names(adata, stored, gene_symbols)
    some = names.some(genes)
    mean = sum(fitted_correlation(stored, k)[np.ix_(some, some)] for k in positions) / len(positions)
    return pd.DataFrame(mean, names.shown[some], names.shown[some])


def fitted_correlation(stored: Stored, k: int) -> np.ndarray:
    """Genes x genes: the inverse of a group's precision matrix, scaled to a unit diagonal."""
    covariance = np.linalg.inv(stored.precision(k).toarray())
    root = np.sqrt(covariance.diagonal())
    correlation = (covariance + covariance.T) / (2 * np.outer(root, root))
    np.fill_diagonal(correlation, 1)
    return correlation
