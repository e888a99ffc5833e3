"""Symmetric matrices from Python, in their own precision, without the interpreter's lock and with nothing to compile.

NumPy's `inv` ignores the symmetry and works in float64, which takes five times as long at 600 genes. The wrappers of
`scipy.linalg.lapack` are as quick as this, but hold the lock, so groups could not be worked on side by side.
"""

from functools import cache

import numpy as np

from .linalg import LOWER, potrf, potri

#: Rows that are transposed at once, so that they stay in the cache.
_BAND = 256


@cache
def _above() -> np.ndarray:
    return ~np.tri(_BAND, dtype=bool)


def mirror(matrix: np.ndarray, first: int = 0, end: int | None = None) -> np.ndarray:
    """Copy the lower triangle to the upper, in place: all of its rows, or those from `first` to `end`."""
    end = len(matrix) if end is None else end
    for start in range(first, end, _BAND):
        rows = slice(start, min(start + _BAND, end))
        matrix[:start, rows] = matrix[rows, :start].T
        corner = matrix[rows, rows]
        np.copyto(corner, corner.T, where=_above()[: len(corner), : len(corner)])
    return matrix


def factorise(matrix: np.ndarray, *, invert: bool) -> float:
    """The log-determinant of a C-contiguous matrix, which is overwritten: with its inverse, if that is asked for.

    Both are NaN unless it is positive definite. Only the lower triangle is read.
    """
    p, diagonal = len(matrix), matrix.diagonal().copy()
    matrix += 1e-12  # with exact zeros, the factor decays into subnormal numbers, which are slow
    np.fill_diagonal(matrix, diagonal)
    failed = potrf((matrix,), (LOWER, p, matrix.ctypes.data, p))
    determinant = np.nan if failed else 2 * float(np.log(matrix.diagonal(), dtype=float).sum())
    if invert:
        if np.isnan(determinant) or potri((matrix,), (LOWER, p, matrix.ctypes.data, p)):
            matrix[:] = np.nan
        mirror(matrix)
    return determinant
