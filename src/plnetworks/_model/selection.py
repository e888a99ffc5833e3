"""The published estimator: a fit for each v0, of which each pool keeps the one with the best criterion."""

import numpy as np
import pandas as pd

from . import em
from .cohort import Cohort, Shard, Sums
from .kept import SCORES, keep, restore, scores
from .mixture import Pairs
from .options import Options, Problem, breakdown
from .spike_slab import SpikeSlab, opening

#: The paper's grid, in units of sqrt(groups * log(genes) / cells).
GRID = np.array([0.1, 0.25, 0.5, 1, 5])
COLUMNS = (
    {"pool": int, "v0": float} | dict.fromkeys(SCORES, float) | dict.fromkeys(["converged", "failed", "selected"], bool)
)


def _start(shard: Shard) -> None:
    shard.memory["state"].start(dense=True)


def settle(shard: Shard, pools: np.ndarray) -> Sums:
    """End a fit, and sum the scores within each pool."""
    state, total = shard.memory["state"], np.zeros((pools.max() + 1, len(SCORES)))
    with np.errstate(all="ignore"):
        state.settle(passes=3)
        np.add.at(total, pools[shard.cells.groups], scores(state))
    return {"scores": total}


def fit_grid(
    cohort: Cohort, problem: Problem, options: Options, schedule: em.Schedule, *, short: bool, restored: bool = True
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Leave the best fits kept, and return the selection path and their traces.

    A `short` grid ends once the criterion has turned upward, since the dense fits beyond that are the dearest.
    With `restored`, the state is left at the kept fits.
    """
    pools, groups = problem.pools, np.bincount(problem.pools)
    unit = np.sqrt(groups * np.log(problem.genes) / np.bincount(pools, problem.sizes))
    grid = np.outer(GRID, unit) if options.v0 is None else np.outer(options.v0, np.ones(len(unit)))
    best, chosen = np.full(len(unit), np.inf), np.zeros(len(unit), int)
    paths, traces = [], []
    failed: dict[int, str] = {}
    for step, v0 in enumerate(grid):
        cohort.each(_start)
        prior = SpikeSlab(pools, v0, opening(v0, unit, groups), options.slab_ratio, options.p0, options.tau)
        run = em.run(cohort, prior, schedule, options.prior)
        path = pd.DataFrame(cohort.total(settle, pools)["scores"], columns=SCORES)
        broken = path.index.isin(run.failed) | ~np.isfinite(path["elbo"].to_numpy())
        path.loc[broken] = np.nan
        better = path[options.criterion].to_numpy() < best
        best[better], chosen[better] = path[options.criterion][better], step
        cohort.each(keep, better[pools], run.converged[pools], v0[pools])
        paths.append(path.assign(pool=path.index, v0=v0, converged=run.converged & ~broken, failed=broken, step=step))
        traces.append(run.trace.assign(step=step))
        failed |= run.failed
        if short and np.isfinite(best).all() and (v0 > 1.9 * grid[chosen, np.arange(len(unit))]).all():
            break
    for pool in np.flatnonzero(np.isinf(best)).tolist():
        raise breakdown(failed.get(pool, problem.names[problem.members[pool][0]]))
    if restored and (chosen != len(paths) - 1).any():
        cohort.each(restore)
    path, trace = pd.concat(paths, ignore_index=True), pd.concat(traces, ignore_index=True)
    path["selected"] = path["step"] == chosen[path["pool"]]
    trace = trace[trace.pop("step") == chosen[trace["pool"]]].sort_values(["pool", "round"], ignore_index=True)
    return path.sort_values(["pool", "step"], ignore_index=True)[list(COLUMNS)], trace


def complete(
    cohort: Cohort, problem: Problem, options: Options, schedule: em.Schedule, path: pd.DataFrame, looks: list[Pairs]
) -> pd.DataFrame:
    """Go on from the kept fits, with the pairs that the evidence supports held in the slab. Returns the trace.

    EM never takes a pair out of the spike, so it loses weak edges that many groups have, as around hubs.
    """
    known, (rows, columns) = (
        np.zeros((len(looks), problem.genes, problem.genes), bool),
        np.triu_indices(problem.genes, 1),
    )
    known[:, rows, columns] = known[:, columns, rows] = [pairs.likely for pairs in looks]
    known &= np.asarray(options.p0) >= 0.5  # where the user has spoken against a pair, that stands
    pools, v0, converged = problem.pools, *(path[name][path["selected"]].to_numpy() for name in ("v0", "converged"))
    prior = SpikeSlab(pools, v0, v0, options.slab_ratio, options.p0, options.tau, known)
    run = em.run(cohort, prior, schedule, "completion")
    sound = np.isfinite(cohort.total(settle, pools)["scores"]).all(1) & ~np.isin(np.arange(len(v0)), list(run.failed))
    cohort.each(keep, sound[pools], (converged & run.converged)[pools], v0[pools])
    if not sound.all():
        cohort.each(restore)
    return run.trace[sound[run.trace["pool"]]]
