"""The number along which means and networks vary, such as a pseudotime, and the terms that let the means do so."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.interpolate import BSpline

from ..tables import read_column
from ..thresholds import FEW_CELLS

#: Where a cubic spline has its inner knots, as quantiles: six terms, enough for a gene to rise, fall and rise again.
_KNOTS = 0.25, 0.5, 0.75


def read_along(adata: AnnData, name: Any, groups: np.ndarray) -> np.ndarray:
    """Each cell's number, or NaN where it is missing or infinite. `groups` is each cell's group, or -1."""
    if not isinstance(name, str):
        raise TypeError(f"along takes the name of a column of adata.obs, not {type(name).__name__}.")
    column, where = read_column(adata.obs, name).infer_objects(), f"adata.obs[{name!r}]"
    stages = "For stages, add the column to groupby and compare them with the tests, or pass it in covariates."
    if column.dtype.kind not in "iuf":
        raise TypeError(f"along takes numbers, and {where} holds {column.dtype}. Use pandas.to_numeric. {stages}")
    values = column.to_numpy(dtype=float, na_value=np.nan)
    values = np.where(np.isfinite(values), values, np.nan)
    used = pd.Series(values[groups >= 0])
    if used.groupby(groups[groups >= 0]).nunique().max() == 1:
        raise ValueError(
            f"{where} has one value in each group, so nothing varies along it within them. Leave along out, and "
            f"pass {name!r} to tl.differential_edges, which takes the groups as replicates."
        )
    if used.nunique() < FEW_CELLS:
        raise ValueError(f"{where} has only {used.nunique()} different finite values, too few for a curve. {stages}")
    return values


def scaled_along(values: np.ndarray, rows: np.ndarray, params: dict[str, Any]) -> np.ndarray:
    """The numbers on a scale from 0 to 1. `params` gains, if it lacks them, the range and knots of those at `rows`."""
    if params.get("along_range") is None:
        params["along_range"] = np.array([values[rows].min(), values[rows].max()])
    low, high = params["along_range"]
    scaled = ((values - low) / (high - low)).clip(0, 1)
    params.setdefault("along_knots", np.unique([0, *np.quantile(scaled[rows], _KNOTS), 1]))
    return scaled


def spline_terms(scaled: np.ndarray, n_cells: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Cells x terms, one group after another: term j is the sum of the cubic B-splines after the j-th.

    So each rises from 0 to 1, and to drop one merges two neighbouring B-splines. A group's rows have zeros for a term
    that rests on few of its cells: small groups get stiffer curves, and none turns where its group has no cells.
    """
    basis = BSpline.design_matrix(scaled, np.pad(knots, 3, "edge"), 3).toarray()
    terms = basis[:, ::-1].cumsum(1)[:, -2::-1]
    for block in np.split(terms, np.cumsum(n_cells)[:-1]):
        before = len(block)
        for j, after in enumerate(block.sum(0)):
            if min(before - after, after) < FEW_CELLS:
                block[:, j] = 0
            else:
                before = after
    return terms
