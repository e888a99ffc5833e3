import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.fit import KEY, Stored


@documented
def convergence(adata: AnnData, *, key: str = KEY) -> pd.DataFrame:
    """The course of the fits that were kept, round by round.

    Parameters
    ----------
    {adata}
    {key}

    Returns
    -------
    A row for each pool (see :func:`selection`) and round, with the columns `pool`, `stage`, `round`, `objective` (NaN
    under the consensus prior, which has none) and `change`. `attrs["tol"]` is the fit's tolerance for `change`.

    Examples
    --------
    {example}
    >>> list(pl.get.convergence(adata).columns)
    ['pool', 'stage', 'round', 'objective', 'change']
    """
    stored = Stored(adata, key)
    table = stored.trace()
    table.attrs["tol"] = stored.params.get("tol")
    return table
