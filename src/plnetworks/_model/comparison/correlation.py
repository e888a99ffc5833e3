"""Every group's latent correlations from the moments of its counts: for pairs, for genes and for gene sets.

The ratio that defines ρ (see `baseline`) is biased in a small or shallow group, and may not even exist there. So a
group's estimate is its first-order expansion about the baseline. That is linear in the group's own unbiased moments:
fewer cells or counts make it noisier, but no lower. With u, a and e as in `residuals`, the baseline's ρ and
v, L = log(1 + v) and s_ij = sqrt(L_i L_j),

    estimate_ij = ρ_ij + Σ_cells ψ_ij − (what that sum is at the baseline)
    ψ_ij = α_ij u_i u_j − ρ_ij (f_i + f_j)
    α_ij = 1 / (s_ij exp(ρ_ij s_ij) Σ a_i a_j)        f_j = e_j / (2 L_j (1 + v_j) Σ a_j²)

The spread of ψ over the cells gives the sampling variance. A mean over pairs has the same mean of ψ for each cell, so
its variance allows for all the dependence among the pairs.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._cells import Cells
from ..._input.gene_sets import GeneSet
from ..._kernels.runtime import threads
from ..._parallel.cohort import Cohort, Shard
from .. import tuning
from .baseline import Baseline, pooled
from .estimates import Bias, Estimates
from .residuals import residuals, totals_behind


class Correlations(NamedTuple):
    """Each group's estimates."""

    #: Row by row above the diagonal.
    pairs: Estimates
    #: Each gene's mean correlation with its partners in the baseline, with the sign of negative partners turned.
    genes: Estimates
    #: The mean correlation within each set.
    sets: Estimates


class _Expansion(NamedTuple):
    """One group's terms, in float32."""

    #: Cells x genes: u and f.
    scores: np.ndarray
    spreads: np.ndarray
    #: Genes x genes: α, Σ ψ, the estimate less ρ, and the variance of the estimate if the residuals were normal.
    gains: np.ndarray
    totals: np.ndarray
    changes: np.ndarray
    variances: np.ndarray
    #: Genes x genes: false on the diagonal, and for the pairs of a gene that is constant in the group.
    known: np.ndarray


def correlation_estimates(
    cohort: Cohort,
    cells: np.ndarray,
    genes: int,
    *,
    strata: np.ndarray,
    sets: Sequence[GeneSet],
    tick: Callable[[str], None],
) -> Correlations:
    """Three passes over the cells. `cells` has each group's size, and `strata` numbers its condition, from 0."""
    tick("pooled correlations")
    baseline = pooled(cohort, genes, strata)
    tick("each group's correlations")
    pairs = genes * (genes - 1) // 2
    found = np.empty((3, len(cells), pairs + genes + len(sets)), np.float32)
    for own, part in cohort.each(_estimates, baseline, sets):
        found[:, own] = part
    parts = np.split(found, [pairs, pairs + genes], axis=2)
    bias = Bias(1 / cells[:, None], 0.0, tuning.CORRELATION_BIAS_SLOPE)
    return Correlations(*(Estimates(values, expected, observed, cells, bias) for values, expected, observed in parts))


def _estimates(shard: Shard, baseline: Baseline, sets: Sequence[GeneSet]) -> tuple[np.ndarray, np.ndarray]:
    """The shard's groups, and 3 x groups x (pairs + genes + sets): values, expected variances and observed ones."""
    cells, correlation, precision = shard.cells, baseline.correlation, baseline.precision
    # The most powerful weights against a change in proportion to each correlation.
    partners = np.where(correlation**2 * precision > tuning.PARTNER_Z**2, correlation * precision, 0)

    def of_group(k: int) -> np.ndarray:
        group = _expand(cells, k, baseline)
        of_sets = [_of_set(group, baseline, members) for members in sets]
        return np.column_stack([_of_pairs(group, correlation), _of_genes(group, correlation, partners), *of_sets])

    return cells.groups, np.stack(threads.each(of_group, range(len(cells.n_cells))), axis=1)


