"""Which edges differ between conditions."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .. import _log
from .._input.comparison import read_comparison
from .._input.reread import reread_input
from .._model.comparison.pairs import compare
from .._model.comparison.partial import blind_estimates
from .._store.findings import write_differential
from .._store.fit import KEY, Stored
from ._running import check_n_jobs, running


def differential_edges(
    adata: AnnData,
    condition: str,
    *,
    reference: Hashable | None = None,
    paired_by: str | None = None,
    covariates: str | Sequence[str] | None = None,
    size_factors: str | ArrayLike | None = None,
    log_offsets: str | ArrayLike | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = True,
    key: str = KEY,
    copy: bool = False,
) -> AnnData | None:
    """Test every pair of genes for a change in partial correlation with a condition. The groups are the replicates.

    Each group's partial correlations are estimated afresh from the counts, without shrinkage, so the result is the
    same whatever prior the fit used. They are regressed on the condition, with each group weighted by its precision
    and the variance between groups moderated across pairs. See :doc:`/differential`.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.simultaneous_networks` has been run, with the counts that it had then.
    condition
        A column of `adata.obs` with one value in each group: two or more levels, or a number such as age or dose.
        Groups where it is missing are left out, with a warning.
    reference
        The level that the others are compared with. By default the first. Naming one makes numbers count as levels.
    paired_by
        A column of `adata.obs`, such as the patient. Only groups with the same value are compared with one another.
    covariates
        Columns of `adata.obs` with one value in each group, such as age and sex, or a formula over them, to adjust for.
    size_factors
        Only needed if the fit was given them as an array, which is not stored: the same array.
    log_offsets
        Likewise.
    n_jobs
        The number of threads. None is numba's setting, which is all cores unless it was changed, and -1 is all.
    client
        A `dask.distributed.Client`, whose workers then hold the cells. See :doc:`/dask`.
    progress
        Show a progress bar.
    key
        The `key_added` of the fit. The result is stored with it, in place of any earlier test.
    copy
        Return a copy with the result, and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Read the result with :func:`plnetworks.get.differential_edges`. With two levels, `difference`
    is the other level's partial correlation less the reference's, and with a number it is the change for one unit.
    `statistic` is then a moderated t. With more levels it is a moderated F for any difference among them, and
    `difference` belongs to the level that lies farthest from the reference. `pval_adj` is by Benjamini-Hochberg.

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="joint", progress=False)
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_edges(adata, "treated", reference=False, progress=False)
    >>> pl.get.differential_edges(adata).shape
    (66, 6)
    """
    stored = Stored(adata, key)
    check_n_jobs(n_jobs, client)
    if copy and adata.isbacked:
        raise ValueError("A backed AnnData cannot be copied. Leave copy=True out, or pass adata.to_memory().")
    comparison = read_comparison(
        adata, stored, condition, reference=reference, paired_by=paired_by, covariates=covariates
    )
    groups, genes = comparison.groups, len(stored.genes)
    data = reread_input(
        adata,
        stored.params | {"share_within": None},
        stored.genes,
        groups["name"].tolist(),
        stored.fingerprint[groups.index],
        size_factors=size_factors,
        log_offsets=log_offsets,
        client=client,
    )
    if comparison.notes:
        _log.warn(" ".join(comparison.notes))

    with running(data, n_jobs=n_jobs, client=client, progress=progress) as (cohort, tick):
        estimates, variances = blind_estimates(cohort, len(groups), genes, tick)
        cohort.clear()
        tick("testing")
        table = compare(comparison.contrast, estimates, variances, data.sizes)
    pairs = table.index.to_numpy()
    table["source"], table["target"] = (ends[pairs] for ends in np.triu_indices(genes, 1))
    estimates[np.isinf(variances)] = np.nan

    adata = adata.copy() if copy else adata
    write_differential(adata, key, table=table, estimates=estimates[:, pairs], groups=groups, params=comparison.params)
    _log.info(
        f"tested {len(table):,} of {estimates.shape[1]:,} pairs across {len(groups):,} groups, and "
        f"{(table['pval_adj'] <= 0.05).sum():,} have pval_adj <= 0.05: read them with get.differential_edges"
    )
    return adata if copy else None
