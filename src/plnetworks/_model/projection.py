"""The cells of a cohort under a fitted model: their posterior log rates, and weighted means of those."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._parallel.cohort import Cohort, Shard
from .core.latent import posterior_means


class Fitted(NamedTuple):
    """The parameters of all groups."""

    #: Genes x genes for each group.
    precision: Sequence[sparse.csr_matrix]
    #: Groups x genes x terms, with NaN for a term that the group cannot estimate.
    coefficients: np.ndarray
    #: Each gene's slope on the log size.
    slopes: np.ndarray
    #: Groups x genes.
    isolated: np.ndarray


def latent_rates(cohort: Cohort, model: Fitted) -> np.ndarray:
    """Cells x genes, one group after another: the posterior mean of the log rate, less what the cell's size adds."""
    parts = {k: rates for answer in cohort.each(_rates, model) for k, rates in answer.items()}
    return np.vstack([parts[k] for k in sorted(parts)])


def latent_scores(cohort: Cohort, model: Fitted, weights: np.ndarray) -> np.ndarray:
    """Cells x sets: the mean of `latent_rates`, each centred over all cells, with `weights` (genes x sets).

    A gene has no weight, and no say in its centre, in a group where it is isolated.
    """
    parts = {k: part for answer in cohort.each(_scores, model, weights) for k, part in answer.items()}
    scores, sums = zip(*(parts[k] for k in sorted(parts)), strict=True)
    cells = np.array([len(own) for own in scores]) @ ~model.isolated
    centre = (np.array(sums) * ~model.isolated).sum(0) / np.maximum(cells, 1)
    return np.vstack([own - centre @ _shares(weights, model.isolated[k]) for k, own in enumerate(scores)])


def _rates(shard: Shard, model: Fitted) -> dict[int, np.ndarray]:
    """Cells x genes for each of the shard's groups."""
    return {int(group): _of_group(shard, k, model) for k, group in enumerate(shard.cells.groups)}


def _scores(shard: Shard, model: Fitted, weights: np.ndarray) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """For each of the shard's groups, its uncentred scores and each gene's sum of log rates."""
    found = {}
    for k, group in enumerate(shard.cells.groups):
        rates = _of_group(shard, k, model)
        found[int(group)] = rates @ _shares(weights, model.isolated[group]), rates.sum(0, dtype=float)
    return found


def _of_group(shard: Shard, k: int, model: Fitted) -> np.ndarray:
    # One group at a time, so that one precision matrix at a time is dense.
    cells, rows, own = shard.cells, shard.cells.rows(k), slice(k, k + 1)
    arrays = {name: getattr(cells, name)[rows] for name in ("counts", "log_offsets", "design")}
    one = replace(cells, groups=cells.groups[own], names=cells.names[own], n_cells=cells.n_cells[own], **arrays)
    precision = model.precision[one.groups[0]].toarray()[None]
    return posterior_means(one, precision, model.coefficients[one.groups], model.slopes, model.isolated[one.groups])


def _shares(weights: np.ndarray, isolated: np.ndarray) -> np.ndarray:
    """Genes x sets: the weights of the genes that are not isolated, summing to 1. NaN for a set with none."""
    kept = weights * ~isolated[:, None]
    return kept / np.where(kept.any(0), kept.sum(0), np.nan)
