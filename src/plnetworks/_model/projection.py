"""The cells of a cohort under a fitted model: their posterior log rates."""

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


def _rates(shard: Shard, model: Fitted) -> dict[int, np.ndarray]:
    """Cells x genes for each of the shard's groups."""
    return {int(group): group_rates(shard, k, model) for k, group in enumerate(shard.cells.groups)}


def group_rates(shard: Shard, k: int, model: Fitted) -> np.ndarray:
    """Cells x genes: `latent_rates` for the k-th group of a shard."""
    # One group at a time, so that one precision matrix at a time is dense.
    cells, rows, own = shard.cells, shard.cells.rows(k), slice(k, k + 1)
    arrays = {name: getattr(cells, name)[rows] for name in ("counts", "log_offsets", "design")}
    one = replace(cells, groups=cells.groups[own], names=cells.names[own], n_cells=cells.n_cells[own], **arrays)
    precision = model.precision[one.groups[0]].toarray()[None]
    return posterior_means(one, precision, model.coefficients[one.groups], model.slopes, model.isolated[one.groups])
