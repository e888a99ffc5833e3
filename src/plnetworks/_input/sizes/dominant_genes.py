"""The cells' totals as their sizes, and the two ways in which totals fail: a few genes fill them, or there are few."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..matrix.counts import Counts
from ..matrix.panel import as_float, canonical
from ..matrix.scan import cell_totals
from ..matrix.tiles import Tile, TileSums
from ..thresholds import BEND, CONCENTRATION, SWAY, TIMES_THE_MEDIAN

#: Leaving out the largest suspects can uncover others, as HBB hides HBD. Each search reads the counts twice.
_SEARCHES = 3


@dataclass(frozen=True)
class Totals:
    """What the genes' shares say about the totals."""

    #: For each gene of the matrix, whether it dominates.
    dominant: np.ndarray
    #: Each cell's total without those genes.
    robust: np.ndarray
    #: How many of the other genes it takes to hold 90% of their counts.
    breadth: int


def examine_totals(counts: Counts, totals: np.ndarray, groups: np.ndarray, client: Any) -> Totals:
    """Find the genes that dominate the totals, as haemoglobin or insulin do. `groups` is each cell's group, or -1."""
    suspects, rest = np.zeros_like(counts.rna), totals
    mean, variance = plain_mean, _ = _shares(counts, totals, groups >= 0, client)
    for _ in range(_SEARCHES):
        if not (more := _suspects(mean, variance, counts.rna & ~suspects)).any():
            break
        suspects |= more
        rest = totals_without(counts, suspects, client)
        mean, variance = _shares(counts, rest, groups >= 0, client)
    if not suspects.any() or _largest_spread(totals, rest, groups) <= BEND:
        suspects, rest, mean = np.zeros_like(suspects), totals, plain_mean
    cumulative = np.cumsum(np.sort(mean[counts.rna & ~suspects])[::-1])
    return Totals(suspects, rest, int(np.searchsorted(cumulative, 0.9 * cumulative[-1])) + 1)


def totals_without(counts: Counts, genes: np.ndarray, client: Any) -> np.ndarray:
    """Each cell's total over the RNA features outside a mask. A cell that has nothing else gets a single count."""
    return np.maximum(cell_totals(counts, client, counts.rna & ~genes), 1)


def _shares(counts: Counts, totals: np.ndarray, used: np.ndarray, client: Any) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance, over cells, of each gene's share of the total, without the noise of sampling.

    Given the total t, y / t has the expectation s, and y (y - 1) / (t (t - 1)) has s².
    """
    weights = np.zeros((2, len(totals)))
    used = used & (totals >= 2)
    weights[:, used] = 1 / totals[used], 1 / (totals[used] * (totals[used] - 1))
    # float32 halves what a cluster is sent, and these sums are only compared with thresholds.
    found = counts.matrix.total(_weighted_sums, weights.astype(np.float32), client=client)
    moments = np.zeros((2, counts.matrix.shape[1]))
    for place, columns in {tile.place[1]: tile.columns for tile in counts.matrix.tiles}.items():
        moments[:, columns] = found[place] / max(used.sum(), 1)
    return moments[0], moments[1] - moments[0] ** 2


def _weighted_sums(values: Any, tile: Tile, weights: np.ndarray) -> TileSums:
    values, (first, second) = as_float(values, np.float64), weights[:, tile.rows].astype(float)
    if sparse.issparse(values):
        values = canonical(values)
        pairs = type(values)((values.data * (values.data - 1), values.indices, values.indptr), shape=values.shape)
    else:
        pairs = values * (values - 1)
    return {tile.place[1]: np.stack([first @ values, second @ pairs])}


def _suspects(mean: np.ndarray, variance: np.ndarray, among: np.ndarray) -> np.ndarray:
    among = among & (mean > 0) & (mean < 1)
    if not among.any():
        return among
    concentration = np.divide(variance, mean * (1 - mean), out=np.zeros(len(mean)), where=among)
    large = (concentration > CONCENTRATION) | (variance > (SWAY * (1 - mean)) ** 2)
    return among & large & (concentration > TIMES_THE_MEDIAN * np.median(concentration[among]))


def _largest_spread(totals: np.ndarray, rest: np.ndarray, groups: np.ndarray) -> float:
    """The largest standard deviation, within a group, of log(totals / rest)."""
    used = groups >= 0
    change, codes = np.log(totals[used] / rest[used]), groups[used]
    cells, sums, squares = (np.bincount(codes, weights) for weights in (None, change, change**2))
    cells = np.maximum(cells, 1)
    return float(np.sqrt(max((squares / cells - (sums / cells) ** 2).max(), 0)))
