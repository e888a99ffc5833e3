"""A M A' for a symmetric M, by bands of rows. Only half of the second product is needed."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import kernel, next_task
from ..runtime.linalg import product


class Sandwich(NamedTuple):
    """The kernel's arguments: A, M and the output, all p x p and of one type, and the rows in a task."""

    outer: np.ndarray
    inner: np.ndarray
    out: np.ndarray
    band: int


@kernel
def work(queue: np.ndarray, a: Sandwich) -> None:
    """Take bands from the queue, each named by its first row, until none is left."""
    p, plain = len(a.out), np.bool_(False)
    half = np.empty((a.band, p), a.out.dtype)
    while True:
        first = next_task(queue)
        if first < 0:
            return
        end = min(first + a.band, p)
        product(a.outer[first:end], a.inner, half[: end - first], 1.0, 0.0, plain, plain)
        product(half[: end - first], a.outer[:end], a.out[first:end, :end], 1.0, 0.0, plain, np.bool_(True))
        for strip in range(first, end, 16):
            for j in range(min(strip + 16, end)):
                for i in range(max(strip, j + 1), min(strip + 16, end)):
                    a.out[j, i] = a.out[i, j]
