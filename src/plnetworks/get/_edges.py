from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.findings import has, read_stability
from .._store.fit import KEY, Stored
from ._annotation import gene_names


@documented
def edges(
    adata: AnnData,
    group: Hashable | Sequence[Hashable] | None = None,
    *,
    min_probability: float = 0.5,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> pd.DataFrame:
    """A table with a row for each edge of each group.

    For one row a pair of genes, over all groups, see :func:`edge_frequency`.

    Parameters
    ----------
    {adata}
    {groups}
    min_probability
        The least probability of an edge. With 0, every pair that is non-zero in the fit.
    {gene_symbols}
    {key}

    Returns
    -------
    The columns `group`, `source`, `target`, `partial_correlation`, `z` and `probability`, group by group with the
    strongest edge first. An edge has no direction: `source` is the gene that comes first in the fit. With several
    `groupby` columns, `group` holds the group's name, and those columns follow.

    After :func:`plnetworks.tl.stability`, the column `stability` is the share of subsamples in which the edge recurs,
    and `attrs["stability"]` is the figure for the whole fit.

    Examples
    --------
    {example}
    >>> list(pl.get.edges(adata).columns)
    ['group', 'source', 'target', 'partial_correlation', 'z', 'probability']
    """
    stored = Stored(adata, key)
    chosen = sorted(set(stored.positions(group)))
    table, attrs = stored.edges(chosen, min_probability), {}
    if has(stored, "stability"):
        recurrence, params = read_stability(stored, chosen)
        kept = ~(stored.edges(chosen, 0)["probability"].to_numpy() < min_probability)
        table["stability"], attrs["stability"] = recurrence[kept], params["stability"]
    table = table.take(np.lexsort((-table["partial_correlation"].abs(), table["group"]))).reset_index(drop=True)
    positions = table["group"].to_numpy()
    table = gene_names(adata, stored, gene_symbols).named(table).assign(group=stored.shown.take(positions))
    table.attrs.update(attrs)
    return stored.with_labels(table, positions)
