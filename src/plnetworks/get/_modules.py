from collections.abc import Mapping

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.findings import module_members, read_modules
from .._store.fit import KEY, Stored
from ._annotation import GeneNames, gene_names
from ._where import Where, chosen_groups

_NAMED_BY = 3


@documented
def modules(
    adata: AnnData, *, where: Where | None = None, gene_symbols: str | None = None, key: str = KEY
) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.modules`, in the form that decoupler takes as `net`.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.modules` has been run.
    where
        Give the modules that were found with this `where`: `{}` for all groups. By default, the latest modules.
    {gene_symbols}
    {key}

    Returns
    -------
    A row for each gene that is in a module, with the columns `source` (the module: `module_1` is the largest),
    `target` (the gene), `weight` and `firmness`. The weight is the sum of the gene's positive partial correlations
    inside its module, over that of the module's most central gene, which comes first. `firmness` is 1 for a gene that
    is correlated with no other module, and near 0 for one that goes almost as well with another.
    `attrs["top_genes"]` names each module by its three most central genes:
    `{"module_1": "CD74, HLA-DRA, HLA-DRB1", ...}`.

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata)
    >>> list(pl.get.modules(adata).columns)
    ['source', 'target', 'weight', 'firmness']
    """
    stored = Stored(adata, key)
    groups = None if where is None else chosen_groups(adata, stored, where).positions
    members, genes = module_members(stored, groups), gene_names(adata, stored, gene_symbols)
    order = np.concatenate([np.empty(0, np.int64), *members.values()])
    names = pd.Index([name for name, own in members.items() for _ in own], dtype=stored.genes.dtype)
    table = pd.DataFrame({"source": names, "target": genes.shown.take(order)})
    table = table.assign(**{name: read_modules(stored, groups)[name][order] for name in ("weight", "firmness")})
    table.attrs["top_genes"] = top_genes(members, genes)
    return table


def top_genes(members: Mapping[str, np.ndarray], genes: GeneNames) -> dict[str, str]:
    """Each set's first few genes, as one text."""
    return {name: ", ".join(genes.shown.take(own[:_NAMED_BY])) for name, own in members.items()}
