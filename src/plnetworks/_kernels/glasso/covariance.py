"""Each group's covariance for its M-step, from the lower triangles that the E-step gives for its chunks of cells."""

from typing import NamedTuple

import numpy as np
from numba import prange

from ..linalg import mirror
from ..runtime.jit import compiled, next_task, parallel


class Covariance(NamedTuple):
    """The kernel's arguments. Task i sets `out[groups[i]]` to diag(s) T diag(s) - L'L, in float64."""

    #: Group k's T is the sum of `triangles[bounds[k] : bounds[k + 1]]`, each genes x genes.
    triangles: np.ndarray
    bounds: np.ndarray
    #: For each task: its group, s (genes) and L (terms x genes).
    groups: np.ndarray
    scale: np.ndarray
    less: np.ndarray
    out: np.ndarray


@compiled
def _assemble(task: int, a: Covariance, stop: np.ndarray) -> None:
    triangles, bounds, groups, scale, less, outs = a
    k = groups[task]
    out = outs[k]
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = 0.0
        for chunk in range(bounds[k], bounds[k + 1]):
            for j in range(i + 1):
                out[i, j] += triangles[chunk, i, j] * scale[task, i] * scale[task, j]
        for term in range(less.shape[1]):
            for j in range(i + 1):
                out[i, j] -= less[task, term, i] * less[task, term, j]
    mirror(out)


@parallel(_assemble)
def work(tasks: np.ndarray, a: Covariance, stop: np.ndarray, queue: np.ndarray) -> None:
    """Assemble the groups' covariances side by side."""
    for thread in prange(queue[0]):
        i = np.int64(thread)
        while i < len(tasks):
            _assemble(tasks[i], a, stop)
            i = next_task(queue.ctypes.data, i)
