"""One column of the graphical lasso: a penalised regression of one gene on the others.

With θ = Ω_jj and β = -Ω_.j / θ, and the symbols of `glasso`, it minimises

    θ (S_jj + e + β'Wβ - 2 β'S_.j + 2 sum λ|β|) + sum κ (θβ + M)^2 - (1 + c) log θ

by coordinate descent on the non-zero β, with a Newton step where correlated genes make that slow.
"""

from typing import NamedTuple

import numpy as np

from .jit import helper
from .linalg import solve

#: The largest Ω_jj. A gene with no variance beyond Poisson noise would drive it to infinity.
CAP = 1e4
#: Rows of `Scratch.terms`: the column's λ, κ and M.
LASSO, RIDGE, CENTRE = range(3)
#: Rows of `Scratch.vectors`: β, S_.j - κM, a Newton step, Wβ, and every gene's 1 / θ.
BETA, TARGET, NEWTON, FITTED, VARIANCE = range(5)
#: Rows of `Scratch.indices`: the genes with a non-zero β, their rows in the matrix in use, and those a Newton step moves.
GENES, ROWS, FREE = range(3)


class Scratch(NamedTuple):
    """One thread's work space."""

    terms: np.ndarray
    vectors: np.ndarray
    indices: np.ndarray
    gathered: np.ndarray
    factor: np.ndarray


@helper
def _add(out: np.ndarray, size: int, weight: float, matrix: np.ndarray, row: int) -> None:
    for i in range(size):
        out[i] += weight * matrix[row, i]


@helper
def _shrunk(value: float, threshold: float) -> float:
    return value - min(max(value, -threshold), threshold)


@helper
def _newton(size: int, theta: float, gram: np.ndarray, width: int, fitted: np.ndarray, s: Scratch) -> None:
    """Move toward the minimum for the present signs, as far as they hold."""
    beta, target, step = s.vectors[BETA], s.vectors[TARGET], s.vectors[NEWTON]
    genes, rows, free = s.indices[GENES], s.indices[ROWS], s.indices[FREE]
    count = 0
    for a in range(size):
        i = genes[a]
        if beta[i] != 0:
            free[count] = a
            for b in range(count + 1):
                s.factor[count, b] = gram[rows[a], rows[free[b]]]
            ridge, lasso = theta * s.terms[RIDGE, i], s.terms[LASSO, i]
            s.factor[count, count] += ridge
            step[count] = target[i] - fitted[rows[a]] - ridge * beta[i] - (lasso if beta[i] > 0 else -lasso)
            count += 1
    if count == 0 or not solve(s.factor, count, step):
        return
    length, blocked = 1.0, -1
    for b in range(count):
        i = genes[free[b]]
        if s.terms[LASSO, i] > 0 and beta[i] * (beta[i] + length * step[b]) < 0:
            length, blocked = -beta[i] / step[b], b
    for b in range(count):
        i = genes[free[b]]
        move = -beta[i] if b == blocked else length * step[b]
        beta[i] += move
        _add(fitted, width, move, gram, rows[free[b]])


