"""One column of the graphical lasso: a penalised regression of one gene on the others.

With θ = Ω_jj and β = -Ω_.j / θ, and the symbols of `descent`, it minimises

    θ (S_jj + e + β'Wβ - 2 β'S_.j + 2 sum λ|β|) - log θ

by coordinate descent on the non-zero β, with a Newton step where correlated genes make that slow.

The work space is three stacks: `m` of genes x genes matrices, `v` of vectors and `at` of positions. They are indexed
whole, since numba counts a reference to each slice or field, which would take as long as the arithmetic.
"""

import numpy as np

from ..linalg import solve
from ..runtime.jit import helper, inlined

#: The limits of Ω_jj. A gene with no variance beyond Poisson noise would drive it to infinity. One seen in a few cells
#: would drive it to zero, since that makes the penalty on its edges vanish.
FLOOR, CAP = 0.04, 1e4

#: In `m`: W, the columns of Ω as rows, S with e added to its diagonal, λ, W on the active genes, and room to factorise.
DUAL, COLUMNS, SAMPLE, PENALTY, GATHERED, FACTOR, MATRICES = range(7)
#: In `v`, for each gene: β, Wβ and its own 1 / θ. Then, for the active genes (with a non-zero β) packed at the start:
#: β, S_.j, λ, W_ii and a Newton step.
BETA, FITTED, VARIANCE, _ACTIVE, _TARGET, _LASSO, _DIAGONAL, _STEP, VECTORS = range(9)
#: In `at`, which is unsigned to spare the check for negative indices: the active genes, their rows in the matrix in
#: use, and those of them that a Newton step moves.
_GENES, _ROWS, _FREE, POSITIONS = range(4)


@inlined
def _add(v: np.ndarray, size: int, weight: float, m: np.ndarray, matrix: int, row: int) -> None:
    """Add a multiple of the start of a row to Wβ."""
    for i in range(size):
        v[FITTED, i] += weight * m[matrix, row, i]


@inlined
def limited(diagonal: float) -> float:
    """The nearest value that Ω_jj may take."""
    return min(max(diagonal, FLOOR), CAP)


@inlined
def _shrunk(value: float, threshold: float) -> float:
    return value - min(max(value, -threshold), threshold)


@helper
def _newton(size: int, gram: int, width: int, m: np.ndarray, v: np.ndarray, at: np.ndarray) -> None:
    """Move toward the minimum for the present signs, as far as they hold."""
    count = np.int64(0)
    for a in range(size):
        if v[_ACTIVE, a] != 0:
            at[_FREE, count] = a
            for b in range(count + 1):
                m[FACTOR, count, b] = m[gram, at[_ROWS, a], at[_ROWS, at[_FREE, b]]]
            v[_STEP, count] = v[_TARGET, a] - v[FITTED, at[_ROWS, a]] - np.copysign(v[_LASSO, a], v[_ACTIVE, a])
            count += 1
    if count == 0 or not solve(m[FACTOR], count, v[_STEP]):
        return
    length, blocked = 1.0, -1
    for b in range(count):
        value = v[_ACTIVE, at[_FREE, b]]
        if v[_LASSO, at[_FREE, b]] > 0 and value * (value + length * v[_STEP, b]) < 0:
            length, blocked = -value / v[_STEP, b], b
    for b in range(count):
        move = -v[_ACTIVE, at[_FREE, b]] if b == blocked else length * v[_STEP, b]
        v[_ACTIVE, at[_FREE, b]] += move
        _add(v, width, move, m, gram, at[_ROWS, at[_FREE, b]])


