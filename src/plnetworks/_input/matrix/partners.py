"""Rank all genes by how closely they follow some given ones."""

import numpy as np

from ..._names import listed
from ..sizes.dominant_genes import examine_totals
from ..thresholds import FEW_CELLS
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
    """The columns of the RNA features that pass both limits: each target's closest, then each one's second, etc."""
    found = survey(counts)
    groups = np.where(found.totals > 0, groups, -1)
    seen = np.rint(found.fraction * np.count_nonzero(found.totals))
    passing = counts.rna & ~excluded & found.passing(min_fraction, min_variance) & (seen >= FEW_CELLS)
    columns = np.setdiff1d(np.flatnonzero(passing), targets)
    # A gene that fills the totals would seem to go against every other.
    sizes = examine_totals(counts, found.totals, groups, None).robust
    # Rounded, so that the order of summation, which follows the storage, does not break ties.
    strength = np.abs(correlations(counts, targets, columns, groups, sizes)).astype(np.float32)
    ranks = np.argsort(np.argsort(-strength, axis=1, kind="stable"), axis=1)
    return columns[np.lexsort((-strength.max(axis=0), ranks.min(axis=0)))]


def correlations(
    counts: Counts, targets: np.ndarray, columns: np.ndarray, groups: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Targets x columns: the correlations of log(1 + count / size), within groups and free of depth.

    `groups` is each cell's group, or -1. Dividing by the size leaves a trend with depth in low counts, which all genes
    share. So each target is cleared of a quadratic in the log size, in each group. Its products with the other genes
    then hold neither that trend nor the groups' means, and one pass over the counts, as sparse as they are, gives all.
    """
    rows = np.flatnonzero(groups >= 0)
    rows = rows[np.argsort(groups[rows], kind="stable")]
    sizes = sizes / np.median(sizes[rows])
    values = _logged(Panel.of(counts.matrix, targets, np.float64).read(rows), sizes[rows, None])
    n_cells = np.bincount(groups[rows])
    residuals, depth = np.zeros((len(groups), len(targets))), np.zeros((len(groups), 2))
    for cells, block in zip(*(np.split(x, np.cumsum(n_cells)[:-1]) for x in (rows, values)), strict=True):
        if len(cells):
            powers = np.vander(np.log(sizes[cells]), 3)
            residuals[cells] = block - powers @ np.linalg.lstsq(powers, block, rcond=1e-10)[0]
            depth[cells] = powers[:, :2] - powers[:, :2].mean(axis=0)
    spread = np.linalg.norm(residuals, axis=0)
    if (flat := (spread < 1e-6) | (np.count_nonzero(values, axis=0) < FEW_CELLS)).any():
        raise ValueError(
            f"near has {listed(counts.var_names[targets[flat]])}, with counts in under {FEW_CELLS} cells or the same "
            "in all, so nothing can be found to go with it. Leave it out, or pass it in keep."
        )
    basis, strength, _ = np.linalg.svd(depth, full_matrices=False)
    weights = np.hstack([residuals / spread, basis[:, strength > 1e-6]])
    (sums, squares), products = group_sums(counts.matrix, columns, groups, sizes, [_logged, _squared], weights=weights)
    explained = (sums**2 / np.maximum(n_cells, 1)[:, None]).sum(axis=0) + (products[len(targets) :] ** 2).sum(axis=0)
    return products[: len(targets)] / np.sqrt(np.maximum(squares.sum(axis=0) - explained, 1e-6))


def _logged(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.log1p(counts / sizes)


def _squared(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return _logged(counts, sizes) ** 2
