"""The latent correlations of all groups pooled, about which each group's are then estimated.

With c, v, u, a and e as in `residuals`, log-normal rates have the correlation

    ρ_ij = log(1 + c_ij) / sqrt(log(1 + v_i) log(1 + v_j))
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.runtime import threads
from ..._parallel.cohort import Cohort, Shard
from ..._sums import Sums, add_up
from .. import tuning
from .residuals import residuals


class Baseline(NamedTuple):
    """In float32."""

    #: For each gene, the dispersion that weights the cells of every group.
    weighting: np.ndarray
    #: Groups x genes: v in the group's condition. A gene may be more variable in one, yet no more correlated.
    dispersion: np.ndarray
    #: Genes x genes, with a zero diagonal: ρ in all groups together, and the inverse of its sampling variance.
    correlation: np.ndarray
    precision: np.ndarray


def pooled(cohort: Cohort, genes: int, strata: np.ndarray) -> Baseline:
    """Two passes over the cells. `strata` numbers each group's condition, from 0."""
    first = cohort.total(_sums, np.ones(genes), strata, False)
    weighting = _dispersion(first["excess"].sum(0), first["squares"].sum(0))
    sums = cohort.total(_sums, weighting, strata, True)
    excess, squares, information = sums["excess"], sums["squares"], sums["information"]
    overall = _dispersion(excess.sum(0), squares.sum(0))
    own = _by_condition(overall, excess, squares, sums["scatter"])

    scale = np.sqrt(np.outer(np.log1p(overall), np.log1p(overall)))
    covariance = sums["products"] / np.where(information > 0, information, 1)
    correlation = np.log1p(np.clip(covariance, np.expm1(-scale), np.expm1(scale))) / scale
    precision = information * scale**2
    for matrix in (correlation, precision):
        np.fill_diagonal(matrix, 0)
    return Baseline(*(array.astype(np.float32) for array in (weighting, own[strata], correlation, precision)))


def _by_condition(overall: np.ndarray, excess: np.ndarray, squares: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Strata x genes: the overall v, moved toward the stratum's own where that clearly differs (a garrote).

    To follow every chance difference would bring back the bias of a ratio, on the side with fewer cells.
    """
    squares = np.where(squares > 0, squares, 1e-12)
    variance = np.maximum(scatter / squares, scatter.sum(0) / squares.sum(0)) / squares
    gap = np.maximum(excess / squares, np.minimum(overall, _dispersion(0, squares))) - overall
    return overall + gap * np.maximum(1 - tuning.OWN_DISPERSION_Z**2 * variance / np.maximum(gap**2, 1e-30), 0)


def _dispersion(excess: np.ndarray | float, squares: np.ndarray) -> np.ndarray:
    """Each gene's v = Σ e / Σ a², whose variance is about 2 / Σ a², held clear of 0."""
    squares = np.where(squares > 0, squares, 1)
    return np.maximum(excess / squares, tuning.LEAST_DISPERSION * np.sqrt(2 / squares))


def _sums(shard: Shard, weighting: np.ndarray, strata: np.ndarray, pairs: bool) -> Sums:
    """Σ e, Σ a² and Σ (e − v a²)² as strata x genes, and for `pairs` also Σ u_i u_j and Σ a_i a_j as genes x genes."""
    cells = shard.cells

    def of_group(k: int) -> Sums:
        scores, weights, excess = residuals(cells, k, weighting)
        member = np.arange(strata.max() + 1) == strata[cells.groups[k]]
        squares = np.square(weights)
        terms = {"excess": excess, "squares": squares, "scatter": np.square(excess - weighting * squares)}
        sums = {name: np.outer(member, values.sum(0, dtype=float)) for name, values in terms.items()}
        if pairs:
            sums |= {"products": (scores.T @ scores).astype(float), "information": (weights.T @ weights).astype(float)}
        return sums

    # A few groups at a time, since each brings matrices of its own.
    groups, width = range(len(cells.n_cells)), threads.count()
    return add_up(part for k in groups[::width] for part in threads.each(of_group, groups[k : k + width]))
