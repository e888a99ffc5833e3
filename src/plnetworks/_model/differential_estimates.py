"""What the test between conditions works on: every group's unshrunk partial correlations, with their variances."""

from collections.abc import Callable

import numpy as np

from . import em
from .cohort import Cohort, Shard
from .consensus import Shared
from .estimates import estimate
from .fit import set_up
from .options import breakdown

#: The estimates take a Newton step of their own, so the working fit only has to come near.
_TOL, _MAX_ITER = 1e-2, 200


def _start(shard: Shard) -> None:
    set_up(shard, _TOL)
    shard.memory["state"].start(dense=False)


def _estimates(shard: Shard) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    estimate(shard)
    return shard.cells.groups, shard.memory["estimates"], shard.memory["variances"]


def blind_estimates(
    cohort: Cohort, groups: int, genes: int, tick: Callable[[str], None]
) -> tuple[np.ndarray, np.ndarray]:
    """The estimates and their variances, as groups x pairs, row by row above the diagonal.

    All groups step from one network fitted to them all, so what is left of its shrinkage knows nothing of the
    condition. A network that borrowed within conditions would make their groups look alike, and them look different.
    """
    cohort.each(_start)
    run = em.run(cohort, Shared(np.zeros(groups, np.int64), genes), em.Schedule(_TOL, _MAX_ITER, tick), "working fit")
    for group in run.failed.values():
        raise breakdown(group)
    estimates, variances = (np.empty((groups, genes * (genes - 1) // 2), np.float32) for _ in range(2))
    for own, *parts in cohort.each(_estimates):
        estimates[own], variances[own] = parts
    return estimates, variances
