"""Results with a row for each cell, which go to `adata.obsm`."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData

from .values import escaped_keys


def write_by_cell(adata: AnnData, key: str, values: np.ndarray, *, rows: np.ndarray, columns: Iterable[str]) -> None:
    """Store the values of the cells at `rows` as a table. The other cells get NaN."""
    table = np.full((adata.n_obs, values.shape[1]), np.nan, np.float32)
    table[rows] = values
    # A file keeps each column under its name.
    adata.obsm[key] = pd.DataFrame(table, index=adata.obs_names, columns=escaped_keys(columns))
