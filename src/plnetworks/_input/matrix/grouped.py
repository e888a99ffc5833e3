"""Sums for each group and gene, in one pass over the counts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .panel import Matrix, as_float, slots_of
from .tiles import Tile, TileSums

#: Takes positive counts and their cells' sizes, and gives a value for each. A zero count has the value 0.
Statistic = Callable[[np.ndarray, np.ndarray], np.ndarray]


def group_sums(
    matrix: Matrix,
    columns: np.ndarray,
    groups: np.ndarray,
    sizes: np.ndarray,
    statistics: list[Statistic],
    *,
    weights: np.ndarray | None = None,
    client: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Statistics x groups x columns: each statistic summed over each group's cells. `groups` is -1 for other cells.

    Also gives the first statistic's products with the cells x k `weights`, as k x columns.
    """
    slots, weights = slots_of(columns, matrix.shape[1]), np.empty((len(groups), 0)) if weights is None else weights
    found: Any = matrix.total(_sum_tile, slots, groups.astype(np.int32), sizes, statistics, weights, client=client)
    sums = np.zeros((len(statistics), groups.max() + 1, len(columns)))
    products = np.zeros((weights.shape[1], len(columns)))
    spans = {tile.place[1]: tile.columns for tile in matrix.tiles}
    for (group, place), values in found.items():
        here = slots[spans[place]]
        (products if group is None else sums[:, group])[:, here[here >= 0]] = values
    return sums, products


def _sum_tile(
    values: Any,
    tile: Tile,
    slots: np.ndarray,
    groups: np.ndarray,
    sizes: np.ndarray,
    statistics: list[Statistic],
    weights: np.ndarray,
) -> TileSums:
    cells, wanted = np.flatnonzero(groups[tile.rows] >= 0), np.flatnonzero(slots[tile.columns] >= 0)
    if not (len(cells) and len(wanted)):
        return {}
    values = as_float(values, np.float64)[:, wanted]
    values, sizes = values if len(cells) == values.shape[0] else values[cells], sizes[tile.rows][cells]
    if sparse.issparse(values):
        values = values.tocsr()
        values.sum_duplicates()
        each = np.repeat(sizes, np.diff(values.indptr))
        tables = [
            sparse.csr_array((f(values.data, each), values.indices, values.indptr), values.shape) for f in statistics
        ]
    else:
        tables = [f(values, sizes[:, None]) for f in statistics]
    # An entry for each group that is in the tile, since most of a large cohort's groups are not.
    present, codes = np.unique(groups[tile.rows][cells], return_inverse=True)
    members = sparse.csr_array((np.ones(len(cells)), (codes, np.arange(len(cells)))))
    sums = np.stack([x.toarray() if sparse.issparse(x := members @ table) else x for table in tables], axis=1)
    found: TileSums = {(k, tile.place[1]): part for k, part in zip(present.tolist(), sums, strict=True)}
    return found | {(None, tile.place[1]): weights[tile.rows][cells].T @ tables[0]}
