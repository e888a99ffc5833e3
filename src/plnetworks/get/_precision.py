from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._docs import documented
from .._store.fit import KEY, Stored
from ._annotation import gene_names
from ._where import Where, chosen_groups


@documented
def precision(
    adata: AnnData,
    group: Hashable | None = None,
    *,
    where: Where | None = None,
    genes: Sequence[str] | None = None,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> pd.DataFrame:
    """A precision matrix: the inverse covariance of the latent log rates (the paper's Ω).

    For several groups it has the mean of their partial correlations, and the geometric mean of their diagonals.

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
    A symmetric, positive definite table of genes × genes.

    Examples
    --------
    {example}
    >>> pl.get.precision(adata, "g0").shape
    (12, 12)
    """
    stored = Stored(adata, key)
    positions, names = chosen_groups(adata, stored, where, group).positions, gene_names(adata, stored, gene_symbols)
    some = names.some(genes)
    matrices = [stored.precision(k)[some][:, some] for k in positions]
    roots = np.sqrt([matrix.diagonal() for matrix in matrices])
    # A gene's diagonal is arbitrary in a group that does not express it.
    known = ~stored.isolated[positions][:, some]
    common = np.exp(np.average(np.log(roots), axis=0, weights=known | ~known.any(0)))
    scales = [sparse.diags(common / root if len(positions) > 1 else np.ones(len(some))) for root in roots]
    total: sparse.csr_matrix = sum(scale @ matrix @ scale for scale, matrix in zip(scales, matrices, strict=True))
    mean = (total + total.T) / (2 * len(positions))
    return pd.DataFrame(mean.toarray(), index=names.shown[some], columns=names.shown[some], copy=False)
