"""A lower bound on each cell's log-likelihood, from a Gaussian posterior with a full covariance.

Independent normals would do for fitting, but their bound gets looser as edges get stronger, so it cannot compare networks.
"""

import numpy as np

from .jit import kernel
from .linalg import invert, mirror


@kernel
def full_bound(
    counts: np.ndarray, prior_mean: np.ndarray, residual: np.ndarray, variance: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    """The bound for each cell, without the terms log det(Ω) / 2 and -log(counts!).

    From the independent normals' rates w, the covariance is (Ω + diag w)^-1, and the mean takes one Newton step.
    """
    cells, p = counts.shape
    bound, covariance = np.empty(cells), np.empty((p, p), np.float32)
    rate, gradient, mean = np.empty(p), np.empty(p), np.empty(p)
    for c in range(cells):
        for i in range(p):
            rate[i] = np.exp(prior_mean[c, i] + residual[c, i] + 0.5 * variance[c, i])
            for j in range(i):
                # Without exact zeros the inverse does not decay into subnormal numbers, which are slow.
                covariance[i, j] = precision[i, j] + 1e-12
            covariance[i, i] = precision[i, i] + rate[i]
        total = -0.5 * invert(covariance)
        mirror(covariance)
        for i in range(p):
            gradient[i] = 0.5 * rate[i] * (variance[c, i] - covariance[i, i])
        for i in range(p):
            step = 0.0
            for j in range(p):
                step += covariance[i, j] * gradient[j]
            mean[i] = residual[c, i] + step
        for i in range(p):
            pull = 0.0
            for j in range(p):
                pull += precision[i, j] * mean[j]
            level = prior_mean[c, i] + mean[i]
            total += counts[c, i] * level - np.exp(level + 0.5 * covariance[i, i])
            total += 0.5 * (rate[i] * covariance[i, i] - pull * mean[i])
        bound[c] = total
    return bound
