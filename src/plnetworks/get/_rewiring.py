from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.fit import KEY, Stored
from ._annotation import gene_names
from ._where import Where, chosen_groups, named_groups


@documented
def rewiring(
    adata: AnnData,
    group: Hashable | Sequence[Hashable] | None = None,
    *,
    where: Where | None = None,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> pd.DataFrame:
    """Which genes are wired differently in which group.

    Each group is compared with the others of its `share_within` level, or after :func:`plnetworks.tl.project` with the
    reference. This describes single groups. To ask whether a condition differs, with donors as replicates, use
    :func:`plnetworks.tl.differential_edges`.

    Parameters
    ----------
    {adata}
    {groups}
    {where}
    {gene_symbols}
    {key}

    Returns
    -------
    A row for each group and gene, group by group with the most probable first.

    `coupling`
        1 where the gene follows its neighbours as it does elsewhere, 0 where it has lost those links, and above 1 where
        it follows them more tightly. It stays near 1 where the cells are too few to tell, and is 2 for links
        that this group alone has.
    `probability`
        That the gene is wired differently here: it has lost its links, or gained others.
    `expressed`
        False where the gene has under a sixth of the counts that it has where its links were learned. It then keeps
        them only if this group's cells show them, and being off does not count as being rewired.

    With several `groupby` columns, `group` holds the group's name, and those columns follow.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate("droplet", n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="consensus", progress=False)
    >>> list(pl.get.rewiring(adata).columns)
    ['group', 'gene', 'coupling', 'probability', 'expressed']
    """
    stored = Stored(adata, key)
    chosen = chosen_groups(adata, stored, where).positions if group is None else named_groups(stored, group, where)
    wiring, rows = stored.wiring("get.rewiring"), np.array(chosen, dtype=int)
    values = {name: getattr(wiring, name)[rows].ravel() for name in ("coupling", "probability", "expressed")}
    positions = np.repeat(rows, len(stored.genes))
    order = np.lexsort((-np.abs(values["coupling"] - 1), -values["probability"], positions))
    genes = gene_names(adata, stored, gene_symbols).shown.take(order % len(stored.genes))
    table = pd.DataFrame({"group": stored.shown.take(positions), "gene": genes})
    return stored.with_labels(table.assign(**{name: own[order] for name, own in values.items()}), positions)
