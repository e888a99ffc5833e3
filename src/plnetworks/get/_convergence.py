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

    `objective` is the ELBO plus the log prior, which each round raises (see :doc:`/model`). Under the joint and
    separate priors, `change` is the relative change of the networks. Under the consensus prior it is the root of what
    the next round should gain beyond rounding, in nats for each parameter. That prior's stage `"centres"` fits the
    networks that groups share, all pools at once, and `"drift"` lets them vary along a number. Its stage `"groups"`
    fits each group's own, and shows the greatest change, divided by ten since those matter less.

    Consensus fits saved by releases 0.2 and 0.3 have no objective.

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
