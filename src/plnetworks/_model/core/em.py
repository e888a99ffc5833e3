"""The one EM loop. It runs all pools side by side, and each stops when it has converged."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

_TRACE = [("pool", np.int64), ("stage", object), ("round", np.int64), ("objective", float), ("change", float)]


def _silent(stage: str, fraction: float | None = None) -> None:
    pass


@dataclass(frozen=True)
class Schedule:
    """When a fit ends, and whom to tell how far it is."""

    tol: float
    max_iter: int
    #: Takes the name of the stage, and the fraction of the whole call that is done.
    tick: Callable[..., None] = _silent
    #: The fractions of the whole call at which this part of it begins and ends.
    span: tuple[float, float] = (0.0, 1.0)

    def part(self, begin: float, end: float) -> "Schedule":
        """The schedule of what lies between two fractions of this one."""
        first, last = self.span
        return replace(self, span=(first + begin * (last - first), first + end * (last - first)))

    def report(self, stage: str, fraction: float) -> None:
        """Tell that this fraction of this part is done."""
        self.tick(stage, self.part(fraction, 1).span[0])


@dataclass(frozen=True)
class Round:
    """What one round did, with one entry a pool. Entries of pools that were not running are ignored."""

    #: The relative change of the parameters.
    change: np.ndarray
    #: The objective, or NaN where there is none, and how far rounding alone can move it.
    objective: np.ndarray | float = np.nan
    rounding: np.ndarray | float = 0.0
    #: The name of a group that broke down, for each pool that has one.
    failed: dict[int, str] = field(default_factory=dict)


#: One E-step and one M-step. It takes two boolean masks: the pools to move, and those that may not extrapolate.
Step = Callable[[np.ndarray, np.ndarray], Round]


@dataclass(frozen=True)
class Run:
    """How each pool's fit went. `failed` is as in `Round`, and `trace` has a row for each pool and round."""

    converged: np.ndarray
    failed: dict[int, str]
    trace: pd.DataFrame


def run(step: Step, pools: int, schedule: Schedule, stage: str) -> Run:
    """Take steps until each pool's change is below `tol`, after one that was below twice that.

    After a step that lowers its objective, a pool takes a plain one, without extrapolation. Until it has made up the
    loss, which plain steps alone might never do, its steps do not count as rounds and cannot end its fit.
    """
    running, plain = np.ones(pools, bool), np.zeros(pools, bool)
    converged, calm, best = ~running, ~running, np.full(pools, -np.inf)
    failed: dict[int, str] = {}
    rows: list[tuple[int, str, int, float, float]] = []
    rounds, before, done = np.zeros(pools, np.int64), best, 0.0
    for _ in range(schedule.max_iter):
        last = step(running, plain)
        if last.failed:
            failed |= last.failed
            running = running & ~np.isin(np.arange(pools), list(failed))
        objective, change = np.broadcast_to(last.objective, pools), last.change
        plain, before = running & (objective < before - last.rounding), objective
        counted = running & ~(objective < best - last.rounding)
        rounds += counted
        best = np.where(running, np.fmax(best, objective), best)
        rows += [(pool, stage, rounds[pool], best[pool], change[pool]) for pool in counted.nonzero()[0].tolist()]
        converged = converged | (counted & calm & (change < schedule.tol))
        running, calm = running & ~converged, change < 2 * schedule.tol
        if not running.any():
            break
        # The change falls about geometrically, from 1 to `tol`.
        done = max(done, np.log(change[running].max().clip(schedule.tol, 1)) / np.log(min(schedule.tol, 0.5)))
        schedule.report(stage, min(float(done), 1.0))
    schedule.report(stage, 1.0)
    return Run(converged, failed, pd.DataFrame(np.array(rows, _TRACE)))
