"""The latent variances and correlations of each condition, from all its cells.

With c, v, u, a and e as in `residuals`, log-normal rates have the correlation

    ρ_ij = log(1 + c_ij) / sqrt(log(1 + v_i) log(1 + v_j))

Few counts do not show that v is above 0, though the gene's covariances may be plain. Such a gene takes the v and the ρ
that the conditions have in common, so that their estimates are linear in their moments, and on one scale. It is left
out only where it is off, as the fit has it, or has clearly lost its variance: ambient RNA has the correlation 0 / 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels.runtime import threads
from ..._parallel.cohort import Cohort, Shard
from ..._sums import add_up
from .. import tuning
from .activity import rates
from .residuals import residuals, rough_dispersions


class Baseline(NamedTuple):
    """The first axis is the strata: the levels of the condition."""

    #: Genes: the dispersion that weights the cells, v, and whether its correlations can be measured.
    weighting: np.ndarray
    dispersion: np.ndarray
    varies: np.ndarray
    #: For each block of genes, genes x genes with a zero diagonal: ρ, and the inverse of its sampling variance.
    correlations: list[np.ndarray]
    precisions: list[np.ndarray]
    #: Likewise: how far the condition's own ρ lies from that one, where it is the common one.
    departures: list[np.ndarray]
    #: The number of odd counts in all.
    odd: int


def pooled(cohort: Cohort, n_cells: np.ndarray, strata: np.ndarray, blocks: Sequence[np.ndarray]) -> Baseline:
    """Three passes over the cells. `strata` numbers each group's condition, and each block holds positions of genes."""
    weighting = rough_dispersions(cohort, n_cells, strata)
    sums = cohort.total(_sums, weighting, strata, blocks)

    def stacked(name: str | int) -> np.ndarray:
        return np.array([sums.pop((name, stratum)) for stratum in range(len(weighting))])

    excess, squares, noise, odd = stacked("genes").swapaxes(0, 1)
    margin = tuning.CLEAR_Z * np.sqrt(noise)
    clear, least, information = excess > margin, np.linalg.norm(margin, axis=0), squares.sum(0) + 1e-300
    # The v of all conditions together, or else the least that would be clear in them.
    usual = np.maximum(excess.sum(0), least) / information
    lost = np.maximum(excess, 0) + margin < (usual - least / information) * squares
    rate = rates(cohort, strata)[2]
    on = (rate * rate.sum(0) > tuning.OFF_RATE * np.square(rate).sum(0)) & (squares > 0)
    varies = clear | (on & ~lost)
    dispersion = np.where(varies, np.where(clear, excess / (squares + 1e-300), usual), 1).astype(np.float32)
    roots, correlations, precisions, departures = np.sqrt(np.log1p(dispersion)), [], [], []
    for number, genes in enumerate(blocks):
        products, information = stacked(number).swapaxes(0, 1)
        scale = roots[:, genes, None] * roots[:, None, genes]
        known = varies[:, genes, None] & varies[:, None, genes] & ~np.eye(len(genes), dtype=bool)
        own = np.log1p(np.clip(products / (information + 1e-30), np.expm1(-scale), np.expm1(scale))) / scale
        precision = known * information * scale**2
        common = (own * precision).sum(0) / (precision.sum(0) + 1e-30)
        centre = np.where(clear[:, genes, None] & clear[:, None, genes], own, common)
        correlations.append((known * centre).astype(np.float32))
        departures.append((own - centre).astype(np.float32))
        precisions.append(precision.astype(np.float32))
    return Baseline(weighting, dispersion, varies, correlations, precisions, departures, int(odd.sum()))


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
