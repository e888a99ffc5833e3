from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.comparisons import read_test
from .._store.fit import KEY
from ._annotation import gene_names
from ._ranked import group_rows


@documented
def edge_estimates(
    adata: AnnData, edges: Sequence[tuple[str, str]] | pd.DataFrame, *, gene_symbols: str | None = None, key: str = KEY
) -> pd.DataFrame:
    """The values behind :func:`differential_edges`: each group's own estimate of the measure, with no shrinkage.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.differential_edges` has been run.
    edges
        Pairs of genes, or a table with the columns `source` and `target`.
    gene_symbols
        A column of `adata.var` to name the genes by, in `edges` and in the result.
    {key_of_test}

    Returns
    -------
    A row for each pair and each group in the test, with the columns `source`, `target`, `group`, `estimate` (NaN where
    the group says nothing about the pair), `condition` and, for a paired test, `pair`. `fitted` is
    the test's value for the group's condition, at average covariates, unless one F tested several levels. An estimate
    beyond ±1, as few cells can give, is shown as ±1.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_edges(adata, "treated", reference=False, progress=False)
    >>> pl.get.edge_estimates(adata, pl.get.differential_edges(adata).head(2)).shape
    (8, 6)
    """
    test, pairs = read_test(adata, key, "differential_edges"), gene_pairs(edges)
    stored, genes = test.fit, gene_names(adata, test.fit, gene_symbols)
    asked = genes.positions(gene for pair in pairs for gene in pair).reshape(-1, 2)
    tested = test.table[["source", "target"]].to_numpy(np.int64)
    place = [len(stored.genes), 1]
    rows = pd.Index(np.sort(tested) @ place).get_indexer(np.sort(asked) @ place)
    if (rows < 0).any():
        raise ValueError(
            f"The pair {pairs[rows.argmin()]} was not tested. get.differential_edges lists those that were."
        )
    ends = pd.DataFrame(np.repeat(tested[rows], len(test.groups), axis=0), columns=["source", "target"])
    return genes.named(ends).join(group_rows(test, rows))


def gene_pairs(edges: Sequence[tuple[str, str]] | pd.DataFrame) -> list[tuple[str, str]]:
    """Pairs of genes as a list, from a list of pairs, one pair or an edge table."""
    if isinstance(edges, pd.DataFrame):
        return list(zip(edges["source"], edges["target"], strict=True))
    items = list(edges) if pd.api.types.is_list_like(edges) else [edges]
    pairs: list = [items] if items and all(isinstance(item, str) for item in items) else items
    if not all(pd.api.types.is_list_like(pair) and len(pair) == 2 for pair in pairs):
        raise ValueError('edges must be pairs of genes, such as [("CD74", "HLA-DRA")], or a table of edges.')
    return [(source, target) for source, target in pairs]
