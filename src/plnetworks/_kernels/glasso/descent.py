"""The weighted graphical lasso, with warm starts, for many groups at once.

For each group, the precision matrix Ω minimises, subject to FLOOR <= Ω_jj <= CAP,

    -log det Ω + tr(SΩ) + sum_{i != j} λ_ij |Ω_ij| + e sum_j Ω_jj.

It runs block coordinate descent on the dual, W = Ω^-1, where a column costs genes x neighbours, not genes^2. On its own
that can diverge from a warm start, so a result is accepted only if it has a Cholesky factor and does not raise the
objective, and a warm start that fails is replaced by a cold one.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from ..runtime.jit import compiled, helper, next_task, parallel
from . import lasso
from .cholesky import factorise
from .lasso import COLUMNS, DUAL, PENALTY, SAMPLE

_MAX_SWEEPS = 200
#: The attempts, in turn. Where S is nearly singular, the last gap can leave W indefinite, so the second keeps only a
#: fifth of it.
_WARM, _WARY, _COLD = range(3)


class Glasso(NamedTuple):
    """The kernel's arguments, with one entry a group unless said otherwise."""

    covariance: np.ndarray
    #: λ is `weights[source[k]] * factor[k]`, where `weights` are genes x genes, or one row for all. Then comes e.
    weights: np.ndarray
    source: np.ndarray
    factor: np.ndarray
    diagonal: np.ndarray
    #: Genes that may have no edges.
    isolated: np.ndarray
    #: Sweeps end when one changes the scaled Ω by less than `tol`, or than `forcing` times the first sweep's
    #: change (counted as at least 0.05). EM needs no more, since S is about to change.
    tol: float
    forcing: float
    #: The warm start, overwritten by the result: Ω, W - S - eI, and log det Ω. That is NaN for a cold start, and
    #: -inf where Ω is only a guess, which any result replaces. The second's type is that of the arithmetic, but the
    #: objective is judged in float64.
    precision: np.ndarray
    gap: np.ndarray
    log_determinant: np.ndarray
    #: Output: 0 if a result was accepted, else the change in the last sweep, or NaN if even a cold start diverged.
    error: np.ndarray
    #: Output: each gene's row of tr(SΩ) and of the penalties. At the optimum it is 1, which a limit of Ω_jj makes up.
    costs: np.ndarray


@helper
def _objective(m: np.ndarray, precision: np.ndarray, costs: np.ndarray) -> float:
    """All of the objective but the log-determinant. Fills in each gene's part. `m` is as in `lasso`."""
    total = 0.0
    for j in range(len(precision)):
        cost = 0.0
        for i in range(len(precision)):
            cost += m[SAMPLE, j, i] * precision[j, i] + (m[PENALTY, j, i] * abs(precision[j, i]) if i != j else 0.0)
        costs[j], total = cost if lasso.FLOOR < precision[j, j] < lasso.CAP else 1.0, total + cost
    return total


@helper
def _warm_start(m: np.ndarray, precision: np.ndarray, gap: np.ndarray, share: float) -> None:
    """A feasible dual: S plus a share of the last gap."""
    for j in range(len(gap)):
        for i in range(len(gap)):
            m[DUAL, j, i] = m[SAMPLE, j, i] + m.dtype.type(share) * min(
                max(gap[j, i], -m[PENALTY, j, i]), m[PENALTY, j, i]
            )
        for i in range(len(gap)):
            m[COLUMNS, j, i] = precision[j, i]
        m[DUAL, j, j] = m[SAMPLE, j, j] + max(gap[j, j], 0.0)


@helper
def _cold_start(m: np.ndarray) -> None:
    """A feasible dual: S drawn toward its diagonal as far as the penalties allow."""
    p, shrink = m.shape[1], 1.0
    for j in range(p):
        for i in range(j):
            if shrink * abs(m[SAMPLE, j, i]) > m[PENALTY, j, i]:
                shrink = m[PENALTY, j, i] / abs(m[SAMPLE, j, i])
    for j in range(p):
        for i in range(p):
            m[DUAL, j, i], m[COLUMNS, j, i] = (1 - shrink) * m[SAMPLE, j, i], 0.0
        m[DUAL, j, j], m[COLUMNS, j, j] = max(m[SAMPLE, j, j], 1 / lasso.CAP), lasso.limited(1 / m[SAMPLE, j, j])


