"""The published prior: each gene pair is in a narrow or a wide Laplace distribution, in all of a pool's groups."""

from dataclasses import dataclass, replace

import numpy as np

from .cohort import Sums
from .state import Penalty, State

_OPENING_ROUNDS = 3
#: Their M-steps are solved no tighter than at the default `tol`, so that a smaller one refines the same local optimum.
_OPENING_TOL = 9e-5


def opening(v0: np.ndarray, unit: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The v0 that sorts pairs into spike and slab while the start is still noisy.

    With many groups the indicators are all or nothing, and a pair that falls into the spike stays there. So the first
    rounds decide the local optimum, and they use a threshold nearer the noise of the start (0.155 of the grid's unit).
    With few groups the indicators are soft, and this is close to v0 itself.
    """
    return v0 * (0.155 * unit / v0) ** (0.6 * np.minimum((groups - 1) / 29, 1))


@dataclass
class SpikeSlab:
    """The prior, and also the rule that it sends to the shards."""

    pools: np.ndarray
    #: One value a pool.
    v0: np.ndarray
    #: The v0 that sorts the pairs in the first rounds: see `opening`.
    first_v0: np.ndarray
    #: v1 / v0.
    slab_ratio: float
    #: A number, or genes x genes.
    p0: float | np.ndarray
    tau: float
    #: For each pool, a genes x genes mask of pairs that are in the slab whatever p0 is.
    known: np.ndarray | None = None
    #: For each pool with several groups, the paper's P. A group on its own needs no message, and works P out itself.
    weights: dict[int, np.ndarray] | None = None
    rounds: int = 0
    corrected = False

    def posterior(
        self, pool: int, v0: float, absolute: np.ndarray, groups: np.ndarray | int
    ) -> tuple[np.ndarray, float]:
        """P and the log prior of the off-diagonal, from each pair's sum of |Ω| and the groups that have both genes."""
        v1 = v0 * self.slab_ratio
        # In logs: (v1 / v0) ** K overflows past 308 groups.
        with np.errstate(divide="ignore"):
            slab = absolute / -v1 + (np.log(self.p0) - groups * np.log(2 * v1))
            spike = absolute / -v0 + (np.log1p(-self.p0) - groups * np.log(2 * v0))
        if self.known is not None:
            spike[self.known[pool]] = -np.inf
        odds = np.exp(np.maximum(-np.abs(slab - spike), -200))
        in_spike = np.where(slab > spike, odds, 1) / (1 + odds)
        log_prior = np.maximum(slab, spike) + np.log1p(odds)
        np.fill_diagonal(log_prior, 0)
        return 1 / v1 + in_spike * (1 / v0 - 1 / v1), float(log_prior.sum()) / 2

    def first(self) -> "SpikeSlab":
        """Summaries need no weights."""
        return replace(self)

    def update(self, sums: Sums, active: np.ndarray, tol: float) -> tuple["SpikeSlab", np.ndarray]:
        """The E-step for the indicators γ."""
        weights, log_prior = {}, sums["log_prior"].copy()
        for pool in np.flatnonzero(active & (np.bincount(self.pools) > 1)).tolist():
            weights[pool], own = self.posterior(pool, self.v0[pool], sums["absolute", pool], sums["groups", pool])
            log_prior[pool] += own
            if self.rounds < _OPENING_ROUNDS:
                first, _ = self.posterior(pool, self.first_v0[pool], sums["absolute", pool], sums["groups", pool])
                weights[pool] = first * (self.first_v0[pool] / self.v0[pool])
        self.rounds += 1
        return replace(self, weights=weights), log_prior

    def summarise(self, state: State, active: np.ndarray) -> Sums:
        """Each pool's sum of |Ω|."""
        pools, members = self.pools[state.cells.groups[active]], np.bincount(self.pools)
        log_prior = np.zeros(len(members))
        np.subtract.at(log_prior, pools, np.einsum("kjj->k", state.precision)[active] / self.tau)
        sums: Sums = {"log_prior": log_prior}
        for pool in np.unique(pools):
            own = active[pools == pool]
            absolute, seen = np.abs(state.precision[own[0]]), 1.0 - state.isolated[own]
            for k in own[1:]:
                absolute += np.abs(state.precision[k])
            groups = len(own) if seen.all() else seen.T @ seen
            if members[pool] > 1:
                sums["absolute", pool], sums["groups", pool] = absolute, groups
            else:
                state.notes["weights", pool], alone = self.posterior(pool, self.v0[pool], absolute, groups)
                log_prior[pool] += alone
        return sums

    def maximise(self, state: State, active: np.ndarray, tol: float) -> None:
        """A graphical lasso with the penalty P / n."""
        if len(active) == 0:
            return
        source, sent = np.zeros(len(state.sizes), np.int64), self.weights or {}
        pools, source[active] = np.unique(self.pools[state.cells.groups[active]], return_inverse=True)
        shared = np.array([sent[pool] if pool in sent else state.notes["weights", pool] for pool in pools])
        each = np.repeat(1 / state.sizes[:, None], state.genes, axis=1)
        penalty = Penalty(shared[:, None], source, np.sqrt(each)[:, None], 2 * each / self.tau, np.zeros(len(each)))
        state.maximise(active, penalty, max(tol, _OPENING_TOL) if self.rounds <= _OPENING_ROUNDS else tol)
