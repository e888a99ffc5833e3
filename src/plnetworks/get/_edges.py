from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.edges import shared_network
from .._store.findings import has, read_stability
from .._store.fit import KEY, Stored
from ._annotation import gene_names
from ._where import Where, chosen_groups, named_groups


@documented
def edges(
    adata: AnnData,
    group: Hashable | Sequence[Hashable] | None = None,
    *,
    where: Where | None = None,
    genes: str | Sequence[str] | None = None,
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
    where
        Give the one network that some groups share, as in `{"cell_type": "B cells", "day": [1, 2]}`: the edges that
        half of them or more have. Any column of `adata.obs` with one value in each group will do. `{}` is all groups.
    genes
        Only the edges that touch one of these genes.
    min_probability
        The least probability of an edge. With 0, every pair that is non-zero in the fit.
    {gene_symbols}
    {key}

    Returns
    -------
    The columns `group`, `source`, `target`, `partial_correlation`, `z` and `probability`, group by group with the
    strongest edge first. An edge has no direction: `source` is the gene that comes first in the fit. With several
    `groupby` columns, `group` holds the group's name, and those columns follow.

    With `where`, `group` holds the chosen levels as text, the values are means over the groups that have the edge, and
    the columns `count` and `frequency` say how many do.

    After :func:`plnetworks.tl.stability`, the column `stability` is the share of subsamples in which a group's edge
    recurs, and `attrs["stability"]` is the figure for the whole fit.

    Examples
    --------
    {example}
    >>> list(pl.get.edges(adata).columns)
    ['group', 'source', 'target', 'partial_correlation', 'z', 'probability']
    """
    stored = Stored(adata, key)
    names = gene_names(adata, stored, gene_symbols)
    wanted = names.some(genes)
    if where is not None and group is None:
        chosen = chosen_groups(adata, stored, where)
        means = ["partial_correlation", "z", "probability"]
        table = _touching(shared_network(stored, chosen.positions, min_probability, means).assign(group=0), wanted)
        table = names.named(table).assign(group=chosen.name or "shared network")
        return table[["group", "source", "target", *means, "count", "frequency"]]
    groups = named_groups(stored, group, where)
    table, attrs = stored.edges(groups, min_probability), {}
    if has(stored, "stability") and where is None:
        recurrence, params = read_stability(stored, groups)
        kept = ~(stored.edges(groups, 0)["probability"].to_numpy() < min_probability)
        table["stability"], attrs["stability"] = recurrence[kept], params["stability"]
    table = _touching(table, wanted)
    positions = table["group"].to_numpy()
    table = names.named(table).assign(group=stored.shown.take(positions))
    table.attrs.update(attrs)
    return stored.with_labels(table, positions)


def _touching(table: pd.DataFrame, genes: np.ndarray) -> pd.DataFrame:
    """The edges at some genes, group by group with the strongest first."""
    table = table[table["source"].isin(genes) | table["target"].isin(genes)]
    return table.take(np.lexsort((-table["partial_correlation"].abs(), table["group"]))).reset_index(drop=True)
