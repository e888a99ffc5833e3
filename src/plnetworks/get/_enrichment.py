from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.comparisons import fit_of
from .._store.enrichment import name_of, read_enrichment
from .._store.fit import KEY
from ._annotation import gene_labels, gene_names


@documented
def enrichment(
    adata: AnnData,
    of: Literal["modules", "rewiring", "test", "table"] | None = None,
    *,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.enrich`: a row for each list and gene set that share a gene.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.enrich` has been run.
    of
        Which of its results to read. By default, the latest.
    {gene_symbols}
    {key_of_test}

    Returns
    -------
    The smallest p-value comes first. `query` names the list: a module, a group, or a test's condition or level. It has
    `query_genes` genes, the `gene_set` has `set_genes` in all, and `overlap` are in both. `fold_enrichment` is
    that over what chance would give. `pval_adj` is `pval` adjusted over all tested sets for this list, by Benjamini and
    Hochberg's method. `genes` lists the overlap. `attrs` has the options, and the names of all lists as `queries`.

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata)
    >>> pl.tl.enrich(adata, {"all": adata.var_names})
    >>> float(pl.get.enrichment(adata)["fold_enrichment"].max())
    1.0
    """
    stored = fit_of(adata, key)
    found = read_enrichment(stored, None if of is None and key == stored.key else name_of(of or "test", key))
    if found.genes is None:
        shown = gene_names(adata, stored, gene_symbols).shown.tolist()
    else:
        shown = list(gene_labels(adata, found.genes.tolist(), gene_symbols).values())
    rows, columns = found.tests[:2].astype(int)
    queries, sets = [own.tolist() for own in found.queries.values()], [own.tolist() for own in found.sets.values()]
    ranks = [{gene: rank for rank, gene in enumerate(own)} for own in queries]
    both = [sorted(ranks[i][gene] for gene in sets[j] if gene in ranks[i]) for i, j in zip(rows, columns, strict=True)]
    table = pd.DataFrame(
        {
            "query": pd.Index(list(found.queries)).take(rows),
            "gene_set": pd.Index(list(found.sets)).take(columns),
            "overlap": np.array(list(map(len, both)), int),
            "query_genes": np.array(list(map(len, queries)), int)[rows],
            "set_genes": np.array(list(map(len, sets)), int)[columns],
        }
    )
    table["fold_enrichment"] = table["overlap"] * len(shown) / (table["query_genes"] * table["set_genes"])
    table["pval"], table["pval_adj"] = found.tests[2:]
    table["genes"] = [", ".join(shown[queries[i][rank]] for rank in own) for i, own in zip(rows, both, strict=True)]
    table = table.sort_values("pval", kind="stable", ignore_index=True)
    table.attrs = found.params | {"queries": list(found.queries)}
    return table
