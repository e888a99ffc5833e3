"""Each cell's posterior log rates under a given network, by products with the sparse Ω alone.

The E-step's ADMM multiplies by a dense inverse, which among 10,000 genes would take as long as the fit. A cell's bound,
with its variances s = 1 / (Ω_jj + w) at their best, is convex in the residual r. For the rate w = exp(m + r + s / 2),
it has the gradient Ω r + w - y and the Hessian Ω + diag(w / (1 + s² w / 2)). Conjugate gradients minimise it.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._kernels import sampled
from ..._kernels.runtime import threads
from .. import tuning


def posterior_residuals(counts: np.ndarray, means: np.ndarray, precision: sparse.csr_matrix) -> np.ndarray:
    """Cells x genes in float32: r, from the counts y and the prior means m."""
    times, diagonal = sampled.product_with(precision, np.dtype(np.float32)), precision.diagonal().astype(np.float32)
    width, found = max(tuning.CACHED // len(diagonal), sampled.PANEL), np.empty(counts.shape, np.float32)

    def fill(first: int) -> None:
        rows = slice(first, first + width)
        found[rows] = _solve(counts[rows], means[rows].astype(np.float32), diagonal, times)

    threads.each(fill, range(0, len(counts), width))
    return found


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("cj,cj->c", left, right)[:, None]


def _solve(
    counts: np.ndarray, means: np.ndarray, diagonal: np.ndarray, times: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    # The start is the posterior mean of w under a gamma prior.
    log_rate = np.log(counts + diagonal) - np.logaddexp(0, np.log(diagonal) - means)
    rate = np.exp(log_rate)
    variance = 1 / (diagonal + rate)
    residual = log_rate - means - variance / 2
    pull, direction, earlier, last = times(residual), np.zeros_like(rate), np.zeros_like(rate), np.float32(1)
    for _ in range(tuning.LATENT_PASSES):
        follows = 1 / (1 + variance * variance * rate / 2)
        curvature, gradient = rate * follows, pull + rate - counts
        scaled = gradient / (diagonal + curvature)
        left = _dot(gradient, scaled) + 1e-20
        direction *= ((left - _dot(gradient, earlier)) / last).clip(0, 1)  # Polak and Ribière's rule
        direction -= scaled
        product, earlier, last = times(direction), scaled, left
        length = -_dot(gradient, direction) / (_dot(direction, product + curvature * direction) + 1e-20)
        # The quadratic holds only near by, since w grows exponentially.
        length = length.clip(0, tuning.LONGEST_STEP / direction.max(1, keepdims=True).clip(1e-20))
        residual += length * direction
        pull += length * product
        # One Newton step keeps log w up with r.
        log_rate += ((means + residual + variance / 2 - log_rate) * follows).clip(max=tuning.LONGEST_STEP)
        rate = np.exp(log_rate)
        variance = 1 / (diagonal + rate)
    return residual
