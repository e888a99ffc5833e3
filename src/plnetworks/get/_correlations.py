from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._model.analysis.covariance import correlation, some_correlations
from .._store.fit import KEY, Stored
from ._annotation import gene_names
from ._where import Where, chosen_groups

#: Beyond `_MANY` genes, an inverse takes several seconds, and `_FEW` of its columns about as long.
_MANY, _FEW = 5000, 500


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
    advice = f"Ask for up to {_FEW:,} genes, or for one group."
    mean = np.zeros((len(some), len(some)))
    for matrix in fitted_correlations(stored, positions, some, advice):
        mean += matrix
    mean /= len(positions)
    return pd.DataFrame(mean, names.shown[some], names.shown[some], copy=False)


def fitted_correlations(stored: Stored, groups: Sequence[int], genes: np.ndarray, advice: str) -> Iterator[np.ndarray]:
    """Each group's correlations among some genes. `advice` says how to ask for less, if they would take too long."""
    large = len(stored.genes) > _MANY
    if large and len(genes) > _FEW and len(groups) > 1:
        raise ValueError(
            f"The correlations of {len(genes):,} genes would take {len(groups):,} inversions of a matrix of "
            f"{len(stored.genes):,} genes, which is too slow. {advice}"
        )
    for precision in map(stored.precision, groups):
        few = large and len(genes) <= _FEW
        yield some_correlations(precision, genes) if few else correlation(precision)[np.ix_(genes, genes)]
