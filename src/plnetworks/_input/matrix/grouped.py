"""Sums for each group and gene, in one pass over the counts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..._sums import sums_by
from .panel import Matrix, as_float, canonical, slots_of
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

    Also gives the first statistic's products with the cells x k `weights`, as k x columns. Other cells must weigh 0.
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
    groups, wanted = groups[tile.rows], np.flatnonzero(slots[tile.columns] >= 0)
    if not (len(wanted) and (groups >= 0).any()):
        return {}
    values, sizes = as_float(values, np.float64), np.where(groups >= 0, sizes[tile.rows], 1)
    # An entry for each group that is in the tile, since most of a large cohort's groups are not.
    present, codes = np.unique(groups, return_inverse=True)
    if sparse.issparse(values):
        values = canonical(values.tocsr())
        lengths, shape = np.diff(values.indptr), (len(present), values.shape[1])
        each, places = np.repeat(sizes, lengths), np.repeat(codes * shape[1], lengths) + values.indices
        entries = [statistic(values.data, each) for statistic in statistics]
        sums = [np.bincount(places, x, shape[0] * shape[1]).reshape(shape)[:, wanted] for x in entries]
        first = sparse.csr_array((entries[0], values.indices, values.indptr), values.shape)
        products = (weights[tile.rows].T @ first)[:, wanted]
    else:
        entries = [statistic(values[:, wanted], sizes[:, None]) for statistic in statistics]
        sums, products = [sums_by(codes, x) for x in entries], weights[tile.rows].T @ entries[0]
    parts = zip(present.tolist(), np.stack(sums, axis=1), strict=True)
    return {(None, tile.place[1]): products} | {(k, tile.place[1]): part for k, part in parts if k >= 0}
