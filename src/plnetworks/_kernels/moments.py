"""Each group's coefficients and expected latent covariance S, from the E-step's sums over its chunks."""

from typing import NamedTuple

import numpy as np

from .admm import TERMS, VARIANCE
from .runtime.jit import helper, kernel, next_task
from .runtime.linalg import invert, mirror


class Moments(NamedTuple):
    """The kernel's arguments. Group k has the chunks from `bounds[k]` to `bounds[k + 1]`."""

    bounds: np.ndarray
    sums: np.ndarray
    gram: np.ndarray
    #: If not empty, S also gets the posterior covariance between genes, which independent normals leave out.
    variance_gram: np.ndarray
    #: One entry a group: its cells, and the Ω in use.
    sizes: np.ndarray
    precision: np.ndarray
    #: Output: the means of `sums`, and the regression of the residuals on the basis, which `coefficients` take in.
    means: np.ndarray
    shift: np.ndarray
    coefficients: np.ndarray
    #: Output: S, and the share of its diagonal that comes from the residuals.
    covariance: np.ndarray
    spread: np.ndarray


@helper
def _regress(a: Moments, k: int) -> None:
    means = a.means[k]
    for row in range(len(means)):
        for j in range(means.shape[1]):
            total = 0.0
            for chunk in range(a.bounds[k], a.bounds[k + 1]):
                total += a.sums[chunk, row, j]
            means[row, j] = total / a.sizes[k]
            if row >= TERMS:
                a.shift[k, row - TERMS, j] = means[row, j]
                a.coefficients[k, row - TERMS, j] += means[row, j]


@kernel
def work(queue: np.ndarray, a: Moments) -> None:
    """Take tasks from the queue until none is left."""
    p, corrected = a.covariance.shape[1], len(a.variance_gram) > 0
    posterior = np.empty((p if corrected else 0, p), a.gram.dtype)
    while True:
        k = next_task(queue)
        if k < 0:
            return
        _regress(a, k)
        covariance, precision, variance, weight = a.covariance[k], a.precision[k], a.means[k, VARIANCE], 1 / a.sizes[k]
        if corrected:
            for i in range(p):
                for j in range(i):
                    # Without exact zeros the inverse does not decay into subnormal numbers, which are slow.
                    posterior[i, j] = precision[i, j] + 1e-12
                posterior[i, i] = max(1 / variance[i], precision[i, i])
            invert(posterior)
        for i in range(p):
            row = covariance[i]
            for j in range(i + 1):
                row[j] = 0.0
            for chunk in range(a.bounds[k], a.bounds[k + 1]):
                for j in range(i + 1):
                    row[j] += weight * a.gram[chunk, i, j]
            for term in range(a.shift.shape[1]):
                own = a.shift[k, term, i]
                for j in range(i + 1):
                    row[j] -= own * a.shift[k, term, j]
            a.spread[k, i] = max(row[i], 0.0)
            row[i] = a.spread[k, i] + (posterior[i, i] if corrected else variance[i])
            if corrected:
                for j in range(i):
                    row[j] += posterior[i, j] + precision[i, j] * variance[i] * variance[j]
                for chunk in range(a.bounds[k], a.bounds[k + 1]):
                    for j in range(i):
                        row[j] -= precision[i, j] * weight * a.variance_gram[chunk, i, j]
        mirror(covariance)
