import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.fit import KEY, Stored


@documented
def selection(adata: AnnData, *, key: str = KEY) -> pd.DataFrame:
    """The fits that were compared to choose `v0`.

    Parameters
    ----------
    {adata}
    {key}

    Returns
    -------
    A row for each pool and `v0`, with the columns `pool`, `v0`, `edges` (non-zero pairs), `elbo`, `aic`, `bic`, `ebic`,
    `converged`, `failed` and `selected`. A pool is a set of groups that borrow from one another: all of them, a level
    of `share_within`, or under the separate prior one group. `attrs["criterion"]` names the column that decided. The
    consensus prior has no `v0`, and so no rows. With `prior="auto"` and over 300 genes, or very few cells, the rows
    end once the criterion has turned upward.

    Examples
    --------
    {example}
    >>> int(pl.get.selection(adata)["selected"].sum())
    1
    """
    stored = Stored(adata, key)
    table = stored.selection()
    table.attrs["criterion"] = stored.params.get("criterion") or "ebic"
    return table
