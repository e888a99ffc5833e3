"""The one EM loop. It runs all pools side by side, and each stops when it has converged."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from .cohort import Cohort, Shard, Sums
from .state import State

_TRACE = [("pool", np.int64), ("stage", object), ("round", np.int64), ("objective", float), ("change", float)]


class Rule(Protocol):
    """What a prior sends to the shards for one round."""

    def maximise(self, state: State, active: np.ndarray, tol: float) -> None:
        """Set the active groups' precision matrices."""

    def summarise(self, state: State, active: np.ndarray) -> Sums:
        """What the prior needs from the active groups, summed within each pool."""


class Prior(Protocol):
    """Turns the groups' genes x genes summaries into each group's penalty."""

    #: Whether S holds the posterior covariance between genes. If so, there is no objective.
    corrected: bool

    @property
    def pools(self) -> np.ndarray:
        """Each group's pool. The groups of a pool converge together."""

    def first(self) -> Rule:
        """The rule that summarises the starting point."""

    def update(self, sums: Sums, active: np.ndarray, tol: float) -> tuple[Rule, np.ndarray]:
        """The next round's rule for the pools of a boolean mask, and each pool's log prior as it stands."""


@dataclass(frozen=True)
class Schedule:
    """When a fit ends, and whom to tell of each round."""

    tol: float
    max_iter: int
    tick: Callable[[str], None] = lambda stage: None


@dataclass(frozen=True)
class Run:
    """How each pool's fit went. `failed` names a group that broke down, for each pool that has one."""

    converged: np.ndarray
    failed: dict[int, str]
    trace: pd.DataFrame


def _begin(shard: Shard, rule: Rule, corrected: bool) -> Sums:
    state: State = shard.memory["state"]
    state.expect(state.everyone, corrected=corrected, passes=8)
    return rule.summarise(state, state.everyone)


def _round(
    shard: Shard, rule: Rule, corrected: bool, pools: np.ndarray, running: np.ndarray, plain: np.ndarray, tol: float
) -> Sums:
    state: State = shard.memory["state"]
    pool = pools[shard.cells.groups]
    active = np.flatnonzero(running[pool])
    # A breakdown shows as NaN in the report, and the loop deals with it there.
    with np.errstate(all="ignore"):
        rule.maximise(state, active, tol)
        changes = state.advance(active, np.flatnonzero((running & plain)[pool]))
        state.expect(active, corrected=corrected)
        sums = rule.summarise(state, active)
    report = np.zeros((len(running), 5))
    np.add.at(report, pool[active], np.column_stack([changes, state.elbo[active], state.rounding[active]]))
    broken = active[~np.isfinite(changes).all(1)]
    return sums | {"report": report, "broken": [(int(pool[k]), shard.cells.names[k]) for k in broken]}


def run(cohort: Cohort, prior: Prior, schedule: Schedule, stage: str) -> Run:
    """Iterate from the shards' present state.

    A step that lowers a pool's objective does not count as a round. The pool then takes plain EM steps, without
    extrapolation, until it has made up the loss.
    """
    members = np.bincount(prior.pools)
    running, plain = np.ones(len(members), bool), np.zeros(len(members), bool)
    converged, calm, best = ~running, ~running, np.full(len(members), -np.inf)
    failed: dict[int, str] = {}
    rows: list[tuple[int, str, int, float, float]] = []
    rounds = np.zeros(len(members), np.int64)
    inner = 0.03 * schedule.tol
    rule, _ = prior.update(cohort.total(_begin, prior.first(), prior.corrected), running, inner)
    for _ in range(schedule.max_iter):
        sums = cohort.total(_round, rule, prior.corrected, prior.pools, running, plain, inner)
        failed |= sums["broken"]
        size, moved, marginal, elbo, rounding = sums["report"].T
        # The floor, one edge of 0.1 a group, gives an empty network a scale.
        change = np.sqrt(np.maximum(moved / (size + 0.01 * members), marginal / members))
        if failed:
            running = running & ~np.isin(np.arange(len(members)), list(failed))
        rule, log_prior = prior.update(sums, running, inner)
        objective = elbo + log_prior
        plain = running & (objective < best - rounding)
        counted = running & ~plain
        rounds += counted
        rows += [(pool, stage, rounds[pool], objective[pool], change[pool]) for pool in counted.nonzero()[0].tolist()]
        best = np.where(running, np.fmax(best, objective), best)
        converged = converged | (running & calm & (change < schedule.tol))
        running, calm = running & ~converged, change < 2 * schedule.tol
        schedule.tick(stage)
        if not running.any():
            break
    return Run(converged, failed, pd.DataFrame(np.array(rows, _TRACE)))
