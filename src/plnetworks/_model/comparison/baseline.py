"""The latent variances and correlations of each condition, from all its cells.

With c, v, u, a and e as in `residuals`, log-normal rates have the correlation

    ρ_ij = log(1 + c_ij) / sqrt(log(1 + v_i) log(1 + v_j))

A gene that varies no more than Poisson counts do, as one that is off but for ambient RNA, has the correlation 0 / 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels.runtime import threads
from ..._parallel.cohort import Cohort, Shard
from ..._sums import add_up
from .. import tuning
from .residuals import residuals, rough_dispersions


class Baseline(NamedTuple):
    """The first axis is the strata: the levels of the condition."""

    #: Genes: the dispersion that weights the cells, v (1 where it is not known), and whether v is clearly above 0.
    weighting: np.ndarray
    dispersion: np.ndarray
    varies: np.ndarray
    #: For each block of genes, genes x genes with a zero diagonal: ρ, and the inverse of its sampling variance.
    correlations: list[np.ndarray]
    precisions: list[np.ndarray]
    #: The number of odd counts in all.
    odd: int


def pooled(cohort: Cohort, n_cells: np.ndarray, strata: np.ndarray, blocks: Sequence[np.ndarray]) -> Baseline:
    """Two passes over the cells. `strata` numbers each group's condition, and each block holds positions of genes."""
    weighting = rough_dispersions(cohort, n_cells, strata)
    sums = cohort.total(_sums, weighting, strata, blocks)

    def stacked(name: str | int) -> np.ndarray:
        return np.array([sums.pop((name, stratum)) for stratum in range(len(weighting))])

    excess, squares, noise, odd = stacked("genes").swapaxes(0, 1)
    varies = excess > tuning.CLEAR_Z * np.sqrt(noise)
    dispersion = np.where(varies, excess / (squares + 1e-300), 1).astype(np.float32)
    roots, correlations, precisions = np.sqrt(np.log1p(dispersion)), [], []
    for number, genes in enumerate(blocks):
        products, information = stacked(number).swapaxes(0, 1)
        scale = roots[:, genes, None] * roots[:, None, genes]
        known = varies[:, genes, None] & varies[:, None, genes] & ~np.eye(len(genes), dtype=bool)
        covariance = np.clip(products / (information + 1e-30), np.expm1(-scale), np.expm1(scale))
        correlations.append((known * np.log1p(covariance) / scale).astype(np.float32))
        precisions.append((known * information * scale**2).astype(np.float32))
    return Baseline(weighting, dispersion, varies, correlations, precisions, int(odd.sum()))


def _sums(
    shard: Shard, weighting: np.ndarray, strata: np.ndarray, blocks: Sequence[np.ndarray]
) -> dict[tuple[str | int, int], np.ndarray]:
    """By stratum: Σ e, Σ a², the noise and the odd counts of each gene, and Σ u_i u_j and Σ a_i a_j of each block."""
    cells = shard.cells

    def of_group(k: int) -> dict[tuple[str | int, int], np.ndarray]:
        stratum = int(strata[cells.groups[k]])
        own = residuals(cells, k, weighting[stratum])
        genes = [own.excess.sum(0, dtype=float), np.square(own.weights).sum(0, dtype=float), own.noise, own.odd]
        sums: dict[tuple[str | int, int], np.ndarray] = {("genes", stratum): np.array(genes)}
        for number, block in enumerate(blocks):
            sums[number, stratum] = np.array([x.T @ x for x in (own.scores[:, block], own.weights[:, block])], float)
        return sums

    # A few groups at a time, since each brings matrices of its own.
    groups, width = range(len(cells.n_cells)), threads.count()
    return add_up(part for k in groups[::width] for part in threads.each(of_group, groups[k : k + width]))
