"""How active each gene set is in each group.

Gene j has the rate r_kj = Σ counts / Σ sizes in group k, and the mean rate r_j over the groups. A set's activity is
log2 of the weighted mean of r_kj / r_j over its genes, so 0 is the cohort's mean and 1 is twice that. The logarithm is
taken last, since those of small counts would be biased. Genes with negative weights are averaged apart, and count
against the others by their share of the weight.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._input.gene_sets import GeneSet
from ..._parallel.cohort import Cohort, Shard, by_group
from .estimates import Estimates


def rates(cohort: Cohort, strata: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Groups x genes: Σ counts, and Σ sizes over the largest group's. Then strata x genes: the groups' mean rate."""
    counts, log_sizes = np.array(by_group(cohort, _totals)).swapaxes(0, 1)
    sizes, members = np.exp(log_sizes - log_sizes.max(0)), np.eye(strata.max() + 1)[strata]
    return counts, sizes, (members / members.sum(0)).T @ (counts / sizes)


def activity_estimates(
    cohort: Cohort, n_cells: np.ndarray, sets: Sequence[GeneSet], strata: np.ndarray | None = None
) -> Estimates:
    """Two passes over the cells. `strata` numbers each group's condition, if there are several."""
    strata = np.zeros_like(n_cells) if strata is None else strata
    counts, sizes, usual = rates(cohort, strata)
    mean = (counts / sizes).mean(0)
    # A gene with less than a count in a typical group is damped, or one stray count would rule its set.
    scale = 1 / (mean + 1 / np.median(sizes, axis=0))
    genes, weights = (np.concatenate(parts) for parts in zip(*sets, strict=True))
    side = 2 * np.repeat(np.arange(len(sets)), [len(own.genes) for own in sets]) + (weights < 0)
    sides = sparse.csr_array((np.abs(weights) * scale[genes], (genes, side)), shape=(len(mean), 2 * len(sets)))
    # Each side gains half a count, so that a silent set has a logarithm.
    half = 0.5 * ((1 / sizes) @ sides) / np.maximum(np.bincount(side, minlength=sides.shape[1]), 1)
    levels, overall = (counts / sizes) @ sides + half + 1e-100, mean @ sides
    shares = overall.reshape(-1, 2) / (overall.reshape(-1, 2).sum(1, keepdims=True) + 1e-300)
    gains = (shares * [1, -1]).ravel() / np.log(2)

    def by_set(of_sides: np.ndarray) -> np.ndarray:
        return of_sides[:, ::2] + of_sides[:, 1::2]

    def poisson(rate: np.ndarray) -> np.ndarray:
        return by_set(np.square(gains / (rate @ sides + half + 1e-100)) * ((rate / sizes) @ sides**2 + 2 * half**2))

    values, own = by_set(gains * np.log(levels / (overall + 1e-100))), poisson(counts / sizes)
    observed = np.maximum(by_group(cohort, _variances, sides, 1 / sizes, gains / levels), own)
    # At the condition's rate: weights that followed a group's own counts would favour the high ones.
    variances = poisson(usual[strata]) + n_cells @ (observed - own) / len(n_cells) / n_cells[:, None]
    # For a Poisson count y of mean μ, log(y + 1/2) exceeds log μ by about log(1 + exp(−μ) / 2μ).
    expected = (overall + 1e-100) / (2 * half + 1e-100)
    bias = by_set(gains * np.log1p(np.exp(-expected) / (2 * expected)))
    return Estimates(values, np.where(shares.any(1), variances, np.inf), observed, n_cells, bias, np.inf, leak=1)


def _totals(shard: Shard) -> dict[int, np.ndarray]:
    """For each group and gene, Σ counts and log Σ sizes."""
    cells, found = shard.cells, {}
    for group, rows in zip(cells.groups.tolist(), cells.slices, strict=True):
        sums = cells.counts[rows].sum(0, dtype=float), np.logaddexp.reduce(cells.log_offsets[rows], axis=0)
        found[group] = np.array(np.broadcast_arrays(*sums))
    return found


def _variances(shard: Shard, sides: sparse.csr_array, scales: np.ndarray, gains: np.ndarray) -> dict[int, np.ndarray]:
    """For each group and set, the sum over the cells of their squared influence on its activity."""
    cells, found = shard.cells, {}
    for group, rows in zip(cells.groups.tolist(), cells.slices, strict=True):
        counts, sizes = cells.counts[rows], np.exp(cells.log_offsets[rows])
        influence = ((counts - sizes / sizes.sum(0) * counts.sum(0)) * scales[group]) @ sides * gains[group]
        found[group] = np.square(influence[:, ::2] + influence[:, 1::2]).sum(0)
    return found
