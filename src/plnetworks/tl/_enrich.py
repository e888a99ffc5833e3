"""Which gene sets a module, a group's rewired genes or a test's genes are rich in."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _log, get
from .._docs import documented
from .._input.gene_sets import GeneSets
from .._model.analysis.enrichment import over_representation
from .._store.comparisons import fit_of
from .._store.enrichment import Enrichment, name_of, write_enrichment
from .._store.findings import check_copy, receiver
from .._store.fit import KEY, Stored
from ._reference import modules_of, sets_in_fit


@documented
def enrich(
    adata: AnnData,
    gene_sets: GeneSets,
    *,
    of: Literal["modules", "rewiring", "test"] | pd.DataFrame = "modules",
    min_probability: float | None = None,
    fdr: float | None = None,
    min_genes: int = 3,
    gene_symbols: str | None = None,
    key: str = KEY,
    copy: bool = False,
) -> AnnData | None:
    """Test lists of genes for over-representation in gene sets, by Fisher's one-sided exact test.

    The background is the genes of the fit. They were chosen for being expressed and variable, so against the whole
    genome any list of them would look enriched for the tissue's own biology.

    Parameters
    ----------
    {adata}
    gene_sets
        A dict of lists, a decoupler net, a GMT file, or another form in :doc:`/input`. Signs and weights play no part.
    of
        Where the lists come from. `"modules"`: each module of :func:`modules`. `"rewiring"`: each group's genes in
        :func:`plnetworks.get.rewiring`. `"test"`: the genes that :func:`plnetworks.get.differential_genes` finds, for
        each level if it has several. Or a table of True and False, genes × lists, whose genes are then the background:
        `get.module_membership(adata) >= 0.1` takes the modules to every expressed gene.
    min_probability
        With `of="rewiring"`, the least probability of a listed gene. By default 0.5.
    fdr
        With `of="test"`, the largest adjusted p-value of a listed gene. By default 0.05.
    min_genes
        Sets with fewer genes of the background are not tested.
    gene_symbols
        A column of `adata.var` that names the genes as the sets do.
    {key_of_test}
    {copy}

    Returns
    -------
    None, or the copy. Read the result with :func:`plnetworks.get.enrichment`.

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata)
    >>> pl.tl.enrich(adata, {"first": adata.var_names[:6], "last": adata.var_names[6:]})
    >>> set(pl.get.enrichment(adata)["gene_set"]) <= {"first", "last"}
    True
    """
    table, of_kind = (of, "table") if isinstance(of, pd.DataFrame) else (None, of)
    name, stored = name_of(of_kind, key), fit_of(adata, key)
    if of_kind == "table" and (
        table is None or table.empty or not table.index.is_unique or set(map(str, table.dtypes)) - {"bool", "boolean"}
    ):
        raise ValueError(
            "A table for of= has each gene once, and True or False: of=get.module_membership(adata) >= 0.1."
        )
    for option, value, kind in (("min_probability", min_probability, "rewiring"), ("fdr", fdr, "test")):
        if value is not None and of_kind != kind:
            raise ValueError(f'{option} only chooses among the genes of of="{kind}". Leave it out.')
        if value is not None and not 0 <= value <= 1:
            raise ValueError(f"{option} must be between 0 and 1, not {value}.")
    if not min_genes >= 1:
        raise ValueError(f"min_genes must be at least 1, not {min_genes}.")
    check_copy(adata, copy)
    cutoff = {"rewiring": 0.5 if min_probability is None else min_probability, "test": 0.05 if fdr is None else fdr}
    if table is None:
        genes, queries = stored.genes, _queries(adata, stored, of_kind, key, cutoff)
    else:
        genes = table.index.astype(str)
        queries = {str(label): np.flatnonzero(own.fillna(False)) for label, own in table.items() if own.any()}
    where = "the fit" if table is None else "the table"
    found, notes = sets_in_fit(adata, genes, gene_sets, gene_symbols, min_genes=min_genes, signed=False, where=where)
    for note in notes:
        # Most sets of a large collection have few genes of any one fit.
        (_log.info if "of the gene sets, with fewer than" in note else _log.warn)(note)
    if not queries:
        way_out = {"rewiring": "Lower min_probability", "test": "Raise fdr"}.get(of_kind, "Mark more genes")
        _log.warn(f"The {of_kind} lists no gene, so there is nothing to enrich. {way_out} for a looser list.")
    sets = {set_name: own.genes for set_name, own in found.items()}
    tests = over_representation(list(queries.values()), list(sets.values()), len(genes))
    params = {"of": of_kind, "cutoff": cutoff.get(of_kind), "min_genes": min_genes, "gene_symbols": gene_symbols}
    params |= {"sets_tested": len(sets), "background": len(genes)}
    adata = receiver(adata, copy)
    write_enrichment(
        adata, stored.key, name, Enrichment(queries, sets, tests, params, None if table is None else genes.to_numpy())
    )
    _log.info(f"tested {len(sets):,} gene sets in {len(queries):,} lists: read them with get.enrichment")
    return adata if copy else None


def _queries(adata: AnnData, stored: Stored, of: str, key: str, cutoff: dict[str, float]) -> dict[str, np.ndarray]:
    """The lists that have a gene, as positions in the fit."""
    if of == "modules":
        return {name: own.genes for name, own in modules_of(stored, " to enrich").items()}
    if of == "rewiring":
        table = get.rewiring(adata, key=stored.key)
        table = table[table["probability"] >= cutoff[of]].sort_values("probability", ascending=False, kind="stable")
        labels = table["group"]
    else:
        table = get.differential_genes(adata, key=key)
        table = table[table["pval_adj"] <= cutoff[of]]
        labels = table["level"] if "level" in table else pd.Series(table.attrs["condition"], table.index)
    lists = table["gene"].groupby(labels, observed=True)
    return {str(label): stored.genes.get_indexer(genes.unique()) for label, genes in lists}
