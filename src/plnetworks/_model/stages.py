"""The consensus estimator: its two stages, and what is learned between them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize

from . import em
from .cohort import Cohort, Shard, Sums
from .consensus import OWN_PENALTY, SHARED_PENALTY, Own, Shared, raised
from .estimates import estimate, partial_correlations
from .kept import keep
from .options import Problem, breakdown
from .selection import settle

#: The (a, b) of `Own` before any data are seen.
_DEVIATION = np.array([0.02, 0.5])


def _start(shard: Shard) -> None:
    shard.memory["state"].start(dense=False)


def _excess(shard: Shard, pools: np.ndarray, shared: np.ndarray) -> Sums:
    """For each pair: how far the estimates lie from Θ, in squares beyond their noise, as a weighted sum."""
    estimate(shard)
    sums: Sums = {}
    for pool in np.unique(pools[shard.cells.groups]):
        centre = partial_correlations(shared[pool])
        own = np.ix_(pools[shard.cells.groups] == pool, centre != 0)
        centre, variance = centre[centre != 0], np.minimum(shard.memory["variances"][own], 1e6).astype(np.float64)
        weight = 1 / (variance + (_DEVIATION[0] + _DEVIATION[1] * np.abs(centre)) ** 2) ** 2
        sums["excess", pool] = (weight * ((shard.memory["estimates"][own] - centre) ** 2 - variance)).sum(0)
        sums["weight", pool] = weight.sum(0)
    return sums


def _deviation(shared: np.ndarray, excess: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The (a, b) whose (a + b |r|)^2 fits the excess best. With little data it stays near the default."""
    size = np.abs(partial_correlations(shared))
    size = size[size > 0]

    def misfit(logs: np.ndarray) -> np.ndarray:
        a, b = _DEVIATION * np.exp(logs)
        return np.concatenate([(excess - weight * (a + b * size) ** 2) / np.sqrt(2 * weight), logs / 0.5])

    # Θ was fitted to these same groups, so they lie closer to it than new cells would have it.
    return 1.25 * _DEVIATION * np.exp(optimize.least_squares(misfit, np.zeros(2), bounds=(-3, 3)).x)


def fit_consensus(cohort: Cohort, problem: Problem, schedule: em.Schedule, *, all_genes: int) -> pd.DataFrame:
    """Leave the fits kept and the state at them, and return the trace.

    The penalties are those for `all_genes` genes, of which a trial may hold only some.
    """
    # Late rounds only move the variances of genes that the counts say little about, and predict no better.
    schedule, everyone = replace(schedule, tol=3 * schedule.tol), np.arange(len(problem.sizes))
    cohort.each(_start)
    shared = Shared(problem.pools, problem.genes, raised(SHARED_PENALTY, all_genes))
    first = em.run(cohort, shared, schedule, "consensus")
    for group in first.failed.values():
        raise breakdown(group)
    sums = cohort.total(_excess, problem.pools, shared.precision)
    deviations = [_deviation(theta, sums["excess", i], sums["weight", i]) for i, theta in enumerate(shared.precision)]
    own = Own(everyone, problem.pools, shared.precision, np.array(deviations), raised(OWN_PENALTY, all_genes))
    second = em.run(cohort, own, schedule, "groups")
    for group in second.failed.values():
        raise breakdown(group)
    cohort.total(settle, everyone)
    converged = first.converged[problem.pools] & second.converged
    cohort.each(keep, np.ones(len(everyone), bool), converged, np.full(len(everyone), np.nan))
    slowest = second.trace.assign(pool=problem.pools[second.trace["pool"]]).groupby(["pool", "stage", "round"]).max()
    return pd.concat([first.trace, slowest.reset_index()])
