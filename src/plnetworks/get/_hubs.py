from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.findings import read_hubs
from .._store.fit import KEY, Stored
from ._annotation import gene_names


@documented
def hubs(
    adata: AnnData,
    group: Hashable | Sequence[Hashable] | None = None,
    *,
    shared: bool = False,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.hubs`: a row for each gene of each group.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.hubs` has been run.
    {groups}
    shared
        Give the scores in the shared network instead, with no `group` column.
    {gene_symbols}
    {key}

    Returns
    -------
    The columns `group`, `gene`, `degree`, `strength` and `betweenness`, group by group with the highest degree first.
    With several `groupby` columns, `group` holds the group's name, and those columns follow.

    Examples
    --------
    {example}
    >>> pl.tl.hubs(adata)
    >>> list(pl.get.hubs(adata, shared=True).columns)
    ['gene', 'degree', 'strength', 'betweenness']
    """
    if shared and group is not None:
        raise ValueError("The shared network belongs to no one group: pass group or shared=True, not both.")
    stored = Stored(adata, key)
    rows = np.array([-1] if shared else sorted(set(stored.positions(group))), dtype=int)
    scores = {name: values[rows].ravel() for name, values in read_hubs(stored).items()}
    positions = np.repeat(rows, len(stored.genes))
    order = np.lexsort((-scores["strength"], -scores["degree"], positions))
    table = pd.DataFrame({"gene": gene_names(adata, stored, gene_symbols).shown.take(order % len(stored.genes))})
    table = table.assign(**{name: values[order] for name, values in scores.items()})
    if shared:
        return table
    table.insert(0, "group", stored.shown.take(positions))
    return stored.with_labels(table, positions)
