"""Products with U = log(1 + count / size), cells x all genes. U is read a tile at a time, and kept sparse."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .matrix.panel import Matrix, as_float, canonical, slots_of
from .matrix.tiles import Tile, TileSums


@dataclass(frozen=True)
class LogValues:
    """U of some cells, which are in groups."""

    matrix: Matrix
    #: For each of the cells: its row in the matrix, its size, and its group.
    rows: np.ndarray
    sizes: np.ndarray
    groups: np.ndarray
    client: Any

    def times(self, weights: sparse.csr_array) -> np.ndarray:
        """U W, for a W of genes x sets."""
        parts, slots = self._total(_times, weights), slots_of(self.rows, self.matrix.shape[0])
        whole = np.zeros((len(self.rows), weights.shape[1]))
        for place, rows in {tile.place[0]: tile.rows for tile in self.matrix.tiles}.items():
            whole[slots[rows][slots[rows] >= 0]] = parts[place]
        return whole

    def against(self, vectors: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Uᵀ `vectors`, and each gene's sum of squares once `basis`, orthonormal in each group, is regressed out."""
        parts = self._total(_against, vectors, basis, self.groups)
        products, squares = np.zeros((self.matrix.shape[1], vectors.shape[1])), np.zeros(self.matrix.shape[1])
        columns = {tile.place[1]: tile.columns for tile in self.matrix.tiles}
        for (place, kind), part in parts.items():
            if kind == "products":
                products[columns[place]] = part
            else:
                squares[columns[place]] += part if kind == "squares" else -(part**2).sum(1)
        return products, squares

    def _total(self, task: Any, *args: Any) -> dict[Any, np.ndarray]:
        slots = slots_of(self.rows, self.matrix.shape[0])
        return self.matrix.total(task, slots, self.sizes, *args, client=self.client)


def _logs(values: Any, tile: Tile, slots: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """The positions of a tile's wanted cells, and their U."""
    wanted = np.flatnonzero(slots[tile.rows] >= 0)
    cells, logs = slots[tile.rows][wanted], canonical(sparse.csr_array(as_float(values, np.float64))[wanted])
    logs.data = np.log1p(logs.data / sizes[cells].repeat(np.diff(logs.indptr)))
    return cells, logs


def _times(values: Any, tile: Tile, slots: np.ndarray, sizes: np.ndarray, weights: sparse.csr_array) -> TileSums:
    return {tile.place[0]: (_logs(values, tile, slots, sizes)[1] @ weights[tile.columns]).toarray()}


def _against(
    values: Any, tile: Tile, slots: np.ndarray, sizes: np.ndarray, vectors: np.ndarray, basis: np.ndarray, groups: Any
) -> TileSums:
    (cells, logs), place = _logs(values, tile, slots, sizes), tile.place[1]
    sums: TileSums = {(place, "products"): logs.T @ vectors[cells], (place, "squares"): logs.power(2).sum(0)}
    for k in np.unique(groups[cells]).tolist():
        own = np.flatnonzero(groups[cells] == k)
        sums[place, k] = logs[own].T @ basis[cells[own]]
    return sums
