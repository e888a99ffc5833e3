"""A working fit for the evidence, in which likely edges are hardly shrunk and each cell has a latent size.

What a lasso takes from an edge leaks into the estimates of the pairs around it. This fit is never reported.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels.runtime import threads
from .cohort import Shard, Sums
from .estimates import estimate, partial_correlations
from .mixture import Pairs
from .sizes import remove_size, with_size
from .state import Penalty, State

#: The lasso penalty on an unlikely pair, in standard errors. A smaller one fits noise, which fattens the tails of z.
_PENALTY = 3.0
#: The variance of a likely pair's normal prior, as a share of its variance over the groups.
_TIGHTNESS = 0.6
#: The weight of the working fit's own values in a likely pair's estimates.
_BLEND = 0.45


def _sources(state: State, pools: np.ndarray) -> np.ndarray:
    """Each group's position among the pools of its shard."""
    return np.unique(pools[state.cells.groups], return_inverse=True)[1]


def set_terms(shard: Shard, pools: np.ndarray, pool: int, pairs: Pairs) -> None:
    """Give a pool's likely pairs a normal prior in place of the lasso. Pools come in ascending order."""
    state: State = shard.memory["state"]
    here, likely = np.unique(pools[shard.cells.groups]), pairs.likely
    if pool == here[0]:
        state.notes["terms"] = np.zeros((len(here), 3, state.genes, state.genes))
    if pool in here:
        terms, (rows, columns) = state.notes["terms"][np.searchsorted(here, pool)], np.triu_indices(state.genes, 1)
        terms[:, rows, columns] = terms[:, columns, rows] = (
            ~likely,
            likely / (_TIGHTNESS * (pairs.mean_square - pairs.mean**2)),
            -pairs.mean * likely,
        )


@dataclass(frozen=True)
class Relaxed:
    """The prior and its rule. Groups do not interact, and converge with their pool."""

    pools: np.ndarray
    corrected = True

    def first(self) -> "Relaxed":
        """The shards already hold their terms."""
        return self

    def update(self, sums: Sums, active: np.ndarray, tol: float) -> tuple["Relaxed", np.ndarray]:
        """Nothing is learned across groups."""
        return self, np.full(len(active), np.nan)

    def summarise(self, state: State, active: np.ndarray) -> Sums:
        """Nothing is needed. The M-step's own Ω is kept apart, as the E-step's takes in the size and is dense."""
        if "sparse" not in state.notes:
            state.notes["sparse"] = state.precision.copy()
        return {}

    def maximise(self, state: State, active: np.ndarray, tol: float) -> None:
        """A graphical lasso, with both penalties on the scale of partial correlations."""
        sparse, dense = state.notes["sparse"], state.precision
        threads.each(lambda k: remove_size(state.covariance[k], sparse[k], state.isolated[k]), active, state.genes**2)
        root, source = np.sqrt(state.sizes)[:, None], _sources(state, self.pools)
        diagonal, lasso = np.einsum("kjj->kj", state.working), np.sqrt(_PENALTY * state.spread / root)
        factors = np.stack([lasso, 1 / (root * diagonal), np.sqrt(diagonal)], axis=1)
        state.precision = sparse
        state.maximise(active, Penalty(state.notes["terms"], source, factors, 0 * lasso, 0 * state.sizes), tol)
        state.precision = dense
        threads.each(lambda k: np.copyto(dense[k], with_size(sparse[k], state.isolated[k])), active, state.genes**2)


def estimate_relaxed(shard: Shard, pools: np.ndarray) -> None:
    """Estimate, and mix the likely pairs' estimates with the working fit's values, less their prior.

    The first make no use of the network's sparsity and the second lean on it wholly, so their errors differ.
    """
    estimate(shard)
    state: State = shard.memory["state"]
    sparse = state.notes.pop("sparse")
    rows, columns = np.triu_indices(state.genes, 1)
    for k, source in enumerate(_sources(state, pools)):
        _, ridge, centre = state.notes["terms"][source][:, rows, columns]
        estimates, variance = shard.memory["estimates"][k], shard.memory["variances"][k]
        fitted, likely = partial_correlations(sparse[k]), np.flatnonzero((ridge > 0) & np.isfinite(variance))
        estimates += np.where(np.isfinite(variance), fitted - partial_correlations(state.precision[k]), 0)
        estimates[likely] += _BLEND * (
            fitted[likely] + (fitted + centre)[likely] * variance[likely] * ridge[likely] - estimates[likely]
        )
