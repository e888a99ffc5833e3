"""Each pair's partial correlation with the shrinkage undone, and its variance.

It is one Newton step on the likelihood, for each entry of Ω on its own. With the residuals R, the posterior covariance
C, a = RΩ and B = I - ΩC, the score is ΩSΩ - Ω and the information is g_ij = B_ii B_jj + B_ij B_ji.
"""

import numpy as np

from .cohort import Shard
from .sizes import has_latent_size
from .state import State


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
    sized = np.array([has_latent_size(isolated) for isolated in state.isolated])
    shard.memory["estimates"], shard.memory["variances"] = state.unshrunk(sized)
