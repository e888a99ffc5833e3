"""The log-determinant and the inverse of a network whose edges change from round to round, within a kernel.

As in `elimination`, genes with few links go first, and LAPACK gets the dense core that is left. Here the order is that
of the genes' own numbers of edges, which needs no plan, and the whole inverse is wanted.
"""

import numpy as np

from ..elimination import CROWDED, eliminate_row
from ..linalg import LOWER, mirror, potrf, potri
from ..runtime.jit import helper, inlined

#: A gene is left in the core if it has so many links more than the CROWDED share. They stand for LAPACK's overheads.
_FEW = 16


@helper
def _arrange(matrix: np.ndarray, shift: float, room: np.ndarray, order: np.ndarray) -> float:
    """Fill the lower triangle with Θ + `shift` I, by falling degree, and give the sum of the log diagonal."""
    p, total = np.uint64(len(matrix)), 0.0
    degree, root = np.empty(p, np.int64), np.empty(p)
    for i in range(p):
        count = 0
        for j in range(p):
            count += matrix[i, j] != 0
        degree[i], root[i] = count * len(matrix) - np.int64(i), 1 / np.sqrt(matrix[i, i])
        total += np.log(matrix[i, i])
    for i in range(p):
        count = 0
        for j in range(p):
            count += degree[j] > degree[i]
        order[count] = i
    for a in range(p):
        i = order[a]
        for b in range(a):
            room[a, b] = matrix[i, order[b]] * root[i] * root[order[b]]
        room[a, a] = 1 + shift
    return total


@inlined
def _links(room: np.ndarray, gene: int, near: np.ndarray) -> np.uint64:
    """List the earlier rows that a row is linked to, and count them."""
    count = np.uint64(0)
    for j in range(np.uint64(gene)):
        near[count] = j
        count += np.uint64(room[gene, j] != 0)
    return count


@helper
def factorise(matrix: np.ndarray, shift: float, room: np.ndarray, order: np.ndarray) -> tuple[float, int]:
    """Factorise a symmetric Ω + `shift` diag Ω in the type of `room`, which with `order` is left for `invert`.

    Gives the log-determinant, which is NaN unless the matrix is positive definite, and the size of the core.
    """
    total, core = _arrange(matrix, shift, room, order), len(room)
    near, row = np.empty_like(order), np.empty(core, room.dtype)
    while core > 0:
        count = _links(room, core - 1, near)
        if count > CROWDED * core + _FEW:
            break
        core -= 1
        total += np.log(np.float64(room[core, core])) if room[core, core] > 0 else np.nan
        eliminate_row(room, core, near, count, row)
    for i in range(core):
        for j in range(i):  # without exact zeros the factor does not decay into subnormal numbers, which are slow
            room[i, j] += room.dtype.type(1e-12)
    if core > 0 and potrf((room,), (LOWER, core, room.ctypes.data, len(room))) != 0:
        return np.nan, core
    for i in range(core):
        total += 2 * np.log(np.float64(room[i, i]))
    return total, core


@helper
def invert(room: np.ndarray, core: int, order: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to (Θ + shift I)^-1 after `factorise` has succeeded, where Θ is Ω scaled to a unit diagonal."""
    p, real = np.uint64(len(room)), room.dtype.type
    near, row = np.empty_like(order), np.empty(p, room.dtype)
    if core > 0:
        potri((room,), (LOWER, core, room.ctypes.data, len(room)))
    mirror(room[:core])
    for gene in range(np.uint64(core), p):
        inverse, own = real(1) / room[gene, gene], real(1)
        for j in range(gene):
            row[j] = 1e-12
        for a in range(_links(room, gene, near)):
            other, factor = near[a], room[gene, near[a]] * inverse
            for j in range(gene):
                row[j] -= factor * room[other, j]
        for j in range(gene):
            own -= room[gene, j] * row[j]
        for j in range(gene):
            room[gene, j] = room[j, gene] = row[j]
        room[gene, gene] = own * inverse
    for a in range(p):
        i = order[a]
        for b in range(p):
            out[i, order[b]] = room[a, b]
