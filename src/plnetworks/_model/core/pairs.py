"""Some pairs of genes, and the symmetric matrices that are zero elsewhere."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Pairs:
    """Pairs i < j, row by row. An array "on" them has one entry for each, in its last axis."""

    genes: int
    #: i x genes + j, ascending.
    keys: np.ndarray

    @staticmethod
    @lru_cache(maxsize=2)
    def every(genes: int) -> "Pairs":
        """All pairs."""
        return Pairs(genes, np.flatnonzero(~np.tri(genes, dtype=bool)))

    @classmethod
    def of(cls, matrix: sparse.csr_matrix) -> tuple["Pairs", np.ndarray]:
        """The non-zero entries above the diagonal, and their values."""
        matrix, genes = matrix if matrix.has_sorted_indices else matrix.sorted_indices(), matrix.shape[0]
        rows = np.repeat(np.arange(genes, dtype=np.int64), np.diff(matrix.indptr))
        above = (matrix.indices > rows) & (matrix.data != 0)
        return cls(genes, rows[above] * genes + matrix.indices[above]), matrix.data[above]

    @classmethod
    def largest(cls, matrix: np.ndarray, count: int) -> "Pairs":
        """Up to so many pairs, whose entries of a p x p matrix are the greatest and above 0."""
        size = np.triu(matrix, 1).ravel()
        beyond = len(size) - 1 - min(count, len(size) - 1)
        return cls(len(matrix), np.flatnonzero(size > np.partition(size, beyond)[beyond]))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, kept: np.ndarray) -> "Pairs":
        return Pairs(self.genes, self.keys[kept])

    def __or__(self, other: "Pairs") -> "Pairs":
        if len(self) == self.possible or not len(other):
            return self
        keys = np.sort(np.r_[self.keys, other.keys], kind="stable")  # which merges the two runs
        return Pairs(self.genes, keys[np.diff(keys, prepend=-1) > 0])

    def __reduce__(self) -> tuple[type, tuple[int, np.ndarray]]:
        return Pairs, (self.genes, self.keys)  # without what is cached

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's i, and each pair's j."""
        return np.divmod(self.keys, self.genes)

    @cached_property
    def _mirrored(self) -> np.ndarray:
        return self.ends[1] * self.genes + self.ends[0]

    @property
    def possible(self) -> int:
        """The number of all pairs."""
        return self.genes * (self.genes - 1) // 2

    def at(self, matrix: np.ndarray | float) -> np.ndarray:
        """The entries of a p x p matrix. One number stands for all."""
        return np.take(matrix, self.keys) if np.ndim(matrix) else np.full(len(self), matrix)

    def outer(self, values: np.ndarray) -> np.ndarray:
        """v_i v_j, from a value for each gene."""
        return values.take(self.ends[0], axis=-1) * values.take(self.ends[1], axis=-1)

    def by_gene(self, values: np.ndarray) -> np.ndarray:
        """Each gene's sum over its pairs."""
        return np.bincount(self.ends[0], values, self.genes) + np.bincount(self.ends[1], values, self.genes)

    def taken(self, other: "Pairs", values: np.ndarray, missing: np.ndarray | float = 0.0) -> np.ndarray:
        """Values on other pairs, on these."""
        if len(other) == len(self) and np.array_equal(other.keys, self.keys):
            return values
        places = np.searchsorted(other.keys, self.keys)
        found = np.append(other.keys, -1)[places] == self.keys
        return np.where(found, np.append(values, values.dtype.type(0))[places], missing)

    def dense(self, values: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
        """The matrix, in the type of the values."""
        flat = np.zeros(self.genes**2, values.dtype)
        flat[self.keys], flat[self._mirrored], flat[:: self.genes + 1] = values, values, diagonal
        return flat.reshape(self.genes, self.genes)

    def sparse(self, values: np.ndarray, diagonal: np.ndarray | None = None) -> sparse.csr_matrix:
        """The matrix, with no stored zeros."""
        starts = np.searchsorted(self.ends[0], np.arange(self.genes + 1))
        half = sparse.csr_matrix((values, self.ends[1], starts), (self.genes, self.genes))
        whole = half + half.T
        return whole if diagonal is None else whole + sparse.diags(diagonal, format="csr")
