"""What a fit is asked to do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .. import tuning


class Windows(NamedTuple):
    """Pools that are windows along a number: the pool that each is cut from, and its knot between 0 and 1."""

    pools: np.ndarray
    knots: np.ndarray


@dataclass(frozen=True)
class Problem:
    """The shape of the data, which is all that the caller's side of a fit knows of it."""

    genes: int
    #: Each group's name, cells and pool. The groups of a pool borrow from one another.
    names: Sequence[str]
    n_cells: np.ndarray
    pools: np.ndarray
    windows: Windows | None = None

    @property
    def uncut(self) -> "Problem":
        """The same groups, with each pool's windows joined."""
        return self if self.windows is None else replace(self, pools=self.windows.pools[self.pools], windows=None)

    @property
    def has_few_cells(self) -> bool:
        """Whether a typical group has far fewer cells than genes. The joint prior then takes hundreds of rounds."""
        return bool(np.median(self.n_cells) < tuning.FEW_CELLS * self.genes)

    @cached_property
    def members(self) -> list[np.ndarray]:
        """The groups of each pool."""
        return [np.flatnonzero(self.pools == pool) for pool in range(self.pools.max() + 1)]


@dataclass(frozen=True)
class Options:
    """The options of `tl.simultaneous_networks`, already checked."""

    prior: str = "auto"
    #: Ascending, or None for the paper's grid.
    v0: np.ndarray | None = None
    slab_ratio: float = 10.0
    p0: float | np.ndarray = 0.5
    tau: float = math.inf
    criterion: str = "ebic"

    @property
    def odds(self) -> np.ndarray | float:
        """What `p0` adds to the log prior odds of an edge: one number, or one for each pair above the diagonal."""
        p0 = np.asarray(self.p0)
        return special.logit(p0[np.triu_indices(len(p0), 1)]) if p0.ndim else float(special.logit(p0))


def breakdown(group: str | None) -> FloatingPointError:
    """The error for a group, or for the network that groups share, whose fit gave no finite result."""
    return FloatingPointError(
        f"The fit broke down numerically in {'the shared network' if group is None else f'group {group!r}'}. Look "
        "there for extreme size factors, offsets or covariates, or leave the group out."
    )
