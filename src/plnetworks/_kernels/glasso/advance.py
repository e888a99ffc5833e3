"""From an M-step's Ω to the Ω that the next E-step uses, and the inverse that ADMM needs.

Plain EM crawls where counts are low. Two moves speed it up, and both vanish at a fixed point. Each gene's latent values
are rescaled together with its row of Ω, by a Newton step (parameter expansion). Then the partial correlations, the log
diagonal and the intercepts get Nesterov's momentum, which restarts when it points against the last step.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from ..estep.admm import CURVATURE, PULL, RATE, SLOPE
from ..linalg import mirror
from ..runtime.jit import compiled, helper, next_task, parallel
from .cholesky import factorise, invert
from .lasso import CAP, FLOOR

#: Columns of `Advance.report`: tr(SΩ), over all pairs the squares of the partial correlations and of their change, and
#: the mean square change of the genes' means and variances.
TRACE, SIZE, CHANGE, MARGINAL = range(4)


class Advance(NamedTuple):
    """The kernel's arguments, with one entry a group."""

    covariance: np.ndarray
    precision: np.ndarray
    #: The M-step's `Glasso.costs`, and the mean square of the cells' latent sizes, if `precision` includes them.
    costs: np.ndarray
    size_square: np.ndarray
    #: The E-step's means over cells: the rows of `Estep.bound`. If there are none, the intercepts stay.
    means: np.ndarray
    #: The E-step's change to the coefficients, to which their momentum is added, so that it leaves the log rates as
    #: they are. Then each gene's mean count, and whether it is isolated.
    shift: np.ndarray
    mean_counts: np.ndarray
    isolated: np.ndarray
    #: Rounds since the momentum restarted. At -1, `precision` is taken as it is.
    age: np.ndarray
    #: The last round's point before momentum, with the log diagonal and minus the partial correlations below it.
    previous: np.ndarray
    #: The Ω in use, replaced by the next.
    working: np.ndarray
    #: On the basis. The intercepts take a step. Then the last round's intercepts before momentum.
    coefficients: np.ndarray
    intercepts: np.ndarray
    #: ADMM's ρ.
    step: float
    #: Output: (Θ + ρ I)^-1 for the next Ω scaled to a unit diagonal, the factor on each gene's latent values, and a row
    #: of the columns above.
    solver: np.ndarray
    scale: np.ndarray
    report: np.ndarray


@helper
def _within(diagonal: float, start: float) -> float:
    """Extrapolation stays within the limits of Ω_jj, or no further out than it starts."""
    return min(max(diagonal, min(FLOOR, start)), max(CAP, start))


@helper
def _bounded(change: float) -> float:
    """The part of a change on the log scale that momentum carries on."""
    return min(max(change, -0.5), 0.5)


@helper
def _step_genes(a: Advance, k: int, plain: bool, momentum: float, before: np.ndarray) -> None:
    """Take a Newton step on each gene's intercept.

    Reports the mean square change of the genes' means and conditional variances (`before` holds the last of those).
    """
    marginal = 0.0
    for i in range(len(before)):
        rate, scale, step = max(a.means[k, RATE, i], 1e-300), a.scale[k, i], 0.0
        if not (plain or a.isolated[k, i]):
            # With the residuals held, the best intercept makes the rates add up to the counts.
            step = min(max(np.log(a.mean_counts[k, i] / rate), -1.0), 1.0)
            step -= (scale - 1) * (a.means[k, SLOPE, i] / rate - a.shift[k, 0, i])
        a.coefficients[k, 0, i] += step
        moved, after = step * step, 1 / a.working[k, i, i]
        for term in range(a.shift.shape[1]):
            moved += a.shift[k, term, i] ** 2
        # Changes count against all of a gene's variance, so one that is drifting to zero cannot hold up the fit.
        total = after + 1 / rate
        marginal += ((after - before[i]) / total) ** 2 + moved / total
        ahead = 0.0 if a.isolated[k, i] else momentum * _bounded(a.coefficients[k, 0, i] - a.intercepts[k, i])
        a.intercepts[k, i] = a.coefficients[k, 0, i]
        a.coefficients[k, 0, i] += ahead
        a.shift[k, 0, i] += ahead / scale
    a.report[k, MARGINAL] = marginal / len(before)


