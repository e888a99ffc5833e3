"""A z and a probability for every non-zero entry of the kept networks."""

import os
from dataclasses import replace

import numpy as np

from . import em
from .cohort import Cohort, Shard, Sums
from .estimates import estimate
from .kept import Kept, restore
from .mixture import weigh
from .relaxed import Relaxed, relaxed_terms
from .result import Network
from .state import State

_RELAXED_ROUNDS = int(os.environ.get("RR", 6))


def _set_terms(shard: Shard, pools: np.ndarray, pool: int, terms: np.ndarray) -> None:
    state: State = shard.memory["state"]
    here = np.unique(pools[shard.cells.groups])
    if pool == here[0]:
        state.notes["terms"] = np.empty((len(here), *terms.shape))
    if pool in here:
        state.notes["terms"][np.searchsorted(here, pool)] = terms


def _support(shard: Shard, members: np.ndarray) -> Sums:
    """How many of the groups have each pair."""
    kept: Kept = shard.memory["kept"]
    shard.memory.setdefault("given_present", np.zeros_like(shard.memory["estimates"]))
    counts = np.zeros(kept.precision.shape[1:], np.int32)
    for k in np.flatnonzero(np.isin(shard.cells.groups, members)):
        counts += kept.precision[k] != 0
    return {"support": counts[np.triu_indices(len(counts), 1)]}


def _networks(shard: Shard, members: np.ndarray, present: np.ndarray) -> dict[int, Network]:
    state, kept, networks = shard.memory["state"], shard.memory["kept"], {}
    upper = np.triu(np.ones((state.genes, state.genes), bool), 1)
    for k in np.flatnonzero(np.isin(shard.cells.groups, members)):
        pairs = np.flatnonzero(kept.precision[k][upper])
        z = shard.memory["estimates"][k, pairs] / np.sqrt(shard.memory["variances"][k, pairs].astype(np.float64))
        probability = np.minimum(present[pairs] * shard.memory["given_present"][k, pairs], 1)
        networks[int(shard.cells.groups[k])] = replace(kept.network(state, k), z=z, probability=probability)
    return networks


def networks(cohort: Cohort, pools: np.ndarray, genes: int, schedule: em.Schedule, *, relax: bool) -> list[Network]:
    """The kept networks with their evidence, for which groups borrow only within their pools.

    The shards' state must be at the kept networks. With `relax`, the estimates come from a working fit.
    """
    members = [np.flatnonzero(pools == pool) for pool in range(pools.max() + 1)]
    cohort.each(estimate)
    if relax and _RELAXED_ROUNDS:
        for pool, own in enumerate(members):
            cohort.each(_set_terms, pools, pool, relaxed_terms(weigh(cohort, own, genes), genes))
            schedule.tick("evidence")
        run = em.run(cohort, Relaxed(pools), replace(schedule, tol=0.03, max_iter=_RELAXED_ROUNDS), "evidence")
        if run.failed:
            cohort.each(restore)
        cohort.each(estimate)
    found: dict[int, Network] = {}
    for own in members:
        pairs = weigh(cohort, own, genes, cohort.total(_support, own)["support"] > 0)
        for part in cohort.each(_networks, own, pairs.present):
            found |= part
        schedule.tick("evidence")
    return [found[k] for k in range(len(pools))]
