"""Which modules or gene sets differ between conditions."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .. import _log
from .._docs import documented
from .._input.design.comparison import Question, read_comparison
from .._input.gene_sets import GeneSet, GeneSets, read_gene_sets
from .._names import UnknownNameError, listed
from .._store.comparisons import check_measure, check_test_name, write_test
from .._store.findings import check_copy, has, module_members, receiver
from .._store.fit import KEY, Stored
from ..get._annotation import gene_names
from ._comparing import run_tests, summary
from ._revisit import Revisit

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
    reference: Hashable | None = None,
    paired_by: str | None = None,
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
    condition
        A column of `adata.obs` with one value in each group: two or more levels, or a number such as age or dose.
        Groups where it is missing are left out, with a warning.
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
    reference, paired_by, covariates, design, contrasts, replicates
        The design, as in :func:`differential_edges`. With `replicates="cells"`, one group a condition is enough, and
        the result speaks of these samples only.
    {again}
    {running}
    {key_to_store}
    key_added
        A name for this test, to keep it beside others. Readers then take that name as `key`. Without one, it replaces
        the last test of its kind that had none.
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
    stored = Stored(adata, key)
    check_measure(measure)
    check_test_name(adata, key, key_added)
    check_copy(adata, copy)
    again = Revisit(layer, size_factors, log_offsets, formula, n_jobs, client, progress)
    asked = Question(condition, reference, paired_by, covariates, design, contrasts, replicates)
    comparison = read_comparison(adata, stored.params, stored.names, asked)
    sets = _sets(adata, stored, gene_sets, gene_symbols)
    genes = np.arange(len(stored.genes)) if len(stored.genes) <= ALL_PAIRS else None
    found = run_tests(adata, stored, comparison, again, measure="correlation", genes=genes, sets=sets)

    origin = {"gene_sets": "modules" if gene_sets is None else "given"}
    both = {kind: replace(own, params={**own.params, **origin}) for kind, own in found.results.items()}
    first, other = both[measure], both["correlation" if measure == "activity" else "activity"]
    adata = receiver(adata, copy)
    shared: dict[str, Any] = {"genes": found.genes, "groups": comparison.groups, "changes": comparison.changes}
    write_test(adata, key, key_added, "differential_modules", other=other, **shared, **vars(first))
    line = summary(first, "modules" if gene_sets is None else "gene sets", "differential_modules", key_added)
    if measure == "correlation" and (
        flat := [name for name in other.members or () if name not in (first.members or ())]
    ):
        line += f' {listed(flat)} have no correlation to compare: see their rows with measure="activity".'
    _log.info(line)
    return adata if copy else None


def _sets(adata: AnnData, stored: Stored, gene_sets: Any, gene_symbols: str | None) -> dict[str, GeneSet]:
    if gene_sets is not None:
        sets, notes = read_gene_sets(gene_sets, stored.genes, gene_names(adata, stored, gene_symbols).symbols)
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
