from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.fit import KEY
from ._precision import precision
from ._where import Where


@documented
def partial_correlations(
    adata: AnnData,
    group: Hashable | None = None,
    *,
    where: Where | None = None,
    genes: Sequence[str] | None = None,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> pd.DataFrame:
    """The correlation of each pair of genes, given all the other genes.

    Every non-zero entry of the fit is here, however improbable. :func:`edges` gives the probable ones.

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
    A symmetric table of genes × genes, with ones on the diagonal.

    Examples
    --------
    {example}
    >>> float(pl.get.partial_correlations(adata, "g0").iloc[0, 0])
    1.0
    """
    matrix = precision(adata, group, where=where, genes=genes, gene_symbols=gene_symbols, key=key)
    root = np.sqrt(np.diag(matrix))
    # 0 - x, because -x would show an absent edge as -0.0
    values = 0 - matrix.to_numpy() / np.outer(root, root)
    np.fill_diagonal(values, 1)
    return pd.DataFrame(values, index=matrix.index, columns=matrix.columns)