@helper
def _descend(
    size: int, theta: float, linear: float, pull: float, tol: float, gram: np.ndarray, width: int, s: Scratch
) -> float:
    """Minimise over θ and the listed β, and return θ: NaN if the problem has no minimum."""
    beta, target, fitted, genes, rows = (
        s.vectors[BETA],
        s.vectors[TARGET],
        s.vectors[FITTED],
        s.indices[GENES],
        s.indices[ROWS],
    )
    for i in range(width):
        fitted[i] = 0.0
    for a in range(size):
        _add(fitted, width, beta[genes[a]], gram, rows[a])
    patience, enough = 4 + size // 8, 0.0
    for sweep in range(40 * patience):
        moved = 0.0
        for a in range(size):
            i, row = genes[a], rows[a]
            inverse = 1 / (gram[row, row] + theta * s.terms[RIDGE, i])
            step = _shrunk(target[i] - fitted[row] + gram[row, row] * beta[i], s.terms[LASSO, i]) * inverse - beta[i]
            if step != 0:
                beta[i] += step
                moved += step * step * gram[row, row]
                _add(fitted, width, step, gram, row)
        slope, curvature, explained = linear, 0.0, 0.0
        for a in range(size):
            i = genes[a]
            explained += beta[i] * fitted[rows[a]]
            slope += 2 * (s.terms[LASSO, i] * abs(beta[i]) - target[i] * beta[i])
            curvature += s.terms[RIDGE, i] * beta[i] * beta[i]
        slope += explained
        root = slope + np.sqrt(slope * slope + 8 * curvature * (1 + pull))
        if not (root >= 0 and explained >= 0):
            return np.nan
        before, theta = theta, min(2 * (1 + pull) / root, CAP)
        if curvature > 0:
            # A ridge pins θβ, so θ also needs a step that holds θβ fixed.
            best = min((1 + pull + np.sqrt((1 + pull) ** 2 + 4 * linear * explained * theta**2)) / (2 * linear), CAP)
            for a in range(size):
                beta[genes[a]] *= theta / best
            for i in range(width):
                fitted[i] *= theta / best
            theta = best
        moved = moved * theta + (1 - before / theta) ** 2
        if sweep == 0:
            enough = max(tol * tol, min(1e-3 * moved, 1e-4))
        if moved <= enough:
            break
        if sweep % patience == patience - 1:
            _newton(size, theta, gram, width, fitted, s)
    return theta


@helper
def solve_column(
    j: int,
    covariance: np.ndarray,
    linear: float,
    pull: float,
    tol: float,
    dual: np.ndarray,
    columns: np.ndarray,
    s: Scratch,
) -> float:
    """Update column j of Ω (a row of `columns`) and of W, and return the squared change in the scaled column."""
    p, column, theta = len(dual), columns[j], columns[j, j]
    beta, target, fitted, genes, rows = (
        s.vectors[BETA],
        s.vectors[TARGET],
        s.vectors[FITTED],
        s.indices[GENES],
        s.indices[ROWS],
    )
    scale = -1 / theta
    for i in range(p):
        beta[i] = column[i] * scale
        target[i] = covariance[i] - s.terms[RIDGE, i] * s.terms[CENTRE, i]
    beta[j] = 0.0
    for attempt in range(50):
        size = 0
        for i in range(p):
            genes[size] = i
            size += beta[i] != 0
        # Few neighbours get their own small matrix, so that a step costs neighbours, not genes.
        small = size < len(s.gathered)
        for a in range(size):
            rows[a] = a if small else genes[a]
            if small:
                for b in range(size):
                    s.gathered[a, b] = dual[genes[a], np.uint64(genes[b])]
        theta = _descend(size, theta, linear, pull, tol, s.gathered if small else dual, size if small else p, s)
        if small:
            for i in range(p):
                fitted[i] = 0.0
            for a in range(size):
                _add(fitted, p, beta[genes[a]], dual, genes[a])
        if attempt == 49 or np.isnan(theta):
            break
        moved = 0.0
        for i in range(p):
            if (abs(target[i] - fitted[i]) > s.terms[LASSO, i]) & (beta[i] == 0) & (i != j):
                beta[i] = _shrunk(target[i] - fitted[i], s.terms[LASSO, i]) / (dual[i, i] + theta * s.terms[RIDGE, i])
                moved += beta[i] * beta[i] * dual[i, i]
                _add(fitted, p, beta[i], dual, i)
        if moved * theta <= tol * tol:
            break
    explained, change, old = 0.0, 0.0, column[j]
    for i in range(p):
        explained += beta[i] * fitted[i]
        new = -theta * beta[i] if i != j else old
        change += (new - column[i]) ** 2 * s.vectors[VARIANCE, i]
        column[i] = new
        dual[j, i] = fitted[i]
    for i in range(p):
        dual[i, j] = fitted[i]
    # This diagonal keeps W positive definite, however loosely β was solved.
    column[j], dual[j, j], s.vectors[VARIANCE, j] = theta, 1 / theta + explained, 1 / theta
    return change / theta + (1 - old / theta) ** 2
