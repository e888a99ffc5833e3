"""Whether sets of genes and edges that were found elsewhere hold in a cohort, by its own counts alone.

All rests on the moment estimates ρ of the latent correlations within groups (see `comparison.baseline`), and on
h = 1 / (their standard error x sqrt(cells)), which is below 1 by as much as the counts are noisy. The product h ρ is
what the cells show of a correlation: its standard error is 1 / sqrt(cells) for every pair.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._parallel.cohort import Cohort, Shard
from ..comparison.baseline import pooled


class Seen(NamedTuple):
    """What a cohort's cells show."""

    #: Genes x genes with a zero diagonal: h ρ, and h.
    shown: np.ndarray
    reliability: np.ndarray
    #: Each gene's total count.
    totals: np.ndarray


def look_at(cohort: Cohort, n_cells: np.ndarray) -> Seen:
    """Pool the groups, each about its own means."""
    totals = cohort.total(_totals)["counts"]
    found = pooled(cohort, n_cells, np.zeros(len(n_cells), int), [np.arange(len(totals))])
    reliability = np.sqrt(found.precisions[0][0] / np.float32(n_cells.sum()))
    return Seen(reliability * found.correlations[0][0], reliability, totals)


def _totals(shard: Shard) -> dict[str, np.ndarray]:
    return {"counts": shard.cells.counts.sum(0, dtype=float)}


def against_random_sets(
    seen: Seen, sets: Sequence[np.ndarray], *, n_random: int, n_alike: int, rng: np.random.Generator
) -> np.ndarray:
    """Sets x 4: the mean of ρ weighted by h, the same over random sets, and the z-score and p-value of Σ h ρ.

    A random set has, for each gene, one from the same run of `n_alike` genes or more in order of expression.
    """
    order, draws = np.argsort(seen.totals, kind="stable"), np.empty((1 + n_random, len(seen.totals)), np.int32)
    for alike in np.array_split(order, max(len(order) // n_alike, 1)):
        draws[:, alike] = np.vstack([alike, rng.permuted(np.tile(alike, (n_random, 1)), axis=1)])
    rows = []
    for genes in sets:
        # Sorted, so that a random set with the very same genes has the very same sum.
        members, sums = np.sort(draws[:, genes], axis=1), np.zeros((2, len(draws)))
        for i in range(1, len(genes)):
            pairs = members[:, i, None] * len(order) + members[:, :i]
            sums += [matrix.take(pairs).sum(1, dtype=float) for matrix in (seen.shown, seen.reliability)]
        own, null = sums[0, 0], sums[0, 1:]
        with np.errstate(invalid="ignore", divide="ignore"):  # NaN where no pair says anything, or no set differs
            z = (own - null.mean()) / null.std() if np.ptp(null) else np.nan
            rows.append([own / sums[1, 0], null.sum() / sums[1, 1:].sum(), z, (sums[0] >= own).mean()])
    return np.array(rows)


def edge_evidence(
    seen: Seen, network: sparse.csr_matrix, edges: np.ndarray, n_cells: int, n_neighbours: int
) -> np.ndarray:
    """For each of `edges` (pairs x 2), the z-score of its partial correlation: positive with its sign in `network`.

    The genes held fixed are the two ends' strongest neighbours in `network`. Under it, other genes add little.
    """
    rows = (network[j] for j in range(network.shape[0]))
    neighbours = [row.indices[np.argsort(-np.abs(row.data))[:n_neighbours]].tolist() for row in rows]
    found = np.zeros(len(edges))
    for number, (i, j) in enumerate(edges.tolist()):
        # With few cells, fewer genes can be held fixed.
        genes = list(dict.fromkeys([i, j, *neighbours[i], *neighbours[j]]))[: max(n_cells // 2, 2)]
        inverse = np.linalg.pinv(seen.shown[np.ix_(genes, genes)] + np.eye(len(genes)), hermitian=True)
        if inverse[0, 0] > 0 < inverse[1, 1]:
            partial = -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])
            found[number] = partial * np.sign(network[i, j]) * np.sqrt(max(n_cells - len(genes), 0))
    return found
