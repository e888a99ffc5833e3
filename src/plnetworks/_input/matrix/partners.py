"""Rank all genes by how closely they follow some given ones.

Genes are compared by x = log(1 + count / size). Dividing by the size leaves a trend with depth in low counts, which all
genes share. So a given gene's x is cleared of a quadratic in the log size, in each group. Its products with the other
genes then hold neither that trend nor the groups' means, and one pass over the counts, however sparse, gives all.
"""

from dataclasses import dataclass

import numpy as np

from ..._names import listed
from ..sizes.estimation import weighted_sizes
from ..thresholds import FEW_CELLS, PARTNERS
from .counts import Counts
from .grouped import group_sums
from .panel import Panel
from .ranking import survey


def rank_partners(
    counts: Counts,
    targets: np.ndarray,
    groups: np.ndarray,
    excluded: np.ndarray,
    *,
    min_fraction: float | None,
    min_variance: float,
) -> np.ndarray:
    """The columns of the RNA features that pass both limits: each target's closest, then each one's second, etc.

    One gene's counts are mostly noise, and the sum of its closest genes is less so. Closeness is therefore the
    correlation with the target plus that with this sum, each in units of its spread over the genes.
    """
    found = survey(counts)
    groups = np.where(found.totals > 0, groups, -1)
    seen = np.rint(found.fraction * np.count_nonzero(found.totals)) >= FEW_CELLS
    if (rare := ~seen[targets] | (found.variance[targets] <= 0)).any():
        raise ValueError(
            f"near has {listed(counts.var_names[targets[rare]])}, with counts in under {FEW_CELLS} cells or the same "
            "in all, so nothing can be found to go with it. Leave it out, or pass it in keep."
        )
    passing = counts.rna & ~excluded & found.passing(min_fraction, min_variance) & seen
    if not len(columns := np.setdiff1d(np.flatnonzero(passing), targets)):
        return columns
    # A gene that fills the totals would seem to go against every other.
    cells = Logged(counts, groups, weighted_sizes(counts, groups >= 0, None).values.astype(float))
    products, spread = cells.products(cells.read(targets), columns)
    direct = _in_units(products / spread)

    weights = np.where(_ranks(direct) < PARTNERS, direct, 0)
    close = np.flatnonzero(weights.any(axis=0))
    summed = cells.read(columns[close]) @ (weights / spread)[:, close].T.astype(np.float32)
    # A gene's own part in the sum says nothing.
    closeness = direct + _in_units(cells.products(summed, columns)[0] / spread - weights)
    return columns[np.lexsort((-np.abs(direct).astype(np.float32).max(axis=0), _ranks(closeness).min(axis=0)))]


@dataclass(frozen=True)
class Logged:
    """The values x of the cells whose group is not -1."""

    counts: Counts
    groups: np.ndarray
    sizes: np.ndarray

    def read(self, columns: np.ndarray) -> np.ndarray:
        """Cells x columns, with a row for every cell."""
        values = Panel.of(self.counts.matrix, columns, np.float32).read(np.arange(len(self.groups)))
        return _logged(values, np.where(self.groups >= 0, self.sizes, 1).astype(np.float32)[:, None])

    def products(self, values: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The products of the cleared cells x k `values` with the genes, and the norm of each gene's own cleared x."""
        n_cells, k = np.bincount(self.groups + 1), values.shape[1]
        cleared, depth = np.zeros(values.shape), np.zeros((len(values), 2))
        for cells in np.split(np.argsort(self.groups, kind="stable"), np.cumsum(n_cells)[:-1])[1:]:
            if len(cells):
                powers = np.vander(np.log(self.sizes[cells]), 3)
                cleared[cells] = values[cells] - powers @ np.linalg.lstsq(powers, values[cells], rcond=1e-10)[0]
                depth[cells] = powers[:, :2] - powers[:, :2].mean(axis=0)
        # For the norms, one trend with depth serves all groups.
        basis, strength, _ = np.linalg.svd(depth, full_matrices=False)
        weights = np.hstack([cleared, basis[:, strength > 1e-6]])
        (sums, squares), products = group_sums(
            self.counts.matrix, columns, self.groups, self.sizes, [_logged, _squared], weights=weights
        )
        explained = (sums**2 / np.maximum(n_cells[1:, None], 1)).sum(axis=0) + (products[k:] ** 2).sum(axis=0)
        return products[:k], np.sqrt(np.maximum(squares.sum(axis=0) - explained, 1e-6))


def _in_units(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-12)


def _ranks(values: np.ndarray) -> np.ndarray:
    # Rounded, so that the order of summation, which follows the storage, does not break ties.
    return np.argsort(np.argsort(-np.abs(values).astype(np.float32), axis=1, kind="stable"), axis=1)


def _logged(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.log1p(counts / sizes)


def _squared(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return _logged(counts, sizes) ** 2