@helper
def _descend(
    j: int, size: int, gram: int, theta: float, tol: float, m: np.ndarray, v: np.ndarray, at: np.ndarray
) -> float:
    """Minimise over the active β, and return the best θ for them: NaN if W is not positive definite."""
    p = v.shape[1]
    width = min(size + -size % 8, p) if gram == GATHERED else p  # whole vectors are quicker than a part of one
    for i in range(width):
        v[FITTED, i] = 0.0
    for a in range(size):
        _add(v, width, v[_ACTIVE, a], m, gram, at[_ROWS, a])
    patience, enough = 4 + size // 8, 0.0
    for sweep in range(40 * patience):
        moved = 0.0
        for a in range(size):
            beta, diagonal, inverse = v[_ACTIVE, a], v[_DIAGONAL, a], 1 / v[_DIAGONAL, a]
            step = _shrunk(v[_TARGET, a] + diagonal * beta - v[FITTED, at[_ROWS, a]], v[_LASSO, a]) * inverse - beta
            v[_ACTIVE, a] += step
            moved += step * step * diagonal
            if step != 0:
                _add(v, width, step, m, gram, at[_ROWS, a])
        slope, explained = m[SAMPLE, j, j], 0.0
        for a in range(size):
            explained += v[_ACTIVE, a] * v[FITTED, at[_ROWS, a]]
            slope += 2 * (v[_LASSO, a] * abs(v[_ACTIVE, a]) - v[_TARGET, a] * v[_ACTIVE, a])
        if not explained >= 0:
            return np.nan
        before, theta = theta, limited(1 / max(slope + explained, 1 / CAP))
        moved = moved * theta + (1 - before / theta) ** 2
        if sweep == 0:
            enough = max(tol * tol, min(1e-2 * moved, 1e-4))
        if moved <= enough:
            break
        if sweep % patience == patience - 1:
            _newton(size, gram, width, m, v, at)
    return theta


@helper
def solve_column(j: int, tol: float, m: np.ndarray, v: np.ndarray, at: np.ndarray) -> float:
    """Update column j of Ω and of W, and return the squared change in the scaled column. λ_jj must be huge."""
    p, old = v.shape[1], m[COLUMNS, j, j]
    theta, scale, m[COLUMNS, j, j] = old, -1 / old, 0.0
    for i in range(p):
        v[BETA, i] = m[COLUMNS, j, i] * scale
    for _ in range(50):
        size = np.int64(0)
        for i in range(p):
            at[_GENES, np.uint64(size)] = i
            size += v[BETA, i] != 0
        # Few neighbours get their own small matrix, so that a step costs neighbours, not genes.
        small = 3 * size <= p
        for a in range(size):
            gene = at[_GENES, a]
            v[_ACTIVE, a], v[_TARGET, a], v[_DIAGONAL, a] = v[BETA, gene], m[SAMPLE, j, gene], m[DUAL, gene, gene]
            v[_LASSO, a], at[_ROWS, a] = m[PENALTY, j, gene], np.uint64(a) if small else gene
            for b in range(size if small else 0):
                m[GATHERED, a, b] = m[DUAL, gene, at[_GENES, b]]
            for b in range(size, min(size + -size % 8, p) if small else 0):
                m[GATHERED, a, b] = 0.0
        theta = _descend(j, size, GATHERED if small else DUAL, theta, tol, m, v, at)
        for i in range(p if small else 0):
            v[FITTED, i] = 0.0
        for a in range(size):
            v[BETA, at[_GENES, a]] = v[_ACTIVE, a]
            _add(v, p if small else 0, v[_ACTIVE, a], m, DUAL, at[_GENES, a])
        moved, waiting = 0.0, 0
        for i in range(p):  # mostly no gene enters, which this finds in vectors
            waiting += (abs(m[SAMPLE, j, i] - v[FITTED, i]) > m[PENALTY, j, i]) & (v[BETA, i] == 0)
        for i in range(p if waiting else 0):
            pull = _shrunk(m[SAMPLE, j, i] - v[FITTED, i], m[PENALTY, j, i])
            if (pull != 0) & (v[BETA, i] == 0):
                v[BETA, i] = pull / m[DUAL, i, i]
                moved += pull * v[BETA, i]
                _add(v, p, v[BETA, i], m, DUAL, np.uint64(i))
        # Genes that enter with little weight can wait for the next sweep.
        if not moved * theta > 3e-4:
            break

    explained, change = 0.0, 0.0
    for i in range(p):
        explained += v[BETA, i] * v[FITTED, i]
        change += (theta * v[BETA, i] + m[COLUMNS, j, i]) ** 2 * v[VARIANCE, i]
        m[COLUMNS, j, i] = -theta * v[BETA, i]
    for i in range(p):
        m[DUAL, j, i] = m[DUAL, i, j] = v[FITTED, i]
    # This diagonal keeps W positive definite, however loosely β was solved.
    m[COLUMNS, j, j], m[DUAL, j, j], v[VARIANCE, j] = theta, 1 / theta + explained, 1 / theta
    return change / theta + (1 - old / theta) ** 2
