"""Results with a row for each cell, which go to `adata.obsm`."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData

from .findings import check_copy, note_source
from .values import escaped_keys


def check_by_cell(adata: AnnData, copy: bool) -> None:
    """Refuse an AnnData that cannot take the result, before the work and not after it."""
    if adata.isbacked and adata.is_view:
        raise ValueError(
            "adata is a view of backed data, whose obsm cannot be added to. Pass the whole backed AnnData, and take "
            "the subset afterwards, or load the subset with adata.to_memory()."
        )
    check_copy(adata, copy)


def write_by_cell(
    adata: AnnData,
    name: str,
    values: np.ndarray,
    *,
    rows: np.ndarray,
    columns: Iterable[str],
    key: str | None,
    source: str = "fit",
) -> None:
    """Store the values of the cells at `rows` as a table. The other cells get NaN.

    The table lasts as long as the `source` in the fit under `key`, if it was made from one.
    """
    table = np.full((adata.n_obs, values.shape[1]), np.nan, np.float32)
    table[rows] = values
    if adata.is_view:  # the setter leaves the parent as it was, without anndata's warning
        adata.obsm = dict(adata.obsm)
    # A file keeps each column under its name.
    adata.obsm[name] = pd.DataFrame(table, index=adata.obs_names, columns=escaped_keys(columns))
    note_source(adata, "obsm", name, key, source)
