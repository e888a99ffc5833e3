import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.edges import count_edges
from .._store.fit import KEY, Stored
from ._annotation import gene_names
from ._where import Where, chosen_groups, group_levels


@documented
def edge_frequency(
    adata: AnnData,
    condition: str | None = None,
    *,
    where: Where | None = None,
    min_probability: float = 0.5,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> pd.DataFrame:
    """How many groups have each edge.

    Without a `condition`, the rows with `frequency >= 0.5` are the shared network that graphs and plots show. Counts
    describe, and do not test: groups with more cells find more edges. See :func:`plnetworks.tl.differential_edges`.

    Parameters
    ----------
    {adata}
    condition
        A column of `adata.obs` with one value for each group. Its levels are counted apart, and a group with no
        value is left out.
    {where}
    {min_probability}
    {gene_symbols}
    {key}

    Returns
    -------
    A row for each pair that any group has, the most frequent and then the strongest first. The columns are `source`,
    `target`, the `count` of groups with the edge, the number of `groups`, their ratio `frequency`, and the mean
    `partial_correlation` and `probability` in the groups with the edge. With a `condition`, each pair has a row for
    every level, named in the categorical column `condition`, and the means are NaN where the count is 0.

    Examples
    --------
    {example}
    >>> shared = pl.get.edge_frequency(adata).query("frequency >= 0.5")
    >>> len(shared) == pl.get.graph(adata).number_of_edges()
    True
    """
    stored = Stored(adata, key)
    names = gene_names(adata, stored, gene_symbols)
    used, levels = chosen_groups(adata, stored, where).positions, None
    if condition is not None:
        levels = group_levels(adata, stored, condition)
        levels[~np.isin(np.arange(len(levels)), used)] = np.nan
        levels, used = levels.remove_unused_categories(), np.flatnonzero(levels.notna()).tolist()
        if not used:
            raise ValueError(f"adata.obs[{condition!r}] has no value for any group of where. Name another column.")
    table = count_edges(stored, used, min_probability)
    table = table.take(np.lexsort((-table["partial_correlation"].abs(), -table["count"])))
    if levels is None:
        table.insert(3, "groups", len(used))
        return names.named(table.reset_index(drop=True))
    parts = []
    for code in range(len(levels.categories)):
        members = np.flatnonzero(levels.codes == code).tolist()
        part = table[["source", "target"]].merge(count_edges(stored, members, min_probability), how="left")
        part = part.fillna({"count": 0, "frequency": 0}).astype({"count": np.int64})
        part.insert(2, "condition", pd.Categorical.from_codes(np.full(len(part), code), levels.categories))
        part.insert(4, "groups", len(members))
        parts.append(part)
    return names.named(pd.concat(parts).sort_index(kind="stable").reset_index(drop=True))
