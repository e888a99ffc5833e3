import numpy as np
import pandas as pd
from anndata import AnnData

from .._store.findings import read_modules
from .._store.fit import KEY, Stored


def modules(adata: AnnData, *, key: str = KEY) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.modules`, in the form that decoupler takes as `net`.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.modules` has been run.
    key
        The `key_added` of the fit.

    Returns
    -------
    A row for each gene that is in a module, with the columns `source` (the module: `module_1` is the largest),
    `target` (the gene) and `weight`. The weight is the sum of the gene's partial correlations inside its module,
    over that of the module's most central gene, which comes first.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="joint", progress=False)
    >>> pl.tl.modules(adata)
    >>> list(pl.get.modules(adata).columns)
    ['source', 'target', 'weight']
    """
    stored = Stored(adata, key)
    module, weight = read_modules(stored)
    order = np.lexsort((-weight, module))
    order = order[module[order] > 0]
    names = pd.Index([f"module_{number}" for number in module[order]], dtype=stored.genes.dtype)
    return pd.DataFrame({"source": names, "target": stored.genes.take(order), "weight": weight[order]})
