"""The log-determinant of a sparse matrix, and its inverse on the matrix's own entries.

Genes with few links are eliminated one by one, the fewest first, which links their neighbours to one another. What is
left is a dense core for LAPACK. The inverse then grows back outward from the core, by Takahashi's recursion.
"""

import numpy as np

from . import dense
from .runtime.jit import compiled, inlined

#: A gene is left in the core if it is linked to this share of it. Its scattered sums would cost more than LAPACK's.
CROWDED = 0.15


@compiled
def _order(linked: np.ndarray, degree: np.ndarray, order: np.ndarray) -> int:
    """Fill `order` from its end, and return the size of the core. An eliminated gene's row keeps its last links."""
    genes = len(order)
    near = np.empty(genes, np.int64)
    for core in range(genes, 0, -1):
        gene, count = degree.argmin(), 0
        if degree[gene] > CROWDED * core:
            return core
        for other in range(genes):
            if linked[gene, other]:
                near[count], count = other, count + 1
        for i in near[:count]:
            new = -2  # it loses this gene, and is no link of its own
            for j in near[:count]:
                new += not linked[i, j]
                linked[i, j] = True
            linked[i, i] = linked[i, gene] = False
            degree[i] += new
        order[core - 1], degree[gene] = gene, genes
    return 0


@inlined
def eliminate_row(matrix: np.ndarray, gene: int, near: np.ndarray, count: int, room: np.ndarray) -> None:
    """Eliminate a row of the lower triangle, which is zero but for the first `count` columns of `near` and its own."""
    inverse = matrix.dtype.type(1) / matrix[gene, gene]
    for a in range(np.uint64(count)):
        room[a] = matrix[gene, near[a]]
        other, factor = near[a], room[a] * inverse
        for b in range(a + np.uint64(1)):
            matrix[other, near[b]] -= factor * room[b]


@compiled
def _eliminate(matrix: np.ndarray, starts: np.ndarray, links: np.ndarray) -> None:
    """From the last row to the core's edge, within the lower triangle. The rows stay as they were eliminated."""
    core = len(matrix) + 1 - len(starts)
    row = np.empty(len(matrix), matrix.dtype)
    for gene in range(len(matrix) - 1, core - 1, -1):
        near = links[starts[gene - core] : starts[gene - core + 1]]
        eliminate_row(matrix, gene, near, len(near), row)


@compiled
def _grow(matrix: np.ndarray, starts: np.ndarray, links: np.ndarray) -> None:
    """With the core inverted, replace each eliminated row by the inverse's."""
    core = len(matrix) + 1 - len(starts)
    row, found = np.empty(len(matrix), matrix.dtype), np.empty(len(matrix), matrix.dtype)
    for gene in range(core, len(matrix)):
        near, pivot = links[starts[gene - core] : starts[gene - core + 1]], matrix[gene, gene]
        for a in range(len(near)):
            other, row[a] = matrix[near[a]], matrix[gene, near[a]] / pivot
            total = other[near[a]] * row[a]
            for b in range(a):
                total += other[near[b]] * row[b]
                found[b] -= other[near[b]] * row[a]
            found[a] = -total
        matrix[gene, gene] = 1 / pivot
        for a in range(len(near)):
            matrix[gene, near[a]] = found[a]
            matrix[gene, gene] -= found[a] * row[a]


class Elimination:
    """The plan for all matrices that are zero but for these pairs and the diagonal."""

    def __init__(self, genes: int, first: np.ndarray, second: np.ndarray) -> None:
        linked, order = np.zeros((genes, genes), bool), np.empty(genes, np.int64)
        linked[first, second] = linked[second, first] = True
        degree = np.bincount(np.r_[first, second], minlength=genes)
        self.genes, self.core = genes, _order(linked, degree, order)
        order[: self.core] = np.flatnonzero(degree < genes)
        place = np.argsort(order)
        links = [np.sort(place[np.flatnonzero(linked[gene])]) for gene in order[self.core :]]
        self._links = np.cumsum([0, *map(len, links)]), np.concatenate([order[:0], *links]).astype(np.uint32)
        ends = place[first], place[second]
        self._keys = np.r_[np.maximum(*ends) * genes + np.minimum(*ends), place * (genes + 1)]

    def factorise(self, values: np.ndarray, *, invert: bool) -> float:
        """As `dense.factorise`, for the entries on the pairs and then on the diagonal."""
        matrix = np.zeros((self.genes, self.genes), values.dtype)
        matrix.put(self._keys, values)
        with np.errstate(all="ignore"):
            _eliminate(matrix, *self._links)
            pivots = matrix.diagonal()[self.core :]
            determinant = float(np.log(pivots, dtype=float).sum()) if (pivots > 0).all() else np.nan
            if self.core and np.isfinite(determinant):
                determinant += dense.factorise(matrix[: self.core, : self.core], invert=invert)
            if invert:
                _grow(matrix, *self._links)
                values[:] = matrix.take(self._keys) if np.isfinite(determinant) else np.nan
        return determinant
