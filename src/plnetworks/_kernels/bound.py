"""A lower bound on each cell's log-likelihood, from a Gaussian posterior with a full covariance.

Independent normals would do for fitting, but their bound gets looser as edges get stronger, so it cannot compare
networks.
"""

import numpy as np

from .runtime.jit import helper, kernel
from .runtime.linalg import invert, mirror

#: A cell is done when another step promises less than this many nats for each gene.
_ENOUGH, _MAX_STEPS = 5e-4, 12


@helper
def _apply(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(vector)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        out[i] = total


@kernel
def full_bound(
    counts: np.ndarray, prior_mean: np.ndarray, residual: np.ndarray, variance: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    """The bound for each cell, without the terms log det(Ω) / 2 and -log(counts!).

    It starts from the independent normals. A step sets the covariance to (Ω + diag w)^-1 for the present rates w,
    and moves the mean by Newton's method. Most cells need one step, at genes^3 operations.
    """
    cells, p = counts.shape
    bound, covariance = np.empty(cells), np.empty((p, p), np.float32)
    rate, gradient, mean, own, product = np.empty(p), np.empty(p), np.empty(p), np.empty(p), np.empty(p)
    for c in range(cells):
        bound[c] = -np.inf
        for i in range(p):
            mean[i], own[i] = residual[c, i], variance[c, i]
            rate[i] = np.exp(prior_mean[c, i] + mean[i] + 0.5 * own[i])
        _apply(precision, mean, product)
        for _ in range(_MAX_STEPS):
            for i in range(p):
                for j in range(i):
                    # Without exact zeros the inverse does not decay into subnormal numbers, which are slow.
                    covariance[i, j] = precision[i, j] + 1e-12
                covariance[i, i] = precision[i, i] + rate[i]
            total, promise = -0.5 * invert(covariance), 0.0
            mirror(covariance)
            for i in range(p):
                fitted = np.exp(prior_mean[c, i] + mean[i] + 0.5 * own[i])
                gradient[i] = counts[c, i] - fitted - product[i] + 0.5 * rate[i] * (own[i] - covariance[i, i])
            _apply(covariance, gradient, product)
            for i in range(p):
                own[i] = covariance[i, i]
                # A variance far above the last one would make the rate explode.
                highest = np.log(rate[i] + 1 / own[i]) + 1 - prior_mean[c, i] - 0.5 * own[i]
                mean[i] = min(mean[i] + product[i], highest)
            _apply(precision, mean, product)
            for i in range(p):
                level = prior_mean[c, i] + mean[i]
                fitted = np.exp(level + 0.5 * own[i])
                total += counts[c, i] * level - fitted + 0.5 * (rate[i] * own[i] - product[i] * mean[i])
                promise += 0.25 * ((fitted - rate[i]) * own[i]) ** 2
                # Large variances react strongly to the rate, so there it moves only part of the way.
                rate[i] *= (fitted / rate[i]) ** (1 / (1 + 0.25 * max(fitted, rate[i]) * own[i] ** 2))
            if total > bound[c]:
                bound[c] = total
            if not promise > _ENOUGH * p:
                break
    return bound
