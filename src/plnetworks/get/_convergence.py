import pandas as pd
from anndata import AnnData

from .._store.fit import KEY, Stored


def convergence(adata: AnnData, *, key: str = KEY) -> pd.DataFrame:
    """The course of the fits that were kept, round by round.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.simultaneous_networks` has been run.
    key
        The `key_added` of the fit.

    Returns
    -------
    A row for each pool (see :func:`selection`) and round, with the columns `pool`, `stage`, `round`, `objective` (NaN
    under the consensus prior, which has none) and `change`. `attrs["tol"]` is the fit's tolerance for `change`.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="joint", progress=False)
    >>> list(pl.get.convergence(adata).columns)
    ['pool', 'stage', 'round', 'objective', 'change']
    """
    stored = Stored(adata, key)
    table = stored.trace()
    table.attrs["tol"] = stored.params.get("tol")
    return table
