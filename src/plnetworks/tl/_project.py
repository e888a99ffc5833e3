"""Networks for new groups, around an earlier fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .._docs import documented
from .._input.design.covariates import Covariates, carried_state, trusted_covariates
from .._input.input import read_input
from .._input.matrix.counts import find_counts
from .._input.reference import match_genes
from .._model.consensus.projection import Projection, restricted
from .._model.core.options import Options
from .._names import listed, unknown
from .._store.findings import check_copy
from .._store.fit import KEY, Stored, check_key
from ._fitting import fit_and_store
from ._options import check_stopping
from ._reference import reference_fit
from ._running import check_n_jobs, on_threads


@documented
def project(
    adata: AnnData,
    reference: AnnData,
    groupby: str | Sequence[str],
    *,
    gene_symbols: str | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    check_counts: bool = True,
    size_factors: str | ArrayLike | None = "total",
    log_offsets: str | ArrayLike | None = None,
    covariates: str | Sequence[str] | None = None,
    along: str | None = None,
    populations: str | None = "auto",
    share_within: str | None = None,
    min_cells: int = 20,
    max_iter: int = 500,
    tol: float = 3e-3,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = True,
    key: str = KEY,
    key_added: str = KEY,
    copy: bool = False,
) -> AnnData | None:
    """Fit a network for each new group around a reference fit, which is neither refitted nor changed.

    A group keeps the reference's network as far as its cells agree, so a few dozen cells are enough. Each gene's level,
    spread and dependence on depth are learned anew. Genes that `adata` lacks are integrated out. The result is a fit
    like any other, in which :func:`plnetworks.get.rewiring` and :func:`plnetworks.get.deviation` say where the new
    groups leave the reference. See :doc:`/transfer`.

    Parameters
    ----------
    adata
        The new data, with raw counts.
    reference
        An AnnData with a fit under the consensus prior, which the default call nearly always takes. It needs no cells.
    groupby
        The column or columns of `adata.obs` that hold each new cell's group.
    gene_symbols
        A column of `adata.var` that names the genes as the reference does. The result keeps `adata.var_names`.
    layer, use_raw, check_counts, size_factors, log_offsets, populations, min_cells
        How to read the new data, as in :func:`simultaneous_networks`.
    covariates
        By default those of the reference, with their effects fitted anew. `[]` is none.
    along
        If the reference was fitted with `along`: the column of `adata.obs` that has that number, on the reference's
        scale. By default the column of the same name. A value beyond the reference's range counts as its end.
    share_within
        If the reference was fitted with `share_within`: the column of `adata.obs` that puts each new group in one of
        its levels. By default the column of the same name.
    max_iter, tol
        When a group's fit ends, as in :func:`simultaneous_networks`.
    {running}
    key
        The `key_added` of the fit in `reference`.
    key_added
        Where in `adata.uns` the result goes.
    {copy}

    Returns
    -------
    None, or the copy.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate("droplet", n_groups=4, n_cells=150, n_genes=12)
    >>> old, new = adata[adata.obs["group"] != "g0"].copy(), adata[adata.obs["group"] == "g0"].copy()
    >>> pl.tl.simultaneous_networks(old, "group", size_factors="size_factor", prior="consensus", progress=False)
    >>> pl.tl.project(new, old, "group", size_factors="size_factor", progress=False)
    >>> pl.get.deviation(new).index.tolist()
    ['g0']
    """
    check_key(key_added)
    check_n_jobs(n_jobs, client)
    tol, max_iter = check_stopping(max_iter, tol)
    counts = find_counts(adata, layer=layer, use_raw=use_raw, check_counts=check_counts)
    check_copy(adata, copy)
    stored = reference_fit(reference, key)
    stored.wiring("tl.project")
    if adata.uns is reference.uns and key_added == key and not copy:
        raise ValueError("The result would replace the reference itself. Pass another key_added, or copy=True.")
    columns, notes = match_genes(counts, stored.genes, reference.var, gene_symbols, client)
    covariates = _covariates(adata, stored) if covariates is None else covariates
    with on_threads(n_jobs, client):
        data = read_input(
            adata,
            groupby,
            layer=layer,
            use_raw=use_raw,
            check_counts=check_counts,
            mask_var=np.isin(np.arange(counts.matrix.shape[1]), columns),
            size_factors=size_factors,
            log_offsets=log_offsets,
            covariates=covariates,
            formula_state=carried_state(stored.params, covariates),
            along=_along(adata, stored, along),
            along_range=stored.params.get("along_range"),
            populations=populations,
            share_within=_pool_column(adata, stored, share_within),
            min_cells=min_cells,
            client=client,
        )
    order = np.argsort(columns)
    genes, known = order[np.searchsorted(columns[order], data.params["columns"])], stored.pools.astype(str).tolist()
    if data.params["share_within"] is None:
        known = data.pool_names
    for name in data.pool_names:
        if name not in known:
            advice = "Rename it, or leave its cells out."
            raise unknown(
                "level", name, known, where=f"the reference's {stored.params['share_within']!r}", advice=advice
            )
    centres = [
        (pool, own)
        for pool, name in enumerate(data.pool_names)
        for own in stored.model.centres
        if own.pool == known.index(name)
    ]
    prior = Projection([replace(restricted(own, genes), pool=pool) for pool, own in centres])
    data, params = replace(data, notes=notes + data.notes), {"tol": tol, "max_iter": max_iter, "projected": True}
    where = {"n_jobs": n_jobs, "client": client, "progress": progress, "key_added": key_added, "copy": copy}
    return fit_and_store(adata, data, Options(prior=prior.name), params, prior=prior, **where)


def _covariates(adata: AnnData, stored: Stored) -> str | list[str] | None:
    if lacking := [name for name in Covariates.of(stored.params).columns if name not in adata.obs.columns]:
        raise ValueError(
            f"The reference was adjusted for {listed(lacking)}, which adata.obs lacks. Add that, or pass covariates= "
            "with what these data have: covariates=[] adjusts for nothing."
        )
    return trusted_covariates(stored.params, option="covariates")


def _along(adata: AnnData, stored: Stored, given: str | None) -> str | None:
    column = stored.params.get("along")
    if column is None and given is not None:
        raise ValueError("The reference was fitted without along. Leave it out, or pass that column in covariates.")
    if given is None and column is not None and column not in adata.obs.columns:
        raise ValueError(
            f"The reference's networks vary along {column!r}, which adata.obs lacks. Put each new cell's value, on the "
            "reference's scale, in a column, and pass that as along=."
        )
    return column if given is None else given


def _pool_column(adata: AnnData, stored: Stored, given: str | None) -> str | None:
    column = stored.params.get("share_within")
    if column is None and given is not None:
        raise ValueError(
            "The reference has one network for all its groups, so share_within has no effect. Leave it out."
        )
    if given is not None or column is None or column in adata.obs.columns:
        return given or column
    if len(stored.pools) > 1:
        raise ValueError(
            f"The reference has a network for each level of {column!r}: {listed(stored.pools)}. Put each new group's "
            "level in a column of adata.obs, and pass that as share_within=."
        )
    return None
