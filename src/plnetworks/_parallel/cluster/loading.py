"""Tasks that read a stored matrix once, and deal its cells out to the shards."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from dask import delayed

from ..._input.matrix.panel import Panel, Piece, slots_of

#: Tiles are dealt out in batches of about this many values: a task for each tile and shard would swamp the scheduler.
BATCH = 2**23


def deal(panel: Panel, rows: Sequence[np.ndarray]) -> list[list[Any]]:
    """For each shard, given its rows, `dask.delayed` lists of the pieces that cover it."""
    bounds = np.cumsum([0, *map(len, rows)])
    row_slots = slots_of(np.concatenate(rows), panel.matrix.shape[0])
    owners = np.searchsorted(bounds, row_slots, side="right") - 1
    tiles = panel.tiles_with(row_slots)
    pieces = panel.postponed_pieces(tiles, row_slots)
    per_batch = max(1, len(tiles) * BATCH // (int(bounds[-1]) * panel.width))
    parts: list[list[Any]] = [[] for _ in rows]
    for i in range(0, len(tiles), per_batch):
        batch = slice(i, i + per_batch)
        dealt = delayed(partial(_split, bounds))(*pieces[batch])
        for shard in set().union(*(np.unique(owners[tile.rows]).tolist() for tile in tiles[batch])) - {-1}:
            parts[shard].append(dealt[shard])
    return parts


def _split(bounds: np.ndarray, *pieces: Piece) -> list[list[Piece]]:
    shares: list[list[Piece]] = [[] for _ in bounds[1:]]
    for rows, columns, values in pieces:
        order = np.argsort(rows)
        for shard, (start, stop) in enumerate(pairwise(np.searchsorted(rows[order], bounds))):
            if len(own := order[start:stop]):
                shares[shard].append(Piece(rows[own] - bounds[shard], columns, values[own]))
    return shares
