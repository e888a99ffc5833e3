"""A whole fit, and the cells of a cohort under it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from .._parallel.cohort import Cohort, Held, Shard, by_group, holding
from . import tuning
from .core.batches import batches
from .core.em import Schedule
from .core.estep import new_posterior
from .core.job import Job
from .core.options import Options, Problem
from .core.pairs import Pairs
from .core.result import Network
from .model import FittedModel
from .priors import PRIORS, Prior


def _sizes(shard: Shard) -> dict[int, tuple[float, np.ndarray]]:
    """Each group's `mean_log_sizes` and `typical_cells`."""
    cells, found = shard.cells, {}
    for group, rows in zip(cells.groups.tolist(), cells.slices, strict=True):
        table = np.column_stack([cells.log_offsets[rows].mean(1), cells.design[rows]])
        ranks = (np.arange(tuning.TYPICAL_CELLS) + 0.5) * len(table) / tuning.TYPICAL_CELLS
        found[group] = table[:, 0].mean(), table[np.lexsort(table.T[::-1])[ranks.astype(int)]]
    return found


def _counts(shard: Shard) -> dict[int, np.ndarray]:
    """The number of each group's cells that have each gene."""
    cells = shard.cells
    return {int(k): np.count_nonzero(cells.counts[rows], 0) for k, rows in zip(cells.groups, cells.slices, strict=True)}


def _doubted(network: Network, cells: np.ndarray) -> Network:
    """Nothing is sure in a fit that has not converged, or at a gene that only a handful of the group's cells have."""
    fewest = np.minimum(*cells[np.array(Pairs.of(network.precision)[0].ends)]) * network.converged
    most = np.interp(fewest, tuning.DETECTED_CELLS, (tuning.UNSURE, 1))
    return replace(network, probability=np.minimum(network.probability, most))


def fit(
    cohort: Cohort, problem: Problem, options: Options, schedule: Schedule, prior: Prior | None = None
) -> FittedModel:
    """Fit every group's network, under the prior that the options name unless one is given."""
    prior = prior or PRIORS[options.prior]
    if not prior.borrows:
        problem = replace(problem, pools=np.arange(len(problem.n_cells)))
    with holding(cohort, new_posterior, schedule.tol) as posterior:
        model = prior.fit(Job(cohort, posterior, problem, options, schedule))
    counts = by_group(cohort, _counts)
    model = replace(model, networks=[_doubted(*own) for own in zip(model.networks, counts, strict=True)])
    trace = model.trace.sort_values("pool", kind="stable", ignore_index=True)
    means, typical = map(np.array, zip(*by_group(cohort, _sizes), strict=True))
    return replace(model, trace=trace, borrows=prior.borrows, mean_log_sizes=means, typical_cells=typical)


def _held(shard: Shard, model: FittedModel) -> FittedModel:
    return model


def _rates(
    shard: Shard, model: Held[FittedModel], batch: range, weights: sparse.csr_array | None
) -> dict[int, np.ndarray]:
    here = ((k, group) for k, group in enumerate(shard.cells.groups.tolist()) if group in batch)
    found = ((group, shard[model].transform(shard.cells, k)) for k, group in here)
    return {group: rates if weights is None else rates @ weights for group, rates in found}


def latent_rates(
    cohort: Cohort, model: FittedModel, tick: Callable[[str, float], None], weights: sparse.csr_array | None = None
) -> np.ndarray:
    """`FittedModel.transform` of all cells, one group after another, times any `weights` (genes x sets)."""
    with holding(cohort, _held, model) as held:
        each = batches(len(model.networks), len(model.slopes), partial(tick, "posterior log rates"))
        return np.vstack([rates for batch in each for rates in by_group(cohort, _rates, held, batch, weights)])
