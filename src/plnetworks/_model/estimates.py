"""Each pair's partial correlation with the shrinkage undone, and its variance.

It is one Newton step on the likelihood, for each entry of Ω on its own. With the residuals R, the posterior covariance
C, a = RΩ and B = I - ΩC, the score is ΩSΩ - Ω and the information is g_ij = B_ii B_jj + B_ij B_ji.
"""

import numpy as np

from .._kernels import threads
from .cohort import Shard
from .sizes import has_latent_size
from .state import State

#: The sample's fourth moments rise and fall with the estimate, so weights from them would bias a mean of estimates.
#: They count only beyond this multiple of a normal's, where a few outlying cells carry the estimate.
HEAVY = 1.25


def partial_correlations(precision: np.ndarray) -> np.ndarray:
    """One for each pair, row by row above the diagonal."""
    root = np.sqrt(precision.diagonal())
    return (-precision / np.outer(root, root))[np.triu_indices(len(root), 1)]


def estimate(shard: Shard) -> None:
    """Leave "estimates" and "variances" (groups x pairs, row by row above the diagonal) in the shard's memory.

    A pair with an isolated gene gets the estimate 0 and an infinite variance.
    """
    state: State = shard.memory["state"]
    state.adopt(state.everyone)
    state.expect(state.everyone, corrected=True, passes=4)
    p = state.genes
    upper = np.triu(np.ones((p, p), bool), 1)
    estimates, variances = (np.empty((len(state.sizes), p * (p - 1) // 2), np.float32) for _ in range(2))

    def fourth_moments(chunk: np.ndarray) -> np.ndarray:
        precision = state.precision[chunk[0]]
        squares = np.square(state.centred(chunk).astype(np.float32) @ precision.astype(np.float32))
        return squares.T @ squares

    def finish(k: int) -> None:
        precision, n, second = state.precision[k], state.sizes[k], state.residual_covariance(k)
        fourth = sum(moments[i] for i in np.flatnonzero(state.chunks[:, 0] == k))
        scaled = precision @ second @ precision
        response = np.eye(p) - precision @ (state.covariance[k] - second)
        score = scaled - response @ precision
        seen = 1.0 - state.isolated[k]
        if has_latent_size(state.isolated[k]):
            # The score of a cell's size is the sum of a. Regressing it out leaves what no error in size can cause.
            size = response @ (precision @ seen)
            size /= size @ seen
            score, scaled, response = (m - np.outer(size, seen @ m) for m in (score, scaled, response))
            score, scaled = (m - np.outer(m @ seen, size) for m in (score, scaled))
        information = np.outer(response.diagonal(), response.diagonal()) + response * response.T
        normal = np.outer(scaled.diagonal(), scaled.diagonal()) + (scaled - score) ** 2
        noise = np.maximum(normal, (fourth / n - scaled**2) / HEAVY)
        root = np.sqrt(precision.diagonal())
        scale, known = np.outer(root, root), np.outer(~state.isolated[k], ~state.isolated[k]) & (information > 1e-12)
        information = np.where(known, information, 1) * scale
        estimates[k] = np.where(known, score / information - precision / scale, 0)[upper]
        variances[k] = np.where(known & (noise > 0), noise / (n * information**2), np.inf)[upper]

    moments = threads.each(fourth_moments, state.chunks)
    threads.each(finish, state.everyone)
    shard.memory["estimates"], shard.memory["variances"] = estimates, variances
