"""One column of the graphical lasso: a penalised regression of one gene on the others.

With θ = Ω_jj and β = -Ω_.j / θ, and the symbols of `glasso`, it minimises

    θ (S_jj + e + β'Wβ - 2 β'S_.j + 2 sum λ|β|) + sum κ (θβ + M)^2 - (1 + c) log θ

by coordinate descent on the non-zero β, with a Newton step where correlated genes make that slow.
"""

from typing import NamedTuple

import numpy as np

from .runtime.jit import LANES, add_lanes, helper, inlined
from .runtime.linalg import solve

#: The limits of Ω_jj. A gene with no variance beyond Poisson noise would drive it to infinity. One seen in a few cells
#: would drive it to zero, since that makes the penalty on its edges vanish.
FLOOR, CAP = 0.04, 1e4
#: Rows of `Scratch.terms` and `Scratch.active`: λ, κ and M; β, S_.j - κM, W_ii, and a Newton step.
LASSO, RIDGE, CENTRE, BETA, TARGET, DIAGONAL, NEWTON = range(7)
#: Rows of `Scratch.vectors`: Wβ, and every gene's 1 / θ.
FITTED, VARIANCE = range(2)
#: Rows of `Scratch.indices`: the active genes, their rows in the matrix in use, and those that a Newton step moves.
GENES, ROWS, FREE = range(3)


class Scratch(NamedTuple):
    """One thread's work space. `terms` has a column for each gene, and `active` for each with a non-zero β."""

    terms: np.ndarray
    active: np.ndarray
    vectors: np.ndarray
    #: Unsigned, which spares numba the check for negative indices.
    indices: np.ndarray
    gathered: np.ndarray
    factor: np.ndarray


