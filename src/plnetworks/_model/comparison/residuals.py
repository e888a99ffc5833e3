"""What is left of one group's counts once each gene's mean is fitted, weighted for the estimation of moments.

A count y has the mean m and the variance m + v m², where the dispersion v is the squared coefficient of variation of
the gene's latent rate. The rates of two genes have the relative covariance c. Neither v nor c depends on the depth or
on the genes' levels, and with u = (y − m) / (1 + v m) and a = m / (1 + v m),

    E u_i u_j = c_ij a_i a_j        E e_j = v_j a_j², for the excess e = u² − y / (1 + v m)²
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._cells import Cells
from .. import tuning


class Residuals(NamedTuple):
    """Cells x genes, in float32. All are zero for a gene whose counts are constant in the group."""

    #: u, enlarged for what the fit of the mean took from it.
    scores: np.ndarray
    #: a.
    weights: np.ndarray
    #: e, which is u² less its Poisson part.
    excess: np.ndarray


def residuals(cells: Cells, k: int, dispersion: np.ndarray) -> Residuals:
    """The residuals of the k-th group held in `cells`, weighted for the given dispersions (one a gene).

    log m is the offset plus a linear function of the covariates and of the cell's log size, with coefficients for each
    gene, by quasi-likelihood. Without the slope on size, genes that outgrow the total would all be correlated.
    """
    rows, dispersion = cells.rows(k), dispersion.astype(np.float32)
    counts, offsets, terms = cells.counts[rows], cells.log_offsets[rows], _terms(cells, k)
    varies, count = np.ptp(counts, axis=0) > 0, terms.shape[1]
    sizes = np.exp(offsets - offsets.max(0)).astype(np.float32)
    means = sizes * (np.where(varies, counts.sum(0), 1) / sizes.sum(0))
    products = (terms[:, :, None] * terms[:, None]).reshape(len(terms), -1)
    ridge = tuning.MEAN_RIDGE * np.r_[1e-6, np.ones(count - 1)]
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
    leverage = weights * (products @ inverse.reshape(len(inverse), -1).T.astype(np.float32))
    scores *= varies / np.sqrt(1 - np.minimum(leverage, tuning.MOST_LEVERAGE))
    return Residuals(scores, weights * varies, np.square(scores) - counts * np.square(damping) * varies)


def _terms(cells: Cells, k: int) -> np.ndarray:
    """Cells x terms: ones, then uncorrelated columns of unit variance that span the covariates and the log size."""
    rows = cells.rows(k)
    columns = np.column_stack([cells.design[rows], cells.log_offsets[rows].mean(1)])
    columns = columns[:, np.ptp(columns, axis=0) > 1e-12 * np.abs(columns).max(0)]
    columns -= columns.mean(0)
    if columns.shape[1]:
        columns = linalg.orth(columns / columns.std(0), rcond=np.sqrt(tuning.COLLINEAR)) * np.sqrt(len(columns))
    return np.column_stack([np.ones(len(columns)), columns]).astype(np.float32)


def totals_behind(cells: Cells, k: int) -> np.ndarray | None:
    """Each cell's total count, if the size factors of the k-th group are totals in some unit, and otherwise None.

    Totals come under many names and scalings, so they are known by their values: whole multiples of one count.
    """
    rows = cells.rows(k)
    if cells.log_offsets.shape[1] > 1:
        return None
    sizes = np.exp(cells.log_offsets[rows, 0] - cells.log_offsets[rows].max())
    gaps = np.diff(np.unique(sizes))
    gaps = gaps[gaps > np.finfo(np.float32).eps]
    for parts in range(1, tuning.WIDEST_LEAST_GAP + 1):
        unit = gaps.min(initial=1) / parts
        steps = gaps[gaps < tuning.WIDEST_GAP * unit] / unit
        if len(steps) >= tuning.FEWEST_GAPS and np.abs(steps - steps.round()).max() < tuning.GAP_ERROR:
            # Size factors that were merely rounded seldom exceed every cell's counts.
            return sizes / unit if (cells.counts[rows].sum(1) <= (1 + tuning.GAP_ERROR) * sizes / unit).all() else None
    return None
