"""The weighted graphical lasso, with warm starts, for many groups at once.

For each group, the precision matrix Ω minimises, subject to FLOOR <= Ω_jj <= CAP,

    -log det Ω + tr(SΩ) + sum_{i != j} λ_ij |Ω_ij| + e sum_j Ω_jj.

It runs block coordinate descent on the dual, W = Ω^-1, where a column costs genes x neighbours, not genes^2. On its own
that can diverge from a warm start, so a result is accepted only if it has a Cholesky factor and does not raise the
objective, and a warm start that fails is replaced by a cold one. Dense networks are swept by `panels`.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from ..linalg import log_determinant
from ..runtime.jit import compiled, helper, inlined, parallel
from .lasso import CAP, Active, Scratch, limited, solve_column, store_column
from .panels import WIDTH, Panel, regress, set_column, take_column

_MAX_SWEEPS = 200
#: Sweeps go by panels from this share of non-zero entries. A dense first M-step then takes a half to a fifth as long.
_PANEL_SHARE = 1 / 6
#: The attempts, in turn. Where S is nearly singular, the last gap can leave W indefinite, so the second keeps only a
#: fifth of it. The last is cold and without panels.
_WARM, _WARY, _COLD, _PLAIN = range(4)


class Glasso(NamedTuple):
    """The kernel's arguments, with one entry a group unless said otherwise."""

    covariance: np.ndarray
    #: λ is `weights[source[k]] * factor[k]`, where each entry of `weights` is genes x genes. Then comes e.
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
    #: The warm start, overwritten by the result: Ω, W - S, and log det Ω, which is NaN for a cold start.
    precision: np.ndarray
    gap: np.ndarray
    log_determinant: np.ndarray
    #: Output: 0 if a result was accepted, else the change in the last sweep, or NaN if even a cold start diverged.
    error: np.ndarray


@inlined
def _load(a: Glasso, k: int, j: int, lasso: np.ndarray) -> None:
    """Fill in column j of λ. An isolated gene's is too large to overcome."""
    weights, factor, isolated, alone = a.weights[a.source[k], j], a.factor[k], a.isolated[k], a.isolated[k, j]
    for i in range(len(lasso)):
        lasso[i] = 1e100 if isolated[i] | alone else weights[i] * factor


@helper
def _objective(a: Glasso, k: int, precision: np.ndarray, lasso: np.ndarray) -> float:
    """All of the objective but the log-determinant, from the lower triangle."""
    total = 0.0
    for j in range(len(precision)):
        _load(a, k, j, lasso)
        row, covariance = precision[j], a.covariance[k, j]
        for i in range(j):
            total += 2 * (covariance[i] * row[i] + lasso[i] * abs(row[i]))
        total += (covariance[j] + a.diagonal[k]) * row[j]
    return total


@helper
def _start(a: Glasso, k: int, attempt: int, dual: np.ndarray, columns: np.ndarray, lasso: np.ndarray) -> None:
    """A feasible dual: S plus the last gap, or S drawn toward its diagonal as far as the penalties allow."""
    p, covariance, warm = len(dual), a.covariance[k], attempt < _COLD
    shrink, share = 1.0, 0.2 if attempt == _WARY else 1.0
    for j in range(p):
        _load(a, k, j, lasso)
        if warm:
            for i in range(p):
                dual[j, i] = covariance[j, i] + share * min(max(a.gap[k, j, i], -lasso[i]), lasso[i])
                columns[j, i] = a.precision[k, j, i]
        else:
            for i in range(j):
                if shrink * abs(covariance[j, i]) > lasso[i]:
                    shrink = lasso[i] / abs(covariance[j, i])
    for j in range(p):
        linear = covariance[j, j] + a.diagonal[k]
        if warm:
            dual[j, j] = max(covariance[j, j] + a.gap[k, j, j], linear)
        else:
            for i in range(p):
                dual[j, i] = (1 - shrink) * covariance[j, i]
                columns[j, i] = 0.0
            columns[j, j] = limited(1 / linear)
            dual[j, j] = max(linear, 1 / CAP)


@helper
def _symmetrise(columns: np.ndarray, out: np.ndarray) -> None:
    """Fill the lower triangle. Where two columns disagree about a zero, the one solved later decides."""
    for j in range(len(columns)):
        for i in range(j + 1):
            late = columns[j, i]
            out[j, i] = late if late == 0 or columns[i, j] == 0 else 0.5 * (late + columns[i, j])


@helper
def _accept(a: Glasso, k: int, ceiling: float, dual: np.ndarray, columns: np.ndarray, scratch: Scratch) -> bool:
    candidate, precision = scratch.factor, a.precision[k]
    _symmetrise(columns, candidate)
    value = _objective(a, k, candidate, scratch.lasso)
    determinant = log_determinant(candidate)
    if not value - determinant <= ceiling:
        return False
    _symmetrise(columns, precision)
    for j in range(len(dual)):
        for i in range(j):
            precision[i, j] = precision[j, i]
        for i in range(len(dual)):
            a.gap[k, j, i] = dual[j, i] - a.covariance[k, j, i]
    a.log_determinant[k] = determinant
    return True