@inlined
def _add(out: np.ndarray, size: int, weight: float, vector: np.ndarray) -> None:
    """Add a multiple of a vector. LLVM's own vector loop would leave short ones to scalar code."""
    for i in range(size // LANES):
        add_lanes(out, weight, vector, i * LANES)
    for i in range(size % LANES):
        out[np.uint64(size - 1 - i)] += weight * vector[np.uint64(size - 1 - i)]


@inlined
def limited(diagonal: float) -> float:
    """The nearest value that Ω_jj may take."""
    return min(max(diagonal, FLOOR), CAP)


@inlined
def shrunk(value: float, threshold: float) -> float:
    """The soft threshold."""
    return value - min(max(value, -threshold), threshold)


@helper
def _newton(size: int, theta: float, gram: np.ndarray, width: int, s: Scratch) -> None:
    """Move toward the minimum for the present signs, as far as they hold."""
    beta, lasso, step = s.active[BETA], s.active[LASSO], s.active[NEWTON]
    fitted, rows, free = s.vectors[FITTED], s.indices[ROWS], s.indices[FREE]
    count = np.int64(0)
    for a in range(size):
        if beta[a] != 0:
            free[count] = a
            for b in range(count + 1):
                s.factor[count, b] = gram[rows[a], rows[free[b]]]
            ridge = theta * s.active[RIDGE, a]
            s.factor[count, count] += ridge
            step[count] = s.active[TARGET, a] - fitted[rows[a]] - ridge * beta[a] - np.copysign(lasso[a], beta[a])
            count += 1
    if count == 0 or not solve(s.factor, count, step):
        return
    length, blocked = 1.0, -1
    for b in range(count):
        value = beta[free[b]]
        if lasso[free[b]] > 0 and value * (value + length * step[b]) < 0:
            length, blocked = -value / step[b], b
    for b in range(count):
        move = -beta[free[b]] if b == blocked else length * step[b]
        beta[free[b]] += move
        _add(fitted, width, move, gram[rows[free[b]]])


@helper
def _descend(
    size: int, theta: float, linear: float, pull: float, tol: float, gram: np.ndarray, width: int, s: Scratch
) -> float:
    """Minimise over θ and the active β, and return θ: NaN if the problem has no minimum."""
    beta, target, lasso, ridge = s.active[BETA], s.active[TARGET], s.active[LASSO], s.active[RIDGE]
    diagonal, fitted, rows = s.active[DIAGONAL], s.vectors[FITTED], s.indices[ROWS]
    for i in range(width):
        fitted[i] = 0.0
    for a in range(size):
        _add(fitted, width, beta[a], gram[rows[a]])
    patience, enough = 4 + size // 8, 0.0
    for sweep in range(40 * patience):
        moved = 0.0
        for a in range(size):
            inverse = 1 / (diagonal[a] + theta * ridge[a])
            step = shrunk(target[a] + diagonal[a] * beta[a] - fitted[rows[a]], lasso[a]) * inverse - beta[a]
            beta[a] += step
            moved += step * step * diagonal[a]
            if step != 0:
                _add(fitted, width, step, gram[rows[a]])
        slope, curvature, explained = linear, 0.0, 0.0
        for a in range(size):
            explained += beta[a] * fitted[rows[a]]
            slope += 2 * (lasso[a] * abs(beta[a]) - target[a] * beta[a])
            curvature += ridge[a] * beta[a] * beta[a]
        slope += explained
        root = slope + np.sqrt(slope * slope + 8 * curvature * (1 + pull))
        if not (root >= 0 and explained >= 0):
            return np.nan
        before, theta = theta, limited(2 * (1 + pull) / root)
        if curvature > 0:
            # A ridge pins θβ, so θ also needs a step that holds θβ fixed.
            best = limited((1 + pull + np.sqrt((1 + pull) ** 2 + 4 * linear * explained * theta**2)) / (2 * linear))
            for a in range(size):
                beta[a] *= theta / best
            for i in range(width):
                fitted[i] *= theta / best
            theta = best
        moved = moved * theta + (1 - before / theta) ** 2
        if sweep == 0:
            enough = max(tol * tol, min(1e-2 * moved, 1e-4))
        if moved <= enough:
            break
        if sweep % patience == patience - 1:
            _newton(size, theta, gram, width, s)
    return theta


@helper
def store_column(j: int, theta: float, dual: np.ndarray, columns: np.ndarray, s: Scratch) -> float:
    """Put θ, β and Wβ into column j of Ω and of W, and return the squared change in the scaled column."""
    p, column = len(dual), columns[j]
    beta, fitted, variance = s.terms[BETA], s.vectors[FITTED], s.vectors[VARIANCE]
    explained, change, old = 0.0, 0.0, column[j]
    column[j] = 0.0
    for i in range(p):
        explained += beta[i] * fitted[i]
        change += (theta * beta[i] + column[i]) ** 2 * variance[i]
        column[i] = -theta * beta[i]
    for i in range(p):
        dual[j, i] = dual[i, j] = fitted[i]
    # This diagonal keeps W positive definite, however loosely β was solved.
    column[j], dual[j, j], variance[j] = theta, 1 / theta + explained, 1 / theta
    return change / theta + (1 - old / theta) ** 2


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
    beta, target, lasso, ridge = s.terms[BETA], s.terms[TARGET], s.terms[LASSO], s.terms[RIDGE]
    fitted, genes, rows = s.vectors[FITTED], s.indices[GENES], s.indices[ROWS]
    scale = -1 / theta
    for i in range(p):
        beta[i] = column[i] * scale
        target[i] = covariance[i] - ridge[i] * s.terms[CENTRE, i]
    beta[j], lasso[j] = 0.0, 1e100
    for _ in range(50):
        size = np.int64(0)
        for i in range(p):
            genes[np.uint64(size)] = i
            size += beta[i] != 0
        # Few neighbours get their own small matrix, so that a step costs neighbours, not genes.
        small = size < len(s.gathered)
        for a in range(size):
            gene = genes[a]
            s.active[BETA, a], s.active[TARGET, a], s.active[DIAGONAL, a] = beta[gene], target[gene], dual[gene, gene]
            s.active[LASSO, a], s.active[RIDGE, a], rows[a] = lasso[gene], ridge[gene], np.uint64(a) if small else gene
            if small:
                for b in range(size):
                    s.gathered[a, b] = dual[gene, genes[b]]
        width = min(size + -size % LANES, p) if small else p
        theta = _descend(size, theta, linear, pull, tol, s.gathered if small else dual, width, s)
        for i in range(p if small else 0):
            fitted[i] = 0.0
        for a in range(size):
            beta[genes[a]] = s.active[BETA, a]
            if small:
                _add(fitted, p, s.active[BETA, a], dual[genes[a]])
        moved = 0.0
        for i in range(p):
            if (abs(target[i] - fitted[i]) - lasso[i]) * (beta[i] == 0) > 0:
                beta[i] = shrunk(target[i] - fitted[i], lasso[i]) / (dual[i, i] + theta * ridge[i])
                moved += beta[i] * beta[i] * dual[i, i]
                _add(fitted, p, beta[i], dual[i])
        # Genes that enter with little weight can wait for the next sweep.
        if not moved * theta > 3e-4:
            break
    return store_column(j, theta, dual, columns, s)
