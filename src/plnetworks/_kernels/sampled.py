"""Products of which one factor, or the result, is sparse. Only sparse networks compile them.

SciPy has no product that is worked out on given entries alone, and its other one takes three times as long.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import prange
from scipy import sparse

from .runtime import threads
from .runtime.jit import compiled, parallel

#: A sparse product does about this share of a dense one's operations in a second.
SPEED = 1 / 5
#: Rows of a dense factor that are worked on at once, and the columns that are transposed at once, for the cache.
PANEL, _BLOCK = 64, 16


class Product(NamedTuple):
    """The kernels' arguments: a CSR matrix with unsigned indices, and two C-contiguous matrices of its type."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    left: np.ndarray
    right: np.ndarray


@compiled
def _times_panel(first: int, a: Product, stop: np.ndarray) -> None:
    """Set `right` to `left` times the transposed CSR matrix, over the panel of rows from `first`."""
    starts, columns, values, dense, out = a
    genes = dense.shape[1]
    panel, sums = np.zeros((genes, PANEL), values.dtype), np.zeros((_BLOCK, PANEL), values.dtype)
    rows = min(PANEL, len(dense) - first)
    for block in range(0, genes, _BLOCK):
        for row in range(rows):
            for j in range(block, min(block + _BLOCK, genes)):
                panel[j, row] = dense[first + row, j]
    for block in range(0, genes, _BLOCK):
        size = min(_BLOCK, genes - block)
        for i in range(size):
            for row in range(PANEL):
                sums[i, row] = 0
            entry, end = starts[block + i], starts[block + i + 1]
            while entry + 4 <= end:
                u, v, w, x = values[entry], values[entry + 1], values[entry + 2], values[entry + 3]
                j, k, m, n = columns[entry], columns[entry + 1], columns[entry + 2], columns[entry + 3]
                for row in range(PANEL):
                    sums[i, row] += u * panel[j, row] + v * panel[k, row] + w * panel[m, row] + x * panel[n, row]
                entry += 4
            for rest in range(entry, end):
                u, j = values[rest], columns[rest]
                for row in range(PANEL):
                    sums[i, row] += u * panel[j, row]
        for row in range(rows):
            for i in range(size):
                out[first + row, block + i] = sums[i, row]


@parallel(_times_panel)
def _times(tasks: np.ndarray, a: Product, stop: np.ndarray, done: np.ndarray) -> None:
    """Multiply panels side by side."""
    for i in prange(len(tasks)):
        _times_panel(tasks[i], a, stop)
        done[i] = True


@compiled
def _dots_panel(first: int, a: Product, stop: np.ndarray) -> None:
    """Add the entries of `left` times the transposed `right` to the CSR matrix, over the panel of rows from `first`."""
    starts, columns, values, left, right = a
    for i in range(first, min(first + PANEL, len(left))):
        for entry in range(starts[i], starts[i + 1]):
            total, j = values[entry], columns[entry]
            for k in range(left.shape[1]):
                total += left[i, k] * right[j, k]
            values[entry] = total


@parallel(_dots_panel)
def _dots(tasks: np.ndarray, a: Product, stop: np.ndarray, done: np.ndarray) -> None:
    """Work out panels side by side."""
    for i in prange(len(tasks)):
        _dots_panel(tasks[i], a, stop)
        done[i] = True


def product_with(matrix: sparse.csr_matrix, real: np.dtype) -> Callable[[np.ndarray], np.ndarray]:
    """The function `dense @ matrix.T`, for a square matrix and a dense one of this type."""
    if matrix.nnz > SPEED * matrix.shape[1] ** 2:
        whole = matrix.astype(real).toarray().T
        return lambda dense: dense @ whole
    parts = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data.astype(real)

    def times(dense: np.ndarray) -> np.ndarray:
        arguments = Product(*parts, np.ascontiguousarray(dense), np.empty_like(dense, order="C"))
        threads.launch(_times, np.arange(0, len(dense), PANEL), 2 * PANEL * matrix.nnz / SPEED, arguments)
        return arguments.right

    return times


def times(dense: np.ndarray, matrix: sparse.csr_matrix) -> np.ndarray:
    """`dense @ matrix.T` in the type of the first."""
    return product_with(matrix, dense.dtype)(dense)


def dots(rows: np.ndarray, columns: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`(left @ right.T)[rows, columns]`, for ascending rows."""
    if len(rows) > SPEED * len(left) * len(right) / 2:
        return (left @ right.T)[rows, columns]
    starts, out = np.searchsorted(rows, np.arange(len(left) + 1)), np.zeros(len(rows), left.dtype)
    arguments = Product(starts, columns.astype(np.uint32), out, np.ascontiguousarray(left), np.ascontiguousarray(right))
    cost = 2 * PANEL * len(rows) * left.shape[1] / len(left) / SPEED
    threads.launch(_dots, np.arange(0, len(left), PANEL), cost, arguments)
    return out
