"""Rank genes by how much they can tell about a network."""

from typing import Any

import numpy as np

from ..._sums import Sums
from .counts import Counts
from .panel import as_float
from .scan import cell_totals
from .tiles import Tile

DEFAULT_GENES = 300
#: The share of cells above which a gene counts as well detected, unless the user sets one.
WELL_DETECTED = 0.1


def rank_genes(
    counts: Counts, *, min_fraction: float | None = None, min_variance: float = 0, client: Any = None
) -> np.ndarray:
    """The columns of the RNA features that pass both limits, best first.

    Well-detected genes go by their mean squared Pearson residual, which is 1 for Poisson noise around the cell's depth
    and grows with the ratio of signal to noise. The others follow, by the share of cells that they are seen in.
    """
    totals = cell_totals(counts, client, counts.rna)
    n_cells = np.count_nonzero(totals)
    if n_cells < 2:
        raise ValueError(f"{counts.label} has counts in {n_cells} of its cells. Check that it is the right matrix.")
    found = counts.matrix.total(_gene_sums, totals, client=client)
    moments = np.zeros((4, counts.matrix.shape[1]))
    for tile in counts.matrix.tiles:
        moments[:, tile.columns] = found[tile.place[1]]
    seen, sums, squares, scaled_squares = moments

    fraction = seen / n_cells
    variance = (squares - sums**2 / n_cells) / (n_cells - 1)
    rate = np.where(seen > 0, sums, 1) / totals.sum()
    dispersion = (scaled_squares / rate - sums) / n_cells
    well_detected = fraction > (WELL_DETECTED if min_fraction is None else min_fraction)
    # Rounded, so that the order of summation, which follows the storage, does not break ties.
    order = np.lexsort((-np.where(well_detected, dispersion, fraction).astype(np.float32), ~well_detected))
    return order[(counts.rna & (fraction > (min_fraction or 0)) & (variance > min_variance))[order]]


def _gene_sums(values: Any, tile: Tile, totals: np.ndarray) -> Sums:
    values, totals = as_float(values, np.float64), totals[tile.rows]
    if not isinstance(values, np.ndarray):
        values = values.copy()
        values.sum_duplicates()
    ones, squares = np.ones(len(totals)), values * values
    inverse = np.divide(1, totals, out=np.zeros(len(totals)), where=totals > 0)
    return {tile.place[1]: np.stack([ones @ (values > 0), ones @ values, ones @ squares, inverse @ squares])}
