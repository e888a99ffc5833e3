"""Which pairs of genes differ between conditions."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .. import _log
from .._docs import documented
from .._store.findings import receiver
from .._store.fit import KEY, Stored
from ..get._annotation import gene_names
from ..get._where import Where
from ._comparing import FOUND_AT, Call, summary

#: Beyond this many genes, the table of their 12 million pairs and more would take gigabytes.
MOST_GENES = 5000


@documented
def differential_edges(
    adata: AnnData,
    condition: str,
    *,
    measure: Literal["partial", "correlation"] = "partial",
    genes: Sequence[str] | None = None,
    gene_symbols: str | None = None,
    where: Where | None = None,
    reference: Hashable | None = None,
    paired_by: str | None = None,
    donor: str | None = "auto",
    covariates: str | Sequence[str] | None = None,
    design: str | None = None,
    contrasts: Literal["any", "each"] = "any",
    replicates: Literal["groups", "cells"] = "groups",
    layer: str | None = None,
    size_factors: str | ArrayLike | None = None,
    log_offsets: str | ArrayLike | None = None,
    formula: str | None = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool = True,
    key: str = KEY,
    key_added: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Test every pair of genes for a change in partial correlation, or in correlation, with a condition.

    Each group's values are estimated afresh from the counts, without shrinkage, so the result is the same whatever
    prior the fit used. They are regressed on the condition, with less weight on noisy groups, and the variance
    between groups is moderated across pairs. See :doc:`/differential`.

    Parameters
    ----------
    {adata_with_counts}
    condition
        A column of `adata.obs` with one value in each group: two or more levels, or a number such as age or dose.
        Groups where it is missing are left out, with a warning. `"sex:disease"` tests an interaction. Or the column
        that the fit was `along`, for the trend within groups.
    measure
        `"partial"` asks whether a direct edge changes, which takes many cells and counts. `"correlation"` asks whether
        the latent rates move together differently, directly or not, and finds far more in real data.
    genes
        Test only the pairs among these genes, as a fit of more than 5,000 genes requires. Partial correlations then
        hold only these genes fixed.
    gene_symbols
        The column of `adata.var` that holds the names used in `genes`.
    {where}
    reference
        The level that the others are compared with. By default the first. Naming one makes numbers count as levels.
    paired_by
        A column of `adata.obs`, such as the patient. Only groups with the same value are compared with one another.
    donor
        The column that says which groups come from one donor, who gets a random effect, as with `(1|donor)` in a
        formula. `"auto"` takes it from several `groupby` columns. `None` takes all groups to be independent.
    covariates
        Columns of `adata.obs` with one value in each group, such as age and sex, or a formula over them, to adjust for.
        What varies from cell to cell belongs in the `covariates` of the fit.
    design
        In place of `covariates`, the whole model between groups as a formula, such as `"~ sex * bs(age, df=3)"`. Every
        term that involves the condition is tested, and differences are averaged over the other columns.
    contrasts
        `"any"` gives one test for any difference among the levels. `"each"` tests every level against the reference,
        in a row of its own.
    replicates
        `"groups"` measures a difference against the variation between donors. `"cells"` allows one group a condition,
        as in a CRISPR screen. It measures against the cells' noise alone, so the result speaks of these samples only.
    layer
        The layer that now holds the counts. By default they are looked for in `adata.X`, the layers and `adata.raw`.
    size_factors
        Only needed if the fit was given them as an array, which is not stored: the same array.
    log_offsets
        Likewise.
    formula
        Only needed if the fit's covariates were a formula that calls code beyond the usual transforms: the same text.
    n_jobs
        The number of threads, as in :func:`simultaneous_networks`.
    client
        A `dask.distributed.Client`, whose workers then hold the cells. See :doc:`/dask`.
    {progress}
    {key_to_store}
    {name_of_test}
    {copy}

    Returns
    -------
    None, or the copy. Read the result with :func:`plnetworks.get.differential_edges`, and gene by gene with
    :func:`plnetworks.get.differential_genes`. The first describes the columns.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_edges(adata, "treated", reference=False, progress=False)
    >>> pl.get.differential_edges(adata).shape
    (66, 15)
    """
    call = Call.of(locals())
    if not isinstance(measure, str) or measure not in {"partial", "correlation"}:
        raise ValueError(f'measure must be "partial" or "correlation", not {measure!r}.')
    found = call.run(genes=_genes(adata, call.stored, genes, gene_symbols), sets={}, measure=measure)
    pairs = call.store(adata := receiver(adata, copy), "differential_edges", found, "pairs")
    line = summary(pairs, "pairs", "differential_edges", key_added)
    if not (pairs.table["pval_adj"] <= FOUND_AT).any():
        others = (
            'measure="correlation" and tl.differential_modules' if measure == "partial" else "tl.differential_modules"
        )
        line += f" Smaller changes can be seen by {others}."
    _log.info(line)
    return adata if copy else None


def _genes(adata: AnnData, stored: Stored, genes: Sequence[str] | None, gene_symbols: str | None) -> np.ndarray:
    if genes is None and gene_symbols is not None:
        raise ValueError("gene_symbols says how the genes are named. Leave it out, or pass genes.")
    chosen = np.sort(gene_names(adata, stored, gene_symbols).some(genes))
    if genes is not None and len(chosen) < 2:
        raise ValueError(
            "The test is of the pairs among genes, so it needs two or more. For one gene's pairs, leave genes out "
            "here, and pass it to get.differential_edges."
        )
    if len(chosen) > MOST_GENES:
        raise ValueError(
            f"{len(chosen):,} genes make {len(chosen) * (len(chosen) - 1) // 2:,} pairs, too many to test and to keep. "
            f"Pass genes= up to {MOST_GENES:,} of them, such as those of the modules that tl.differential_modules "
            "finds. It takes a fit of any size."
        )
    return chosen
