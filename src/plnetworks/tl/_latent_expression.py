"""Each cell's posterior log rates."""

from typing import Any

from anndata import AnnData
from numpy.typing import ArrayLike

from .. import _log
from .._docs import documented
from .._model.fit import latent_rates
from .._store.by_cell import check_by_cell, write_by_cell
from .._store.findings import receiver
from .._store.fit import KEY, Stored, check_key
from ..get._annotation import gene_names
from ._revisit import Revisit


@documented
def latent_expression(
    adata: AnnData,
    *,
    gene_symbols: str | None = None,
    layer: str | None = None,
    size_factors: str | ArrayLike | None = None,
    log_offsets: str | ArrayLike | None = None,
    formula: str | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = True,
    key: str = KEY,
    key_added: str = "latent_expression",
    copy: bool = False,
) -> AnnData | None:
    """Estimate each cell's log expression of the fit's genes, with the counting noise and the cell's size taken out.

    The value is the posterior mean of the latent log rate, for a cell with a size factor of 1. It keeps the group's
    level and the effects of covariates and populations. Each gene borrows from its neighbours in the network, so the
    values are for showing and ordering cells: correlations among them partly repeat the network, and are no evidence.

    Parameters
    ----------
    {adata_with_counts}
    gene_symbols
        A column of `adata.var` to name the columns by.
    {again}
    {running}
    {key}
    key_added
        Where in `adata.obsm` the result goes.
    {copy}

    Returns
    -------
    None, or the copy. `adata.obsm[key_added]` is a table of cells × genes in natural logs, with NaN for cells that were
    in no group of the fit. Strays have values. A gene that is all zero or constant in a group has one value there.

    Examples
    --------
    {example}
    >>> pl.tl.latent_expression(adata, progress=False)
    >>> adata.obsm["latent_expression"].shape
    (600, 12)
    """
    stored = Stored(adata, key)
    check_key(key_added)
    check_by_cell(adata, copy)
    genes = gene_names(adata, stored, gene_symbols).shown
    again = Revisit(layer, size_factors, log_offsets, formula, n_jobs, client, progress)
    data = again.read(adata, stored, strays=True)
    with again.running(data) as (cohort, tick):
        values = latent_rates(cohort, stored.model, tick)
    adata = receiver(adata, copy)
    write_by_cell(adata, key_added, values, rows=data.load.rows, columns=genes, key=key)
    _log.info(f"added adata.obsm[{key_added!r}]")
    return adata if copy else None
