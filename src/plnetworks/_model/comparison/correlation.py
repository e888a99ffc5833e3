"""Every group's latent correlations from the moments of its counts: for pairs, for genes and for gene sets.

The ratio that defines ρ (see `baseline`) is biased in a small or shallow group, and may not even exist there. So a
group's estimate is its first-order expansion about its condition's baseline. That is linear in the group's own
unbiased moments: fewer cells or counts make it noisier, but no lower. With u, a and e as in `residuals`, the
baseline's ρ and v, L = log(1 + v) and s_ij = sqrt(L_i L_j),

    estimate_ij = ρ_ij + Σ_cells ψ_ij − (what that sum is at the baseline)
    ψ_ij = α_ij u_i u_j − ρ_ij (f_i + f_j)
    α_ij = 1 / (s_ij exp(ρ_ij s_ij) Σ a_i a_j)        f_j = e_j / (2 L_j (1 + v_j) Σ a_j²)

The spread of ψ over the cells gives the sampling variance. A mean over pairs has the same mean of ψ for each cell, so
its variance allows for all the dependence among the pairs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._input.gene_sets import GeneSet
from ..._kernels.runtime import threads
from ..._parallel.cohort import Cohort, Shard
from .. import tuning
from .baseline import Baseline
from .estimates import Estimates
from .residuals import Residuals, residuals


class Correlations(NamedTuple):
    """Each group's estimates."""

    #: Row by row above the diagonal.
    pairs: Estimates
    #: Each gene's mean correlation with its partners in all conditions, with the sign of negative partners turned.
    genes: Estimates
    #: The mean correlation within each set.
    sets: Estimates


class _Common(NamedTuple):
    """What all conditions share, as genes x genes.

    A mean over pairs must have the same weights in every group, or a group would average other pairs for measuring
    other genes well. They follow the precision of a difference, which is 0 for a pair that only one condition knows.
    """

    correlation: np.ndarray
    precision: np.ndarray
    #: The most powerful weights against a change in proportion to each correlation.
    partners: np.ndarray

    @classmethod
    def of(cls, correlations: np.ndarray, precisions: np.ndarray) -> "_Common":
        total, shared = precisions.sum(0), np.sort(precisions, axis=0)[:-1].sum(0)
        mean = (correlations * precisions).sum(0) / (total + np.float32(1e-30))
        return cls(mean, shared, np.where(mean**2 * total > tuning.CLEAR_Z**2, mean * shared, 0))


class _Expansion(NamedTuple):
    """One group's terms, in float32."""

    #: Cells x genes: u and f.
    scores: np.ndarray
    spreads: np.ndarray
    #: Genes x genes: ρ, α, Σ ψ, the estimate, and its variance if the residuals were normal.
    correlation: np.ndarray
    gains: np.ndarray
    totals: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    #: Genes x genes: false on the diagonal, and for a gene that is constant in the group or off in its condition.
    known: np.ndarray
    #: Genes x genes: the variance that Poisson noise alone gives the estimate.
    noise: np.ndarray


