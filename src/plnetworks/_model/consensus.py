"""The consensus prior: first one network for all of a pool's groups, then each group's own, drawn toward it."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels import glasso
from .._kernels.glasso import Glasso
from .._kernels.runtime import threads
from .cohort import Sums
from .state import Penalty, State

#: The lasso penalties on the shared network and on a group's own edges, in standard errors.
SHARED_PENALTY, OWN_PENALTY = 1.0, 2.0
#: A group's variances are drawn toward the pool's with the weight of this many cells.
PRIOR_CELLS = 20
_FEW_GENES = 300


def raised(penalty: float, genes: int) -> float:
    """A penalty that grows past _FEW_GENES genes, so that the neighbours which noise gives a gene do not."""
    return float(np.sqrt(penalty**2 + 2 * np.log(max(genes / _FEW_GENES, 1))))


@dataclass(frozen=True)
class Rescaled:
    """The first stage's rule: Ω = D Θ D, where only the diagonal D is the group's own."""

    pools: np.ndarray
    #: Θ for each pool. There is none before the first round.
    shared: dict[int, np.ndarray]

    def maximise(self, state: State, active: np.ndarray, tol: float) -> None:
        """Put the new Θ in."""
        for k in active:
            scale = state.notes["scale"][k]
            np.multiply(self.shared[self.pools[state.cells.groups[k]]], np.outer(scale, scale), out=state.precision[k])

    def summarise(self, state: State, active: np.ndarray) -> Sums:
        """Update D, and sum D S D over each pool's cells."""
        if not self.shared:
            state.notes["scale"] = np.ones((len(state.sizes), state.genes))
        pools, scales = self.pools[state.cells.groups], state.notes["scale"]
        sums: Sums = {}
        for pool in np.unique(pools[active]):
            own = active[pools[active] == pool]
            pooled = np.zeros((state.genes, state.genes))
            for k in own:
                if self.shared:
                    start = np.sqrt(state.working[k].diagonal() / self.shared[pool].diagonal())
                    scales[k] = _rescale(state.covariance[k] * self.shared[pool], start, PRIOR_CELLS / state.sizes[k])
                pooled += state.covariance[k] * np.outer(scales[k], scales[k] * state.sizes[k])
            sums["covariance", pool], sums["cells", pool] = pooled, state.sizes[own].sum()
            sums["spread", pool] = state.sizes[own] @ (state.spread[own] * scales[own] ** 2)
            sums["seen", pool] = (~state.isolated[own]).sum(0)
        return sums


def _rescale(product: np.ndarray, scale: np.ndarray, pull: float) -> np.ndarray:
    """Steps toward the d that minimises d'(S * Θ)d + c d'd - 2 (1 + c) sum log d."""
    diagonal = product.diagonal()
    for _ in range(3):
        others = product @ scale - diagonal * scale
        root = (np.sqrt(others**2 + 4 * (diagonal + pull) * (1 + pull)) - others) / (2 * (diagonal + pull))
        scale = np.sqrt(scale * root)  # all genes move at once, which overshoots without damping
    return scale


class Shared:
    """The first stage: Θ is the graphical lasso of the pooled covariance."""

    corrected = True

    def __init__(self, pools: np.ndarray, genes: int, penalty: float) -> None:
        self.pools, self._penalty, count = pools, penalty, pools.max() + 1
        self.precision, self._gap = np.zeros((count, genes, genes)), np.zeros((count, genes, genes), np.float32)
        self._log_determinant = np.full(count, np.nan)

    def first(self) -> Rescaled:
        """Every D starts at the identity."""
        return Rescaled(self.pools, {})

    def update(self, sums: Sums, active: np.ndarray, tol: float) -> tuple[Rescaled, np.ndarray]:
        """Solve for each active pool's Θ."""
        (count, p, _), pools = self.precision.shape, np.flatnonzero(active).tolist()
        covariance, factors, isolated = np.empty((count, p, p)), np.empty((count, 1, p)), np.empty((count, p), bool)
        for pool in pools:
            cells = sums["cells", pool]
            covariance[pool], isolated[pool] = sums["covariance", pool] / cells, sums["seen", pool] == 0
            factors[pool] = np.sqrt(self._penalty * sums["spread", pool] / cells**1.5)
        penalty = (np.ones((1, 1, p, p)), np.zeros(count, np.int64), factors, np.zeros((count, p)), np.zeros(count))
        warm, error = (self.precision, self._gap, self._log_determinant), np.zeros(count)
        threads.launch(
            glasso.work,
            np.array(pools, int),
            20.0 * p**3,
            Glasso(covariance, *penalty, isolated, tol, 0.3, *warm, error),
        )
        self.precision[np.isnan(error)] = np.nan
        return Rescaled(self.pools, {pool: self.precision[pool].copy() for pool in pools}), np.full(count, np.nan)


@dataclass(frozen=True)
class Own:
    """The second stage, as prior and as rule. Groups no longer interact, so each is a pool of its own.

    Where Θ has an edge with partial correlation r, a group's partial correlation is normal around r, with the
    standard deviation a + b |r|. Elsewhere it has a lasso penalty.
    """

    pools: np.ndarray
    #: Each group's pool in the first stage, and for each such pool its Θ and its (a, b). Sent once, with `first`.
    source: np.ndarray
    shared: np.ndarray | None
    deviations: np.ndarray
    #: The lasso's, in standard errors.
    penalty: float
    corrected = True

    def first(self) -> "Own":
        """The rule that carries Θ."""
        return self

    def update(self, sums: Sums, active: np.ndarray, tol: float) -> tuple["Own", np.ndarray]:
        """Nothing is learned across groups."""
        return replace(self, shared=None), np.full(len(active), np.nan)

    def summarise(self, state: State, active: np.ndarray) -> Sums:
        """Keep the terms that Θ gives on the shard."""
        if self.shared is not None:
            diagonal = np.einsum("kjj->kj", self.shared)
            squares = diagonal[:, :, None] * diagonal[:, None, :]
            a, b = self.deviations.T[:, :, None, None]
            variance = (a * np.sqrt(squares) + b * np.abs(self.shared)) ** 2
            state.notes["terms"] = np.stack([self.shared == 0, (self.shared != 0) / variance, self.shared], axis=1)
        return {}

    def maximise(self, state: State, active: np.ndarray, tol: float) -> None:
        """A graphical lasso with a ridge toward D Θ D."""
        terms, scale, n = state.notes["terms"], state.notes["scale"], state.sizes[:, None]
        source, pull = self.source[state.cells.groups].astype(np.int64), PRIOR_CELLS / state.sizes
        lasso = np.sqrt(self.penalty * state.spread / np.sqrt(n))
        ridge = 1 / (np.sqrt(n) * scale**2)
        diagonal = pull[:, None] / (np.einsum("kjj->kj", terms[:, 2])[source] * scale**2)
        state.maximise(active, Penalty(terms, source, np.stack([lasso, ridge, scale], axis=1), diagonal, pull), tol)