@helper
def _rescale(a: Advance, k: int, curvature: np.ndarray) -> None:
    """Set each gene's scale by a Newton step on its log, with the intercept at its best. Reports tr(SΩ).

    The `curvature` of that step, for each cell, is filled in.
    """
    precision, covariance = a.precision[k], a.covariance[k]
    a.report[k, TRACE] = 0.0
    for i in range(len(precision)):
        trace, step, curvature[i] = 0.0, 0.0, 1.0
        for j in range(len(precision)):
            trace += precision[i, j] * covariance[i, j]
        a.report[k, TRACE] += trace
        if a.age[k] >= 0 and not a.isolated[k, i]:
            typical = a.means[k, SLOPE, i] / max(a.means[k, RATE, i], 1e-300)
            # The posterior is rescaled with Ω, so only the penalties change, and the gene's share of a latent size.
            penalty = a.costs[k, i] - trace
            poisson = a.means[k, CURVATURE, i] - typical * a.means[k, SLOPE, i]
            # The next M-step takes that share back. With its curvature counted only once, steps would swing for ever.
            prior = 2 * max(penalty, 0.0) + 4 * precision[i, i] * a.size_square[k]
            curvature[i] = max(poisson, 0.0) + prior + 0.01  # a rare gene's would be mostly rounding
            step = (a.means[k, PULL, i] - typical * a.mean_counts[k, i] + penalty) / curvature[i]
        # A step changes the log rate of a cell with no counts by about step / Ω_jj.
        most = min(0.3, precision[i, i])
        scale = np.exp(min(max(step, -most), most))
        a.scale[k, i] = np.sqrt(precision[i, i] / _within(precision[i, i] / scale**2, precision[i, i]))


@helper
def _momentum(a: Advance, k: int, curvature: np.ndarray, root: np.ndarray, used: np.ndarray) -> float:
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
        agreement += 0.1 * min(curvature[i], 1.0) * step * whole
        onward += 0.1 * min(curvature[i], 1.0) * (whole - step) * whole
    a.report[k, SIZE], a.report[k, CHANGE] = size, max(change, residual)
    # Momentum also feeds a zigzag, where each step undoes the last.
    a.age[k] = a.age[k] + 1 if a.age[k] >= 0 and agreement > 0 and (a.age[k] == 0 or onward > 0) else 0
    return a.age[k] / (a.age[k] + 2)


@helper
def _extrapolate(a: Advance, k: int, momentum: float, root: np.ndarray, new_root: np.ndarray) -> None:
    """Set the lower triangle of `working` to the rescaled Ω plus `momentum` times its last change. Zeros stay zero."""
    precision, working, previous = a.precision[k], a.working[k], a.previous[k]
    for i in range(len(precision)):
        level = np.log(precision[i, i] / a.scale[k, i] ** 2)
        working[i, i] = _within(np.exp(level + momentum * _bounded(level - previous[i, i])), precision[i, i])
        previous[i, i], new_root[i] = level, np.sqrt(working[i, i])
        for j in range(i):
            new = precision[i, j] * root[i] * root[j]
            ahead = new + momentum * (new - previous[i, j]) if new != 0 else 0.0
            working[i, j] = ahead * new_root[i] * new_root[j]
            previous[i, j] = new


@compiled
def _advance(k: int, a: Advance, stop: np.ndarray) -> None:
    p = a.scale.shape[1]
    root, other, curvature, before = np.empty(p), np.empty(p), np.empty(p), np.empty(p)
    working, solver, plain = a.working[k], a.solver[k], a.age[k] < 0
    for i in range(p):
        before[i] = 1 / working[i, i]
    _rescale(a, k, curvature)
    momentum = _momentum(a, k, curvature, root, other)
    _extrapolate(a, k, momentum, root, other)
    mirror(working)
    room, order = np.empty_like(solver), np.empty(p, np.uint64)
    if momentum > 0 and np.isnan(factorise(working, 0.0, room, order)[0]):
        a.age[k], momentum = 0, 0.0
        _extrapolate(a, k, momentum, root, other)
        mirror(working)
    if len(a.means):
        _step_genes(a, k, plain, momentum, before)
    determinant, core = factorise(working, a.step, room, order)
    if np.isfinite(determinant):
        invert(room, core, order, solver)
    else:
        solver.fill(np.nan)


@parallel(_advance)
def work(tasks: np.ndarray, a: Advance, stop: np.ndarray, queue: np.ndarray) -> None:
    """Advance groups side by side."""
    for thread in prange(queue[0]):
        i = np.int64(thread)
        while i < len(tasks):
            _advance(tasks[i], a, stop)
            i = next_task(queue.ctypes.data, i)