def correlation_estimates(
    cohort: Cohort,
    n_cells: np.ndarray,
    strata: np.ndarray,
    baseline: Baseline,
    sets: Sequence[GeneSet],
    *,
    pairs: bool,
    unit_total: float | None = None,
) -> Correlations:
    """One pass over the cells. With `pairs`, the baseline has one block of all genes, and otherwise one for each set.

    If the sizes are the cells' totals, `unit_total` is the total of a cell of size 1.
    """
    genes = baseline.varies.shape[1] * pairs
    ends = np.cumsum([genes * (genes - 1) // 2, genes, len(sets)])
    found = np.empty((3, len(n_cells), ends[-1]), np.float32)
    for own, part in cohort.each(_estimates, strata, baseline, sets, pairs, unit_total):
        found[:, own] = part
    bias = tuning.CORRELATION_BIAS_SLOPE / n_cells[:, None]
    parts = np.split(found, ends[:-1], axis=2)
    return Correlations(*(Estimates(values, expected, observed, n_cells, bias) for values, expected, observed in parts))


def _estimates(
    shard: Shard, strata: np.ndarray, baseline: Baseline, sets: Sequence[GeneSet], pairs: bool, unit_total: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The shard's groups, and 3 x groups x (pairs + genes + sets): values, expected variances and observed ones."""
    cells, common = shard.cells, list(map(_Common.of, baseline.correlations, baseline.precisions))

    def of_group(k: int) -> np.ndarray:
        stratum = strata[cells.groups[k]]
        own, lowered = residuals(cells, k, baseline.weighting[stratum]), 0.0
        if unit_total is not None and (heard := np.square(own.weights).sum(1)).any():
            # Counts with a given total T are multinomial, which lowers each log(1 + c) and log(1 + v) by 1 / T.
            lowered = float(np.average(np.exp(-cells.log_offsets[cells.rows(k), 0]), weights=heard)) / unit_total

        def expanded(block: int, genes: np.ndarray | slice) -> _Expansion:
            spread = baseline.dispersion[stratum, genes], baseline.varies[stratum, genes]
            return _expand(own, genes, baseline.correlations[block][stratum], *spread, lowered)

        if pairs:
            group = expanded(0, slice(None))
            of_sets = [_of_set(group, common[0], *members) for members in sets]
            of_pairs = _of_pairs(group, baseline.departures[0][stratum])
            return np.column_stack([of_pairs, _of_genes(group, common[0]), *of_sets])
        return np.column_stack(
            [_of_set(expanded(b, s.genes), common[b], np.arange(len(s.genes)), s.weights) for b, s in enumerate(sets)]
        )

    return cells.groups, np.stack(threads.each(of_group, range(len(cells.n_cells))), axis=1)


def _expand(
    own: Residuals,
    genes: np.ndarray | slice,
    correlation: np.ndarray,
    dispersion: np.ndarray,
    varies: np.ndarray,
    lowered: float,
) -> _Expansion:
    """The terms of some genes in one group, about its condition's `correlation` and `dispersion`."""
    scores, weights, excess = own.scores[:, genes], own.weights[:, genes], own.excess[:, genes]
    information, logs = weights.T @ weights, np.log1p(dispersion)
    known = (information > 0) & varies & varies[:, None]
    information[~known] = np.inf
    np.fill_diagonal(known, False)

    scale = np.sqrt(np.outer(logs, logs))
    gains = np.exp(-correlation * scale) / (scale * information)
    spreads = excess / (2 * logs * (1 + dispersion) * information.diagonal())
    totals = gains * (scores.T @ scores) - correlation * _both(spreads.sum(0, dtype=float).astype(np.float32))
    values = correlation + totals + (np.expm1(-correlation * scale) + lowered) / scale
    values += correlation * _both((dispersion / (1 + dispersion) - lowered) / (2 * logs))
    share = np.sqrt(own.noise[genes] / (2 * information.diagonal())).astype(np.float32)
    variances = 1 / (scale**2 * information)
    noise = variances * np.exp(-2 * correlation * scale) * np.outer(share, share)
    return _Expansion(scores, spreads, correlation, gains, totals, values * known, variances, known, noise)


def _both(values: np.ndarray) -> np.ndarray:
    """Genes x genes: x_i + x_j."""
    return values[:, None] + values


def _of_pairs(group: _Expansion, departure: np.ndarray) -> np.ndarray:
    """3 x pairs. Σ ψ² is multiplied out, so that it takes three matrix products and no array of cells x pairs."""
    scores, spreads, gains, correlation = group.scores, group.spreads, group.gains, group.correlation
    squares, mixed, second = np.square(scores), (scores * spreads).T @ scores, spreads.T @ spreads
    observed = gains**2 * (squares.T @ squares) - 2 * gains * correlation * (mixed + mixed.T)
    # An error in the spreads counts in proportion to the condition's own ρ, which need not be the one expanded about.
    observed += (correlation**2 + departure**2) * (_both(second.diagonal()) + 2 * second) - group.totals**2 / len(
        scores
    )
    # Two rare genes may never meet in a cell, and the cells then show next to no variance.
    matrices = group.values, np.where(group.known, group.variances, np.inf), np.maximum(observed, group.noise)
    upper = np.triu(np.ones_like(group.known), 1)
    return np.array([matrix[upper] for matrix in matrices])


def _of_genes(group: _Expansion, common: _Common) -> np.ndarray:
    """3 x genes: the mean of each gene's row of estimates, with the signed weights in its row of `partners`."""
    weights, scores, spreads = _shares(common.partners * group.known, 1), group.scores, group.spreads
    # A pair that the group does not know counts at its common value.
    values = (_shares(common.partners, 1) * common.correlation + weights * (group.values - common.correlation)).sum(1)
    tied = weights * group.correlation
    by_cell = scores * (scores @ (weights * group.gains).T) - spreads * tied.sum(1) - spreads @ tied.T
    variances = np.where(weights.any(1), (weights**2 * group.variances).sum(1), np.inf)
    return np.array([values, variances, len(scores) * by_cell.var(0)])


def _of_set(group: _Expansion, common: _Common, genes: np.ndarray, given: np.ndarray) -> np.ndarray:
    """The same three numbers for the mean over a set's pairs, weighted by both genes' weights over the pair's error."""
    block, scores, given = np.ix_(genes, genes), group.scores[:, genes], _shares(given).astype(np.float32)
    planned, shared = _shares(np.sqrt(common.precision[block]) * np.outer(given, given)), common.correlation[block]
    weights = _shares(planned * group.known[block])
    by_cell = (scores * (scores @ (weights * group.gains[block]))).sum(1)
    by_cell -= 2 * group.spreads[:, genes] @ (weights * group.correlation[block]).sum(1)
    variance = 2 * (weights**2 * group.variances[block]).sum() if weights.any() else np.inf
    value = (planned * shared + weights * (group.values[block] - shared)).sum()
    return np.array([value, variance, len(scores) * by_cell.var()])


def _shares(weights: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Weights scaled so that their absolute values sum to 1, unless they are all zero."""
    total = np.abs(weights).sum(axis, keepdims=True)
    return weights / np.where(total > 0, total, 1)
