"""How much of their correlations the groups share, from one pass over the counts.

In each group, log(1 + y) is regressed on the design, the log size and its square, and the residuals are correlated.
Each gene's mean is taken out, since errors in the cells' sizes raise them all. With those correlations c_k as vectors
over pairs, <c_k, c_l> / 2 estimates what two groups have in common, and |c_k|² / 2, less its noise, all that one has.
For weak correlations, both are in nats a cell.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._parallel.cohort import Cohort, Held, Shard
from .._sums import add_up
from . import tuning
from .core.basis import OFFSET, SIZE
from .core.batches import side_by_side
from .core.estep import Posterior
from .core.options import Problem
from .core.pairs import Pairs


@dataclass(frozen=True)
class Sharing:
    """Means over the groups that have another in their pool, and the variance of each where genes are independent."""

    common: float
    common_variance: float
    total: float
    total_variance: float
    cells: int

    @property
    def share(self) -> float:
        """What groups have in common, over all that they have."""
        return self.common / self.total if self.total > 0 else 0.0

    @property
    def is_clear(self) -> bool:
        """Whether there are enough correlations for the share to mean anything."""
        return self.total > tuning.CLEAR_Z * self.total_variance**0.5

    def excess_over(self, share: float) -> tuple[float, float]:
        """What groups have in common beyond this share of the total, and its standard error."""
        return self.common - share * self.total, (self.common_variance + share**2 * self.total_variance) ** 0.5


def _correlations(posterior: Posterior, k: int) -> tuple[np.ndarray, float, float]:
    """One group's c, the expectation of |c|² for independent genes, and the cells' degrees of freedom."""
    rows = posterior.cells.rows(k)
    features, values = posterior.design.features[rows], np.log1p(posterior.cells.counts[rows])
    basis = linalg.orth(np.column_stack([features[:, :OFFSET], features[:, SIZE] ** 2]), 1e-6).astype(np.float32)
    values -= basis @ (basis.T @ values)
    gram, freedom = values.T @ values, len(basis) - basis.shape[1]
    weight = ~posterior.census.isolated[k] * (freedom > 0) / np.maximum(gram.diagonal(), 1e-6)
    # From the cells' own products, since the variance of a log count depends on the size in all genes alike.
    squares = np.square(values, out=values)
    each = squares @ weight.astype(np.float32)
    noise = (float(each @ each) - np.einsum("cj,cj->j", squares, squares) @ weight**2) / 2
    root = np.sqrt(weight).astype(np.float32)
    found, seen = gram * np.outer(root, root), root > 0
    if (genes := int(seen.sum())) >= tuning.SIZE_GENES:
        means = (found.sum(1) - seen) / (genes - 2)
        means -= means.sum() / (2 * genes - 2)
        found -= np.add.outer(means, means) * np.outer(seen, seen)
        noise *= (genes - 3) / (genes - 1)  # each mean takes one pair's noise with it
    return Pairs.every(len(found)).at(found), noise * len(basis) / max(freedom, 1), freedom


@dataclass(frozen=True)
class _Sums:
    """Over some groups of a pool, each with n degrees of freedom."""

    #: Of n c.
    pairs: np.ndarray
    #: Of n, n², n² |c|², n (|c|² - noise), n noise and the cells.
    scalars: np.ndarray

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(self.pairs + other.pairs, self.scalars + other.scalars)


def _sums(shard: Shard, held: Held[Posterior], pools: np.ndarray) -> dict[int, _Sums]:
    posterior, n_cells = shard[held], shard.cells.n_cells

    def of_group(k: int) -> dict[int, _Sums]:
        c, noise, n = _correlations(posterior, k)
        square = float(c @ c)
        scalars = np.array([n, n * n, n * n * square, n * (square - noise), n * noise, n_cells[k] * (n > 0)])
        return {int(pools[shard.cells.groups[k]]): _Sums(n * c.astype(float), scalars)}

    return add_up(side_by_side(of_group, range(len(n_cells)), posterior.genes))


def sharing(cohort: Cohort, posterior: Held[Posterior], problem: Problem) -> Sharing:
    """Each group weighs as its degrees of freedom n. All is NaN if no pool has two groups."""
    sums, pairs = cohort.total(_sums, posterior, problem.pools), problem.genes * (problem.genes - 1) / 2
    rows = []
    for pool, members in enumerate(problem.members):
        n, squares, own, signal, noise, cells = sums[pool].scalars
        if (crossed := n * n - squares) > 0:
            # A pair's n c² has the mean `each` for independent genes.
            each, common = noise / len(members) / pairs, (sums[pool].pairs @ sums[pool].pairs - own) / crossed
            variances = 2 * pairs * each**2 * np.array([1 / crossed, len(members) / n**2])
            rows.append([n, cells, common / 2, signal / n / 2, *variances / 4])
    if not rows:
        return Sharing(np.nan, np.nan, np.nan, np.nan, 0)
    n, cells, common, total, common_variance, total_variance = np.array(rows).T
    weight = n / n.sum()
    return Sharing(
        common=float(weight @ common),
        common_variance=float(weight**2 @ common_variance),
        total=float(weight @ total),
        total_variance=float(weight**2 @ total_variance),
        cells=int(cells.sum()),
    )
