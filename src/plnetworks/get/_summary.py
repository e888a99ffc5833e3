import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.fit import KEY, Stored


@documented
def summary(adata: AnnData, *, min_probability: float = 0.5, key: str = KEY) -> pd.DataFrame:
    """A table with a row for each group: its size, its number of edges and how its fit went.

    Parameters
    ----------
    {adata}
    min_probability
        The least probability of an edge that is counted.
    {key}

    Returns
    -------
    A table indexed by `group`, with the columns `cells`, `edges`, `constant_genes` (all zero or constant in the group,
    and so without edges), `prior` (the one used, never `"auto"`), `v0` (NaN under the consensus prior), `elbo`, `ebic`
    and `converged`. With several `groupby` columns, the index holds the group's name, and those columns follow.

    `elbo` is the variational lower bound on the log-likelihood of the group's counts, and higher is better. It is the
    same bound under every prior, but for consensus fits saved by releases 0.2 and 0.3. `ebic` charges it for each
    non-zero pair, which suits the lasso of the joint and separate priors alone.

    Examples
    --------
    {example}
    >>> pl.get.summary(adata)["cells"].tolist()
    [150, 150, 150, 150]
    """
    stored = Stored(adata, key)
    positions = np.arange(len(stored.names))
    columns = {
        "cells": stored.groups["cells"].to_numpy(),
        "edges": np.bincount(stored.edges(positions, min_probability)["group"], minlength=len(positions)),
        "constant_genes": stored.isolated.sum(axis=1),
        "prior": stored.prior,
        **{name: stored.groups[name].to_numpy() for name in ("v0", "elbo", "ebic", "converged")},
    }
    return stored.with_labels(pd.DataFrame(columns, index=stored.shown), positions)
