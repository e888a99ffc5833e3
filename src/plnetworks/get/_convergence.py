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
    A row for each pool (see :func:`selection`), stage and round, with the columns `pool`, `stage`, `round`, `objective`
    and `change`. A stage ends when `change` is below `attrs["tol"]`.

    Under the joint and separate priors, `change` is the relative change of the networks. The consensus prior has no
    `objective`, which is NaN, and its `change` is a round's mean squared step, by pair or by gene. Its stage
    `"consensus"` fits the pool's centre. Its stage `"groups"` fits each group's network around that, and shows the
    group that changed most.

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
