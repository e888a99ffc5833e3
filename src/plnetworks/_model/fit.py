"""A whole fit, and the cells of a cohort under it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from .._parallel.cohort import Cohort, Held, Shard, by_group, holding
from . import tuning
from .along import fit_along, numbers
from .consensus.projection import Projection
from .core.batches import batches
from .core.em import Schedule
from .core.estep import new_posterior
from .core.job import Job
from .core.options import Options, Problem
from .core.result import Choice, doubted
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


def fit(
    cohort: Cohort, problem: Problem, options: Options, schedule: Schedule, prior: Prior | None = None
) -> FittedModel:
    """Fit every group's network, under the prior that the options name unless one is given."""
    prior = prior or PRIORS[options.prior]
    if not prior.borrows:
        problem = replace(problem, pools=np.arange(len(problem.n_cells)))
    with holding(cohort, new_posterior, schedule.tol) as posterior:
        job, along = Job(cohort, posterior, problem, options, schedule), by_group(cohort, numbers)
        if along[0] is None:
            model = prior.fit(job)
            model = replace(model, networks=doubted(cohort, model.networks))
        else:
            model = fit_along(job, along, prior.centres if isinstance(prior, Projection) else ())
            choice = Choice(model.prior, "only its networks can vary along a number", np.nan, np.nan, 0)
            model = replace(model, choice=choice if prior.name == "auto" else None)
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
