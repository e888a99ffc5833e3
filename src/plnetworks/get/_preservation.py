import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.preservation import PRESERVATION, read_preservation


@documented
def preservation(adata: AnnData, *, key: str = PRESERVATION) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.preservation`: a row for each module of the reference.

    Parameters
    ----------
    adata
        The new data, on which :func:`plnetworks.tl.preservation` has been run.
    key
        Its `key_added`.

    Returns
    -------
    `module`, the number of its `genes` that were tested, and its `top_genes`. Their mean latent correlation is
    `reference_correlation` in the reference's fit, `correlation` in the new data, and `expected` in random sets there.
    `effect_size` is `correlation` less `expected`, and `z` is in standard deviations of the random sets. `pval` is the
    share of those that are as tight, and `pval_adj` is adjusted over the modules by Benjamini and Hochberg's method.

    `edges` counts the reference's sure edges inside the module, and `edges_held` is the share of them whose partial
    correlation has the same sign in the new data, with a one-sided p-value below 0.05. `attrs` has both for the whole
    network, and the share with the same sign as `edges_same_sign`. By chance those shares are 0.05 and 0.5.

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata)
    >>> new = pl.datasets.simulate(n_groups=2, n_cells=150, n_genes=12)
    >>> pl.tl.preservation(new, adata, "group", size_factors="size_factor", progress=False)
    >>> pl.get.preservation(new)["module"].iloc[0]
    'module_1'
    """
    table, params = read_preservation(adata, key)
    table.attrs = params
    return table
