"""The entrywise half of a pass of the ADMM in `_model.consensus.elastic_net`, by bands of rows."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import kernel, next_task

#: Rows in one task.
BAND = 32


class Threshold(NamedTuple):
    """The kernel's arguments. All matrices are p x p and of one type."""

    #: Θ, G, λ, the damping and κ.
    start: np.ndarray
    gradient: np.ndarray
    lasso: np.ndarray
    damping: np.ndarray
    stiffness: np.ndarray
    #: ρ, and the over-relaxation.
    step: float
    relaxation: float
    #: Updated in place: the penalised copy of Θ + Δ, and the multiplier.
    result: np.ndarray
    dual: np.ndarray
    #: The smooth copy of Δ, and the output: the right side of the next linear system.
    smooth: np.ndarray
    right: np.ndarray


@kernel
def work(queue: np.ndarray, a: Threshold) -> None:
    """Take bands from the queue, each named by its first row, until none is left."""
    p, rho, relaxation = len(a.start), a.start.dtype.type(a.step), a.start.dtype.type(a.relaxation)
    while True:
        first = next_task(queue)
        if first < 0:
            return
        for i in range(first, min(first + BAND, p)):
            for j in range(p):
                start, lasso, weight = a.start[i, j], a.lasso[i, j], rho + a.damping[i, j]
                change = a.result[i, j] - start
                dual = a.dual[i, j] + rho * (change + relaxation * (a.smooth[i, j] - change))
                pull = weight * start + dual
                held = pull if pull < lasso else lasso
                result = (pull - (held if held > -lasso else -lasso)) / (weight + a.stiffness[i, j])
                dual -= rho * (result - start)
                a.result[i, j], a.dual[i, j] = result, dual
                a.right[i, j] = rho * (result - start) - dual - a.gradient[i, j]