@helper
def _is_dense(a: Glasso, k: int, cold: bool, columns: np.ndarray, lasso: np.ndarray) -> bool:
    """Whether many entries are non-zero or, before the first sweep from a cold start, may become so."""
    p, count = len(columns), 0
    for j in range(0, p, 8):
        _load(a, k, j, lasso)
        for i in range(p):
            count += abs(a.covariance[k, j, i]) > lasso[i] if cold else columns[j, i] != 0
    return 8 * count > _PANEL_SHARE * p * p


@inlined
def _sweep_columns(
    stop: np.ndarray, a: Glasso, k: int, tol: float, dual: np.ndarray, columns: np.ndarray, scratch: Scratch
) -> float:
    change = 0.0
    for j in range(len(dual)):
        _load(a, k, j, scratch.lasso)
        linear = a.covariance[k, j, j] + a.diagonal[k]
        change += solve_column(j, a.covariance[k, j], linear, tol, dual, columns, scratch)
        if not np.isfinite(change) or stop[0]:
            return np.nan
    return change


@helper
def _sweep_panels(
    stop: np.ndarray, a: Glasso, k: int, sweep: int, dual: np.ndarray, columns: np.ndarray, s: Scratch, panel: Panel
) -> float:
    p, change = len(dual), 0.0
    for first in range(0, p, WIDTH):
        for c in range(WIDTH):
            j = min(first + c, p - 1)
            _load(a, k, j, s.lasso)
            set_column(c, j, columns[j], a.covariance[k, j], s.lasso, panel)
        regress(dual, sweep * p + first, panel)
        for j in range(first, min(first + WIDTH, p)):
            explained = take_column(j - first, first, dual, s.beta, s.fitted, panel)
            left = a.covariance[k, j, j] + a.diagonal[k] - explained
            if not left > 0 or stop[0]:
                return np.nan
            change += store_column(j, limited(1 / left), dual, columns, s)
    return change


@helper
def _solve(
    stop: np.ndarray, a: Glasso, k: int, dual: np.ndarray, columns: np.ndarray, scratch: Scratch, panel: Panel
) -> float:
    p, change, ceiling = len(dual), np.nan, np.inf
    warm = np.isfinite(a.log_determinant[k])
    # A panel is unstable unless it is a small part of the genes, and float32 resolves no finer change.
    panels = p >= 3 * WIDTH and a.tol > 1e-5
    if warm:
        ceiling = _objective(a, k, a.precision[k], scratch.lasso) - a.log_determinant[k] + 1e-12 * p
    for attempt in range(_WARM if warm else _COLD, _PLAIN + 1 if panels else _PLAIN):
        _start(a, k, attempt, dual, columns, scratch.lasso)
        for j in range(p):
            scratch.variance[j] = 1 / columns[j, j]
        enough, floor, change, gaining = 0.0, a.tol, np.inf, panels and attempt < _PLAIN
        for sweep in range(_MAX_SWEEPS):
            if gaining and _is_dense(a, k, attempt >= _COLD and sweep == 0, columns, scratch.lasso):
                before, change = change, np.sqrt(_sweep_panels(stop, a, k, sweep, dual, columns, scratch, panel) / p)
                gaining = change < before
            else:
                change = np.sqrt(_sweep_columns(stop, a, k, 0.1 * floor, dual, columns, scratch) / p)
            if np.isnan(change):
                break
            if sweep == 0:
                enough = max(a.tol, max(change, 0.05) * a.forcing * (1.0 if attempt < _COLD else 0.02))
            if change <= enough or sweep == _MAX_SWEEPS - 1:
                if _accept(a, k, ceiling, dual, columns, scratch):
                    return 0.0
                if warm and change < 0.01 * a.tol:
                    return change
                enough = 0.3 * change
                floor = min(floor, enough)
        if warm and not np.isnan(change):
            return change
    return np.nan


@compiled
def _solve_group(k: int, a: Glasso, stop: np.ndarray) -> None:
    p = a.covariance.shape[1]
    # Few kinds of array are allocated, since each is compiled.
    squares, reals = np.empty((3, p, p), np.float64), np.empty((p // 3 + 10, p), np.float64)
    narrow, wide = np.empty((6, p, WIDTH), np.float32), np.empty((2, WIDTH, p), np.float32)
    indices = np.empty((4, p), np.uint64)
    for row in range(len(reals)):
        for i in range(p):
            reals[row, i] = 0.0
    active = Active(reals[0], reals[1], reals[2], reals[3], indices[0], indices[1], reals[4], indices[2])
    scratch = Scratch(reals[5], reals[6], reals[7], reals[8], active, reals[9:], squares[2])
    panel = Panel(narrow[:4], narrow[4, 0], wide[0], narrow[5], wide[1], indices[3])
    a.error[k] = _solve(stop, a, k, squares[0], squares[1], scratch, panel)


@parallel(_solve_group)
def work(tasks: np.ndarray, a: Glasso, stop: np.ndarray, done: np.ndarray) -> None:
    """Solve groups side by side."""
    for i in prange(len(tasks)):
        _solve_group(tasks[i], a, stop)
        done[i] = True
