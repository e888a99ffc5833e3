"""The early and the late cells of each group, along a number that each cell has."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..input import Input
from ..tables import read_column
from ..thresholds import FEW_CELLS
from .covariates import drop_inestimable
from .groups import fitted_groups


def windows(adata: AnnData, fit: Mapping[str, Any], names: Sequence[str], *, common: bool) -> pd.DataFrame:
    """Two rows for each of these groups that has enough cells at both ends: its first third, and its last.

    The slope between the outer thirds has 8/9 of the efficiency of least squares (Bartlett 1949), and gives each group
    one number, so groups stay the replicates however they bend. The thirds are those of all cells if they are to be
    `common`. The index is the group's name, `at` the cells' mean, and `cut` their bound on the scale of `Cells.along`.
    """
    codes = fitted_groups(adata, fit).named(names).codes
    values = read_column(adata.obs, fit["along"]).to_numpy(float, na_value=np.nan)
    used, (low, high), rows = (codes >= 0) & np.isfinite(values), fit["along_range"], []
    overall = np.quantile(values[used], [1 / 3, 2 / 3])
    for name, own in pd.Series(values[used]).groupby(np.take(names, codes[used]), sort=False):
        cuts = overall if common else np.quantile(own, [1 / 3, 2 / 3])
        ends = own[own <= cuts[0]], own[own > cuts[1]]
        if min(map(len, ends)) >= FEW_CELLS:
            rows += [(name, end.mean(), (cut - low) / (high - low)) for end, cut in zip(ends, cuts, strict=True)]
    if not rows:
        raise ValueError(
            f"No group has {FEW_CELLS} cells in both the first and the last third of {fit['along']!r}. Fit larger "
            "groups, or test a column with one value for each group, such as its mean."
        )
    table = pd.DataFrame(rows, columns=["name", "at", "cut"]).set_index("name")
    return table.loc[[name for name in names if name in table.index]]


def in_windows(data: Input, cuts: np.ndarray) -> Input:
    """The input whose group 2k has the cells of group k up to `cuts[k, 0]`, and 2k + 1 those beyond `cuts[k, 1]`.

    Each keeps the spline of the means. Without it, means that move along the number would pass for correlations.
    """
    load, parts = data.load, []
    assert load.along is not None
    for (early, late), rows in zip(cuts, np.split(np.arange(len(load.rows)), load.n_cells.cumsum()[:-1]), strict=True):
        along = load.along[load.rows[rows]]
        parts += [rows[along <= early], rows[along > late]]
    names, n_cells, kept = np.repeat(data.names, 2).tolist(), np.array(list(map(len, parts))), np.concatenate(parts)
    drop_inestimable(design := load.design[kept], n_cells)
    load = replace(
        load, names=names, n_cells=n_cells, rows=load.rows[kept], design=design, log_sizes=load.log_sizes[kept]
    )
    return replace(data, names=names, n_cells=n_cells, pools=data.pools.repeat(2), load=load)
