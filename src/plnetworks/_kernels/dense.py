"""Symmetric matrices from Python, in their own precision, without the interpreter's lock and with nothing to compile.

NumPy's `inv` ignores the symmetry and works in float64, which takes five times as long at 600 genes. The wrappers of
`scipy.linalg.lapack` are as quick as this, but hold the lock, so groups could not be worked on side by side.

A large matrix is worked on in bands of rows, on the caller's threads, so no call keeps an interrupt waiting. The bands
do not depend on the threads. A matrix may be the leading block of a C-contiguous one.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import TypeVar

import numpy as np

from .linalg import LOWER, PLAIN, RIGHT, TRANSPOSED, gemm, potrf, potri, syrk, trmm, trtri
from .runtime import threads

T = TypeVar("T")
#: The rows of a band, and the most rows that are left to one call of BLAS or LAPACK.
_BAND, _WHOLE = 256, 2500


@cache
def _above() -> np.ndarray:
    return ~np.tri(_BAND, dtype=bool)


def at_once(genes: int) -> int:
    """How many groups are worked on side by side. Each takes some 15 p x p matrices, which fill half a GB in all.

    Two may fill 4 GB, so that a second core has work.
    """
    return int(np.clip(2**23 // genes**2, 1 + (genes**2 <= 2**25), 64))


def in_bands(function: Callable[[slice], T], rows: int, band: int = _BAND) -> list[T]:
    """Map over the bands of so many rows. The last begins first, since in a lower triangle it is the dearest."""
    if 0 < rows <= _WHOLE:
        return [function(slice(0, rows))]
    return threads.each(function, [slice(k, min(k + band, rows)) for k in range(0, rows, band)][::-1])[::-1]


def _place(matrix: np.ndarray) -> tuple[int, int]:
    """The address and the leading dimension."""
    return matrix.ctypes.data, max(matrix.strides[0] // matrix.itemsize, matrix.shape[1])


def mirror(matrix: np.ndarray, first: int = 0, end: int | None = None) -> np.ndarray:
    """Copy the lower triangle to the upper, in place: all of its rows, or those from `first` to `end`."""

    def copy(band: slice) -> None:
        for start in range(first + band.start, first + band.stop, _BAND):
            rows = slice(start, min(start + _BAND, first + band.stop))
            for left in range(0, start, _BAND):  # squares stay in the cache
                columns = slice(left, min(left + _BAND, start))
                matrix[columns, rows] = matrix[rows, columns].T
            corner = matrix[rows, rows]
            np.copyto(corner, corner.T, where=_above()[: len(corner), : len(corner)])

    in_bands(copy, (len(matrix) if end is None else end) - first)
    return matrix


def scaled(matrix: np.ndarray, factors: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """The entries times f_i f_j."""
    result = np.empty_like(matrix) if out is None else out
    in_bands(lambda rows: np.multiply(matrix[rows], np.outer(factors[rows], factors), out=result[rows]), len(matrix))
    return result


def _update(matrix: np.ndarray, values: np.ndarray, factor: float, keep: float) -> None:
    """Set the lower triangle to `keep` times itself, plus `factor` times `values`.T @ `values`."""

    def band(rows: slice) -> None:
        own, count, inner = _place(values[:, rows]), rows.stop - rows.start, len(values)
        syrk((matrix,), (LOWER, PLAIN, count, inner, factor, *own, keep, *_place(matrix[rows, rows])))
        if rows.start:
            shape = rows.start, count, inner
            gemm((matrix,), (PLAIN, TRANSPOSED, *shape, factor, *_place(values), *own, keep, *_place(matrix[rows])))

    in_bands(band, len(matrix), 2 * _BAND)


def gram(values: np.ndarray) -> np.ndarray:
    """`values`.T @ `values`."""
    if values.shape[1] <= _WHOLE:
        return values.T @ values
    matrix = np.empty((values.shape[1],) * 2, values.dtype)
    _update(matrix, np.ascontiguousarray(values), 1, 0)
    return mirror(matrix)


def _cholesky(matrix: np.ndarray) -> float:
    """Put the factor in the lower triangle, and return the log-determinant or NaN."""
    failed = potrf((matrix,), (LOWER, len(matrix), *_place(matrix)))
    return np.nan if failed else 2 * float(np.log(matrix.diagonal(), dtype=float).sum())


def _sweep(matrix: np.ndarray, rows: slice, invert: bool) -> float:
    """Eliminate some rows, and return the log-determinant of their block. Sweeping all leaves minus the inverse."""
    root = np.tril(matrix[rows, rows])
    determinant, before, after = _cholesky(root), slice(rows.start * invert), slice(rows.stop, None)
    if np.isnan(determinant) or trtri((root,), (LOWER, PLAIN, len(root), *_place(root))):
        return np.nan
    parts = matrix[rows, before], np.zeros_like(root[:, : len(root) * invert]), matrix[after, rows].T
    links = np.ascontiguousarray(np.hstack(parts))

    def times_root(how: int, own: slice) -> None:
        shape = own.stop - own.start, len(root)
        trmm((root,), (RIGHT, LOWER, how, PLAIN, *shape, 1, *_place(root), *_place(links[:, own])))

    in_bands(partial(times_root, PLAIN), size := links.shape[1], 4 * _BAND)
    _update(matrix[len(matrix) - size :, len(matrix) - size :], links, -1, 1)
    if invert:
        in_bands(partial(times_root, TRANSPOSED), size, 4 * _BAND)
        matrix[rows, before], matrix[after, rows] = links[:, before], links[:, after].T
        matrix[rows, rows] = -root.T @ root
    return determinant


def factorise(matrix: np.ndarray, *, invert: bool) -> float:
    """The log-determinant of a matrix, which is overwritten: with its inverse, if that is asked for.

    Both are NaN unless it is positive definite. Only the lower triangle is read.
    """
    p, diagonal = len(matrix), matrix.diagonal().copy()
    # With exact zeros, the factor decays into subnormal numbers, which are slow.
    in_bands(lambda rows: np.add(own := matrix[rows, : rows.stop], 1e-12, out=own), p)
    np.fill_diagonal(matrix, diagonal)
    if p <= _WHOLE:
        determinant = _cholesky(matrix)
        if invert and np.isfinite(determinant) and potri((matrix,), (LOWER, p, *_place(matrix))):
            determinant = np.nan
    else:
        determinant = 0.0
        for first in range(0, p, _BAND):
            if np.isnan(determinant := determinant + _sweep(matrix, slice(first, first + _BAND), invert)):
                break
        if invert:
            in_bands(lambda rows: np.negative(own := matrix[rows, : rows.stop], out=own), p)
    if invert and np.isfinite(determinant):
        mirror(matrix)
    elif invert:
        matrix.fill(np.nan)
    return determinant
