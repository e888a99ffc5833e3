from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from .._docs import documented
from .._model.analysis.diagnostics import FOR_A_GENE, FOR_A_GROUP, STATISTICS, pooled, problems
from .._store.checks import read_check
from .._store.fit import KEY, Stored
from ._annotation import gene_names


@documented
def check_fit(
    adata: AnnData,
    group: Hashable | Sequence[Hashable] | None = None,
    *,
    per: Literal["gene", "group"] = "gene",
    gene_symbols: str | None = None,
    key: str = KEY,
) -> pd.DataFrame:
    """The result of :func:`plnetworks.tl.check_fit`.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.check_fit` has been run.
    {groups}
    per
        `"gene"` gives a row for each gene of each group. `"group"` pools each group's genes, which shows a fault that
        is too slight to be sure of in any one of them.
    {gene_symbols}
    {key}

    Returns
    -------
    After `group` and `gene` come these columns. Each one that ends in `_z` is the excess over the model's expectation,
    in standard errors. The figures are NaN for a gene that is all zero or constant in the group.

    - `fits`, and if it is false, the `problem` in words.
    - `zeros`, `expected_zeros` and `zeros_z`: the share of cells with no count.
    - `low`, `expected_low` and `low_z`: the share with a count of 1 or 2.
    - `spread` and `spread_z`: the variance of log(1 + count) around its expectation, over the model's. 1 is ideal.
    - `size_trend` and `size_trend_z`: the correlation of those residuals with the log size factor. 0 is ideal.
    - `scatter`: the standard deviation of the log of the positive counts that size, covariates and the other genes
      leave. It is under 1 for most genes in UMI data.

    Examples
    --------
    {example}
    >>> pl.tl.check_fit(adata, progress=False)
    >>> list(pl.get.check_fit(adata).columns[:6])
    ['group', 'gene', 'fits', 'problem', 'zeros', 'expected_zeros']
    """
    if per not in ("gene", "group"):
        raise ValueError(f'per must be "gene" or "group", not {per!r}.')
    if per == "group" and gene_symbols is not None:
        raise ValueError('A table with per="group" names no genes. Leave gene_symbols out.')
    stored = Stored(adata, key)
    positions = np.array(sorted(set(stored.positions(group))), dtype=np.int64)
    statistics = read_check(stored)[:, positions]
    if per == "group":
        values, limits, genes = pooled(statistics), FOR_A_GROUP, {}
    else:
        values, limits = statistics.reshape(len(STATISTICS), -1), FOR_A_GENE
        genes = {"gene": np.tile(gene_names(adata, stored, gene_symbols).shown, len(positions))}
        positions = positions.repeat(len(stored.genes))
    found = problems(values, limits)
    table = pd.DataFrame({"group": stored.shown.take(positions), **genes, "fits": found == "", "problem": found})
    return stored.with_labels(table.assign(**dict(zip(STATISTICS, values, strict=True))), positions)
