from dataclasses import asdict

import numpy as np
import pandas as pd
from anndata import AnnData

from .._model.result import Choice
from .._store.fit import KEY, Stored


def prior_choice(adata: AnnData, *, key: str = KEY) -> pd.Series:
    """Which prior the fit used, and why.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.simultaneous_networks` has been run.
    key
        The `key_added` of the fit.

    Returns
    -------
    The entries `prior`, `reason`, `difference` (the nats that a held-out cell gains under `consensus` over `joint`),
    its `standard_error`, and the number of held-out `cells`. The figures are NaN where no comparison was made.
    With over 300 genes, they are for the 300 that the comparison used.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="joint", progress=False)
    >>> pl.get.prior_choice(adata)["prior"]
    'joint'
    """
    stored = Stored(adata, key)
    return pd.Series(asdict(stored.choice or Choice(stored.prior, "it was asked for", np.nan, np.nan, 0)))
