"""Rank genes by how much they can tell about a network."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..thresholds import UNMEASURED, WELL_DETECTED
from .counts import Counts
from .grouped import group_sums
from .panel import canonical
from .scan import by_cell, checked, checked_total, row_sums
from .tiles import Tile, TileSums


@dataclass(frozen=True)
class Survey:
    """Each cell's total over the RNA features, and what each gene's counts are like in the cells that have any."""

    totals: np.ndarray
    #: The share of those cells that a gene is seen in, and the variance of its counts.
    fraction: np.ndarray
    variance: np.ndarray

    def passing(self, min_fraction: float | None, min_variance: float) -> np.ndarray:
        """A mask of the genes that are above both limits."""
        return (self.fraction > (min_fraction or 0)) & (self.variance > min_variance)


def survey(counts: Counts, client: Any = None) -> Survey:
    """Check every value, and describe the cells and the genes."""
    found = checked_total(counts, _survey_tile, counts.rna, client=client)
    totals = by_cell(counts.matrix, found, "totals", float)
    n_cells = np.count_nonzero(totals)
    if n_cells < 2:
        raise ValueError(f"{counts.label} has counts in {n_cells} of its cells. Check that it is the right matrix.")
    moments = np.zeros((3, counts.matrix.shape[1]))
    for place, columns in {tile.place[1]: tile.columns for tile in counts.matrix.tiles}.items():
        moments[:, columns] = found["genes", place]
    seen, sums, squares = moments
    return Survey(totals, seen / n_cells, (squares - sums**2 / n_cells) / (n_cells - 1))


def rank_genes(
    counts: Counts,
    groups: np.ndarray,
    *,
    within: bool = True,
    min_fraction: float | None = None,
    min_variance: float = 0,
    client: Any = None,
) -> np.ndarray:
    """The columns of the RNA features that pass both limits, best first. `groups` is each cell's group, or -1.

    Well-detected genes go by their mean squared Pearson residual, which is 1 for Poisson noise around the cell's depth
    and grows with the ratio of signal to noise. The others follow, by the share of cells that they are seen in.
    Residuals are from the gene's rate `within` each group, or else from its rate in all groups that measured it.
    """
    found = survey(counts, client)
    passing = counts.rna & found.passing(min_fraction, min_variance)
    well_detected = found.fraction > (WELL_DETECTED if min_fraction is None else min_fraction)
    columns, groups = np.flatnonzero(passing & well_detected), np.where(found.totals > 0, groups, -1)
    (sums, squares), _ = group_sums(counts.matrix, columns, groups, found.totals, [_count, _square], client=client)
    depth = np.bincount(groups + 1, found.totals)[1:, None]
    if not within:
        measured = (sums > 0) | (depth * sums.sum(axis=0) / depth.sum() < UNMEASURED)
        sums, squares, depth = (x.sum(axis=0, keepdims=True) for x in (sums, squares, depth * measured))
    score = found.fraction.copy()
    score[columns] = (squares * depth / np.where(sums > 0, sums, 1) - sums).sum(axis=0)
    # Rounded, so that the order of summation, which follows the storage, does not break ties.
    order = np.lexsort((-score.astype(np.float32), ~well_detected))
    return order[passing[order]]


def _count(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return counts


def _square(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return counts * counts / sizes


def _survey_tile(values: Any, tile: Tile, whole: bool, rna: np.ndarray) -> TileSums:
    values = checked(values, whole)
    found = row_sums(values, tile, rna)
    ones = np.ones(values.shape[0])
    if sparse.issparse(values):
        values = canonical(values)
        wide = values.data.astype(float)
        tables = [
            type(values)((x, values.indices, values.indptr), values.shape) for x in (np.sign(wide), wide, wide**2)
        ]
    else:
        tables = [values > 0, values, np.square(values, dtype=float)]
    return found | {("genes", tile.place[1]): np.stack([ones @ table for table in tables])}
