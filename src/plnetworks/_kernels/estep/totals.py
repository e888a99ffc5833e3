"""Symmetric matrices in float64, from sums of the lower triangles that the E-step gives for its chunks."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import kernel, next_task

#: Rows in one task.
BAND = 64


class Totals(NamedTuple):
    """The kernel's arguments. Matrix m adds up `triangles[members[bounds[m] : bounds[m + 1]]]`."""

    triangles: np.ndarray
    members: np.ndarray
    bounds: np.ndarray
    #: If they have rows, the sum becomes diag(s) sum diag(s) - L'L, with s = `scale[m]` and L = `less[m]`.
    scale: np.ndarray
    less: np.ndarray
    #: Output: matrix m is `out[targets[m]]`, genes x genes.
    targets: np.ndarray
    out: np.ndarray


@kernel
def work(queue: np.ndarray, a: Totals) -> None:
    """Take tasks from the queue until none is left. Task m * genes + i is the band of matrix m that starts at row i."""
    p = a.out.shape[1]
    while True:
        task = next_task(queue)
        if task < 0:
            return
        m, first = task // p, task % p
        out, end = a.out[a.targets[m]], min(first + BAND, p)
        for i in range(first, end):
            for j in range(i + 1):
                out[i, j] = 0.0
            for member in range(a.bounds[m], a.bounds[m + 1]):
                row = a.triangles[a.members[member], i]
                for j in range(i + 1):
                    out[i, j] += row[j]
            if len(a.scale):
                scale, own = a.scale[m], a.scale[m, i]
                for j in range(i + 1):
                    out[i, j] *= own * scale[j]
                for term in range(a.less.shape[1]):
                    less, own = a.less[m, term], a.less[m, term, i]
                    for j in range(i + 1):
                        out[i, j] -= own * less[j]
        for j in range(end):
            for i in range(max(first, j + 1), end):
                out[j, i] = out[i, j]
