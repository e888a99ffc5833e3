"""A fit under each of several lasso priors, of which each pool keeps the one with the best criterion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._parallel.cohort import Held, Shard, by_group
from ..core import em
from ..core.job import Job
from ..core.options import breakdown
from ..core.result import SELECTION, criteria
from .mstep import Lasso, Networks, fit_networks, start


@dataclass(frozen=True)
class Selected:
    """The fits that were kept. The shards' networks and posterior are at them."""

    #: For each pool.
    v0: np.ndarray
    converged: np.ndarray
    #: For each group.
    elbo: np.ndarray
    #: As `Fit.selection` and `Fit.trace`.
    path: pd.DataFrame
    trace: pd.DataFrame


def _keep(shard: Shard, held: Held[Networks], groups: np.ndarray) -> None:
    shard[held].keep(groups[shard.cells.groups])


def _restore(shard: Shard, held: Held[Networks]) -> None:
    shard[held].load(*shard[held].kept)


def settle(shard: Shard, held: Held[Networks]) -> dict[int, np.ndarray]:
    """End a fit with an E-step at its Ω, and give each group's edges, ELBO and number of terms."""
    networks = shard[held]
    with np.errstate(all="ignore"):
        networks.settle()
    edges = (np.count_nonzero(networks.precision, axis=(1, 2)) - networks.posterior.genes) / 2
    terms = networks.posterior.design.transforms.any(2).sum(1)
    return dict(zip(shard.cells.groups.tolist(), np.column_stack([edges, networks.elbo, terms]), strict=True))


def _scores(job: Job, networks: Held[Networks]) -> dict[str, np.ndarray]:
    edges, elbo, terms = np.array(by_group(job.cohort, settle, networks)).T
    return {"edges": edges, "elbo": elbo} | criteria(elbo, edges, job.problem.genes, terms, job.problem.n_cells)


def settled(job: Job, networks: Held[Networks], run: em.Run) -> np.ndarray:
    """End a fit that has no rival, and give each group's ELBO. A breakdown is an error."""
    elbo = _scores(job, networks)["elbo"]
    for group in [*run.failed.values(), *(job.problem.names[k] for k in np.flatnonzero(~np.isfinite(elbo)).tolist())]:
        raise breakdown(group)
    return elbo


def select(
    job: Job,
    stage: str,
    networks: Held[Networks],
    candidates: Sequence[tuple[np.ndarray, Lasso]],
    *,
    short: bool = False,
) -> Selected:
    """Fit each candidate from the same start. A candidate is each pool's v0, ascending, and the prior there.

    A `short` grid ends once the criterion has turned upward, since the dense fits beyond that are the dearest.
    """
    cohort, pools, count = job.cohort, job.problem.pools, len(job.problem.members)
    best, chosen, elbo = np.full(count, np.inf), np.zeros(count, int), np.zeros(len(pools))
    paths, runs = [], []
    for step, (v0, prior) in enumerate(candidates):
        cohort.each(start, networks, prior)
        schedule = job.schedule.part(step / len(candidates), (step + 1) / len(candidates))
        runs.append(run := fit_networks(cohort, networks, job.problem, prior, schedule, stage))
        scores = _scores(job, networks)
        broken = np.isin(np.arange(count), [*run.failed, *pools[~np.isfinite(scores["elbo"])]])
        path = {name: np.where(broken, np.nan, np.bincount(pools, values)) for name, values in scores.items()}
        better = path[job.options.criterion] < best
        best[better], chosen[better] = path[job.options.criterion][better], step
        elbo = np.where(better[pools], scores["elbo"], elbo)
        paths.append(
            path | {"pool": np.arange(count), "v0": v0, "converged": run.converged & ~broken, "failed": broken}
        )
        if len(candidates) > 1:
            cohort.each(_keep, networks, better[pools])
        if short and np.isfinite(best).all() and not better.any():
            break
    for pool in np.flatnonzero(np.isinf(best)).tolist():
        raise breakdown(runs[-1].failed.get(pool, job.problem.names[job.problem.members[pool][0]]))
    if (chosen != len(runs) - 1).any():
        cohort.each(_restore, networks)
    for step, path in enumerate(paths):
        path["selected"] = chosen == step
    table = pd.DataFrame({name: np.column_stack([path[name] for path in paths]).ravel() for name in SELECTION})
    trace = pd.concat([run.trace[chosen[run.trace["pool"]] == step] for step, run in enumerate(runs)])
    own = table[table["selected"]]
    return Selected(own["v0"].to_numpy(), own["converged"].to_numpy(), elbo, table, trace)
