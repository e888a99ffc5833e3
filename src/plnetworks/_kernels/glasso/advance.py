"""From an M-step's Ω to the Ω that the next E-step uses, and the inverse that ADMM needs.

Plain EM crawls where counts are low. Two moves speed it up, and both vanish at a fixed point. Each gene's latent values
are rescaled together with its row of Ω, by a Newton step on the Poisson term (parameter expansion). Then the partial
correlations, the log diagonal and the intercepts get Nesterov's momentum, which restarts when it points against the
last step.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from ..estep.admm import CURVATURE, RATE, SLOPE
from ..linalg import invert, log_determinant, mirror
from ..runtime.jit import compiled, helper, parallel
from .lasso import CAP, FLOOR

#: Columns of `Advance.report`: tr(SΩ), over all pairs the squares of the partial correlations and of their change, and
#: the mean square change of the genes' means and variances.
TRACE, SIZE, CHANGE, MARGINAL = range(4)


class Advance(NamedTuple):
    """The kernel's arguments, with one entry a group."""

    covariance: np.ndarray
    precision: np.ndarray
    #: The E-step's means over cells: the rows of `Estep.bound`. If there are none, the intercepts stay.
    means: np.ndarray
    #: The E-step's change to the coefficients, to which their momentum is added, so that it leaves the log rates as
    #: they are. Then each gene's mean count, and whether it is isolated.
    shift: np.ndarray
    mean_counts: np.ndarray
    isolated: np.ndarray
    #: Rounds since the momentum restarted. At -1, `precision` is taken as it is.
    age: np.ndarray
    #: For each gene, the divisor of its steps in scale, and its last such step.
    brake: np.ndarray
    last_scale: np.ndarray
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
def _resistance(a: Advance, k: int, curvature: np.ndarray, before: np.ndarray) -> None:
    """Fill in the curvature in the log of each gene's scale, for each cell, and its present variance given the rest."""
    for i in range(len(curvature)):
        before[i], curvature[i] = 1 / a.working[k, i, i], 1.0
        if len(a.means):
            poisson = a.means[k, CURVATURE, i] - a.means[k, SLOPE, i] ** 2 / max(a.means[k, RATE, i], 1e-300)
            # The prior resists a change of scale too, the more so for a gene that the others predict well.
            prior = 0.1 + 0.15 * a.covariance[k, i, i] * a.working[k, i, i]
            curvature[i] = np.inf if a.isolated[k, i] else (max(poisson, 0.0) + prior) * a.brake[k, i]


@helper
def _step_genes(a: Advance, k: int, plain: bool, momentum: float, before: np.ndarray) -> None:
    """Take a Newton step on each gene's intercept, and damp its next change of scale if the last two disagreed.

    Reports the mean square change of the genes' means and conditional variances (`before` holds the last of those).
    """
    marginal = 0.0
    for i in range(len(before)):
        rate, scale, step = max(a.means[k, RATE, i], 1e-300), a.scale[k, i], 0.0
        # Whatever else resists shows as a scale that swings back and forth.
        swings = (scale - 1) * (a.last_scale[k, i] - 1) < 0
        a.brake[k, i], a.last_scale[k, i] = min(max(a.brake[k, i] * (2.0 if swings else 0.8), 1.0), 16.0), scale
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
    """Set each gene's scale by a Newton step, whose gradient is the M-step's change in diag(ΩS). Reports tr(SΩ)."""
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
        scale = np.exp(min(max((old - new) / curvature[i], -most), most))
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
    return a.age[k] / (a.age[k] + 3)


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


@helper
def _shifted(matrix: np.ndarray, step: float, root: np.ndarray, out: np.ndarray) -> None:
    """The lower triangle of Θ + ρ I, where Θ is the matrix scaled to a unit diagonal."""
    for i in range(len(matrix)):
        root[i] = 1 / np.sqrt(matrix[i, i])
        for j in range(i):
            # Without exact zeros the factor does not decay into subnormal numbers, which are slow.
            out[i, j] = matrix[i, j] * root[i] * root[j] + 1e-12
        out[i, i] = 1 + step


@compiled
def _advance(k: int, a: Advance, stop: np.ndarray) -> None:
    p = a.scale.shape[1]
    root, other, curvature, before = np.empty(p), np.empty(p), np.empty(p), np.empty(p)
    working, solver, plain = a.working[k], a.solver[k], a.age[k] < 0
    _resistance(a, k, curvature, before)
    _rescale(a, k, curvature)
    momentum = _momentum(a, k, curvature, root, other)
    _extrapolate(a, k, momentum, root, other)
    if momentum > 0:
        _shifted(working, 0.0, other, solver)
        if np.isnan(log_determinant(solver)):
            a.age[k], momentum = 0, 0.0
            _extrapolate(a, k, momentum, root, other)
    if len(a.means):
        _step_genes(a, k, plain, momentum, before)
    mirror(working)
    _shifted(working, a.step, other, solver)
    invert(solver)
    mirror(solver)


@parallel(_advance)
def work(tasks: np.ndarray, a: Advance, stop: np.ndarray, done: np.ndarray) -> None:
    """Advance groups side by side."""
    for i in prange(len(tasks)):
        _advance(tasks[i], a, stop)
        done[i] = True