@helper
def _symmetrise(m: np.ndarray, out: np.ndarray) -> None:
    """Where two columns disagree about a zero, the one solved later decides."""
    for j in range(np.uint64(len(out))):
        for i in range(j + np.uint64(1)):
            late, early = m[COLUMNS, j, i], m[COLUMNS, i, j]
            out[j, i] = out[i, j] = late if (late == 0) | (early == 0) else 0.5 * (late + early)


@compiled
def _solve_group(k: int, a: Glasso, stop: np.ndarray) -> None:
    covariance, weights, isolated = a.covariance[k], a.weights[a.source[k]], a.isolated[k]
    precision, gap, factor, p = a.precision[k], a.gap[k], a.factor[k], len(covariance)
    width = lasso.padded(p + 3)
    m, v = np.zeros((lasso.MATRICES, p, width), gap.dtype), np.zeros((lasso.VECTORS, width), gap.dtype)
    at, candidate = np.empty((lasso.POSITIONS, width), np.uint64), np.empty((p, p))
    room, order, costs = np.empty((p, p)), np.empty(p, np.uint64), np.empty(p)
    for j in range(p):
        for i in range(p):
            m[SAMPLE, j, i] = covariance[j, i]
        row = min(j, len(weights) - 1)
        for i in range(p):
            m[PENALTY, j, i] = lasso.NEVER if isolated[i] | isolated[j] else min(weights[row, i] * factor, lasso.NEVER)
        m[SAMPLE, j, j], m[PENALTY, j, j] = covariance[j, j] + a.diagonal[k], lasso.NEVER

    warm = np.isfinite(a.log_determinant[k])
    ceiling = _objective(m, precision, a.costs[k]) - a.log_determinant[k] + 1e-12 * p if warm else np.inf
    for attempt in range(_COLD if np.isnan(a.log_determinant[k]) else _WARM, _COLD + 1):
        for j in range(p):  # a failed attempt leaves NaN beyond the genes too
            for i in range(p, width):
                m[DUAL, j, i] = m[COLUMNS, j, i] = 0
        if attempt == _COLD:
            _cold_start(m)
        else:
            _warm_start(m, precision, gap, 0.2 if attempt == _WARY else 1.0)
        for j in range(p):
            v[lasso.VARIANCE, j] = 1 / m[COLUMNS, j, j]
        enough, floor, change, share = 0.0, a.tol, np.inf, 1e-2
        for sweep in range(_MAX_SWEEPS):
            last, change = change, 0.0
            for j in range(p):
                change += lasso.solve_column(j, 0.1 * floor, share, m, v, at)
                if stop[0] or not np.isfinite(change):
                    change = np.nan
                    break
            change = np.sqrt(change / p)
            if change >= last:  # among highly correlated genes, rough columns can chase each other for ever
                share *= 0.1
            if sweep == 0:
                enough = max(a.tol, max(change, 0.05) * a.forcing * (0.02 if attempt == _COLD else 1.0))
            if change <= enough or sweep == _MAX_SWEEPS - 1:
                _symmetrise(m, candidate)
                value, determinant = _objective(m, candidate, costs), factorise(candidate, 0.0, room, order)[0]
                if value - determinant <= ceiling:
                    for j in range(p):
                        a.costs[k, j] = costs[j]
                        for i in range(p):
                            precision[j, i], gap[j, i] = candidate[j, i], m[DUAL, j, i] - m[SAMPLE, j, i]
                    a.log_determinant[k], a.error[k] = determinant, 0.0
                    return
                if warm and change < 0.01 * a.tol:
                    break
                enough = 0.3 * change
                floor = min(floor, enough)
            if np.isnan(change):
                break
        a.error[k] = change if warm else np.nan
        if warm and not np.isnan(change):
            return


@parallel(_solve_group)
def work(tasks: np.ndarray, a: Glasso, stop: np.ndarray, queue: np.ndarray) -> None:
    """Solve groups side by side."""
    for thread in prange(queue[0]):
        i = np.int64(thread)
        while i < len(tasks):
            _solve_group(tasks[i], a, stop)
            i = next_task(queue.ctypes.data, i)
