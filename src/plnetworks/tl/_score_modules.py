"""Each cell's activity of each module."""

from typing import Any

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .. import _log
from .._docs import documented
from .._model.scores import latent_scores
from .._store.by_cell import write_by_cell
from .._store.findings import check_copy, module_members, read_modules, receiver
from .._store.fit import KEY, Stored, check_key
from ._revisit import Revisit, parameters_of


@documented
def score_modules(
    adata: AnnData,
    *,
    layer: str | None = None,
    size_factors: str | ArrayLike | None = None,
    log_offsets: str | ArrayLike | None = None,
    formula: str | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = True,
    key: str = KEY,
    key_added: str = "module_scores",
    copy: bool = False,
) -> AnnData | None:
    """Score each cell for each module of :func:`modules`, from the raw counts.

    The score is the mean of the genes' :func:`latent_expression`, each centred over all cells and given its weight in
    the module. So 0 is an average cell, and at 0.7 the module's genes are about twice as active. Differences between
    groups are kept. So a module whose genes are off in a group scores low there.

    Parameters
    ----------
    adata
        Data on which :func:`modules` has been run, with the counts that it had at the fit.
    {again}
    {running}
    {key}
    key_added
        Where in `adata.obsm` the result goes.
    {copy}

    Returns
    -------
    None, or the copy. `adata.obsm[key_added]` is a table of cells × modules. It has NaN for cells that were not in the
    fit, and in a group where all of the module's genes are left out. To colour a UMAP, copy a column to `adata.obs`.

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata, min_genes=2)
    >>> pl.tl.score_modules(adata, progress=False)
    >>> adata.obs["module_1"] = adata.obsm["module_scores"]["module_1"]
    """
    stored = Stored(adata, key)
    check_key(key_added)
    check_copy(adata, copy)
    members, weight = module_members(stored), read_modules(stored)[1]
    if not members:
        raise ValueError("tl.modules found no modules to score. Run it again with a lower min_genes or resolution.")
    weights = np.zeros((len(stored.genes), len(members)))
    for column, genes in enumerate(members.values()):
        weights[genes, column] = weight[genes] / weight[genes].sum()
    again = Revisit(layer, size_factors, log_offsets, formula, n_jobs, client, progress)
    data = again.read(adata, stored)
    with again.running(data) as (cohort, tick):
        tick("posterior log rates")
        values = latent_scores(cohort, parameters_of(stored), weights)
    adata = receiver(adata, copy)
    write_by_cell(adata, key_added, values, rows=data.load.rows, columns=members)
    _log.info(f"added adata.obsm[{key_added!r}]")
    return adata if copy else None
