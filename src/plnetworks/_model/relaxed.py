"""A working fit for the evidence, in which likely edges are hardly shrunk.

What a lasso takes from an edge leaks into the estimates of the pairs around it. This fit is never reported.
"""

import os
from dataclasses import dataclass

import numpy as np

from .cohort import Sums
from .mixture import Pairs
from .state import Penalty, State

#: The lasso penalty on an absent pair, in standard errors.
_PENALTY = float(os.environ.get("RL", 2.5))


def relaxed_terms(pairs: Pairs, genes: int) -> np.ndarray:
    """A pool's lasso and ridge terms. A pair that is probably present gets a normal prior in place of the lasso."""
    likely, terms = pairs.present > float(os.environ.get("RT", 0.5)), np.zeros((2, genes, genes))
    rows, columns = np.triu_indices(genes, 1)
    terms[0, rows, columns] = ~likely * (1 - pairs.present)
    terms[1, rows, columns] = likely / (float(os.environ.get("RS", 0.5)) * pairs.mean_square)
    return terms + terms.transpose(0, 2, 1)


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
        """Nothing is needed."""
        return {}

    def maximise(self, state: State, active: np.ndarray, tol: float) -> None:
        """A graphical lasso, with both penalties on the scale of partial correlations."""
        root, source = np.sqrt(state.sizes)[:, None], np.unique(self.pools[state.cells.groups], return_inverse=True)[1]
        lasso, ridge = np.sqrt(_PENALTY * state.spread / root), 1 / (root * np.einsum("kjj->kj", state.working))
        factors = np.stack([lasso, ridge], axis=1)
        state.maximise(active, Penalty(state.notes["terms"], source, factors, 0 * lasso, 0 * state.sizes), tol)
