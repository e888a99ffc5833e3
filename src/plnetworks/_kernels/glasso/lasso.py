"""One column of the graphical lasso: a penalised regression of one gene on the others.

With θ = Ω_jj and β = -Ω_.j / θ, and the symbols of `descent`, it minimises

    θ (S_jj + e + β'Wβ - 2 β'S_.j + 2 sum λ|β|) - log θ

by coordinate descent on the non-zero β, with a Newton step where correlated genes make that slow.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import solve
from ..runtime.jit import helper, inlined

#: The limits of Ω_jj. A gene with no variance beyond Poisson noise would drive it to infinity. One seen in a few cells
#: would drive it to zero, since that makes the penalty on its edges vanish.
FLOOR, CAP = 0.04, 1e4


class Active(NamedTuple):
    """The genes with a non-zero β, packed at the start of each vector."""

    beta: np.ndarray
    #: S_.j, λ and W_ii.
    target: np.ndarray
    lasso: np.ndarray
    diagonal: np.ndarray
    #: Their positions among all genes, and their rows in the matrix in use. Unsigned, which spares numba the check for
    #: negative indices.
    genes: np.ndarray
    rows: np.ndarray
    #: A Newton step, and the entries that it moves.
    step: np.ndarray
    free: np.ndarray


class Scratch(NamedTuple):
    """One thread's work space."""

    #: For each gene: λ and β of the present column, Wβ, and the gene's own 1 / θ.
    lasso: np.ndarray
    beta: np.ndarray
    fitted: np.ndarray
    variance: np.ndarray
    active: Active
    #: W on the active genes, and a genes x genes matrix to factorise.
    gathered: np.ndarray
    factor: np.ndarray


@inlined
def _add(out: np.ndarray, size: int, weight: float, vector: np.ndarray) -> None:
    """Add a multiple of a vector."""
    for i in range(size):
        out[i] += weight * vector[i]


@inlined
def limited(diagonal: float) -> float:
    """The nearest value that Ω_jj may take."""
    return min(max(diagonal, FLOOR), CAP)


@inlined
def shrunk(value: float, threshold: float) -> float:
    """The soft threshold."""
    return value - min(max(value, -threshold), threshold)


@helper
def _newton(size: int, gram: np.ndarray, width: int, s: Scratch) -> None:
    """Move toward the minimum for the present signs, as far as they hold."""
    beta, lasso, step, rows, free = s.active.beta, s.active.lasso, s.active.step, s.active.rows, s.active.free
    fitted = s.fitted
    count = np.int64(0)
    for a in range(size):
        if beta[a] != 0:
            free[count] = a
            for b in range(count + 1):
                s.factor[count, b] = gram[rows[a], rows[free[b]]]
            step[count] = s.active.target[a] - fitted[rows[a]] - np.copysign(lasso[a], beta[a])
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
def _descend(size: int, theta: float, linear: float, tol: float, gram: np.ndarray, width: int, s: Scratch) -> float:
    """Minimise over the active β, and return the best θ for them: NaN if W is not positive definite."""
    beta, target, lasso, diagonal = s.active.beta, s.active.target, s.active.lasso, s.active.diagonal
    fitted, rows = s.fitted, s.active.rows
    for i in range(width):
        fitted[i] = 0.0
    for a in range(size):
        _add(fitted, width, beta[a], gram[rows[a]])
    patience, enough = 4 + size // 8, 0.0
    for sweep in range(40 * patience):
        moved = 0.0
        for a in range(size):
            inverse = 1 / diagonal[a]
            step = shrunk(target[a] + diagonal[a] * beta[a] - fitted[rows[a]], lasso[a]) * inverse - beta[a]
            beta[a] += step
            moved += step * step * diagonal[a]
            if step != 0:
                _add(fitted, width, step, gram[rows[a]])
        slope, explained = linear, 0.0
        for a in range(size):
            explained += beta[a] * fitted[rows[a]]
            slope += 2 * (lasso[a] * abs(beta[a]) - target[a] * beta[a])
        if not explained >= 0:
            return np.nan
        before, theta = theta, limited(1 / max(slope + explained, 1 / CAP))
        moved = moved * theta + (1 - before / theta) ** 2
        if sweep == 0:
            enough = max(tol * tol, min(1e-2 * moved, 1e-4))
        if moved <= enough:
            break
        if sweep % patience == patience - 1:
            _newton(size, gram, width, s)
    return theta


@helper
def store_column(j: int, theta: float, dual: np.ndarray, columns: np.ndarray, s: Scratch) -> float:
    """Put θ, β and Wβ into column j of Ω and of W, and return the squared change in the scaled column."""
    p, column = len(dual), columns[j]
    beta, fitted, variance = s.beta, s.fitted, s.variance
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
    target: np.ndarray,
    linear: float,
    tol: float,
    dual: np.ndarray,
    columns: np.ndarray,
    s: Scratch,
) -> float:
    """Update column j of Ω (a row of `columns`) and of W, and return the squared change in the scaled column.

    `target` is S_.j, and `linear` is S_jj + e.
    """
    p, column, theta = len(dual), columns[j], columns[j, j]
    beta, lasso, fitted, active, genes, rows = s.beta, s.lasso, s.fitted, s.active, s.active.genes, s.active.rows
    scale = -1 / theta
    for i in range(p):
        beta[i] = column[i] * scale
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
            active.beta[a], active.target[a], active.diagonal[a] = beta[gene], target[gene], dual[gene, gene]
            active.lasso[a], rows[a] = lasso[gene], np.uint64(a) if small else gene
            if small:
                for b in range(size):
                    s.gathered[a, b] = dual[gene, genes[b]]
        width = min(size + -size % 8, p) if small else p
        theta = _descend(size, theta, linear, tol, s.gathered if small else dual, width, s)
        for i in range(p if small else 0):
            fitted[i] = 0.0
        for a in range(size):
            beta[genes[a]] = active.beta[a]
            if small:
                _add(fitted, p, active.beta[a], dual[genes[a]])
        moved, waiting = 0.0, 0
        for i in range(p):  # mostly no gene enters, which this finds in vectors
            waiting += (abs(target[i] - fitted[i]) > lasso[i]) & (beta[i] == 0)
        for i in range(p if waiting else 0):
            if (abs(target[i] - fitted[i]) - lasso[i]) * (beta[i] == 0) > 0:
                beta[i] = shrunk(target[i] - fitted[i], lasso[i]) / dual[i, i]
                moved += beta[i] * beta[i] * dual[i, i]
                _add(fitted, p, beta[i], dual[i])
        # Genes that enter with little weight can wait for the next sweep.
        if not moved * theta > 3e-4:
            break
    return store_column(j, theta, dual, columns, s)
