from dataclasses import asdict

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._model.core.result import Choice
from .._store.fit import KEY, Stored


@documented
def prior_choice(adata: AnnData, *, key: str = KEY) -> pd.Series:
    """Which prior the fit used, and why.

    Parameters
    ----------
    {adata}
    {key}

    Returns
    -------
    The entries `prior`, `reason`, `difference`, its `standard_error`, and the number of `cells` behind it. The figures
    are NaN where no comparison was made.

    `prior="auto"` measures how much of their gene-gene correlations the groups have in common. `difference` is the
    excess over the share at which the choice turns, in nats a cell. It takes `joint` only if that is clearly negative,
    and the groups have enough cells. In a fit that version 0.1 saved, `difference` is what a held-out cell gained
    under `consensus` over `joint`, and `cells` counts the held-out ones.

    Examples
    --------
    {example}
    >>> pl.get.prior_choice(adata)["prior"]
    'joint'
    """
    stored = Stored(adata, key)
    return pd.Series(asdict(stored.model.choice or Choice(stored.prior, "it was asked for", np.nan, np.nan, 0)))
