"""Sums over some genes' counts, taken a tile at a time. They need no groups, and little memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .input import check_client
from .matrix.counts import Counts
from .matrix.panel import as_float, chosen_columns, slots_of
from .matrix.scan import cell_totals
from .matrix.tiles import Tile, TileSums
from .sizes.estimation import Sizes, scaled_sizes, weighted_sizes
from .sizes.offsets import check_size_factors, given_size_factors, sizing_of

#: Takes the counts of some cells x some genes, those cells' sizes, and those genes' positions among the chosen.
Task = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Stream:
    """The chosen genes of every cell that has a size."""

    counts: Counts
    columns: np.ndarray
    #: For each cell. It is 0 for one that is passed over.
    sizes: np.ndarray
    #: Sentences on why the sizes may be wrong.
    doubts: list[str]
    client: Any

    @classmethod
    def of(cls, counts: Counts, columns: np.ndarray, size_factors: Any, client: Any) -> "Stream":
        """Check the counts, and find the sizes as a fit would."""
        check_client(client)
        sizing = sizing_of(counts.adata, size_factors)
        given = None if sizing or size_factors is None else given_size_factors(counts.adata, size_factors)
        totals = cell_totals(counts, client, counts.rna)
        used = totals > 0 if given is None else (totals > 0) | (given > 0)
        if not used.any():
            raise ValueError(f"{counts.label} is all zero. Name the counts with layer=.")
        if given is not None:
            check_size_factors(given[used], totals[used], size_factors)
            sizes = Sizes(given)
        elif sizing == "total":
            sizes = weighted_sizes(counts, used, client)
        else:
            sizes = scaled_sizes(counts, sizing, used, {}, client) if sizing else Sizes(np.ones(len(used)))
        return cls(counts, columns, np.where(used, sizes.values.astype(float), 0), sizes.doubts, client)

    def by_gene(self, task: Task) -> np.ndarray:
        """Values x genes, from a task that sums over its cells."""
        parts = self._total(task, 1)
        slots = slots_of(self.columns, self.counts.matrix.shape[1])
        whole = np.zeros((len(next(iter(parts.values()))), len(self.columns)))
        for place, columns in {tile.place[1]: tile.columns for tile in self.counts.matrix.tiles}.items():
            whole[:, slots[columns][slots[columns] >= 0]] = parts.get(str(place), 0)
        return whole

    def by_cell(self, task: Task) -> np.ndarray:
        """Cells x values, from a task that sums over its genes. The cells are those that have a size."""
        parts, cells = self._total(task, 0), np.arange(len(self.sizes))
        whole = np.zeros((len(cells), next(iter(parts.values())).shape[1]), np.float32)
        for place, rows in {tile.place[0]: tile.rows for tile in self.counts.matrix.tiles}.items():
            whole[cells[rows][self.sizes[rows] > 0]] = parts.get(str(place), 0)
        return whole[self.sizes > 0]

    def _total(self, task: Task, axis: int) -> TileSums:
        slots = slots_of(self.columns, self.counts.matrix.shape[1])
        return self.counts.matrix.total(_on_tile, task, axis, slots, self.sizes, client=self.client)


def _on_tile(values: Any, tile: Tile, task: Task, axis: int, slots: np.ndarray, sizes: np.ndarray) -> TileSums:
    (genes, counts), sizes = chosen_columns(as_float(values, np.float64), slots[tile.columns]), sizes[tile.rows]
    return {str(tile.place[axis]): task(counts[sizes > 0], sizes[sizes > 0], genes)} if len(genes) else {}
