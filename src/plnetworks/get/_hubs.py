from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._names import UnknownNameError, listed
from .._store.findings import HUB_SCORES, own_hubs, shared_hubs
from .._store.fit import KEY, Stored
from ._annotation import gene_names
from ._where import Where, chosen_groups, named_groups


@documented
def hubs(
    adata: AnnData,
    group: Hashable | Sequence[Hashable] | None = None,
    *,
    shared: bool = False,
    where: Where | None = None,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.hubs`: a row for each gene of each group.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.hubs` has been run.
    group
        A group, or a list of groups. By default, all that have been scored.
    shared
        Give the scores in the shared network instead, with no `group` column. It is that of the groups which
        :func:`plnetworks.tl.hubs` was last run on.
    where
        Give the scores in the shared network of the call of :func:`plnetworks.tl.hubs` that had this `where`.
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
    stored, shared = Stored(adata, key), shared or (where is not None and group is None)
    if shared:
        rows = {-1: shared_hubs(stored, None if where is None else chosen_groups(adata, stored, where).positions)}
    else:
        named, rows = named_groups(stored, group, where), own_hubs(stored)
        wanted = sorted(rows) if group is None else named
        if missing := [stored.names[k] for k in wanted if k not in rows]:
            raise UnknownNameError(f"tl.hubs has not scored {listed(missing)}. Run it without where.")
        rows = {k: rows[k] for k in wanted}
    scores = {name: np.array([row[name] for row in rows.values()]).ravel() for name in HUB_SCORES}
    positions = np.repeat(np.array(list(rows), dtype=int), len(stored.genes))
    order = np.lexsort((-scores["strength"], -scores["degree"], positions))
    table = pd.DataFrame({"gene": gene_names(adata, stored, gene_symbols).shown.take(order % len(stored.genes))})
    table = table.assign(**{name: values[order] for name, values in scores.items()})
    if shared:
        return table
    table.insert(0, "group", stored.shown.take(positions))
    return stored.with_labels(table, positions)
