import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.fit import KEY, Stored
from .._store.power import read_power
from ._annotation import gene_names
from ._modules import top_genes


@documented
def power(adata: AnnData, *, gene_symbols: str | None = None, key: str = KEY) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.power`.

    Parameters
    ----------
    {adata}
    {gene_symbols}
    {key}

    Returns
    -------
    A row for each `module`, `donors` (in each arm), `cells` (of each donor) and `depth`. `power` is the chance to find
    the change, and `power_low` and `power_high` are its 95% interval, given what the pilot leaves unknown.
    `smallest_change` has a power of 0.8, and `smallest_change_worst` and `smallest_change_best` are its interval. These
    are falls unless `change` was positive, and NaN where no correlation can change by that much. `attrs` holds
    `change`, `measure`, `fdr`, `pilot_groups` and each module's `top_genes`.

    Examples
    --------
    {example}
    >>> pl.tl.power(adata, donors=[4, 8], cells=200, gene_sets={"first": adata.var_names[:5]}, progress=False)
    >>> pl.get.power(adata)["module"].tolist()
    ['first', 'first']
    """
    stored = Stored(adata, key)
    table, members, params = read_power(stored)
    table.attrs = params | {"top_genes": top_genes(members, gene_names(adata, stored, gene_symbols))}
    return table