def _expand(cells: Cells, k: int, baseline: Baseline) -> _Expansion:
    """The terms of the k-th group held in `cells`."""
    scores, weights, excess = residuals(cells, k, baseline.weighting)
    correlation, dispersion = baseline.correlation, baseline.dispersion[cells.groups[k]]
    information, logs = weights.T @ weights, np.log1p(dispersion)
    known = information > 0
    information[~known] = np.inf
    np.fill_diagonal(known, False)

    scale = np.sqrt(np.outer(logs, logs))
    gains = np.exp(-correlation * scale) / (scale * information)
    spreads = excess / (2 * logs * (1 + dispersion) * information.diagonal())
    totals = gains * (scores.T @ scores) - correlation * _both(spreads.sum(0, dtype=float).astype(np.float32))
    changes = totals + np.expm1(-correlation * scale) / scale
    changes += correlation * _both(dispersion / (2 * logs * (1 + dispersion)))

    squares = np.square(weights)
    if (counted := totals_behind(cells, k)) is not None and squares.any():
        # Counts that must add up to a total T are multinomial, which lowers every log(1 + c) and log(1 + v) by 1 / T.
        lowered = np.average(1 / counted, weights=squares.sum(1))
        changes += np.float32(lowered) * (1 / scale - correlation * _both(0.5 / logs))
    # u has the variance a + (v − the weighting) a².
    noise = 1 + (dispersion - baseline.weighting) * (squares * weights).sum(0) / information.diagonal()
    variances = np.outer(noise / logs, noise / logs) / information
    return _Expansion(scores, spreads, gains, totals, changes * known, variances, known)


def _both(values: np.ndarray) -> np.ndarray:
    """Genes x genes: x_i + x_j."""
    return values[:, None] + values


def _of_pairs(group: _Expansion, correlation: np.ndarray) -> np.ndarray:
    """3 x pairs. Σ ψ² is multiplied out, so that it takes three matrix products and no array of cells x pairs."""
    scores, spreads, gains = group.scores, group.spreads, group.gains
    squares, mixed, second = np.square(scores), (scores * spreads).T @ scores, spreads.T @ spreads
    observed = gains**2 * (squares.T @ squares) - 2 * gains * correlation * (mixed + mixed.T)
    observed += correlation**2 * (_both(second.diagonal()) + 2 * second) - group.totals**2 / len(scores)
    matrices = correlation + group.changes, np.where(group.known, group.variances, np.inf), np.maximum(observed, 0)
    upper = np.triu(np.ones_like(group.known), 1)
    return np.array([matrix[upper] for matrix in matrices])


def _of_genes(group: _Expansion, correlation: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """3 x genes: the mean of each gene's row of estimates, with the signed weights in its row of `partners`."""
    level, weights = (_shares(partners, 1) * correlation).sum(1), _shares(partners * group.known, 1)
    tied, scores, spreads = weights * correlation, group.scores, group.spreads
    by_cell = scores * (scores @ (weights * group.gains).T) - spreads * tied.sum(1) - spreads @ tied.T
    variances = np.where(weights.any(1), (weights**2 * group.variances).sum(1), np.inf)
    return np.array([level + (weights * group.changes).sum(1), variances, len(scores) * by_cell.var(0)])


def _of_set(group: _Expansion, baseline: Baseline, members: GeneSet) -> np.ndarray:
    """The same three numbers for the mean over a set's pairs, each weighted by 1 / its pooled standard error.

    The weights are the same in every group, or a group would average other pairs for measuring other genes well.
    """
    block, scores = np.ix_(members.genes, members.genes), group.scores[:, members.genes]
    correlation = baseline.correlation[block]
    weights = np.sqrt(baseline.precision[block]) * np.outer(members.weights, members.weights).astype(np.float32)
    level, weights = (_shares(weights) * correlation).sum(), _shares(weights * group.known[block])
    by_cell = (scores * (scores @ (weights * group.gains[block]))).sum(1)
    by_cell -= 2 * group.spreads[:, members.genes] @ (weights * correlation).sum(1)
    variance = 2 * (weights**2 * group.variances[block]).sum() if weights.any() else np.inf
    return np.array([level + (weights * group.changes[block]).sum(), variance, len(scores) * by_cell.var()])


def _shares(weights: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Weights scaled so that their absolute values sum to 1, unless they are all zero."""
    total = np.abs(weights).sum(axis, keepdims=True)
    return weights / np.where(total > 0, total, 1)
