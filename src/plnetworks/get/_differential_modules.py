from collections.abc import Hashable, Sequence
from typing import Literal

import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._store.comparisons import MEASURES, check_measure, read_test
from .._store.fit import KEY
from ._annotation import gene_names
from ._modules import top_genes
from ._ranked import group_rows, ranked


@documented
def differential_modules(
    adata: AnnData,
    *,
    measure: Literal["correlation", "activity"] | None = None,
    level: Hashable | None = None,
    gene_symbols: str | None = None,
    key: str = KEY,
) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.differential_modules`.

    For each group's value behind a row, see :func:`by_group` with `values="test"`.

    Parameters
    ----------
    adata
        Data on which the test has been run.
    measure
        `"correlation"` or `"activity"`. The test holds both. By default, the one that it was run with.
    {level}
    gene_symbols
        A column of `adata.var` to name the top genes by.
    {key_of_test}

    Returns
    -------
    A row for every module or gene set tested, the smallest p-value first. It has `module`, `genes` (how many of its
    genes the fit has) and the columns of :func:`differential_edges`. The other measure's test stands beside them, as
    `activity_difference` and `activity_pval_adj`, or as `correlation_difference` and `correlation_pval_adj`. `attrs` is
    as in :func:`differential_edges`, and `attrs["top_genes"]` names each module by its first three genes.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_modules(adata, "treated", gene_sets={"first": adata.var_names[:5]}, progress=False)
    >>> list(pl.get.differential_modules(adata).columns[:6])
    ['module', 'genes', 'difference', 'statistic', 'pval', 'pval_adj']
    """
    if measure is not None:
        check_measure(measure)
    test = read_test(adata, key, "differential_modules", measure)
    table = test.rows
    if "level" in table:
        name = MEASURES[test.params["measure"]]
        other = read_test(adata, key, "differential_modules", name)
        # Both differences are of the row's own level, though another may drive the other measure's F.
        beside = table[["module", "level"]].merge(other.each, how="left")
        keys = ["module", "level"] if test.params["contrasts"] == "each" else ["module"]
        adjusted = table[keys].merge(other.rows, how="left")["pval_adj"].array
        table = table.assign(**{f"{name}_difference": beside["difference"].array, f"{name}_pval_adj": adjusted})
    table = ranked(table, test, key, level)
    table.attrs["top_genes"] = top_genes(test.members, gene_names(adata, test.fit, gene_symbols))
    return table


def module_estimates(adata: AnnData, modules: Sequence[str], *, measure: str | None, key: str) -> pd.DataFrame:
    """As :func:`edge_estimates`, with the column `module`, for those of the modules that the measure was tested on."""
    test = read_test(adata, key, "differential_modules", measure)
    rows = pd.Index(test.table["module"]).get_indexer(pd.Index(modules))
    rows = rows[rows >= 0]
    return group_rows(test, rows).assign(module=test.table["module"].to_numpy()[rows].repeat(len(test.groups)))
