"""One column of the graphical lasso: a penalised regression of one gene on the others.

With θ = Ω_jj and β = -Ω_.j / θ, and the symbols of `descent`, it minimises

    θ (S_jj + e + β'Wβ - 2 β'S_.j + 2 sum λ|β|) - log θ

by coordinate descent on the non-zero β, with a Newton step where correlated genes make that slow.

The work space is three stacks: `m` of genes x genes matrices, `v` of vectors and `at` of positions. They are indexed
whole, since numba counts a reference to each slice or field, which would take as long as the arithmetic. `m` and `v`
have the posterior's type: in float32, W is read twice as fast. Their rows are `padded` with zeros, but
for the gathered matrix's, whose stale ends reach no entry that is read.
"""

from typing import Any

import numpy as np

from ..linalg import solve
from ..runtime.jit import helper, inlined

#: The limits of Ω_jj. A gene with no variance beyond Poisson noise would drive it to infinity. One seen in a few cells
#: would drive it to zero, since that makes the penalty on its edges vanish.
FLOOR, CAP = 0.04, 1e4

#: In `m`: W, the columns of Ω as rows, S with e added to its diagonal, λ, W on the active genes, and room to factorise.
DUAL, COLUMNS, SAMPLE, PENALTY, GATHERED, FACTOR, MATRICES = range(7)
#: In `v`, for each gene: β, Wβ and its own 1 / θ. Then, for the active genes (with a non-zero β) packed at the start:
#: β, S_.j, λ, W_ii, its inverse, and the last coordinate step or a Newton step.
BETA, FITTED, VARIANCE, _ACTIVE, _TARGET, _LASSO, _DIAGONAL, _INVERSE, _STEP, VECTORS = range(10)
#: In `at`, which is unsigned to spare the check for negative indices: the active genes, their rows in the matrix in
#: use, and those of them that a Newton step moves.
_GENES, _ROWS, _FREE, POSITIONS = range(4)
#: A penalty that nothing overcomes.
NEVER = 1e30


@inlined
def padded(size: int) -> int:
    """The length of a row that holds so many entries. Whole vectors are quicker than a part of one."""
    return size + -size % 16


@inlined
def _add(
    weights: tuple[float, ...], rows: tuple[int, ...], matrix: int, width: int, m: np.ndarray, v: np.ndarray
) -> None:
    """Add multiples of the start of four rows to Wβ. One at a time would take almost as long for each."""
    (w, x, y, z), (e, f, g, h) = weights, rows
    for i in range(width):
        v[FITTED, i] += w * m[matrix, e, i] + x * m[matrix, f, i] + y * m[matrix, g, i] + z * m[matrix, h, i]


@inlined
def _four(stack: np.ndarray, row: int, a: int) -> tuple[Any, ...]:
    return stack[row, a], stack[row, a + 1], stack[row, a + 2], stack[row, a + 3]


@helper
def _fit(size: int, matrix: int, rows: int, width: int, m: np.ndarray, v: np.ndarray, at: np.ndarray) -> None:
    """Set the start of Wβ from the active genes' `rows` of a matrix."""
    for i in range(width):
        v[FITTED, i] = 0
    for a in range(0, size, 4):
        _add(_four(v, _ACTIVE, a), _four(at, rows, a), matrix, width, m, v)


@inlined
def limited(diagonal: float) -> float:
    """The nearest value that Ω_jj may take."""
    return min(max(diagonal, FLOOR), CAP)


@inlined
def _shrunk(value: float, threshold: float) -> float:
    return value - min(max(value, -threshold), threshold)


@inlined
def _step(a: int, fitted: float, v: np.ndarray) -> float:
    """Move an active gene's β to its minimum, given its Wβ, and return how far."""
    beta = v[_ACTIVE, a]
    v[_ACTIVE, a] = _shrunk(v[_TARGET, a] + v[_DIAGONAL, a] * beta - fitted, v[_LASSO, a]) * v[_INVERSE, a]
    step = v[_STEP, a] = v[_ACTIVE, a] - beta
    return step


@helper
def _newton(size: int, gram: int, m: np.ndarray, v: np.ndarray, at: np.ndarray) -> None:
    """Move β toward the minimum for the present signs, as far as they hold."""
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
        v[_ACTIVE, at[_FREE, b]] = 0 if b == blocked else v[_ACTIVE, at[_FREE, b]] + length * v[_STEP, b]


