"""The best fit so far of each of a shard's groups."""

import numpy as np
from scipy import sparse, special

from .._kernels.lasso import CAP
from .cohort import Shard
from .result import Network
from .state import State

#: The EBIC's weight on the size of the model space (the paper's γ).
_EBIC_WEIGHT = 0.5
SCORES = ["edges", "elbo", "aic", "bic", "ebic"]


def scores(state: State) -> np.ndarray:
    """Groups x SCORES, for a settled state."""
    edges = (np.count_nonzero(state.precision, axis=(1, 2)) - state.genes) / 2
    parameters = edges + state.genes * state.transforms.any(1).sum(1)
    entries = state.genes * (state.genes + 1) / 2
    models = special.gammaln(entries + 1) - special.gammaln(edges + 1) - special.gammaln(entries - edges + 1)
    bic = parameters * np.log(state.sizes) - 2 * state.elbo
    return np.column_stack([edges, state.elbo, 2 * parameters - 2 * state.elbo, bic, bic + _EBIC_WEIGHT * models])


class Kept:
    """Parameters and scores, with one entry a group."""

    def __init__(self, state: State) -> None:
        self.precision, self.coefficients = np.zeros_like(state.precision), np.zeros_like(state.coefficients)
        self.scores, self.v0 = np.zeros((len(state.sizes), len(SCORES))), np.full(len(state.sizes), np.nan)
        self.converged = np.zeros(len(state.sizes), bool)

    def network(self, state: State, k: int) -> Network:
        """A group's model in the user's terms. An isolated gene gets a constant rate, of at least half a count."""
        isolated, precision = state.isolated[k], self.precision[k].copy()
        precision[isolated, isolated] = CAP
        coefficients = (state.transforms[k] @ self.coefficients[k]).T
        if isolated.any():
            offsets = state.cells.log_offsets[state.cells.rows(k)]
            exposure = np.broadcast_to(special.logsumexp(offsets, axis=0), isolated.shape)
            coefficients[isolated] = 0
            coefficients[isolated, 0] = (np.log(np.maximum(state.mean_counts[k] * len(offsets), 0.5)) - exposure)[
                isolated
            ]
        coefficients[:, ~state.transforms[k].any(0)] = np.nan
        elbo, ebic = (float(self.scores[k, SCORES.index(name)]) for name in ("elbo", "ebic"))
        matrix = sparse.csr_matrix(precision)
        return Network(matrix, coefficients, isolated, elbo, ebic, bool(self.converged[k]), float(self.v0[k]))


def keep(shard: Shard, better: np.ndarray, converged: np.ndarray, v0: np.ndarray) -> None:
    """Keep the settled state of the groups in the mask `better`. Each argument covers all the fit's groups."""
    state: State = shard.memory["state"]
    if "kept" not in shard.memory:
        shard.memory["kept"] = Kept(state)
    kept, groups = shard.memory["kept"], shard.cells.groups
    own = better[groups]
    kept.precision[own], kept.coefficients[own] = state.precision[own], state.coefficients[own]
    kept.scores[own], kept.converged[own], kept.v0[own] = scores(state)[own], converged[groups][own], v0[groups][own]


def restore(shard: Shard) -> None:
    """Bring the state back to the kept parameters."""
    state, kept = shard.memory["state"], shard.memory["kept"]
    state.load(kept.precision, kept.coefficients)
    state.expect(state.everyone, corrected=False, passes=12)
