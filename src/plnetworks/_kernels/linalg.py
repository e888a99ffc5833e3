"""Products and factorisations for kernels, on C-contiguous float32 or float64 matrices.

Numba's `np.dot` and `np.linalg` allocate, cannot add to their output, and lack the symmetric routines. A plain product
is as quick there, but a cross-product or an inverse takes 1.2 to 1.8 times as long, and all are slower to compile.
Fortran sees each matrix transposed, so its "U" is our lower triangle.
"""

import numpy as np

from .runtime.fortran import routine
from .runtime.jit import helper

PLAIN, TRANSPOSED, LOWER, RIGHT = ord("N"), ord("T"), ord("U"), ord("R")
trmm = routine("blas", "trmm", "iiiiiirAiAi")
gemm, syrk = routine("blas", "gemm", "iiiiirAiAirAi"), routine("blas", "syrk", "iiiirAirAi")
potrf, potri = routine("lapack", "potrf", "iiAi"), routine("lapack", "potri", "iiAi")
trtri = routine("lapack", "trtri", "iiiAi")


@helper
def product(left: np.ndarray, right: np.ndarray, out: np.ndarray, alpha: float, beta: float) -> None:
    """Set `out` to alpha `left` @ `right` + beta `out`. `left` may have more rows than `out`."""
    (rows, width), inner = out.shape, len(right)
    a, b, c = right.ctypes.data, left.ctypes.data, out.ctypes.data
    gemm((left, right, out), (PLAIN, PLAIN, width, rows, inner, alpha, a, width, b, inner, beta, c, width))


@helper
def cross_product(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to `left`.T @ `right`. `right` may have more rows than `left`."""
    (rows, width), inner = out.shape, len(left)
    a, b, c = right.ctypes.data, left.ctypes.data, out.ctypes.data
    gemm((left, right, out), (PLAIN, TRANSPOSED, width, rows, inner, 1.0, a, width, b, rows, 0.0, c, width))


@helper
def add_gram(matrix: np.ndarray, keep: float, out: np.ndarray) -> None:
    """Set the lower triangle of `out` to `keep` times itself, plus `matrix`.T @ `matrix`."""
    rows, p = matrix.shape
    syrk((matrix, out), (LOWER, PLAIN, p, rows, 1.0, matrix.ctypes.data, p, keep, out.ctypes.data, p))


@helper
def mirror(matrix: np.ndarray) -> None:
    """Copy the lower triangle to the upper, in bands that stay in cache."""
    p = len(matrix)
    for band in range(0, p, 16):
        end = min(band + 16, p)
        for j in range(end):
            for i in range(np.uint64(max(band, j + 1)), np.uint64(end)):  # unsigned indices spare a check on each
                matrix[j, i] = matrix[i, j]


@helper
def solve(matrix: np.ndarray, size: int, vector: np.ndarray) -> bool:
    """Solve the leading size x size system in place, from its lower triangle. False if it is not positive definite.

    The systems are many and small, and every call of OpenBLAS takes a lock, for which the threads would queue.
    """
    for i in range(np.uint64(size)):
        for j in range(i):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total * matrix[j, j]
        pivot, total = matrix[i, i], vector[i]
        for k in range(i):
            pivot -= matrix[i, k] * matrix[i, k]
            total -= matrix[i, k] * vector[k]
        if not pivot > 0:
            return False
        matrix[i, i] = matrix.dtype.type(1) / np.sqrt(pivot)  # Cholesky's factor, with its diagonal inverted
        vector[i] = total * matrix[i, i]
    for i in range(size - 1, -1, -1):
        vector[i] = found = vector[i] * matrix[i, i]
        for k in range(np.uint64(i)):
            vector[k] -= found * matrix[i, k]
    return True
