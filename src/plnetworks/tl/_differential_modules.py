"""Which modules or gene sets differ between conditions."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .. import _log
from .._docs import documented
from .._input.gene_sets import GeneSet, GeneSets
from .._names import UnknownNameError, listed
from .._store.comparisons import check_measure
from .._store.findings import has, module_members, receiver
from .._store.fit import KEY, Stored
from ..get._where import Where
from ._comparing import Call, summary
from ._reference import sets_in_fit

#: Up to this many genes, all their pairs are tested as well, for the table of genes. It takes seconds.
ALL_PAIRS = 2000


@documented
def differential_modules(
    adata: AnnData,
    condition: str,
    *,
    measure: Literal["correlation", "activity"] = "correlation",
    gene_sets: GeneSets | None = None,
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
    """Test each module or gene set for a change in how tightly its genes move together, or in how active they are.

    Each group gives two numbers for a set: the mean latent correlation of its pairs, with more weight on those that are
    well measured, and its genes' mean level. These are compared as the pairs are in :func:`differential_edges`. Read
    the two together: a treatment that reaches only some cells lowers a programme and tightens it. See
    :doc:`/differential`.

    Parameters
    ----------
    {adata_with_counts}
    {condition}
    measure
        Which of the two leads the table and the plot: `"correlation"`, or `"activity"`, whose difference is a log2
        fold change. Both are tested and kept.
    gene_sets
        A dict from names to genes or to their weights, the path of a GMT file, or decoupler's table with `source` (the
        set), `target` (the gene) and any `weight` or `mor`. A gene counts by the size of its weight, and if that is
        negative it is expected to move against the others. Only genes of the fit count, and a set needs two. By
        default, the modules of :func:`modules`.
    gene_symbols
        The column of `adata.var` that holds the names used in `gene_sets`.
    {design}
    {again}
    {running}
    {key_to_store}
    {name_of_test}
    {copy}

    Returns
    -------
    None, or the copy. Read the result with :func:`plnetworks.get.differential_modules`, and gene by gene with
    :func:`plnetworks.get.differential_genes`. A fit of more than 2,000 genes gets no table of genes, and only the
    sets' genes are loaded.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> sets = {"first": adata.var_names[:5], "last": adata.var_names[5:]}
    >>> pl.tl.differential_modules(adata, "treated", gene_sets=sets, progress=False)
    >>> pl.get.differential_modules(adata).shape
    (2, 17)
    """
    call = Call.of(locals())
    check_measure(measure)
    sets, count = sets_to_test(adata, call.stored, gene_sets, gene_symbols), len(call.stored.genes)
    found = call.run(genes=np.arange(count) if count <= ALL_PAIRS else None, sets=sets)
    adata, origin = receiver(adata, copy), "modules" if gene_sets is None else "given"
    first = call.store(adata, "differential_modules", found, measure, gene_sets=origin)
    line = summary(first, "modules" if gene_sets is None else "gene sets", "differential_modules", key_added)
    if flat := [name for name in found.results["activity"].members or () if name not in (first.members or ())]:
        line += f' {listed(flat)} have no correlation to compare: see their rows with measure="activity".'
    _log.info(line)
    return adata if copy else None


def sets_to_test(adata: AnnData, stored: Stored, gene_sets: Any, gene_symbols: str | None) -> dict[str, GeneSet]:
    """The sets that the options name, or else the fit's modules."""
    if gene_sets is not None:
        sets, notes = sets_in_fit(adata, stored, gene_sets, gene_symbols)
        if notes:
            _log.warn(" ".join(notes))
        return sets
    if gene_symbols is not None:
        raise ValueError("gene_symbols says how the genes in gene_sets are named. Leave it out, or pass gene_sets.")
    if not has(stored, "modules"):
        raise UnknownNameError("There are no modules to test. Run tl.modules first, or pass gene_sets.")
    if not (members := module_members(stored)):
        raise ValueError("tl.modules found no modules. Run it again with a lower min_genes, or pass gene_sets.")
    return {name: GeneSet(genes, np.ones(len(genes))) for name, genes in members.items()}
