"""What is left of one group's counts once each gene's mean is fitted, weighted for the estimation of moments.

A count y has the mean m and the variance m + v m², where the dispersion v is the squared coefficient of variation of
the gene's latent rate. The rates of two genes have the relative covariance c. Neither v nor c depends on the depth or
on the genes' levels, and with u = (y − m) / (1 + v m) and a = m / (1 + v m),

    E u_i u_j = c_ij a_i a_j        E e_j = v_j a_j², for the excess e = u² − y / (1 + v m)²

Such products are unbounded, so one cell could outweigh thousands. A count is therefore odd, and is taken as missing, if
it lies far beyond what a log-normal rate with the gene's dispersion would give.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._cells import Cells
from ..._kernels.runtime import threads
from ..._parallel.cohort import Cohort, Shard, by_group
from .. import tuning


class Residuals(NamedTuple):
    """Cells x genes, in float32. All are zero for an odd count, and for a gene that is constant or all but absent."""

    #: u, enlarged for what the fit of the mean took from it.
    scores: np.ndarray
    #: a.
    weights: np.ndarray
    #: e, which is u² less its Poisson part.
    excess: np.ndarray
    #: For each gene, the variance of Σ e if its counts were Poisson, and the number of its odd counts.
    noise: np.ndarray
    odd: np.ndarray


def rough_dispersions(cohort: Cohort, n_cells: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Strata x genes: v without each gene's few largest excesses, so that odd counts cannot hide behind it."""
    counts = np.ceil(tuning.TRIMMED * np.sqrt(np.bincount(strata, n_cells))).astype(int)
    found, rough = by_group(cohort, _largest_excesses, counts[strata]), []
    for stratum, count in enumerate(counts):
        largest, rest, squares = zip(*(found[k] for k in np.flatnonzero(strata == stratum)), strict=True)
        kept = np.sort(np.concatenate(largest), axis=0)[:-count].sum(0) + sum(rest)
        rough.append(np.maximum(kept, 0) / (sum(squares) + 1e-30))
    return np.array(rough, np.float32)


def _largest_excesses(shard: Shard, counts: np.ndarray) -> dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each group and gene, at v = 1 and with no covariates: the largest e, the sum of the others, and Σ a²."""
    cells = shard.cells

    def of_group(k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values, sizes = cells.counts[cells.rows(k)], _sizes(cells, k)
        means, cut = sizes * (values.sum(0) / sizes.sum(0)), max(len(values) - counts[cells.groups[k]], 0)
        excess = np.partition((np.square(values - means) - values) / np.square(1 + means), cut, axis=0)
        return excess[cut:].copy(), excess[:cut].sum(0, dtype=float), np.square(means / (1 + means)).sum(0, dtype=float)

    return dict(zip(cells.groups.tolist(), threads.each(of_group, range(len(cells.n_cells))), strict=True))


def residuals(cells: Cells, k: int, dispersion: np.ndarray) -> Residuals:
    """The residuals of the k-th group held in `cells`, weighted for the given dispersions (one a gene).

    log m is the offset plus a linear function of the covariates and of the cell's log size, with coefficients for each
    gene, by quasi-likelihood. Without the slope on size, genes that outgrow the total would all be correlated.
    """
    counts, sizes, terms = cells.counts[cells.rows(k)], _sizes(cells, k), _terms(cells, k)
    odd, count = _odd(counts, sizes, dispersion), terms.shape[1]
    counts = counts * ~odd
    kept = ~odd & (np.ptp(counts, axis=0) > 0) & (counts.sum(0) > tuning.DETECTED_CELLS[0])
    means = sizes * kept * (counts.sum(0) / ((sizes * kept).sum(0) + 1e-30))
    counts *= kept

    products = (terms[:, :, None] * terms[:, None]).reshape(len(terms), -1)
    # The slopes have a normal prior, which only keeps the means of a gene with a handful of counts finite.
    ridge = np.r_[1e-6, np.ones(count - 1)] / tuning.SIZE_SD**2
    coefficients = np.zeros((len(dispersion), count))
    for steps in range(tuning.MEAN_STEPS, -1, -1):
        damping = 1 / (1 + dispersion * means)
        scores, weights = (counts - means) * damping, means * damping
        inverse = np.linalg.inv((weights.T @ products).reshape(-1, count, count) + np.diag(ridge))
        if steps:
            step = np.einsum("jst,jt->js", inverse, scores.T @ terms - ridge * coefficients)
            step /= np.maximum(np.abs(step).max(1, keepdims=True) / tuning.LONGEST_STEP, 1)
            coefficients += step
            means *= np.exp(terms @ step.T.astype(np.float32))
    doubt = products @ inverse.reshape(len(inverse), -1).T.astype(np.float32)  # the variance of the fitted log m
    scores /= np.sqrt(np.maximum(1 - weights * doubt, 1 / len(counts)))  # 0 for a cell that alone determines a term
    # A fitted a² is too large by this factor, so without it few counts would give too low a v.
    gain = 1 + np.minimum(doubt, 1)
    noise = 2 * np.square(gain * weights * damping).sum(0, dtype=float)
    return Residuals(scores, weights, gain * (np.square(scores) - counts * np.square(damping)), noise, odd.sum(0))


def _odd(counts: np.ndarray, sizes: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """Cells x genes: whether log(y / m) lies over z standard deviations above its mean, for rate and count together."""
    # The first z² / 4 counts are free: on that allowance, the rule holds for Poisson counts of any mean too.
    free, logs, odd = tuning.ODD_Z**2 / 4, np.log1p(dispersion), np.zeros(counts.shape, bool)
    cell, gene = np.nonzero(counts > free)
    count, share = counts[cell, gene], np.broadcast_to(sizes / sizes.sum(0), counts.shape)[cell, gene]
    # m is from the other cells and one count more, since an odd count raises the mean that it would be judged by.
    mean = (counts.sum(0, dtype=float)[gene] + 1 - count) * (share + 1e-30) / (1 - share + 1e-30)
    odd[cell, gene] = np.log((count - free) / mean) + logs[gene] / 2 > tuning.ODD_Z * np.sqrt(logs[gene] + 1 / count)
    return odd


def _sizes(cells: Cells, k: int) -> np.ndarray:
    offsets = cells.log_offsets[cells.rows(k)]
    return np.exp(offsets - offsets.max(0)).astype(np.float32)


def _terms(cells: Cells, k: int) -> np.ndarray:
    """Cells x terms: ones, then uncorrelated columns of unit variance that span the covariates and the log size."""
    rows = cells.rows(k)
    columns = np.column_stack([cells.design[rows], cells.log_offsets[rows].mean(1)])
    columns = columns[:, np.ptp(columns, axis=0) > 1e-12 * np.abs(columns).max(0)]
    columns -= columns.mean(0)
    if columns.shape[1]:
        columns = linalg.orth(columns / columns.std(0), rcond=np.sqrt(tuning.COLLINEAR)) * np.sqrt(len(columns))
    return np.column_stack([np.ones(len(columns)), columns]).astype(np.float32)
