from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._store.fit import KEY, Stored


def edges(
    adata: AnnData,
    group: Hashable | Sequence[Hashable] | None = None,
    *,
    min_probability: float = 0.5,
    key: str = KEY,
) -> pd.DataFrame:
    """A table with a row for each edge of each group.

    For one row a pair of genes, over all groups, see :func:`edge_frequency`.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.simultaneous_networks` has been run.
    group
        A group, or a list of groups. By default, all of them.
    min_probability
        The least probability of an edge. With 0, every pair that is non-zero in the fit.
    key
        The `key_added` of the fit.

    Returns
    -------
    The columns `group`, `source`, `target`, `partial_correlation`, `z` and `probability`, group by group with the
    strongest edge first. An edge has no direction: `source` is the gene that comes first in the fit. With several
    `groupby` columns, `group` holds the group's name, and those columns follow.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="joint", progress=False)
    >>> list(pl.get.edges(adata).columns)
    ['group', 'source', 'target', 'partial_correlation', 'z', 'probability']
    """
    stored = Stored(adata, key)
    table = stored.edges(sorted(set(stored.positions(group))), min_probability)
    table = table.take(np.lexsort((-table["partial_correlation"].abs(), table["group"]))).reset_index(drop=True)
    positions = table["group"].to_numpy()
    return stored.with_labels(stored.with_gene_names(table).assign(group=stored.shown.take(positions)), positions)
