"""Size factors, and offsets for each cell and gene."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..matrix.counts import Counts, open_matrix
from ..matrix.fingerprint import hash_rows
from ..matrix.genes import locate
from ..matrix.panel import BadValuesError, Matrix, Panel, as_float, chosen_columns
from ..matrix.scan import by_cell
from ..matrix.tiles import Tile, TileSums
from ..tables import in_order_of, read_column
from ..thresholds import LARGEST_OFFSET
from .tmm_rle_css import METHODS


def is_total(size_factors: Any) -> bool:
    """Whether the size factors are the cells' totals."""
    return isinstance(size_factors, str) and size_factors == "total"


def sizing_of(adata: AnnData, size_factors: Any) -> str | None:
    """The method that `size_factors` names, if the sizes are to come from the counts. A column goes before TMM."""
    if is_total(size_factors):
        return "total"
    named = isinstance(size_factors, str) and size_factors.lower() in METHODS and size_factors not in adata.obs.columns
    return size_factors.lower() if named else None


def given_size_factors(adata: AnnData, size_factors: Any) -> np.ndarray:
    """One number a cell, which the user gives as a column or an array."""
    if isinstance(size_factors, str):
        values = read_column(adata.obs, size_factors)
    else:
        values = in_order_of(size_factors, adata.obs_names)
    try:
        numbers = np.array(values.astype(float) if isinstance(values, pd.Series) else values, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{_label(size_factors)} must hold numbers: each cell's depth, on the linear scale.") from None
    if numbers.shape not in {(adata.n_obs,), (adata.n_obs, 1)}:
        raise ValueError(
            f"size_factors has the shape {numbers.shape}, but adata has {adata.n_obs:,} cells. "
            'Give "total", "tmm", "rle", "css", None, a column of adata.obs, or one number a cell. '
            "For one value for each cell and gene, use log_offsets."
        )
    return numbers.ravel()


def check_size_factors(sizes: np.ndarray, totals: np.ndarray, size_factors: Any) -> None:
    """Refuse size factors that cannot be depths. The arrays hold the cells that enter the fit."""
    label, logged = _label(size_factors), "Size factors are on the linear scale: undo the logarithm, as with np.exp."
    if bad := np.count_nonzero(~np.isfinite(sizes)):
        raise ValueError(f"{label} is NaN or infinite for {bad:,} of the cells. Fill it in, or remove those cells.")
    if sizes.min() < 0:
        raise ValueError(
            f"{label} has negative values (such as {sizes.min():.3g}), so it looks already logged. {logged}"
        )
    if bad := np.count_nonzero(sizes == 0):
        raise ValueError(
            f"{label} is zero for {bad:,} of the cells that have counts. Size factors must be positive, and not "
            "already logged. Correct them, or remove those cells."
        )
    sizes, totals = sizes[totals > 1], totals[totals > 1]
    if len(np.unique(totals[:1000])) > 5 and totals.max() > 1.1 * totals.min():
        for ratio in (sizes / np.log(totals), sizes / np.log1p(totals)):
            if np.ptp(ratio) < 1e-4 * ratio[0]:
                raise ValueError(f"{label} is the logarithm of the cells' totals, so it is already logged. {logged}")


def _label(size_factors: Any) -> str:
    return f"The size factor adata.obs[{size_factors!r}]" if isinstance(size_factors, str) else "size_factors"


def find_log_offsets(counts: Counts, columns: np.ndarray, log_offsets: Any) -> Panel:
    """The offsets of the chosen genes. Their values are not read yet."""
    adata, genes = counts.adata, counts.var_names[columns]
    if isinstance(log_offsets, str):
        matrix = open_matrix(adata, log_offsets)
        assert matrix is not None  # only X can be unset
        if counts.use_raw:
            columns = locate(genes, adata.var_names.astype(str), where=f'adata.layers["{log_offsets}"]')
        return Panel.of(matrix, columns, np.float64)

    values = in_order_of(log_offsets, adata.obs_names)
    by_name = isinstance(values, pd.DataFrame) and genes.isin(values.columns).all()
    if by_name:
        columns = locate(genes, values.columns, where="log_offsets")
    if isinstance(values, pd.DataFrame | pd.Series) or not hasattr(values, "dtype"):
        values = np.asarray(values)
    if values.dtype.kind not in "iuf":
        raise TypeError("log_offsets takes the name of a layer, or a cells x genes array of numbers.")
    if values.shape != counts.matrix.shape and not (by_name and len(values) == adata.n_obs):
        columns = np.arange(len(genes))
        if values.shape != (adata.n_obs, len(genes)):
            raise ValueError(
                f"log_offsets has the shape {values.shape}, but must be cells x genes: {counts.matrix.shape}, or "
                f"{(adata.n_obs, len(genes))} for the chosen genes alone. For one value a cell, use size_factors."
            )
    return Panel.of(Matrix.of(values), columns, np.float64)


def scan_log_offsets(offsets: Panel, rows: np.ndarray, client: Any) -> np.ndarray:
    """Check the offsets of the given cells, and give one hash for each of those cells."""
    used = np.zeros(offsets.matrix.shape[0], dtype=bool)
    used[rows] = True
    try:
        found = offsets.matrix.total(_scan_tile, offsets.slots, used, client=client)
    except BadValuesError as error:
        example = error.args[1]
        if np.isfinite(example):
            raise ValueError(
                f"log_offsets holds values such as {example:.3g}, too far from 0 for the logarithm of a depth. "
                "Pass np.log of the offsets."
            ) from None
        raise ValueError(
            f"log_offsets holds NaN or infinite values (such as {example}), as the logarithm of zero would be. "
            "Give every chosen gene of every cell a finite offset."
        ) from None
    return by_cell(offsets.matrix, found, "hashes", np.uint64)[rows]


def _scan_tile(values: Any, tile: Tile, slots: np.ndarray, used: np.ndarray) -> TileSums:
    slots, chosen = chosen_columns(as_float(values, np.float64), slots[tile.columns])
    if (bad := ~(np.abs(chosen) <= LARGEST_OFFSET) & used[tile.rows, None]).any():
        raise BadValuesError("offset", chosen[bad][0])
    return {("hashes", tile.place[0]): hash_rows(chosen, slots)}
