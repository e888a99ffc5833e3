"""A z and a probability for every non-zero entry of the kept networks."""

from dataclasses import replace

import numpy as np

from . import em
from .cohort import Cohort, Shard, Sums
from .estimates import estimate
from .kept import Kept, restore
from .mixture import Pairs, weigh
from .options import Problem
from .relaxed import Relaxed, estimate_relaxed, set_terms
from .result import Network

#: The relaxed fit need not converge: each estimate takes a Newton step from wherever it ends.
_TOL = 0.03
#: A consensus network holds noise, which widens the z of absent pairs that step from it. On independent genes, their
#: variance grows by up to this much for each neighbour of a gene, over the cells of the pool. A little does no harm.
_OVERFIT, _HARMLESS = 7.0, 0.1


def _support(shard: Shard, members: np.ndarray) -> Sums:
    """How many of the groups have each pair."""
    kept: Kept = shard.memory["kept"]
    if "given_present" not in shard.memory:
        shard.memory["given_present"] = np.zeros_like(shard.memory["estimates"])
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


def _widen(shard: Shard, members: np.ndarray, factor: float) -> None:
    for k in np.flatnonzero(np.isin(shard.cells.groups, members)):
        shard.memory["variances"][k] *= factor


def first_look(cohort: Cohort, problem: Problem, schedule: em.Schedule, *, dense: bool) -> list[Pairs]:
    """Each pool's evidence for each pair, from the shards' present state, which is `dense` under the consensus prior.

    A pair that noise makes likely here is fitted in the relaxed fit, and then vouches for itself.
    """
    cohort.each(estimate)
    looks = []
    for members in problem.members:
        if dense:
            neighbours = 2 * cohort.total(_support, members)["support"].sum() / (len(members) * problem.genes)
            excess = float(_OVERFIT * neighbours / problem.sizes[members].sum() - _HARMLESS)
            if excess > 0:
                cohort.each(_widen, members, 1 + excess)
        looks.append(weigh(cohort, members, problem.genes))
        schedule.tick("evidence")
    return looks


def networks(cohort: Cohort, problem: Problem, schedule: em.Schedule, looks: list[Pairs]) -> list[Network]:
    """The kept networks with their evidence, for which groups borrow only within their pools.

    The shards' state must be at the kept networks. The first look sets up a relaxed fit, which gives the estimates.
    """
    for pool, pairs in enumerate(looks):
        cohort.each(set_terms, problem.pools, pool, pairs)
    # What is slow to settle is the cells' sizes, and they matter less the more genes there are.
    rough = replace(schedule, tol=_TOL, max_iter=int(np.clip(1000 // problem.genes, 5, 30)))
    if em.run(cohort, Relaxed(problem.pools), rough, "evidence").failed:
        cohort.each(restore)
        cohort.each(estimate)
    else:
        cohort.each(estimate_relaxed, problem.pools)
    found: dict[int, Network] = {}
    for members in problem.members:
        pairs = weigh(cohort, members, problem.genes, cohort.total(_support, members)["support"] > 0)
        for part in cohort.each(_networks, members, pairs.present):
            found |= part
        schedule.tick("evidence")
    return [found[k] for k in range(len(problem.sizes))]