@helper
def _descend(
    j: int, size: int, gram: int, theta: float, tol: float, share: float, m: np.ndarray, v: np.ndarray, at: np.ndarray
) -> float:
    """Minimise over the active β, and return the best θ for them: NaN if W is not positive definite."""
    width, patience, enough = padded(size) if gram == GATHERED else v.shape[1], 4 + size // 8, 0.0
    for sweep in range(40 * patience):
        if sweep % patience == 0:
            if sweep:
                _newton(size, gram, m, v, at)
            _fit(size, gram, np.int64(_ROWS), width, m, v, at)
        for a in range(0, size, 4):
            rows = e, f, g, h = _four(at, _ROWS, a)
            w = _step(a, v[FITTED, e], v)
            x = _step(a + 1, v[FITTED, f] + w * m[gram, e, f], v)
            y = _step(a + 2, v[FITTED, g] + w * m[gram, e, g] + x * m[gram, f, g], v)
            z = _step(a + 3, v[FITTED, h] + w * m[gram, e, h] + x * m[gram, f, h] + y * m[gram, g, h], v)
            _add((w, x, y, z), rows, gram, width, m, v)
        slope, explained, moved = np.float64(m[SAMPLE, j, j]), 0.0, 0.0
        for a in range(size):
            explained += v[_ACTIVE, a] * v[FITTED, at[_ROWS, a]]
            slope += 2 * (v[_LASSO, a] * abs(v[_ACTIVE, a]) - v[_TARGET, a] * v[_ACTIVE, a])
            moved += v[_STEP, a] * v[_STEP, a] * v[_DIAGONAL, a]
        if not explained >= 0:
            return np.nan
        before, theta = theta, limited(1 / max(slope + explained, 1 / CAP))
        moved = moved * theta + (1 - before / theta) ** 2
        if sweep == 0:
            enough = max(tol * tol, share * min(moved, 1e-2))
        if moved <= enough:
            break
    return theta


@inlined
def _pack(j: int, m: np.ndarray, v: np.ndarray, at: np.ndarray) -> tuple[Any, int]:
    """Pack the active genes, and give their number and the matrix in use. Gene j fills up their last four."""
    p, size = m.shape[1], np.int64(0)
    for i in range(p):
        at[_GENES, np.uint64(size)] = i
        size += v[BETA, i] != 0
    for _ in range(-size % 4):
        at[_GENES, size], size = j, size + 1
    # Few neighbours get their own small matrix, so that a step costs neighbours, not genes.
    small = 2 * size + 48 <= p
    for a in range(size):
        gene = at[_GENES, a]
        v[_ACTIVE, a], v[_TARGET, a], v[_LASSO, a] = v[BETA, gene], m[SAMPLE, j, gene], m[PENALTY, j, gene]
        v[_DIAGONAL, a], v[_INVERSE, a] = m[DUAL, gene, gene], m.dtype.type(1) / m[DUAL, gene, gene]
        at[_ROWS, a] = np.uint64(a) if small else gene
        for b in range(size if small else 0):
            m[GATHERED, a, b] = m[DUAL, gene, at[_GENES, b]]
    return size, GATHERED if small else DUAL


@helper
def solve_column(j: int, tol: float, share: float, m: np.ndarray, v: np.ndarray, at: np.ndarray) -> float:
    """Update column j of Ω and of W, and return the squared change in the scaled column. λ_jj must be `NEVER`.

    Steps end below `tol`, or once their squares are a `share` of the first ones'.
    """
    p, width, old, zero = m.shape[1], m.shape[2], m[COLUMNS, j, j], m.dtype.type(0)
    theta, scale, m[COLUMNS, j, j] = np.float64(old), m.dtype.type(-1 / old), 0.0
    for i in range(width):
        v[BETA, i] = m[COLUMNS, j, i] * scale
    for _ in range(50):
        size, gram = _pack(j, m, v, at)
        theta = _descend(j, size, gram, theta, tol, share, m, v, at)
        for a in range(size):
            v[BETA, at[_GENES, a]] = v[_ACTIVE, a]
        if gram == GATHERED:
            _fit(size, np.int64(DUAL), np.int64(_GENES), width, m, v, at)
        moved, waiting = 0.0, False
        for i in range(width):  # mostly no gene enters, which this finds in vectors
            waiting |= (abs(m[SAMPLE, j, i] - v[FITTED, i]) > m[PENALTY, j, i]) & (v[BETA, i] == 0)
        for i in range(p if waiting else 0):
            pull = _shrunk(m[SAMPLE, j, i] - v[FITTED, i], m[PENALTY, j, i])
            if (pull != 0) & (v[BETA, i] == 0):
                v[BETA, i] = pull / m[DUAL, i, i]
                moved += pull * v[BETA, i]
                _add((v[BETA, i], zero, zero, zero), (i, i, i, i), DUAL, width, m, v)
        # Genes that enter with little weight can wait for the next sweep.
        if not moved * theta > 3e-4:
            break

    explained, change, scale = zero, zero, m.dtype.type(-theta)
    for i in range(width):
        explained += v[BETA, i] * v[FITTED, i]
        entry = scale * v[BETA, i]
        change += (entry - m[COLUMNS, j, i]) * (entry - m[COLUMNS, j, i]) * v[VARIANCE, i]
        m[COLUMNS, j, i], m[DUAL, j, i] = entry, v[FITTED, i]
    for i in range(p):
        m[DUAL, i, j] = v[FITTED, i]
    # This diagonal keeps W positive definite, however loosely β was solved.
    m[COLUMNS, j, j], m[DUAL, j, j], v[VARIANCE, j] = theta, 1 / theta + explained, 1 / theta
    return change / theta + (1 - old / theta) ** 2
