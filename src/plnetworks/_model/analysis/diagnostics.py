"""Whether the fitted model explains each gene's counts: its zeros, its lowest counts and its spread.

Under the model, a gene's count in a cell is Poisson(exp X), with X ~ N(m, v). Here v is the gene's entry on the
diagonal of the inverse precision matrix, and m = offset + coefficients · covariates + slope × (offset − the group's
mean offset). What is seen in a group's cells is set against its expectation under that law.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import fft, stats

from ..._cells import Cells
from ..._parallel.cohort import Cohort, Shard
from .. import tuning
from ..core.batches import batches
from ..core.result import Network
from ..model import FittedModel
from .covariance import inflation

#: What is worked out for each gene of each group, in the order of the first axis of `compare`'s result.
STATISTICS = (
    *("zeros", "expected_zeros", "zeros_z"),
    *("low", "expected_low", "low_z"),
    *("spread", "spread_z", "size_trend", "size_trend_z", "scatter"),
)


@dataclass(frozen=True)
class Limits:
    """When a statistic is off. It must be far as well as sure: in thousands of cells, all is significant."""

    #: Standard errors from the expectation.
    sure: float
    #: The difference in the share of zeros; the factors in that of ones and twos, and in the spread; the correlation.
    zeros: float
    low: float
    spread: float
    size_trend: float
    #: In natural logs. At 1.3, a gene's positive counts span a factor of 160 that nothing accounts for.
    scatter: float


FOR_A_GENE, FOR_A_GROUP = Limits(**tuning.GENE_LIMITS), Limits(**tuning.GROUP_LIMITS)

#: The table of `expectations` has log rates to ±_REACH in steps of _STEP. Those set its accuracy, and nothing else.
_STEP, _REACH = 0.1, 102.4
#: Its variances start at 0, and 1 + 2 v / _STEP grows by about _STEP at a time. The last is about 2 _REACH.
_VARIANCES = _STEP / 2 * np.expm1(np.arange(0, np.log(4 * _REACH / _STEP) + _STEP, _STEP))
_EPS = np.finfo(np.float32).eps


def compare(
    cohort: Cohort,
    networks: Mapping[int, Network],
    slopes: np.ndarray,
    genes: np.ndarray,
    most_cells: int | None = None,
) -> np.ndarray:
    """`STATISTICS` x groups x `genes`, for the groups at the positions in `networks`, on at most so many cells of each.

    `zeros` and `low` are the shares of cells with the count 0, and with 1 or 2. With u = log(1 + count), `spread` is
    Σ (u − E u)² / Σ var u over the cells, and `size_trend` the correlation of (u − E u) / sd u with the offset. Each z
    is the excess over the expectation, in standard errors.

    `scatter` is the standard deviation of log(count) − m among the positive counts, over √(Ω_jj v). Zeros that were
    added to widely spread counts can pass for a still larger v, and then only this shows them.

    An isolated gene has NaN.
    """
    parts = cohort.each(_compare_shard, networks, slopes, genes, most_cells)
    found = {k: values for part in parts for k, values in part.items()}
    return np.stack([np.where(network.isolated[genes], np.nan, found[k]) for k, network in networks.items()], axis=1)


def check(cohort: Cohort, fit: FittedModel, report: Callable[[float], None]) -> np.ndarray:
    """`compare`, for all groups, genes and cells. `report` is told the share that is done."""
    genes = np.arange(len(fit.slopes))
    each = ({k: fit.networks[k] for k in batch} for batch in batches(len(fit.networks), len(genes), report))
    return np.concatenate([compare(cohort, networks, fit.slopes, genes) for networks in each], axis=1)


def _compare_shard(
    shard: Shard, networks: Mapping[int, Network], slopes: np.ndarray, genes: np.ndarray, most_cells: int | None
) -> dict[int, np.ndarray]:
    held = ((own, k) for own, k in zip(shard.cells.slices, shard.cells.groups.tolist(), strict=True) if k in networks)
    return {k: _compare_group(shard.cells, own, networks[k], slopes, genes, most_cells) for own, k in held}


def _compare_group(
    cells: Cells, own: slice, network: Network, slopes: np.ndarray, genes: np.ndarray, most_cells: int | None
) -> np.ndarray:
    rows, coefficients = (
        own.start + _spaced(own.stop - own.start, most_cells),
        np.nan_to_num(network.coefficients[genes]),
    )
    inflated = inflation(network.precision, genes)
    variances = inflated / network.precision.diagonal()[genes]
    offset_columns = genes if cells.log_offsets.shape[1] > 1 else np.zeros(1, dtype=np.int64)
    centre = cells.log_offsets[own].mean(axis=0)[offset_columns]
    mean_size = cells.log_offsets[own].mean()
    sums: Any = 0
    for part in np.array_split(rows, len(rows) * len(genes) // tuning.CACHED + 1):
        counts, offsets = cells.counts[np.ix_(part, genes)], cells.log_offsets[np.ix_(part, offset_columns)]
        sized = network.size_effects(cells.log_offsets[part].mean(1) - mean_size, slopes)[:, genes]
        means = offsets + sized + cells.design[part] @ coefficients.T
        zero, low, mean, variance = expectations(means, variances)
        residuals, log_sizes = np.log1p(counts) - mean, np.broadcast_to(offsets - centre, counts.shape)
        squares, scores = residuals**2, residuals / np.sqrt(variance + tuning.LEAST_VARIANCE)
        # Fractional counts go to the nearest whole one.
        whole = np.rint(counts)
        terms = [whole == 0, zero, zero * (1 - zero), (whole > 0) & (whole <= 2), low, low * (1 - low)]
        terms += [squares, variance, (squares - variance) ** 2, scores * log_sizes, scores**2, log_sizes**2]
        logs = np.where(whole == 0, 0, np.log(counts.clip(_EPS)) - means)
        terms += [logs, logs**2]
        sums += np.array([term.sum(axis=0) for term in terms])

    shares = []
    for seen, expected, variance in (sums[:3], sums[3:6]):
        # The added 1 keeps a single cell from counting as proof where next to none is expected.
        shares += [seen / len(rows), expected / len(rows), (seen - expected) / np.sqrt(variance + 1)]
    squares, variance, fourth, product, score_squares, size_squares, log_sum, log_squares = sums[6:]
    # From the cells' own terms, but no less than normal values would have.
    error = np.sqrt(np.maximum(fourth - (squares - variance) ** 2 / len(rows), 2 * variance**2 / len(rows)))
    # The floors make it 0 where the offsets are constant, up to rounding.
    trend = product / np.sqrt((score_squares + 1) * (size_squares + _EPS))
    positive = np.maximum(len(rows) - sums[0], 1)
    scatter = np.sqrt(np.maximum(log_squares / positive - (log_sum / positive) ** 2, 0) / inflated)
    spread = [squares / variance, (squares - variance) / error]
    return np.array([*shares, *spread, trend, trend * np.sqrt(len(rows)), scatter])


def _spaced(length: int, most: int | None) -> np.ndarray:
    """All of `length` positions, or `most` evenly spaced ones."""
    return np.arange(length) if most is None or length <= most else np.arange(most) * length // most


def expectations(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """P(y = 0), P(y is 1 or 2), E log(1 + y) and var log(1 + y), each cells x genes, as `means` is."""
    table = _table()
    place = (np.clip(means, -_REACH / 2, _REACH / 2) + _REACH) / _STEP
    left = place.astype(np.int64)
    across = (place - left).astype(np.float32)
    level = np.interp(variances, _VARIANCES, np.arange(len(_VARIANCES)))
    below = np.minimum(level.astype(np.int64), len(_VARIANCES) - 2)
    up = (level - below).astype(np.float32)
    flat, corner = table.reshape(4, -1), below * table.shape[2] + left
    lower, upper = (
        flat.take(at, axis=1) * (1 - across) + flat.take(at + 1, axis=1) * across
        for at in (corner, corner + table.shape[2])
    )
    return lower * (1 - up) + upper * up


@cache
def _table() -> np.ndarray:
    """The four `expectations` on a grid, as 4 x variances x means.

    Each is a function of the log rate, smoothed by a normal. Quadrature would miss their steps at a large variance.
    """
    log_rate = np.arange(-_REACH, _REACH, _STEP)
    rate, counts = np.exp(log_rate), np.arange(2 * round(_STEP**-2))
    zero = np.exp(-rate)
    # Where the standard deviation of log(1 + y) is below a step, it is all but normal.
    first = np.log1p(rate) - rate / (1 + rate) ** 2 / 2
    second = first**2 + rate / (1 + rate) ** 2
    small = rate < _STEP**-2
    chances = stats.poisson.pmf(counts, rate[small, None])
    first[small], second[small] = chances @ np.log1p(counts), chances @ np.log1p(counts) ** 2

    frequencies = np.pi * np.arange(len(rate)) / (2 * _REACH)
    spectra = fft.dct(np.array([zero, zero * (rate + rate**2 / 2), first, second]))
    zero, low, first, second = fft.idct(spectra[:, None] * np.exp(-_VARIANCES[:, None] * frequencies**2 / 2))
    parts = [zero.clip(0, 1), low.clip(0, 1), first, (second - first**2).clip(_EPS**2)]
    return np.stack(parts, dtype=np.float32)


def pooled(statistics: np.ndarray) -> np.ndarray:
    """`STATISTICS` x groups, from `STATISTICS` x groups x genes, in which NaN marks a gene to pass over.

    Shares and correlations are averaged, the spread on the log scale and the scatter by the share of positive counts.
    Each z is Σ z / √genes.
    """
    values, genes = statistics.astype(float), np.maximum(np.isfinite(statistics[0]).sum(axis=-1), 1)
    spread = STATISTICS.index("spread")
    values[spread] = np.log(np.maximum(values[spread], _EPS))
    means = np.nansum(values, axis=-1) / np.array([np.sqrt(genes) if n.endswith("_z") else genes for n in STATISTICS])
    means[spread] = np.exp(means[spread])
    positive = 1 - values[0]
    means[-1] = np.nansum(values[-1] * positive, axis=-1) / np.maximum(np.nansum(positive, axis=-1), _EPS)
    return means


def problems(statistics: np.ndarray, limits: Limits) -> np.ndarray:
    """The most telling way in which each set of `STATISTICS`, along the first axis, is off, or "" if it is not."""
    zeros, expected_zeros, zeros_z, low, expected_low, low_z, spread, spread_z, trend, trend_z, scatter = statistics
    found = {
        "too few ones and twos": (low_z < -limits.sure) & (low * limits.low < expected_low),
        "too many zeros": (zeros_z > limits.sure) & (zeros > expected_zeros + limits.zeros),
        # Twice as far, since a fit to few cells leans this way by itself.
        "too few zeros": (zeros_z < -limits.sure) & (zeros < expected_zeros - 2 * limits.zeros),
        "does not follow the size factors": (np.abs(trend_z) > limits.sure) & (np.abs(trend) > limits.size_trend),
        "too much spread": (spread_z > limits.sure) & (spread > limits.spread),
        "too little spread": (spread_z < -limits.sure) & (spread * limits.spread < 1),
        "erratic positive counts": scatter > limits.scatter,
    }
    return np.select(list(found.values()), list(found), "")


def glance(cohort: Cohort, fit: FittedModel) -> dict[int, str]:
    """The groups that the fit plainly does not explain, by position, each with its problem. Only a sample is seen."""
    most_groups, most_cells, most_genes = tuning.GLANCE
    networks = {k: fit.networks[k] for k in _spaced(len(fit.networks), most_groups).tolist()}
    statistics = compare(cohort, networks, fit.slopes, _spaced(len(fit.slopes), most_genes), most_cells)
    found = problems(pooled(statistics), FOR_A_GROUP)
    return {k: str(problem) for k, problem in zip(networks, found, strict=True) if problem}
