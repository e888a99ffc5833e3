import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import stats

from .._docs import documented
from .._store.fit import KEY, Stored


@documented
def deviation(adata: AnnData, *, key: str = KEY) -> pd.DataFrame:
    """How far each group's network lies from the others', beyond what its cells and depth explain.

    Each group is compared with the others of its `share_within` level, or after :func:`plnetworks.tl.project` with the
    reference. The measure is the root mean square difference of the latent correlations among the 300 best measured
    genes. With many cells nearly every real donor differs a little, so read the size beside the p-value.

    Parameters
    ----------
    {adata}
    {key}

    Returns
    -------
    A table indexed by `group`.

    `deviation`
        The difference, less one standard error of its square, so that small groups do not lead by chance.
    `pval`, `pval_adj`
        For no difference, with cells as replicates, and adjusted over the groups by Benjamini and Hochberg.
    `detectable`
        The difference that this group's cells would show four times in five. Where it is large beside other groups'
        `deviation`, the group has too few cells to tell, and keeps the network that it borrowed.
    `rewired_genes`, `cells`
        The genes with a probability of 0.9 or more in :func:`rewiring`, and the group's cells.

    The first four are NaN for a group with no other to compare with.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate("droplet", n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="consensus", progress=False)
    >>> pl.get.deviation(adata).shape
    (4, 6)
    """
    stored = Stored(adata, key)
    wiring = stored.wiring("get.deviation")
    pval = stats.norm.sf(wiring.distance / wiring.distance_error.clip(1e-300))
    adjusted, known = pval.copy(), np.isfinite(pval)
    adjusted[known] = stats.false_discovery_control(pval[known])
    columns = {
        "deviation": np.sqrt((wiring.distance - wiring.distance_error).clip(0)),
        "pval": pval,
        "pval_adj": adjusted,
        "detectable": np.sqrt(stats.norm.isf([0.05, 0.2]).sum() * wiring.distance_error),
        "rewired_genes": (wiring.probability >= 0.9).sum(1),
        "cells": stored.groups["cells"].to_numpy(),
    }
    return stored.with_labels(pd.DataFrame(columns, index=stored.shown), np.arange(len(stored.names)))
