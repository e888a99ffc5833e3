"""From an M-step's Ω to the Ω that the next E-step uses, and the inverse that ADMM needs.

Plain EM crawls where counts are low. Two moves speed it up, and both vanish at a fixed point. Each gene's latent values
are rescaled together with its row of Ω, by a Newton step on the Poisson term (parameter expansion). Then the partial
correlations and the log diagonal get Nesterov's momentum, which restarts when it points against the last step.
"""

from typing import NamedTuple

import numpy as np

from .admm import STEP
from .jit import helper, kernel, next_task
from .lasso import CAP, FLOOR
from .linalg import invert, log_determinant, mirror

#: Columns of `Advance.report`: tr(SΩ), and over all pairs the squares of the partial correlations and of their change.
TRACE, SIZE, CHANGE = range(3)


class Advance(NamedTuple):
    """The kernel's arguments, with one entry a group."""

    covariance: np.ndarray
    precision: np.ndarray
    #: Of the Poisson term, for each cell, in the log of each gene's scale.
    curvature: np.ndarray
    #: Rounds since the momentum restarted. At -1, `precision` is taken as it is.
    age: np.ndarray
    #: The last round's point before momentum, with the log diagonal and minus the partial correlations below it.
    previous: np.ndarray
    #: The Ω in use, replaced by the next.
    working: np.ndarray
    #: Output.
    solver: np.ndarray
    scale: np.ndarray
    report: np.ndarray


@helper
def _within(diagonal: float, start: float) -> float:
    """Extrapolation stays within the limits of Ω_jj, or no further out than it starts."""
    return min(max(diagonal, min(FLOOR, start)), max(CAP, start))


@helper
def _rescale(a: Advance, k: int) -> None:
    precision, working, covariance = a.precision[k], a.working[k], a.covariance[k]
    a.report[k, TRACE] = 0.0
    for i in range(len(precision)):
        old, new = 0.0, 0.0
        for j in range(len(precision)):
            old += working[i, j] * covariance[i, j]
            new += precision[i, j] * covariance[i, j]
        a.report[k, TRACE] += new
        # A step changes the log rate of a cell with no counts by about step / Ω_jj.
        most = min(0.3, precision[i, i]) if a.age[k] >= 0 else 0.0
        scale = np.exp(min(max((old - new) / a.curvature[k, i], -most), most))
        a.scale[k, i] = np.sqrt(precision[i, i] / _within(precision[i, i] / scale**2, precision[i, i]))


@helper
def _momentum(a: Advance, k: int, root: np.ndarray, used: np.ndarray) -> float:
    """Measure the round's change, and return the weight of the momentum. The vectors become 1 / sqrt(diag Ω)."""
    precision, working, previous = a.precision[k], a.working[k], a.previous[k]
    size, change, residual, agreement, onward = 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(precision)):
        root[i], used[i] = 1 / np.sqrt(precision[i, i]), 1 / np.sqrt(working[i, i])
        for j in range(i):
            new = precision[i, j] * root[i] * root[j]
            step, whole = new - working[i, j] * used[i] * used[j], new - previous[i, j]
            size += new * new
            change += whole * whole
            residual += step * step
            agreement += step * whole
            onward += (whole - step) * whole
        level = np.log(precision[i, i] / a.scale[k, i] ** 2)
        step, whole = level - np.log(working[i, i]), level - previous[i, i]
        agreement += 0.1 * min(a.curvature[k, i], 1.0) * step * whole
        onward += 0.1 * min(a.curvature[k, i], 1.0) * (whole - step) * whole
    a.report[k, SIZE], a.report[k, CHANGE] = size, max(change, residual)
    # Momentum also feeds a zigzag, where each step undoes the last.
    a.age[k] = a.age[k] + 1 if a.age[k] >= 0 and agreement > 0 and (a.age[k] == 0 or onward > 0) else 0
    return a.age[k] / (a.age[k] + 3)


@helper
def _extrapolate(a: Advance, k: int, momentum: float, root: np.ndarray, new_root: np.ndarray) -> None:
    precision, working, previous = a.precision[k], a.working[k], a.previous[k]
    for i in range(len(precision)):
        level = np.log(precision[i, i] / a.scale[k, i] ** 2)
        working[i, i] = _within(np.exp(level + momentum * min(max(level - previous[i, i], -0.5), 0.5)), precision[i, i])
        previous[i, i], new_root[i] = level, np.sqrt(working[i, i])
        for j in range(i):
            new = precision[i, j] * root[i] * root[j]
            ahead = new + momentum * (new - previous[i, j]) if new != 0 else 0.0
            working[i, j] = ahead * new_root[i] * new_root[j]
            previous[i, j] = new


@helper
def _shifted(matrix: np.ndarray, share: float, out: np.ndarray) -> None:
    """The lower triangle, with this share of the diagonal added."""
    for i in range(len(matrix)):
        for j in range(i):
            # Without exact zeros the factor does not decay into subnormal numbers, which are slow.
            out[i, j] = matrix[i, j] + 1e-12
        out[i, i] = matrix[i, i] * (1 + share)


@kernel
def work(queue: np.ndarray, a: Advance) -> None:
    """Take tasks from the queue until none is left."""
    root, other = np.empty(a.scale.shape[1]), np.empty(a.scale.shape[1])
    while True:
        k = next_task(queue)
        if k < 0:
            return
        working, solver = a.working[k], a.solver[k]
        _rescale(a, k)
        momentum = _momentum(a, k, root, other)
        _extrapolate(a, k, momentum, root, other)
        if momentum > 0:
            _shifted(working, 0.0, solver)
            if np.isnan(log_determinant(solver)):
                a.age[k] = 0
                _extrapolate(a, k, 0.0, root, other)
        mirror(working)
        _shifted(working, STEP, solver)
        invert(solver)
        mirror(solver)
