import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.fit import KEY, Stored
from ._annotation import gene_names


@documented
def size_slopes(adata: AnnData, *, gene_symbols: str | None = None, key: str = KEY) -> pd.Series:
    """How much faster than the size factor each gene's log rate grows.

    A cell with the log size s, in a group whose mean log size is m, has the expected log rate
    s + slope × (s - m) + the group's :func:`coefficients`. One slope serves all groups.

    Parameters
    ----------
    {adata}
    {gene_symbols}
    {key}

    Returns
    -------
    A slope for each gene. All are zero with `prior="joint"` or `"separate"`, with no size factors, and for results
    that version 0.1 saved.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", progress=False)
    >>> pl.get.size_slopes(adata).shape
    (12,)
    """
    stored = Stored(adata, key)
    return pd.Series(stored.size_slopes, index=gene_names(adata, stored, gene_symbols).shown, name="size_slope")
