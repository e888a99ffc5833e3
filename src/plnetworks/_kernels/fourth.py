"""The fourth moments of linear combinations of the residuals, summed over chunks of cells."""

from typing import NamedTuple

import numpy as np

from .runtime.jit import helper, kernel, next_task
from .runtime.linalg import add_gram, multiply

_BLOCK = 256


class Fourth(NamedTuple):
    """The kernel's arguments. With a = (residual - basis @ shift) @ transform, it sums a_i² a_j²."""

    #: Rows of (group, first cell, end), and one row a cell.
    chunks: np.ndarray
    residual: np.ndarray
    basis: np.ndarray
    #: One entry a group. The transform is float32.
    shift: np.ndarray
    transform: np.ndarray
    #: Output: a float32 lower triangle for each chunk.
    sums: np.ndarray


@helper
def _chunk(a: Fourth, chunk: int, centred: np.ndarray, squares: np.ndarray) -> None:
    k, start, end, p = a.chunks[chunk, 0], a.chunks[chunk, 1], a.chunks[chunk, 2], centred.shape[1]
    for first in range(start, end, _BLOCK):
        cells = min(_BLOCK, end - first)
        for c in range(cells):
            for j in range(p):
                centred[c, j] = a.residual[first + c, j]
            for term in range(a.basis.shape[1]):
                value = a.basis[first + c, term]
                for j in range(p):
                    centred[c, j] -= value * a.shift[k, term, j]
        multiply(centred, cells, a.transform[k], squares)
        for c in range(cells):
            for j in range(p):
                squares[c, j] *= squares[c, j]
        add_gram(squares, cells, 0.0 if first == start else 1.0, a.sums[chunk])


@kernel
def work(queue: np.ndarray, a: Fourth) -> None:
    """Take chunks from the queue until none is left."""
    shape = _BLOCK, a.residual.shape[1]
    centred, squares = np.empty(shape, np.float32), np.empty(shape, np.float32)
    while True:
        chunk = next_task(queue)
        if chunk < 0:
            return
        _chunk(a, chunk, centred, squares)
